"""Turns the many kinds of data that users may give into UFL."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_arguments
from ufl.algorithms.analysis import extract_type, has_type
from ufl.domain import extract_domains

from ..errors import InputError
from ..formulas.callables import (
    Interpolant,
    complex_data,
    parameter_names,
    real_numbers,
    required_arguments,
    with_time,
)
from ..formulas.clock import Clock
from ..formulas.functions import with_stable_tanh
from ..model.components import entries_by_sub_space
from ..model.conditions import is_absent
from ..parallel import collectively
from .point_sources import with_deltas_resolved

# Fixes the quadrature of a linear form of data on a space.
DataRule = Callable[[ufl.Form, fem.FunctionSpace], ufl.Form]


class DataReader:
    """Reads data for one space.

    Args:
        V: The space of the problem.
        clock: Its clock, which stands at 0.
        end: The end of the run.
        time_is_shared: Whether the user holds the clock's `Constant`, so that a callable may read it.
        weight: That of the coordinates.
        rule: A fixed quadrature for data, in the place of the adaptive one.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        clock: Clock,
        end: float,
        *,
        time_is_shared: bool,
        weight: Any = 1,
        rule: DataRule | None = None,
    ) -> None:
        self.V, self.clock, self.end = V, clock, end
        self._time_is_shared, self._weight, self._rule = time_is_shared, weight, rule

    def expression(self, key: str, data: Any, V: Any = None, *, initial: bool = False) -> Any:
        """A UFL expression with the shape of V. Initial data are read at t = 0 only.

        On a mixed space the data may have one entry for each sub-space. None stands for zero.
        """
        V = V or self.V
        if _is_split(data, V):
            return self._joined([f"{key}[{index}]" for index in range(len(data))], data, V, initial)
        if isinstance(data, tuple | list) and V.ufl_element().is_mixed and len(data) != V.value_shape[0]:
            raise InputError(
                f"{key}: expected one entry for each of {V.num_sub_spaces} sub-spaces, got {len(data)}"
            )
        if isinstance(data, tuple | list) and any(isinstance(entry, ufl.core.expr.Expr) for entry in data):
            data = ufl.as_tensor(data)
        if isinstance(data, ufl.Form):
            raise InputError(f"{key}: expected a number, callable, Function or UFL expression, not a form")
        if isinstance(data, ufl.core.expr.Expr):
            return _checked_expression(key, data, V)
        if callable(data):
            return self._interpolant(key, data, V, initial)
        return _constant(key, 0.0 if data is None else data, V)

    def linear_form(self, key: str, data: Any) -> ufl.Form | None:
        """(data, v), ready to be integrated. None if there are no data."""
        if is_absent(data):
            return None
        if not isinstance(data, ufl.Form):
            data = self._tested(key, data)
        return self.prepared(key, self._checked_linear(key, data))

    def prepared(self, key: str, form: ufl.Form) -> ufl.Form:
        """A linear form of data, made ready to be integrated."""
        form = with_deltas_resolved(key, form, self.V, self._weight)
        return form if self._rule is None else self._rule(form, self.V)

    def nonlinear_form(self, nonlinear: Any, u: fem.Function) -> ufl.Form:
        """(F(u), v), from a function of u or of (u, x, t), or from an expression in V's trial function."""
        V = self.V
        if isinstance(nonlinear, ufl.core.expr.Expr | ufl.Form):
            if ufl.TrialFunction(V) not in extract_arguments(nonlinear):
                raise InputError("nonlinear: expected a function of u, such as lambda u: -ufl.sin(u)")
            term = ufl.replace(nonlinear, {ufl.TrialFunction(V): u})
        elif callable(nonlinear) and (count := required_arguments(nonlinear)) in (0, 1, 3):
            # In (u, x=None, t=0.0) the defaults must not stand in for the place and the time.
            takes_x_and_t = count == 3 or parameter_names(nonlinear)[1:3] == ["x", "t"]
            x_and_t = (ufl.SpatialCoordinate(V.mesh), self.clock.constant) if takes_x_and_t else ()
            with collectively(V.mesh.comm):
                term = nonlinear(u, *x_and_t)
        else:
            raise InputError("nonlinear: expected a function of u, or of (u, x, t), that returns UFL")
        if term is None:
            raise InputError("nonlinear: the function returned None; it must return UFL")
        if not isinstance(term, ufl.Form):
            term = self._tested("nonlinear", term)
        return self._checked_linear("nonlinear", term)

    def _tested(self, key: str, data: Any) -> ufl.Form:
        product = ufl.inner(self.expression(key, data), ufl.TestFunction(self.V))
        return self._weight * product * ufl.dx(self.V.mesh)

    def _checked_linear(self, key: str, form: ufl.Form) -> ufl.Form:
        if not form.empty() and form.arguments() != (ufl.TestFunction(self.V),):
            raise InputError(f"{key}: expected a linear form in the test function of V")
        return checked_ufl(key, form)

    def _interpolant(self, key: str, data: Any, V: Any, initial: bool) -> Any:
        if V.ufl_element().is_mixed:
            return self._by_rows(key, data, V, initial)
        clock, space = self.clock, V.collapse()[0] if V.component() else V
        interpolant = Interpolant(key, data, space, clock.constant, initial=initial)
        interpolant()
        if not initial:
            clock.interpolants.append(interpolant)
            if interpolant.takes_time or (self._time_is_shared and interpolant.reads_clock(self.end)):
                clock.sampled[interpolant.function] = interpolant
        return interpolant.function

    def _by_rows(self, key: str, data: Any, V: Any, initial: bool) -> Any:
        """DOLFINx cannot interpolate into a mixed space, so each sub-space takes its rows of the callable."""
        timed = with_time(data, defaults_stay=initial)
        count = V.value_shape[0]

        def rows(values: Any, own: range) -> Any:
            if not isinstance(values, tuple | list | np.ndarray) or len(values) != count:
                raise InputError(f"{key}: the callable must return {count} rows, one for each component")
            return values[own.start : own.stop]

        def part(own: range) -> Any:
            if timed:
                return lambda x, t: rows(timed(x, t), own)
            return lambda x: rows(data(x), own)

        parts = [part(own) for own in entries_by_sub_space(V)]
        return self._joined([key] * len(parts), parts, V, initial)

    def _joined(self, keys: list[str], entries: Any, V: Any, initial: bool) -> Any:
        """One entry for each sub-space, as one expression."""
        components = []
        for index, (key, entry) in enumerate(zip(keys, entries, strict=True)):
            part = self.expression(key, entry, V.sub(index), initial=initial)
            components += [part[at] if at else part for at in np.ndindex(part.ufl_shape)]
        return ufl.as_tensor(components)


def checked_ufl(key: str, data: Any) -> Any:
    """A user's expression or form, which must be real, made safe to differentiate."""
    arrays = extract_type(data, (fem.Constant, fem.Function))
    if has_type(data, ufl.classes.ComplexValue) or any(np.dtype(each.dtype).kind == "c" for each in arrays):
        raise complex_data(key)
    return with_stable_tanh(data)


def _checked_expression(key: str, data: Any, V: Any) -> Any:
    if data.ufl_shape != (shape := tuple(V.value_shape)):
        raise InputError(f"{key}: expected the shape {shape} of V, got {data.ufl_shape}")
    if extract_arguments(data):
        raise InputError(f"{key}: the expression must not hold a trial or test function")
    if any(domain != V.mesh.ufl_domain() for domain in extract_domains(data)):
        raise InputError(f"{key}: the data live on another mesh than V")
    return checked_ufl(key, data)


def _constant(key: str, data: Any, V: Any) -> fem.Constant:
    shape = tuple(V.value_shape)
    try:
        values = np.broadcast_to(real_numbers(key, data), shape)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: expected numbers of shape {shape}, a callable, a Function or a UFL expression, "
            f"got {data!r}"
        ) from None
    return fem.Constant(V.mesh, values.copy())


def _is_callable(data: Any) -> bool:
    return callable(data) and not isinstance(data, ufl.core.expr.Expr | ufl.Form)


def _is_split(data: Any, V: Any) -> bool:
    """Whether the data are a sequence that is to be read sub-space by sub-space."""
    if not isinstance(data, tuple | list) or len(data) != V.num_sub_spaces or len(V.value_shape) != 1:
        return False
    return V.ufl_element().is_mixed or any(entry is None or _is_callable(entry) for entry in data)
