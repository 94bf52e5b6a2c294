"""Tells whether a checkpoint belongs to a problem.

The data are compared as numbers, by their action on a fixed smooth function. So the fingerprint does not
depend on how the forms were written, on the numbering, or on the number of ranks. They are read at even
times, and again where they have short features.
"""

import hashlib
from collections.abc import Mapping
from functools import partial
from typing import Any, Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiling import compiled_form
from ..control.simulation import Simulation
from ..formulas.tables import table_calls
from ..parallel import largest, summed
from ..spatial.discretisation import Discretisation
from ..spatial.operators import FormPiece, Operator, Piece
from ..spatial.timed import TimedVector
from ..vectors import assembled, fill
from .features import EVEN_FRACTIONS, DataFeatures
from .layout import Layout

# Measurements that agree to this share of their terms differ by rounding alone.
_AGREEMENT = 1e-9
# Data that have to be assembled for each time are read at no more than so many of their features.
_MOST_ASSEMBLIES: Final = 64


class _ReadingTimes(NamedTuple):
    """Fractions of the run at which to read time factors, other vectors, and other forms."""

    factors: Array
    vectors: Array
    forms: Array


_EVEN_TIMES = _ReadingTimes(EVEN_FRACTIONS, EVEN_FRACTIONS[100::256], EVEN_FRACTIONS[100::1024])


def fingerprint(
    simulation: Simulation, space: Discretisation, layout: Layout, features: DataFeatures
) -> dict[str, Any]:
    """`exact` entries must be equal. `measured` and `focused` ones are a value and the size of its terms."""
    settings, description = simulation.settings, space.description
    exact = {
        "alpha": description.order,
        "lower_terms": [term.kernel.order for term in description.terms[1:]],
        "memory operators": _digest([n for term in description.terms for n in term.kernel.numbers()]),
        "laplacian_power": description.laplacian_power,
        "unknowns": space.global_size,
        "element": str(space.V.ufl_element().sobolev_space),
        "end": settings.end,
        "steps": settings.steps,
        "tolerance": settings.tolerance,
        "grid": settings.grid and _digest(settings.grid.times),
        "scheme": simulation.plan.scheme,
        "formulation": simulation.plan.formulation.name,
        "grading": settings.grading,
        "breaks": list(settings.breaks),
        "output times": None if simulation.times is None else _digest(simulation.times),
    }
    # The samples below would miss a change in one row of thousands.
    calls = (call for expression in space.expressions() for call in table_calls(expression))
    exact["tables"] = sorted({call.function.digest for call in calls}) or None
    time = float(space.clock.constant.value)
    measured, focused = _Reader(space, layout, _EVEN_TIMES).measure_all(), {}
    if len(fractions := features.fractions()):
        few = features.fractions(_MOST_ASSEMBLIES)
        focused = _Reader(space, layout, _ReadingTimes(fractions, few, few)).measure_all()
    space.clock.set(time)
    return {"exact": exact, "measured": measured, "focused": focused, "features": features._asdict()}


def differences(
    stored: dict[str, Any], current: dict[str, Any], agreements: Mapping[str, float] | None = None
) -> list[str]:
    """The names of the entries that differ. `agreements` loosens the comparison of some."""
    names = [name for name, value in stored["exact"].items() if current["exact"].get(name) != value]
    for part in ("measured", "focused"):
        sides = stored.get(part, {}), current[part]
        for name in sorted(sides[0].keys() | sides[1].keys()):
            (old, old_size), (new, new_size) = (side.get(name, (0, 0)) for side in sides)
            agreement = (agreements or {}).get(name, _AGREEMENT)
            if not abs(old - new) <= agreement * max(old_size, new_size) and name not in names:
                names.append(name)
    return names


def _digest(values: Any) -> str:
    # Twelve digits, because the last bits of a power differ between maths libraries.
    return hashlib.sha256(" ".join(f"{value:.11e}" for value in values).encode()).hexdigest()


class _Reader:
    """Reduces each part of a problem to one number, and gives the size of the terms that it is a sum of."""

    def __init__(self, space: Discretisation, layout: Layout, times: _ReadingTimes) -> None:
        self._space, self._layout, self._times = space, layout, times
        self._probe = layout.generic_vector()
        # A rough operand, so that a stiffness matrix does not nearly cancel on it.
        self._operand = layout.generic_vector(lambda entries: np.sin(1e3 * entries))
        # An `Equation`'s coefficients may change with the partition, so they are paired through the mass.
        self._is_nodal = space.description.in_parts
        self._dual = self._probe if self._is_nodal else space.l2 @ self._probe

    def measure_all(self) -> dict[str, list[float]]:
        space, fixed = self._space, self._space.boundary.fixed
        held = np.zeros(space.size)
        held[fixed] = 1 if self._is_nodal else self._probe[fixed]
        measures = {
            "initial value": self._measure(space.initial.value, self._dual),
            "initial velocity or singular source": self._measure(space.initial.drift, self._dual),
            "source": self._over_time(space.load, self._probe),
            "boundary nodes": self._measure(held, self._dual),
            "boundary values": self._over_time(space.boundary.values, self._dual[fixed]),
        }
        for index, (scale, operator) in enumerate(space.summands):
            name = ("stiffness", "mass")[index] if index < 2 else f"lower_terms[{index - 2}]"
            measures[name] = scale * self._operator(operator)
        if space.nonlinear is not None:
            measures["nonlinear"] = self._nonlinear(compiled_form(space.nonlinear))
        return {name: [float(value), abs(float(size))] for name, (value, size) in measures.items()}

    def _measure(self, vector: Array, probe: Array) -> Array:
        terms = vector * probe
        terms = np.where(np.isfinite(terms), terms, 0.0)
        return summed(self._space.comm, np.array([terms.sum(), np.abs(terms).sum()]))

    def _weighted(self, amplitudes: Array) -> Array:
        terms = np.nan_to_num(amplitudes, posinf=0, neginf=0) * np.exp(self._times.factors)
        return np.array([terms.mean(), np.abs(terms).mean()])

    def _over_time(self, vector: TimedVector, probe: Array) -> Array:
        end, total = self._space.end, np.zeros(2)
        for product in vector.products:
            in_time = self._weighted(product.amplitude(end * self._times.factors))
            total += in_time * self._measure(product.vector, probe)
        for fraction in self._times.vectors if vector.others else ():
            total += np.exp(fraction) * self._measure(vector.others_at(end * fraction), probe)
        return total

    def _operator(self, operator: Operator) -> Array:
        end, total = self._space.end, np.zeros(2)

        def action(piece: Piece) -> Array:
            return self._measure(piece @ self._operand, self._operand + self._probe)

        for amplitude, piece in operator.products:
            total += self._weighted(amplitude(end * self._times.factors)) * action(piece)
        for fraction in () if operator.moving is None else self._times.forms:
            self._space.clock.set(end * fraction)
            weight = np.exp(fraction) * self._weighted(np.ones_like(self._times.factors))
            total += weight * action(FormPiece(operator.moving))
        return total

    def _nonlinear(self, form: Any) -> Array:
        space, total = self._space, np.zeros(2)
        value = space.initial.value
        scale = (largest(space.comm, value) if self._is_nodal else float(space.norms(value).max())) or 1.0
        for fraction in self._times.forms:
            space.clock.set(space.end * fraction)
            for index, unknown in enumerate(space.unknowns, 1):
                fill(unknown, scale * self._layout.generic_vector(partial(np.add, index * fraction)))
            total += np.exp(fraction) * self._measure(assembled(form, space.V), self._probe)
        return total
