"""Whether a function bends too much over a range for a polynomial to follow it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Formula
from .intervals import Range, most

# A special function that changes by less than this share of its size is slow, however far its argument goes.
_SLOW_CHANGE = 0.1


def is_steep(node: Formula, operands: Sequence[Range], radians: Any) -> Any:
    """Whether a curve bends more, over these ranges of its operands, than a sine does over `radians`."""
    if node.profile.rate is None:
        return _is_steep_by_bounds(node, operands, radians)
    width, rate = sum(high - low for low, high in operands), node.profile.rate(*operands)
    return np.logical_not((width * rate <= radians) | (rate == 0) | (width == 0))


def _is_steep_by_bounds(node: Formula, operands: Sequence[Range], radians: Any) -> Any:
    """For a function of unknown shape: if its argument goes far and it is not slow, or a pole is near."""
    *others, (low, high) = operands
    result = node.range_from(operands)
    steep = (2 * (high - low) > radians) & (result[1] - result[0] > _SLOW_CHANGE * radians * most(result))
    margin = np.minimum(2 * (high - low) / radians, 1)
    nearby = node.range_from([*others, (low - margin, high + margin)])
    return steep | ~np.isfinite(most(nearby))
