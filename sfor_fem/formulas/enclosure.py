"""The values of formulas, and bounds on their ranges and slopes, for many points or boxes at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .graph import Formula
from .intervals import EVERYTHING, Range, overlap, times
from .operations import POWER, VARIABLE

# An influence below this is what underflow leaves of none.
NO_INFLUENCE = 1e-200
# The tip of a cone, such as the distance from a moving point, moves no faster than its flanks.
_CONE_TIP = 1 / 16


class Values(dict[Formula, Any]):
    """Given the values of the leaves, computes those of any node that is looked up."""

    def __missing__(self, node: Formula) -> Any:
        value = self[node] = node.operation.values(*node.parameters, *map(self.__getitem__, node.operands))
        return value


class Enclosure(dict[Formula, Range]):
    """Computes the range of any node that is looked up, entry by entry.

    Args:
        span: The range of the graph's variable.
        places: Ranges for some leaves. The others have the ranges that they were made with.
    """

    def __init__(self, span: Range = EVERYTHING, places: Mapping[Formula, Range] | None = None) -> None:
        super().__init__(places or {})
        self._span = span
        self._influences: dict[Formula, dict[Formula, Any]] = {}

    def __missing__(self, node: Formula) -> Range:
        if node.operation is VARIABLE:
            return self._span
        found = self[node] = node.range_from(map(self.__getitem__, node.operands))
        return found

    def influence(self, node: Formula, root: Formula) -> Any:
        """The most that the root changes for each unit that a moving node in it changes."""
        if root not in self._influences:
            self._influences[root] = self._influences_on(root)
        return self._influences[root].get(node, 0.0)

    def matters(self, node: Formula, root: Formula) -> Any:
        """Whether a moving node may have any influence on the root."""
        return self.influence(node, root) > NO_INFLUENCE

    def _influences_on(self, root: Formula) -> dict[Formula, Any]:
        """The chain rule, from the root down, with the largest slope of each operation."""
        found: dict[Formula, Any] = {root: 1.0}
        for node in reversed(root.nodes):
            if node not in found or not node.operands:
                continue
            slopes = node.operation.steepest(node.parameters, self[node], *(self[a] for a in node.operands))
            for operand, slope in zip(node.operands, slopes, strict=True):
                if operand.moves:
                    share = times(found[node], slope)
                    found[operand] = found[operand] + share if operand in found else share
        return found

    def speed(self, node: Formula, window: Range, along: Formula | None = None) -> Any:
        """The largest slope along the variable or another leaf, jumps aside, where the node is in `window`.

        The window is what makes this tight for a moving source: only the part of the mesh near it counts.
        """
        # A table of steps may have too many jumps to stop at each, so they count as a slope.
        if not node.moves or (node.operation.is_stair and not node.is_table):
            return 0.0
        result = overlap(self[node], window)
        reached = result[0] <= result[1]
        if not node.operands:
            return 1.0 * reached if along in (None, node) else 0.0
        operation, operands = node.operation, [self[operand] for operand in node.operands]
        if not node.uniform and operation.implies is not None:
            operands = list(map(overlap, operands, operation.implies(*node.parameters, result, *operands)))
        flanks = operands
        if operation is POWER and 0 < node.parameters[0] < 1 and not node.uniform:
            flanks = [(np.maximum(operands[0][0], _CONE_TIP * operands[0][1]), operands[0][1])]
        slopes = operation.steepest(node.parameters, result, *flanks)
        shares = (
            times(slope, self.speed(operand, within, along))
            for operand, slope, within in zip(node.operands, slopes, operands, strict=True)
            if operand.moves
        )
        return times(reached, sum(shares))
