"""The places along each axis at which a mesh should have a plane of nodes."""

import numpy as np

from ..arrays import Array
from ..formulas.functions import ATAN2
from ..formulas.graph import Formula, Graph
from ..formulas.intervals import least
from ..temporal.survey import DataTooBusy
from .features import pulse_level
from .overfilling import Extent
from .spans import split
from .switches import NO_INFLUENCE, SAME_TIME, distinct, is_root, roundest, switches_in, uniform_flips

# With more boxes than this left, the data are singular along a line, and not at points.
_MOST_BOXES = 64


def breaks_along(graph: Graph, roots: list[Formula], low: float, high: float) -> Array:
    """The search for breaks in time, for a graph whose variable is a coordinate."""
    edges = np.linspace(low, high, 17)
    try:
        flips = [uniform_flips(root, switches_in(graph, root, edges), edges) for root in roots]
        return distinct(np.concatenate([[], *flips]), high, low)
    except DataTooBusy:
        return np.zeros(0)


def singular_points(graph: Graph, root: Formula, extent: Extent) -> Array:
    """By axis and point, where a root, a pole, a logarithm or an angle is singular at a point alone."""
    found = [np.zeros((len(extent.axes), 0))]
    for node in root.nodes:
        if not node.uniform and (is_root(node, np.inf) or node.operation is ATAN2):
            low, high = boxes = _zeros(pulse_level(graph, node), extent)
            influence = extent.enclosure(boxes, (0.0, extent.end)).influences(root).get(node, 0.0) + np.zeros(
                low.shape[1]
            )
            found.append(np.vectorize(roundest, otypes=[float])(low, high)[:, influence > NO_INFLUENCE])
    return np.hstack(found)


def inside(places: Array, low: float, high: float) -> Array:
    """One of each that rounding alone parts from each other, and none that it parts from the boundary."""
    rounding = SAME_TIME * (high - low)
    places = np.unique(np.where(np.abs(places) < SAME_TIME * rounding, 0.0, places))
    places = places[(places > low + rounding) & (places < high - rounding)]
    return places[np.diff(places, prepend=-np.inf) > SAME_TIME * np.abs(places)]


def _zeros(level: Formula, extent: Extent) -> Array:
    """Boxes of the size of rounding, in which a formula may vanish."""
    boxes, rounding = extent.corners[:, :, None], SAME_TIME * np.abs(extent.corners).max(axis=0)
    while boxes.shape[2] and (np.ptp(boxes[:, :, 0], axis=0) > rounding).any():
        for axis in range(len(extent.axes)):
            ends = split(boxes[0, axis], boxes[1, axis], 4)
            boxes = np.repeat(boxes, 4, axis=2)
            boxes[:, axis] = ends
        vanishes = least(extent.enclosure(boxes, (0.0, extent.end))[level]) + np.zeros(boxes.shape[2]) == 0
        boxes = boxes[:, :, vanishes & (vanishes.sum() <= _MOST_BOXES)]
    return boxes
