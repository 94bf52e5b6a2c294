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
    """The search for breaks in time, for a graph whose variable is a coordinate. Too many give none."""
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
            influence = extent.enclosure(boxes, (0.0, extent.end)).influences(root).get(node, 0.0)
            is_felt = np.broadcast_to(influence > NO_INFLUENCE, low.shape[1])
            found.append(np.vectorize(roundest, otypes=[float])(low, high)[:, is_felt])
    return np.hstack(found)


def inside(places: Array, low: float, high: float) -> Array:
    """The places within a range, without those that rounding alone parts from another or from an end."""
    rounding = SAME_TIME * (high - low)
    places = np.unique(np.where(np.abs(places) < SAME_TIME * rounding, 0.0, places))
    places = places[(places > low + rounding) & (places < high - rounding)]
    return places[np.diff(places, prepend=-np.inf) > SAME_TIME * np.abs(places)]


def _zeros(level: Formula, extent: Extent) -> Array:
    """Boxes of the size of rounding, in which a formula may vanish."""
    boxes, sizes = extent.corners[:, :, None], np.ptp(extent.corners, axis=0)
    while True:
        count = boxes.shape[2]
        for axis, size in enumerate(sizes):
            low, high = boxes[:, axis]
            parts = np.where(high - low > SAME_TIME * (np.abs(low) + SAME_TIME * size), 4, 1)
            boxes = np.repeat(boxes, parts, axis=2)
            boxes[:, axis] = split(low, high, parts)
        if boxes.shape[2] == count:
            return boxes
        nearest = least(extent.enclosure(boxes, (0.0, extent.end))[level])
        vanishes = np.broadcast_to(nearest == 0, boxes.shape[2])
        boxes = boxes[:, :, vanishes & (vanishes.sum() <= _MOST_BOXES)]
