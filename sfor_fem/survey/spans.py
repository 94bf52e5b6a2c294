"""The spans of time or space that a search starts from, and how it cuts them."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.graph import Formula


def even_edges(low: float, high: float) -> Array:
    """Bounds over a few parts are far tighter than over the whole, and cost no more."""
    return np.linspace(low, high, 17)


def first_edges(end: float) -> Array:
    """For a run: even spans, and before them ever shorter ones, down to 1e-24 of it."""
    return end * np.concatenate([0.25 ** np.arange(40, 2, -1), even_edges(0, 1)[1:]])


def overall_range(node: Formula, edges: Array) -> tuple[float, float]:
    """A range that a node keeps within, while the graph's variable runs through the edges."""
    low, high = Enclosure((edges[:-1], edges[1:]))[node]
    return float(np.fmin.reduce(np.ravel(low))), float(np.fmax.reduce(np.ravel(high)))


def split(early: Array, late: Array, counts: Any) -> tuple[Array, Array]:
    """Cuts each span into its count of equal ones."""
    counts = np.broadcast_to(counts, early.shape)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    start, stop, count = (np.repeat(values, counts) for values in (early, late, counts))
    width = (stop - start) / count
    return start + index * width, np.where(index + 1 == count, stop, start + (index + 1) * width)
