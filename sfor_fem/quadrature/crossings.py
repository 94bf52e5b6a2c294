"""Where a jump or a kink crosses the edges of pieces."""

from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..arrays import Array, Indices, Mask
from ..formulas.graph import Formula
from .integrand import Integrand
from .pieces import INSET, Pieces, edge_ends
from .samples import Samples

# A simple root takes a few iterations. The limit is for multiple ones.
_ITERATIONS, _ACCURACY = 60, 1e-14


class Crossing(NamedTuple):
    """A switch that passes a level between the corners of some pieces in a batch.

    Attributes:
        switch: The expression.
        level: Its value on the jump, for each piece.
        distances: By how much it exceeds that at each corner of each piece.
        edges: The edge of each piece along which it changes most, of those that cross.
        found: The pieces that have such an edge.
    """

    switch: Formula
    level: Array
    distances: Array
    edges: Indices
    found: Mask

    def places(self, V: fem.FunctionSpace, integrand: Integrand, batch: Pieces, chosen: Mask) -> Array:
        """The place between 0 and 1 along the edge of each chosen piece, by the Illinois method."""
        pieces, level, distances = batch[chosen], self.level[chosen], self.distances[:, chosen]
        ends = edge_ends(len(distances) - 1)[:, self.edges[chosen]]
        # The edge may lie on another jump, so it is followed just inside the piece, and that is allowed for.
        start, end = (1 - INSET) * pieces.ends(self.edges[chosen]) + INSET * pieces.corners.mean(axis=0)
        target = level + INSET * distances.mean(axis=0)
        old, new = np.zeros(len(pieces)), np.ones(len(pieces))
        old_value, new_value = distances[ends, np.arange(len(pieces))] + level - target
        enough = _ACCURACY * (np.abs(old_value - new_value) + np.abs(level))
        for _ in range(_ITERATIONS):
            step = new_value * (old - new) / (new_value - old_value)
            place = np.where(np.isfinite(step), new + step, new)
            points = Pieces(pieces.cells, pieces.sides, (start + place[:, None] * (end - start))[None])
            value = Samples(V, points, np.ones((1, 1))).values(integrand)[self.switch][0] - target
            done = ~(np.abs(value) > enough) | (np.abs(old - new) < 100 * _ACCURACY)
            if done.all():
                break
            flipped = np.sign(value) != np.sign(new_value)
            old, old_value = np.where(flipped, new, old), np.where(flipped, new_value, old_value / 2)
            new, new_value = place, np.where(done, 0.0, value)
        return place
