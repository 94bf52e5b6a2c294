"""The places along each axis at which a mesh should have a plane of nodes."""

import numpy as np

from ..arrays import Array
from ..formulas.functions import ATAN2
from ..formulas.graph import Formula, Graph
from ..formulas.intervals import least
from ..temporal.survey import DataTooBusy
from .features import pulse_level
from .resolution import Extent
from .rounding import ROUNDING, roundest
from .spans import even_edges, split
from .switches import distinct_breaks, is_root, switches_in, uniform_flips

# With more boxes than this left, the data are singular along a line, and not at points.
_MOST_BOXES = 64


def breaks_along(graph: Graph, roots: list[Formula], low: float, high: float) -> Array:
    """The search for breaks in time, for a graph whose variable is a coordinate. Too many give none."""
    edges = even_edges(low, high)
    try:
        flips = [at for root in roots for at in uniform_flips(root, switches_in(graph, root, edges), edges)]
        return distinct_breaks(flips, low, high)
    except DataTooBusy:
        return np.zeros(0)


def singular_points(graph: Graph, root: Formula, extent: Extent) -> Array:
    """By axis and point, where a root, a pole, a logarithm or an angle is singular at a point alone."""
    found = [np.zeros((len(extent.axes), 0))]
    for node in root.nodes:
        if not node.uniform and (is_root(node) or node.operation is ATAN2):
            low, high = boxes = _zeros(pulse_level(graph, node), extent)
            matters = np.broadcast_to(extent.enclosure(boxes).matters(node, root), low.shape[1])
            found.append(np.vectorize(roundest, otypes=[float])(low, high)[:, matters])
    return np.hstack(found)


def _zeros(level: Formula, extent: Extent) -> Array:
    """Boxes of the size of rounding, in which a formula may vanish."""
    boxes, sizes = extent.corners[:, :, None], np.ptp(extent.corners, axis=0)
    while True:
        count = boxes.shape[2]
        for axis, size in enumerate(sizes):
            low, high = boxes[:, axis]
            parts = np.where(high - low > ROUNDING * (np.abs(low) + ROUNDING * size), 4, 1)
            boxes = np.repeat(boxes, parts, axis=2)
            boxes[:, axis] = split(low, high, parts)
        if boxes.shape[2] == count:
            return boxes
        vanishes = np.broadcast_to(least(extent.enclosure(boxes)[level]) == 0, boxes.shape[2])
        boxes = boxes[:, :, vanishes & (vanishes.sum() <= _MOST_BOXES)]
