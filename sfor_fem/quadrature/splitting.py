"""Splits pieces: where a jump or a kink crosses an edge, or else in the middle of the most telling edge."""

import numpy as np

from ..arrays import Array, Indices, Mask
from .blind_spots import Crossing
from .estimates import BatchEstimate
from .pieces import Pieces, edge_ends
from .rules import INSET
from .samples import Samples

# In 1D a round of splitting costs more than its pieces do, so an interval is cut into this many at once.
_SLICES = 8
# The length of an edge decides only where nothing else does.
_WEIGHT_OF_LENGTH = 1e-3
# A piece is not split once its corners agree in all but the last three digits.
_RESOLUTION = 1e3 * np.finfo(float).eps
# A crossing is found to this share of its switch. Only a multiple root takes so many iterations.
_ACCURACY, _ITERATIONS = 1e-14, 60


def split(estimate: BatchEstimate, marked: Mask) -> tuple[list[Pieces], Mask]:
    """The parts of the marked pieces, and which of those could be split at all."""
    pieces, parts, left = estimate.samples.pieces, [], marked.copy()
    for crossing in estimate.blind_spots.crossings:
        if (chosen := left & crossing.found).any():
            parts.append(pieces[chosen].split(crossing.edges[chosen], _roots(estimate, crossing, chosen)))
            left &= ~chosen
    if not left.any():
        return parts, marked
    edges, divisible = _best_edges(estimate, left)
    pieces, edges, were_split = pieces[left][divisible], edges[divisible], marked.copy()
    were_split[left] = divisible
    if pieces.dimension == 1:
        return [*parts, pieces.sliced(_SLICES)], were_split
    return [*parts, pieces.split(edges, np.full(len(edges), 0.5))], were_split


def _best_edges(estimate: BatchEstimate, chosen: Mask) -> tuple[Indices, Mask]:
    """The edge to halve in each piece, and whether floating point can still tell its ends apart."""
    samples = estimate.samples
    ends = samples.corners[:, :, chosen][:, edge_ends(samples.pieces.dimension)]
    steps = np.abs(ends[:, 0] - ends[:, 1])
    lengths = (steps[estimate.integrand.axes] ** 2).sum(axis=0)
    scores = np.where(estimate.is_hidden, estimate.blind_spots.edge_scores, 0.0)[:, chosen]
    edges = np.fmax(scores + _WEIGHT_OF_LENGTH * lengths / lengths.max(axis=0), 0).argmax(axis=0)
    apart_in_space = (steps > _RESOLUTION * np.abs(ends[:, 1])).any(axis=0)[edges, np.arange(len(edges))]
    start, end = samples.pieces[chosen].ends(edges)
    apart_in_cell = np.abs(end - start).max(axis=1) > _RESOLUTION * np.abs(end).max(axis=1)
    return edges, apart_in_space & apart_in_cell


def _roots(estimate: BatchEstimate, crossing: Crossing, chosen: Mask) -> Array:
    """Where a crossing lies, from 0 to 1 along the edge of each chosen piece, by the Illinois method."""
    pieces, edges = estimate.samples.pieces[chosen], crossing.edges[chosen]
    level, distances = crossing.level[chosen], crossing.distances[:, chosen]
    # The edge may lie on another jump, so it is followed just inside the piece, and that is allowed for.
    start, end = (1 - INSET) * pieces.ends(edges) + INSET * pieces.corners.mean(axis=0)
    target = level + INSET * distances.mean(axis=0)

    def residual(place: Array) -> Array:
        points = Pieces(pieces.cells, pieces.sides, (start + place[:, None] * (end - start))[None])
        samples = Samples(estimate.samples.V, points, np.ones((1, 1)))
        return samples.values(estimate.integrand)[crossing.switch][0] - target

    old, new = np.zeros(len(pieces)), np.ones(len(pieces))
    ends = edge_ends(pieces.dimension)[:, edges]
    old_value, new_value = distances[ends, np.arange(len(pieces))] + level - target
    enough = _ACCURACY * (np.abs(old_value - new_value) + np.abs(level))
    for _ in range(_ITERATIONS):
        step = new_value * (old - new) / (new_value - old_value)
        place = np.where(np.isfinite(step), new + step, new)
        value = residual(place)
        done = ~(np.abs(value) > enough) | (np.abs(old - new) < 100 * _ACCURACY)
        if done.all():
            break
        flipped = np.sign(value) != np.sign(new_value)
        old, old_value = np.where(flipped, new, old), np.where(flipped, new_value, old_value / 2)
        new, new_value = place, np.where(done, 0.0, value)
    return place
