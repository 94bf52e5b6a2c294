"""The `[quantities]` of a case: numbers that are worked out from each output."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..arrays import Array, Indices
from ..control.run import Output
from ..expressions.pairs import is_complex, parts
from ..formulas.evaluation import evaluate, scalar
from ..parallel import summed
from ..spatial.discretisation import Discretisation
from ..spatial.reactions import Reactions
from ..vectors import fill
from .case import CaseFile
from .coefficients import Formulas
from .quantity_formulas import QuantityFormulas
from .spaces import by_field, scalar_parts


class Quantities:
    """Those of a case whose fields lie in V. Every rank must make them, and read them.

    `divisors` are as `QuantityFormulas` takes them.

    Attributes:
        names: As they were typed.
        are_complex: Whether each is complex.
        is_complex: Whether any is.
        needs_terms: Whether an output must come with its memory terms.
    """

    def __init__(
        self, case: CaseFile, formulas: Formulas, V: fem.FunctionSpace, divisors: Mapping[str, Any]
    ) -> None:
        self.names, self._time, self._V = [*(case.tables.quantities or ())], formulas.time, V
        self._fields = _OutputFields(case, formulas, V)
        self._formulas = QuantityFormulas(case, formulas, self._fields.by_name, divisors)
        values = self._formulas.values
        self._parts = [[scalar(expand_derivatives(part)) for part in parts(value)] for value in values]
        self.are_complex = [*map(is_complex, values)]
        self.is_complex, self.needs_terms = any(self.are_complex), bool(self._formulas.fluxes)

    def reader(self, space: Discretisation | None) -> Callable[[Output], Array]:
        """It gives a number for each name, on every rank. `space` is needed only for fluxes."""
        if not self.names:
            return lambda output: np.empty(0)
        meters = []
        if space is not None and self.needs_terms:
            reactions, is_mixed = Reactions(space), self._V.num_sub_spaces > 0
            for flux in self._formulas.fluxes:
                meters.append(
                    [reactions.flux(flux.facets, (part,) if is_mixed else ()) for part in flux.spaces]
                )
        return functools.partial(self._read, meters)

    def _read(self, meters: list[list[Any]], output: Output) -> Array:
        known = {self._time: np.float64(output.time)} | self._fields.take(output.values)
        for flux, own in zip(self._formulas.fluxes, meters, strict=True):
            total = flux.factor * sum(unit * meter(output) for unit, meter in zip((1, 1j), own, strict=False))
            known |= zip(flux.constants, (np.real(total), np.imag(total)), strict=False)
        for constant, functional in self._formulas.functionals:
            known[constant] = np.float64(functional(known))
        numbers = np.zeros((len(self.names), 2))
        for row, own in zip(numbers, self._parts, strict=True):
            row[: len(own)] = [evaluate(part, known) for part in own]
        return numbers.view(complex)[:, 0] if self.is_complex else numbers[:, 0]


class _OutputFields:
    """Stands for the fields of an output: by functions, or for ODEs by constants.

    In a spectrum each sub-space has a complex amplitude, whose imaginary part takes a second set of them.

    Attributes:
        by_name: The UFL for each field.
    """

    def __init__(self, case: CaseFile, formulas: Formulas, V: fem.FunctionSpace) -> None:
        self._comm, self._is_ode = formulas.comm, case.tables.domain is None
        self._spaces = [V.sub(index) for index in range(V.num_sub_spaces)] or [V]
        sets = range(2 if case.settings.kind == "frequency" else 1)
        self._functions = [] if self._is_ode else [fem.Function(V) for _ in sets]
        self._constants = [[formulas.symbolic(0.0) for _ in self._spaces] for _ in sets if self._is_ode]
        real, *imaginary = (
            by_field(case, each) for each in self._constants or map(scalar_parts, self._functions)
        )
        self.by_name = real
        if imaginary:
            self.by_name = {name: real[name] + imaginary[0][name] * formulas.symbolic(1j) for name in real}

    @functools.cached_property
    def _dofs(self) -> Indices:
        """Those of ODEs. Only one rank has any."""
        return np.concatenate([space.dofmap.list.ravel() for space in self._spaces])

    def take(self, values: Array) -> dict[Any, Any]:
        """Set the functions, or return the values of the constants."""
        if not self._is_ode:
            for function, part in zip(self._functions, (values.real, values.imag), strict=False):
                fill(function, part)
            return {}
        own = values[self._dofs] if len(values) else np.zeros(len(self._spaces))
        numbers = summed(self._comm, np.concatenate([own.real, own.imag]))
        return dict(zip(itertools.chain(*self._constants), numbers, strict=False))
