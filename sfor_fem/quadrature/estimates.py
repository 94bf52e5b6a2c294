"""The integrals over a batch of pieces, their errors, and the best way to split each piece."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem

from ..arrays import Array, Indices, Mask
from .blind_spots import BlindSpots
from .integrand import Integrand
from .node_samples import NodeSamples
from .pieces import Pieces, Rule, edge_ends, rule_of
from .ray_rule import ray_rule
from .samples import Samples

# Entries of a vector, and what is added to them.
Moments = list[tuple[Indices, Array]]

# The degrees that a rule has beyond those that the polynomial factors use up, by dimension.
_SPARE_DEGREES = {0: 0, 1: 22, 2: 7, 3: 5}
# They suffice for spaces up to this degree.
_PLAIN_DEGREE = 3
_HIGHEST_DEGREE = {0: 0, 1: 60, 2: 30, 3: 15}
# A rule of this degree has enough points to notice that a switch is no quadratic.
_DEGREE_TO_SEE_CUBICS = 6
# Batches of this many values stay in the processor's cache.
_BATCH_POINTS = 60_000
# In 1D a round of splitting costs more than its pieces do, so an interval is cut into this many at once.
_SLICES = 8
# An error is mere rounding if it is below `_NOISE` times the data's terms, and the modes that it was read
# from decay more slowly than `_NOISY_RATE`.
_NOISE, _NOISY_RATE = 1e-9, 0.5
# The length of an edge decides only where nothing else does.
_WEIGHT_OF_LENGTH = 1e-3
# A piece is not split once its corners agree in all but the last three digits.
_RESOLUTION = 1e3 * np.finfo(float).eps
# Values that are not finite are put down to rounding in a piece with less than this share of its cell.
_SPECK = 1e-5


def extra_degrees(integrand: Integrand) -> int:
    """A space of high degree is there for many digits, so its data get a finer rule."""
    degrees = (test.element.embedded_superdegree for test, _ in integrand.terms)
    return max(max(degrees, default=0) - _PLAIN_DEGREE, 0)


def _spare_degrees(integrand: Integrand, dimension: int) -> int:
    return _SPARE_DEGREES[dimension] + (extra_degrees(integrand) if dimension > 1 else 0)


def rule_for(integrand: Integrand, dimension: int, is_affine: bool) -> Rule:
    degree = integrand.degree
    if integrand.curved or not is_affine:
        degree = max(degree, 1) + _spare_degrees(integrand, dimension)
    elif not all(map(integrand.is_quadratic, integrand.switches.values())):
        degree = max(degree, _DEGREE_TO_SEE_CUBICS)
    return rule_of(dimension, min(degree, _HIGHEST_DEGREE[dimension]))


def batches(V: fem.FunctionSpace, parts: list[Pieces], rule: Rule) -> Iterator[Samples]:
    size = max(_BATCH_POINTS // len(rule.points), 1)
    for part in parts:
        for start in range(0, len(part), size):
            yield Samples(V, part[start : start + size], rule.points)


class Estimate:
    """The integrals over one batch of pieces, at the present time.

    Attributes:
        mass: The integral of the data's magnitude over each piece.
        octaves: The size of each piece's cell.
        error: The most by which each piece is thought to be off.
        is_cut: Whether that is due to a jump or a kink that runs through it.
        is_sliver: Whether it is due to nothing but the curvature of a jump.
    """

    def __init__(self, V: fem.FunctionSpace, integrand: Integrand, samples: Samples, rule: Rule) -> None:
        self._V, self._integrand, self._pieces, self._rule = V, integrand, samples.pieces, rule
        self._samples, self._corners, self.octaves = samples, samples.corners, samples.octaves
        count, values_of = len(samples.pieces), samples.values(integrand)
        weights = rule.weights[:, None] * samples.scale[: rule.count]
        volume = weights.sum(axis=0)
        seen = NodeSamples(integrand, rule, values_of)
        spots = BlindSpots(seen, count)
        self.mass, sampled, hidden = np.zeros((3, count))
        self._values: list[Array] = []
        for _, factor in integrand.terms:
            values = np.broadcast_to(values_of[factor], (len(rule.points), count))[: rule.count]
            mass = np.einsum("pn,pn->n", np.abs(values), weights)
            if not np.isfinite(mass).all():
                values = self._without_specks(values)
                mass = np.einsum("pn,pn->n", np.abs(values), weights)
            self.mass += mass
            hidden += spots.hidden(factor) * volume
            self._values.append(values)
            if integrand.curved and rule.dimension:
                error, rate = rule.error(values, _spare_degrees(integrand, rule.dimension))
                if (noisy := rate > _NOISY_RATE).any():
                    error[noisy & (error < _NOISE * seen.size(factor))] = 0
                sampled += error * volume
        # A piece on which the data are not finite is kept, so that the caller sees it.
        self.error = np.where(np.isfinite(self.mass), sampled + hidden, 0.0)
        self._is_hidden = hidden > sampled
        self.is_sliver = self._is_hidden & spots.is_sliver
        self.is_cut = self._is_hidden & spots.is_cut
        self._spots, self._weights = spots, weights

    def moments(self, kept: Mask) -> Moments:
        """Entries of the vector, and what some of the pieces add to them."""
        moments = []
        if self._spots.share.any() and self._rule.dimension > 1:
            slivers = kept & self._spots.is_sliver & (self._spots.share > 0) & (self.error > 0)
            moments, kept = self._along_rays(slivers) if slivers.any() else [], kept & ~slivers
        for (test, _), values in zip(self._integrand.terms, self._values, strict=True) if kept.any() else ():
            moments.append(self._samples.moments(test, values * self._weights, kept))
        return moments

    def _along_rays(self, chosen: Mask) -> Moments:
        pieces, rule = self._pieces[chosen], self._rule
        points, weights = ray_rule(self._spots.sliver_controls[:, chosen], rule.dimension, rule.degree)
        samples = Samples(self._V, pieces, points)
        values_of, moments = samples.values(self._integrand), []
        for test, factor in self._integrand.terms:
            weighted = values_of[factor] * weights * samples.scale
            moments.append(samples.moments(test, np.where(np.isfinite(weighted), weighted, 0.0)))
        return moments

    def _without_specks(self, values: Array) -> Array:
        """A point that hits a singularity counts as 0, unless the data fail on most of a sizeable piece."""
        faults, corners = ~np.isfinite(values), self._pieces.own_corners()
        edges = (corners[1:] - corners[0]).swapaxes(0, 1)
        sizeable = np.linalg.det(edges @ edges.swapaxes(1, 2)) > _SPECK**2
        return np.where(faults & ~(sizeable & (faults.mean(axis=0) > 0.5)), 0.0, values)

    def refined(self, marked: Mask) -> tuple[list[Pieces], Mask]:
        """The parts of the marked pieces, and which of those could be split at all."""
        parts, left = [], marked.copy()
        for crossing in self._spots.crossings:
            if (chosen := left & crossing.found).any():
                places = crossing.places(self._V, self._integrand, self._pieces, chosen)
                parts.append(self._pieces[chosen].split(crossing.edges[chosen], places))
                left &= ~chosen
        if not left.any():
            return parts, marked
        edges, divisible = self._best_edges(left)
        pieces, edges, split = self._pieces[left][divisible], edges[divisible], marked.copy()
        split[left] = divisible
        if self._rule.dimension == 1:
            return [*parts, pieces.sliced(_SLICES)], split
        return [*parts, pieces.split(edges, np.full(len(edges), 0.5))], split

    def _best_edges(self, chosen: Mask) -> tuple[Indices, Mask]:
        """The edge to halve in each piece, and whether floating point can still tell its ends apart."""
        ends = self._corners[:, :, chosen][:, edge_ends(self._rule.dimension)]
        steps = np.abs(ends[:, 0] - ends[:, 1])
        lengths = (steps[self._integrand.axes] ** 2).sum(axis=0)
        scores = np.where(self._is_hidden, self._spots.edge_scores, 0.0)[:, chosen]
        edges = np.fmax(scores + _WEIGHT_OF_LENGTH * lengths / lengths.max(axis=0), 0).argmax(axis=0)
        in_space = (steps > _RESOLUTION * np.abs(ends[:, 1])).any(axis=0)[edges, np.arange(len(edges))]
        start, end = self._pieces[chosen].ends(edges)
        return edges, in_space & (np.abs(end - start).max(axis=1) > _RESOLUTION * np.abs(end).max(axis=1))
