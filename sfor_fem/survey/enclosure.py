"""Bounds on every node of a formula, over ranges of time and the whole mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .formula import Node, ordered
from .intervals import OPERATIONS, Range, overlap, times

# The tip of a cone, such as the distance from a moving point, moves no faster than its flanks.
_CONE_TIP = 1 / 16


class Enclosure:
    """The range of each node while time is between `early` and `late`, entry by entry.

    Args:
        nodes: The nodes, each after its operands.
        early: The first time of each range.
        late: The last.
        places: Narrower ranges for some places.
    """

    def __init__(
        self, nodes: Sequence[Node], early: Any, late: Any, places: Mapping[Node, Range] | None = None
    ) -> None:
        self._nodes = nodes
        self.ranges: dict[Node, Range] = {}
        ranges = self.ranges
        for node in nodes:
            if node.operands:
                ranges[node] = OPERATIONS[node.kind].range(node.value, *(ranges[a] for a in node.operands))
            elif node.kind == "place":
                ranges[node] = (places or {}).get(node, node.value)
            else:
                ranges[node] = (early, late) if node.moves else (node.value, node.value)

    def influences(self, root: Node) -> dict[Node, Any]:
        """For the nodes that move, the most that the root changes for each unit that they change."""
        found: dict[Node, Any] = {root: 1.0}
        for node in reversed(self._nodes):
            # A uniform stair is constant between breaks, whatever its operand does.
            if node not in found or not node.operands or (node.uniform and node.kind in ("step", "floor")):
                continue
            operands = (self.ranges[operand] for operand in node.operands)
            slopes = OPERATIONS[node.kind].slopes(node.value, self.ranges[node], *operands)
            for operand, slope in zip(node.operands, slopes, strict=True):
                if operand.moves:
                    share = times(found[node], slope)
                    found[operand] = found[operand] + share if operand in found else share
        return found

    def speed(self, node: Node, window: Range) -> Any:
        """The largest |d node/dt|, jumps aside, at those places and times at which it lies in `window`.

        The window is what makes this tight for a moving source: only the part of the mesh near it counts.
        """
        if not node.moves or node.kind in ("step", "floor"):
            return 0.0
        result = overlap(self.ranges[node], window)
        reached = result[0] <= result[1]
        if not node.operands:
            return 1.0 * reached
        operation, operands = OPERATIONS[node.kind], [self.ranges[operand] for operand in node.operands]
        if not node.uniform:
            operands = list(map(overlap, operands, operation.implies(node.value, result, *operands)))
        flanks = operands
        if node.kind == "power" and 0 < node.value < 1 and not node.uniform:
            flanks = [(np.maximum(operands[0][0], _CONE_TIP * operands[0][1]), operands[0][1])]
        slopes = operation.slopes(node.value, result, *flanks)
        shares = (
            times(slope, self.speed(operand, within))
            for operand, slope, within in zip(node.operands, slopes, operands, strict=True)
            if operand.moves
        )
        return times(reached, sum(shares))


def overall(node: Node, end: float) -> tuple[float, float]:
    """A range that a node keeps within for the whole run."""
    edges = np.append(0.0, first_edges(end))
    low, high = Enclosure(ordered(node), edges[:-1], edges[1:]).ranges[node]
    return float(np.fmin.reduce(np.ravel(low))), float(np.fmax.reduce(np.ravel(high)))


def first_edges(end: float) -> Array:
    """Ranges of time to start from: even ones, and ever shorter ones down to 1e-24 of the run."""
    return end * np.concatenate([0.25 ** np.arange(40, 2, -1), np.arange(1, 17) / 16])


def split(early: Array, late: Array, counts: Any) -> tuple[Array, Array]:
    """Cuts each range into its count of equal ones."""
    counts = np.broadcast_to(counts, early.shape)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    start, stop, count = (np.repeat(values, counts) for values in (early, late, counts))
    width = (stop - start) / count
    return start + index * width, np.where(index + 1 == count, stop, start + (index + 1) * width)
