"""Chooses the cells to halve, and the singular points towards which to halve many times."""

import math

import numpy as np

from ..arrays import Mask
from .estimating import Estimate
from .indicators import Indicator
from .refining import Marks
from .singularities import Point, Singularity

# A round aims at no more than this gain, since a gross error in one cell shows in its neighbours too.
MOST_GAIN = 1e3
# A cell with less than this share of the largest error may only have it from its neighbours.
_LEADING_CELLS = 0.1
# Errors that agree to this factor are equal by symmetry, and their cells are marked together.
_SYMMETRIC = 0.99
# A round halves towards a singular point at most this many times as often as its order has been seen for ...
_LEAP_GROWTH = 4
# ... and at most so often.
_LONGEST_LEAP = 12
# It aims this far below the target there, since a halving costs a few cells and a round costs a solve.
_OVERSHOOT = 20


def marks_for(estimate: Estimate, target: float) -> Marks | None:
    """They bring the indicators towards `target`. None if no cell is worse than another."""
    indicators, singularities, l2 = estimate.indicators, estimate.singularities, estimate.indicators.l2
    marked = _worst_cells(l2, target) | _worst_cells(indicators.probes, target)
    if estimate.blames_kinks(target):
        marked |= _worst_cells(estimate.kinks, target)
    halvings = (marked[:, None] & indicators.leading_axes).astype(int)
    if halvings.shape[1] == 1:
        # On a line cells cost less than rounds, so those that one halving cannot mend get two.
        beyond_one = max(target * 2**estimate.degree, _LEADING_CELLS * l2.shares.max())
        halvings[marked & (l2.shares > beyond_one)] = 2
    points = _halvings_towards(singularities.points, target)
    planes = [_halvings_towards(each, target) for each in singularities.planes]
    return Marks(halvings, points, planes) if marked.any() or points else None


def _worst_cells(indicator: Indicator, target: float) -> Mask:
    """The fewest cells without which the indicator meets its target."""
    shares, power, total = indicator
    if total <= target:
        return np.zeros(len(shares), dtype=bool)
    ascending = np.sort(shares)
    sums = np.cumsum(ascending**power)
    kept = max(target / total, 1 / MOST_GAIN) ** power * sums[-1]
    return shares > _SYMMETRIC * ascending[np.searchsorted(sums, kept, "right")]


def _halvings_towards(singularities: list[Singularity], target: float) -> dict[Point, int]:
    """For each point, the most that the order of any indicator foretells there."""
    halvings: dict[Point, int] = {}
    for point, error, order, seen, _ in singularities:
        needed = math.log2(_OVERSHOOT * error / target) / order
        # A thin layer looks singular until it is resolved, and from then on falls far faster.
        count = math.ceil(min(needed, _LEAP_GROWTH * round(seen), _LONGEST_LEAP))
        if count > halvings.get(point, 0):
            halvings[point] = count
    return halvings
