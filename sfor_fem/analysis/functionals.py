"""One number from an expression in the fields: its integral, its maximum, or its value at a point.

Each is made once, and called by every rank for each output, with values for the constants in it.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..parallel import summed
from ..spatial.locating import ON_A_SIDE, touched_cells
from ..spatial.places import Places
from .patches import Patches, cube_points
from .pointwise import PointExpression

Known = Mapping[Any, Any]

# A formula in x may have features that the mesh lacks, so it is read at this many points at least.
_FEWEST_POINTS = 4096
# The most work for one integral.
_MOST_POINTS = 1_000_000
# In a patch that is a smaller share of its cell, rounding may put a point on a pole at its edge.
_NARROWEST = 1e-13
# So many of the best patches are searched for a maximum, in windows that are halved so often.
_CANDIDATES, _ZOOMS = 12, 24


class PointValue:
    """Where the point lies between cells and the value jumps, this is the mean of theirs."""

    def __init__(self, mesh: Any, expression: Any, point: Array) -> None:
        self._comm, self._expression = mesh.comm, PointExpression(mesh, expression)
        cells, references = touched_cells(mesh, point)
        self._places = Places(mesh, cells, references[:, None]) if len(cells) else None

    def __call__(self, known: Known) -> float:
        values = np.empty(0) if self._places is None else self._expression(self._places, known)
        total, count = summed(self._comm, np.array([values.sum(), values.size]))
        return total / count


class _PatchRule(NamedTuple):
    """A quadrature rule on some patches. Its weights are the product of two factors."""

    places: Places
    weights: Array
    stretch: Array

    def __call__(self, values: Array) -> Array:
        return (values * self.weights * self.stretch).sum(axis=1)


def _rule(patches: Patches, nodes: Array, weights: Array) -> _PatchRule:
    """From a rule on [−1, 1]."""
    points = cube_points((nodes + 1) / 2, patches.dimension)
    places = patches.places(patches.coordinates(points))
    within, stretch = patches.stretches(points, places)
    return _PatchRule(places, within * cube_points(weights / 2, patches.dimension).prod(axis=1), stretch)


def _lobatto(count: int) -> tuple[Array, Array]:
    """Its ends stay just inside, so that a jump along the side of a patch does not count."""
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.array([-1, *polynomial.deriv().roots().real, 1])
    return nodes * (1 - ON_A_SIDE), 2 / (count * (count - 1) * polynomial(nodes) ** 2)


def _fine_enough(expression: PointExpression, patches: list[Patches], points: int) -> list[Patches]:
    """In batches, and halved until a formula in x is read closely. Each patch will get so many points."""
    first = patches[0]
    if expression.has_position and expression.degree is None and first.dimension:
        count = float(summed(first.mesh.comm, sum(len(each.cells) for each in patches)))
        while 0 < count * points < _FEWEST_POINTS:
            patches, count = [each.halved() for each in patches], count * 2**first.dimension
    return [batch for each in patches for batch in each.batches(points)]


class _Sums(NamedTuple):
    """Over patches: the integral, that of the magnitude, and the gaps between two rules and their squares."""

    integral: float
    size: float
    gap: float
    squared_gap: float

    @property
    def error(self) -> float:
        """Along a curved jump the gaps cancel by chance, as the errors do, so their scatter counts too."""
        return abs(self.gap) + np.sqrt(self.squared_gap)


class Integral:
    """That of a polynomial is exact. For any other, patches are halved where two rules disagree.

    Args:
        expression: The integrand.
        patches: Where to integrate.
        tolerance: The error to aim at, relative to the integral of the integrand's magnitude.

    Attributes:
        error: The same measure of the error of the last result.
    """

    def __init__(self, expression: Any, patches: list[Patches], tolerance: float) -> None:
        mesh, self._dimension = patches[0].mesh, patches[0].dimension
        self._comm, self._patches, self._tolerance, self.error = mesh.comm, patches, tolerance, 0.0
        self._integrand = PointExpression(mesh, expression)
        self._is_exact = self._integrand.degree is not None or not self._dimension
        if self._is_exact:
            # The map from a cube to a simplex adds to the degree.
            count = ((self._integrand.degree or 0) + max(self._dimension - 1, 0)) // 2 + 1
            self._lines = [legendre.leggauss(count)]
        else:
            # Lobatto's rule reaches the ends, so no jump can hide from both.
            count = self._integrand.element_degree + 2
            self._lines = [legendre.leggauss(count), _lobatto(count + 1)]
        self._points = sum(len(nodes) ** self._dimension for nodes, _ in self._lines)

    @cached_property
    def _first_rules(self) -> list[tuple[Patches, list[_PatchRule]]]:
        return [*map(self._with_rules, _fine_enough(self._integrand, self._patches, self._points))]

    def _with_rules(self, patches: Patches) -> tuple[Patches, list[_PatchRule]]:
        return patches, [_rule(patches, *line) for line in self._lines]

    def __call__(self, known: Known) -> float:
        with np.errstate(all="ignore"):
            if not self._is_exact:
                return self._refined(known)
            sums = (rule(self._integrand(rule.places, known)).sum() for _, (rule,) in self._first_rules)
            return float(summed(self._comm, sum(sums)))

    def _estimates(self, rules: list[_PatchRule], known: Known) -> Array:
        """A row for each field of `_Sums`, and a column for each patch."""
        rule, check = rules
        values = self._integrand(rule.places, known)
        integrals = rule(values)
        # The check reaches the very edge, where a formula may be 0/0 or have a pole.
        to_the_edge = np.nan_to_num(self._integrand(check.places, known), posinf=0.0, neginf=0.0)
        gaps = integrals - check(to_the_edge)
        return np.array([integrals, rule(np.abs(values)), gaps, gaps**2])

    def _refined(self, known: Known) -> float:
        settled, pending, points = np.zeros(len(_Sums._fields)), self._first_rules, 0.0
        while True:
            estimates = [self._estimates(rules, known) for _, rules in pending]
            sums = _Sums(*summed(self._comm, settled + sum(each.sum(axis=1) for each in estimates)))
            if not sums.error > self._tolerance * sums.size:
                break
            # Patches below this gap cannot add up to more than a quarter of the tolerance.
            count = summed(self._comm, sum(each.shape[1] for each in estimates))
            least_gap = self._tolerance * sums.size / (4 * count)
            rough = [
                (np.abs(gaps) > least_gap) & (patches.widths > _NARROWEST)
                for (patches, _), (_, _, gaps, _) in zip(pending, estimates, strict=True)
            ]
            halvings = float(summed(self._comm, sum(map(np.sum, rough))))
            points += halvings * self._points * 2**self._dimension
            if not halvings or points > _MOST_POINTS:
                break
            halves: list[Patches] = []
            for (patches, _), estimate, which in zip(pending, estimates, rough, strict=True):
                settled += estimate[:, ~which].sum(axis=1)
                halves += patches.chosen(which).halved().batches(self._points)
            pending = [*map(self._with_rules, halves)]
        self.error = sums.error / sums.size if sums.size else 0.0
        return sums.integral


class Maximum:
    """A lattice in each patch finds the candidates, and ever smaller ones close in on each."""

    def __init__(self, expression: Any, patches: list[Patches]) -> None:
        mesh, dimension = patches[0].mesh, patches[0].dimension
        self._comm, self._patches, self._expression = mesh.comm, patches, PointExpression(mesh, expression)
        self._gaps = 2 * self._expression.element_degree
        self._lattice = cube_points(np.linspace(ON_A_SIDE, 1 - ON_A_SIDE, self._gaps + 1), dimension)
        self._window = cube_points(np.linspace(-1, 1, 5), dimension)

    @cached_property
    def _lattices(self) -> list[tuple[Patches, Places]]:
        batches = _fine_enough(self._expression, self._patches, len(self._lattice))
        return [(patches, patches.places(patches.coordinates(self._lattice))) for patches in batches]

    def __call__(self, known: Known) -> float:
        with np.errstate(all="ignore"):
            samples = [self._expression(places, known) for _, places in self._lattices]
            peaks = [each.max(axis=1) for each in samples]
            least = np.sort(np.concatenate([[-np.inf], *peaks]))[-_CANDIDATES:][0]
            found = [-np.inf, *(each.max() for each in peaks)]
            for (patches, _), values, own in zip(self._lattices, samples, peaks, strict=True):
                if len(best := np.flatnonzero(own >= least)[:_CANDIDATES]):
                    found.append(self._closer(patches.chosen(best), values[best].argmax(axis=1), known))
        is_undefined = summed(self._comm, float(np.isnan(found).any()))
        return np.nan if is_undefined else self._comm.allreduce(max(found), MPI.MAX)

    def _closer(self, patches: Patches, best: Any, known: Known) -> float:
        """The largest value near the best point of each patch's lattice."""
        rows = np.arange(len(patches.cells))
        points = patches.coordinates(self._lattice)
        width = patches.widths.max() / self._gaps
        for _ in range(_ZOOMS):
            centres = np.broadcast_to(points, (len(rows), *points.shape[1:]))[rows, best]
            points = patches.clipped(centres[:, None] + width * self._window)
            width /= 2
            values = self._expression(patches.places(points), known)
            # On the very edge a formula may be 0/0.
            values = np.where(np.isnan(values), -np.inf, values)
            best = values.argmax(axis=1)
        return values.max()
