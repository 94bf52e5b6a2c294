"""The integrals over a batch of pieces, and their errors."""

import numpy as np

from ..arrays import Array, Indices, Mask
from ..formulas.graph import Formula
from .blind_spots import BlindSpots
from .integrand import Integrand
from .ray_rule import ray_rule
from .rules import Rule, spare_degrees
from .sampled_ranges import SampledRanges
from .samples import Samples

# Entries of a vector, and what is added to them.
Moments = list[tuple[Indices, Array]]

# An error is mere rounding if it is below `_NOISE` times the data's terms, and the modes that it was read
# from decay more slowly than `_NOISY_RATE`.
_NOISE, _NOISY_RATE = 1e-9, 0.5
# Values that are not finite are put down to rounding in a piece with less than this share of its cell.
_TINY_PIECE = 1e-5


class BatchEstimate:
    """The integrals over one batch of pieces, at the present time.

    Attributes:
        mass: The integral of the data's magnitude over each piece.
        error: The most by which each piece is thought to be off.
        is_hidden: Whether that is mostly due to the `blind_spots`, and not to what the samples show.
    """

    def __init__(self, integrand: Integrand, samples: Samples, rule: Rule) -> None:
        self.integrand, self.samples, self._rule = integrand, samples, rule
        count, values_of = len(samples.pieces), samples.values(integrand)
        self._weights = rule.weights[:, None] * samples.scale[: rule.count]
        self._ranges = SampledRanges(integrand, rule, values_of)
        self.blind_spots = BlindSpots(self._ranges, count)
        self.mass, seen, hidden = np.zeros((3, count))
        self._values: list[Array] = []
        volume = self._weights.sum(axis=0)
        for _, factor in integrand.terms:
            values = np.broadcast_to(values_of[factor], (len(rule.points), count))[: rule.count]
            mass = self._mass_of(values)
            if not np.isfinite(mass).all():
                values = self._without_singular_points(values)
                mass = self._mass_of(values)
            self._values.append(values)
            self.mass += mass
            hidden += self.blind_spots.error(factor) * volume
            if integrand.curves and rule.dimension:
                seen += self._seen_error(factor, values) * volume
        # A piece on which the data are not finite is kept, so that the caller sees it.
        self.error = np.where(np.isfinite(self.mass), seen + hidden, 0.0)
        self.is_hidden = hidden > seen

    def _mass_of(self, values: Array) -> Array:
        return np.einsum("pn,pn->n", np.abs(values), self._weights)

    def _seen_error(self, factor: Formula, values: Array) -> Array:
        error, rate = self._rule.error(values, spare_degrees(self.integrand, self._rule.dimension))
        if (noisy := rate > _NOISY_RATE).any():
            error[noisy & (error < _NOISE * self._ranges.gross_size(factor))] = 0
        return error

    def _without_singular_points(self, values: Array) -> Array:
        """A point that hits a singularity counts as 0, unless the data fail on most of a sizeable piece."""
        faults, corners = ~np.isfinite(values), self.samples.pieces.own_corners()
        edges = (corners[1:] - corners[0]).swapaxes(0, 1)
        sizeable = np.linalg.det(edges @ edges.swapaxes(1, 2)) > _TINY_PIECE**2
        return np.where(faults & ~(sizeable & (faults.mean(axis=0) > 0.5)), 0.0, values)

    def moments(self, kept: Mask) -> Moments:
        """Entries of the vector, and what some of the pieces add to them."""
        moments, spots = [], self.blind_spots
        if self._rule.dimension > 1 and spots.share.any():
            slivers = kept & ~spots.is_unresolved & (spots.share > 0) & (self.error > 0)
            if slivers.any():
                moments, kept = self._along_rays(slivers), kept & ~slivers
        if kept.any():
            for (test, _), values in zip(self.integrand.terms, self._values, strict=True):
                moments.append(self.samples.moments(test, values * self._weights, kept))
        return moments

    def _along_rays(self, chosen: Mask) -> Moments:
        rule, switch = self._rule, self.blind_spots.sliver_switch[:, chosen]
        points, weights = ray_rule(switch, rule.dimension, rule.degree)
        samples = Samples(self.samples.V, self.samples.pieces[chosen], points)
        values_of, moments = samples.values(self.integrand), []
        for test, factor in self.integrand.terms:
            weighted = values_of[factor] * weights * samples.scale
            moments.append(samples.moments(test, np.where(np.isfinite(weighted), weighted, 0.0)))
        return moments
