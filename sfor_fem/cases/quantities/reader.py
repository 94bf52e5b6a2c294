"""Works out the quantities of each output."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ...analysis.reactions import Reactions
from ...arrays import Array, Indices
from ...control.run import Output
from ...expressions.pairs import is_complex, parts
from ...formulas.evaluation import evaluate, scalar
from ...parallel import summed
from ...spatial.discretisation import Discretisation
from ...vectors import fill
from ..formulas import Formulas
from .measurements import Measurements


class Quantities:
    """Those of a case whose fields lie in V. Every rank must make them, and read them.

    `divisors` are as `Measurements` takes them.

    Attributes:
        names: As they were typed.
        are_complex: Whether each is complex.
        is_complex: Whether any is.
        needs_terms: Whether an output must come with its memory terms.
    """

    def __init__(self, formulas: Formulas, V: fem.FunctionSpace, divisors: Mapping[str, Any]) -> None:
        self.names, self._time, self._V = [*(formulas.case.tables.quantities or ())], formulas.time, V
        self._fields = _OutputFields(formulas, V)
        self._measurements = Measurements(formulas, self._fields.by_name, divisors)
        values = self._measurements.values
        self._parts = [[scalar(expand_derivatives(part)) for part in parts(value)] for value in values]
        self.are_complex = [*map(is_complex, values)]
        self.is_complex, self.needs_terms = any(self.are_complex), bool(self._measurements.fluxes)

    def reader(self, space: Discretisation | None) -> Callable[[Output], Array]:
        """It gives a number for each name, on every rank. `space` is needed only for fluxes."""
        if not self.names:
            return lambda output: np.empty(0)
        meters = []
        if space is not None and self.needs_terms:
            reactions, is_mixed = Reactions(space), self._V.num_sub_spaces > 0
            for flux in self._measurements.fluxes:
                components = [(part,) if is_mixed else () for part in flux.spaces]
                meters.append([reactions.flux(flux.facets, component) for component in components])
        return functools.partial(self._read, meters)

    def _read(self, meters: list[list[Any]], output: Output) -> Array:
        """For each flux, `meters` has a function that reads it from each sub-space of its field."""
        known = {self._time: np.float64(output.time)} | self._fields.take(output.values)
        for flux, own in zip(self._measurements.fluxes, meters, strict=True):
            total = flux.factor * _joined([meter(output) for meter in own])
            known |= zip(flux.constants, (np.real(total), np.imag(total)), strict=False)
        for constant, functional in self._measurements.functionals:
            known[constant] = np.float64(functional(known))
        numbers = [_joined([evaluate(part, known) for part in own]) for own in self._parts]
        return np.array(numbers, dtype=complex if self.is_complex else float)


def _joined(numbers: list[Any]) -> Any:
    """One number, or a real and an imaginary part."""
    return numbers[0] if len(numbers) == 1 else numbers[0] + 1j * numbers[1]


class _OutputFields:
    """Stands for the fields of an output: by functions, or for ODEs by constants.

    In a spectrum each sub-space has a complex amplitude, whose imaginary part takes a second set of them.

    Attributes:
        by_name: The UFL for each field.
    """

    def __init__(self, formulas: Formulas, V: fem.FunctionSpace) -> None:
        case = formulas.case
        self._comm, self._is_ode = formulas.comm, case.tables.domain is None
        self._spaces = [V.sub(index) for index in range(V.num_sub_spaces)] or [V]
        count = 2 if case.settings.kind == "frequency" else 1
        if self._is_ode:
            sets = [[formulas.symbolic(0.0) for _ in self._spaces] for _ in range(count)]
            self._constants = [*itertools.chain(*sets)]
        else:
            self._functions = [fem.Function(V) for _ in range(count)]
            sets = [ufl.split(function) for function in self._functions]
        self.by_name = case.by_field(sets[0])
        if count == 2:
            for name, imaginary in case.by_field(sets[1]).items():
                self.by_name[name] += imaginary * formulas.symbolic(1j)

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
        return dict(zip(self._constants, numbers, strict=False))
