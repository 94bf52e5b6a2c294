"""The quadrature rule for a piece: its degree, its points, and the error that its own samples show."""

import functools
import itertools
import math
from typing import Final

import basix
import numpy as np

from ..arrays import Array
from .integrand import Integrand
from .pieces import edge_ends

# The lattice lies this far inside a piece, so that a jump along its edge is read from its own side.
INSET = 1e-10
# A value counts as on a jump if its distance from there is below this share of its range.
SLACK = 10 * INSET
# The degrees that a rule has beyond those that the polynomial factors use up, by dimension.
_SPARE_DEGREES = {0: 0, 1: 22, 2: 7, 3: 5}
# They suffice for spaces up to this degree.
_PLAIN_DEGREE = 3
# Beyond this degree, more pieces are cheaper than more points.
_HIGHEST_DEGREE = {0: 0, 1: 60, 2: 30, 3: 15}
# A rule of this degree has enough points to notice that a switch is no quadratic.
_DEGREE_TO_SEE_CUBICS = 6
# Basix has the rules of Xiao and Gimbutas for tetrahedra up to this degree.
_HIGHEST_TABULATED: Final = 15
_SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def rule_for(integrand: Integrand, dimension: int, is_affine: bool) -> "Rule":
    degree = integrand.degree
    if integrand.curves or not is_affine:
        degree = max(degree, 1) + spare_degrees(integrand, dimension)
    elif not all(map(integrand.is_quadratic, integrand.switches.values())):
        degree = max(degree, _DEGREE_TO_SEE_CUBICS)
    return rule_of(dimension, min(degree, _HIGHEST_DEGREE[dimension]))


def spare_degrees(integrand: Integrand, dimension: int) -> int:
    return _SPARE_DEGREES[dimension] + (extra_degrees(integrand) if dimension > 1 else 0)


def extra_degrees(integrand: Integrand) -> int:
    """A space of high degree is there for many digits, so its data get a finer rule."""
    degrees = (test.element.embedded_superdegree for test, _ in integrand.terms)
    return max(max(degrees, default=0) - _PLAIN_DEGREE, 0)


def bernstein(points: Array) -> Array:
    """The quadratic Bernstein basis at barycentric points: for the corners, then for the edges."""
    ends = points[..., edge_ends(points.shape[-1] - 1)]
    return np.concatenate([points**2, 2 * ends.prod(axis=-2)], axis=-1)


def interior_family(cell_type: basix.CellType, degree: int) -> basix.QuadratureType:
    """Some default rules of tetrahedra have negative weights, or points on faces, where data may jump."""
    is_tabulated = cell_type == basix.CellType.tetrahedron and 1 <= degree <= _HIGHEST_TABULATED
    return basix.QuadratureType.xiao_gimbutas if is_tabulated else basix.QuadratureType.default


class Rule:
    """Gauss points, and after them a lattice of the corners and of the middles of the edges.

    Attributes:
        points: Barycentric coordinates, a row for each point.
        count: The number of Gauss points.
        weights: Those of the Gauss points, which sum to the volume of the reference simplex.
        to_bernstein: From values on the lattice to the Bernstein coefficients of the quadratic through them,
            which enclose it. Those of the corners come first.
        to_residuals: From values at all points to their distances from that quadratic at the Gauss points.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        inner, self.weights = np.zeros((1, 0)), np.ones(1)
        if dimension:
            kind = interior_family(_SIMPLICES[dimension], degree)
            inner, self.weights = basix.make_quadrature(_SIMPLICES[dimension], degree, kind)
        corners = np.eye(dimension + 1)
        middles = corners[edge_ends(dimension)].mean(axis=0)
        lattice = (1 - INSET) * np.vstack([corners, middles]) + INSET / (dimension + 1)
        self.dimension, self.degree, self.count = dimension, degree, len(inner)
        self.points = np.vstack([np.column_stack([1 - inner.sum(axis=1), inner]), lattice])
        self.to_bernstein = np.eye(len(lattice))
        self.to_bernstein[dimension + 1 :] = np.hstack([-middles, 2 * np.eye(len(middles))])
        fitted = bernstein(self.points[: self.count]) @ np.linalg.inv(bernstein(lattice))
        self.to_residuals = np.hstack([np.eye(self.count), -fitted])

    @functools.cached_property
    def _top_modes(self) -> tuple[int, list[Array]]:
        """The highest degree of polynomials that the Gauss points can tell apart, and three matrices.

        They take values at those points to the coefficients of the orthogonal polynomials ("modes") of the
        three highest degrees.
        """
        top = 0
        while math.comb(top + 1 + self.dimension, self.dimension) <= self.count:
            top += 1
        roots = np.sqrt(self.weights / self.weights.sum())
        inner = np.ascontiguousarray(self.points[: self.count, 1:])
        table = basix.tabulate_polynomials(
            basix.PolynomialType.legendre, _SIMPLICES[self.dimension], top, inner
        )
        modes = np.linalg.qr((table * roots).T)[0].T * roots
        starts = [
            math.comb(degree - 1 + self.dimension, self.dimension) for degree in range(top - 2, top + 2)
        ]
        return top, [modes[start:end] for start, end in itertools.pairwise(starts)]

    def error(self, values: Array, exact_to: int) -> tuple[Array, Array]:
        """The mean error for values at the Gauss points, and the rate at which their modes decay.

        The highest modes that the points show are extrapolated, at that rate, to the degree `exact_to` + 1,
        which is the first that the rule integrates wrongly.
        """
        top, modes = self._top_modes
        third, second, last = (np.abs(rows @ values).sum(axis=0) for rows in modes)
        rate = np.fmin((second + last) / (third + second), 1)
        return (last + rate * second) * rate ** max(exact_to + 1 - top, 0), rate


rule_of = functools.cache(Rule)
