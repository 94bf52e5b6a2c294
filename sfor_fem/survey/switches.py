"""Finds the breaks of a formula: where a test flips, a kink passes or a root starts."""

import itertools
from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.functions import LOG
from ..formulas.graph import Formula, Graph, places_in
from ..formulas.intervals import Range, least, most, times
from ..formulas.operations import POWER, STEP, Operation
from ..limits import MAX_BREAKS
from ..temporal.survey import DataTooBusy
from .rounding import NEAR_ZERO, ROUNDING, distinct
from .spans import first_edges, overall_range, split
from .tables import table_survey

# NumPy's overhead makes a pass over this many spans hardly dearer than a pass over one.
_SPANS_PER_PASS: Final = 512
# Each place that a front depends on doubles the corners that it can pass.
_MOST_CORNER_PLACES = 4
# How many of its parameters, which ascend, the operand has reached.
_COUNT = Operation("count", lambda *given: np.searchsorted(given[:-1], given[-1], "right"), is_stair=True)


class Switch(NamedTuple):
    """`owner` is not smooth where `state`, which takes whole values, changes."""

    owner: Formula
    state: Formula


def switches_in(graph: Graph, root: Formula, edges: Array) -> list[Switch]:
    """Those that move, while the graph's variable runs through the edges."""
    found = []
    for node in root.nodes:
        if not node.moves:
            continue
        if node.is_table:
            rows = table_survey(node.operation, *overall_range(node.argument, edges)).breaks
            found.append(Switch(node, graph.apply(_COUNT, node.argument, parameters=list(rows))))
        elif node.operation.is_stair:
            found.append(Switch(node, node))
        elif node.has_breaks or is_root(node):
            found.append(Switch(node, graph.greater(graph.level(node), graph.number(0))))
    return [switch for switch in found if switch.state.moves]


def is_root(node: Formula, below: float = np.inf) -> bool:
    """Whether it is a logarithm, or a power below this one that is not smooth at zero."""
    if node.operation is not POWER:
        return node.operation is LOG
    (exponent,) = node.parameters
    return exponent < below and (exponent < 0 or exponent % 1 != 0)


def distinct_breaks(found: list[float], low: float, high: float) -> Array:
    breaks = distinct(found, low, high)
    _require_few(len(breaks))
    return breaks


def _require_few(count: int) -> None:
    if count > MAX_BREAKS:
        raise DataTooBusy(
            f"end: the data jump or kink more than {MAX_BREAKS:,} times in this run, which is the limit; "
            "shorten the run, or use their mean"
        )


def uniform_flips(root: Formula, switches: list[Switch], edges: Array) -> list[float]:
    """The times at which switches flip all over the mesh at once. Spans that may hold one are cut up."""
    switches = [switch for switch in switches if switch.state.uniform]
    if not switches:
        return []
    early, late, found = edges[:-1], edges[1:], []
    while len(early):
        bounds, may_flip = Enclosure((early, late)), np.zeros(len(early), dtype=bool)
        for owner, state in switches:
            low, high = bounds[state]
            may_flip |= (low < high) & bounds.matters(owner, root)
        early, late = early[may_flip], late[may_flip]
        if len(early) > 4 * MAX_BREAKS:
            early, late = _certain_flips(switches, early, late, edges)
        done = (np.nextafter(early, np.inf) >= late) | (late - early < NEAR_ZERO * np.ptp(edges))
        found += [*early[done], *late[done]]
        # Rounding makes one flip show in several spans.
        _require_few(len(found) // 16)
        early, late = split(early[~done], late[~done], _parts_for(len(early)))
        early, late = early[early < late], late[early < late]
    return found


def _certain_flips(switches: list[Switch], early: Array, late: Array, edges: Array) -> tuple[Array, Array]:
    """The spans whose ends differ. Bounds cannot part two sides that almost cancel, as t and sin(t) do."""
    before, after, overall = (Enclosure((instants, instants)) for instants in (early, late, edges))
    flips = np.zeros(len(early), dtype=bool)
    for _, state in switches:
        level = state.argument
        rounding = ROUNDING * np.nan_to_num(most(overall[level]), posinf=0.0).max()
        flips |= (before[state][0] != after[state][0]) & (abs(before[level][0] - after[level][0]) > rounding)
    _require_few(int(flips.sum()))
    return early[flips], late[flips]


def front_passages(root: Formula, switches: list[Switch], edges: Array) -> list[float]:
    """The times at which moving fronts enter or leave the mesh's box, or pass one of its corners.

    Between two of the `edges` a front must move no more than its width.
    """
    found: list[float] = []
    for owner, state in switches:
        for region in _watched_regions(owner, state):
            early, late = _changes(state, region, edges)
            counts = Enclosure((early, late), region).matters(owner, root)
            # Rounding in x makes a front that starts on the boundary seem to arrive just later.
            counts = counts & (early > ROUNDING * edges[-1])
            found += [*early[counts], *late[counts]]
    return found


def _watched_regions(owner: Formula, state: Formula) -> list[dict[Formula, Range]]:
    """Each corner of the box; and for a test the whole box, since a patch may enter through a side."""
    places = places_in(state)[:_MOST_CORNER_PLACES]
    if not places:
        return []
    corners = itertools.product(*(place.parameters for place in places))
    regions = [{place: (at, at) for place, at in zip(places, corner, strict=True)} for corner in corners]
    return [*regions, {}] if owner.operation is STEP else regions


def _changes(state: Formula, region: Mapping[Formula, Range], edges: Array) -> tuple[Array, Array]:
    """Pairs of neighbouring doubles between which the range of a state over a region changes."""
    instants = edges[None, :]
    while True:
        low, high = Enclosure((instants, instants), region)[state]
        rows, columns = np.nonzero(np.abs(np.diff(low + high)) > 0)
        _require_few(len(rows) // 4)
        early, late = instants[rows, columns], instants[rows, columns + 1]
        if (np.nextafter(early, np.inf) >= late).all():
            return early, late
        instants = np.linspace(early, late, _parts_for(len(early)), axis=1)


def _parts_for(spans: int) -> int:
    return max(4, _SPANS_PER_PASS // max(spans, 1))


def jumps_among(root: Formula, switches: list[Switch], breaks: Array) -> Array:
    """The breaks across which the change does not shrink with the distance from them."""
    stairs = [owner for owner, _ in switches if owner.operation.jumps]
    if not stairs or not len(breaks):
        return breaks[:0]
    # A row for a near distance, and one for a far one.
    gaps = np.array([[ROUNDING], [100 * ROUNDING]]) * breaks
    if root.uniform:
        # The values themselves show when two jumps cancel, as in a triangular wave that is made of a saw.
        sides = np.array([breaks - gaps, breaks + gaps])
        (before, far_before), (after, far_after) = Enclosure((sides, sides))[root][0]
        beside = abs(far_after - after) + abs(far_before - before)
        return breaks[abs(after - before) > beside / 2 + ROUNDING * abs(after)]
    bounds, changes = Enclosure((breaks - gaps, breaks + gaps)), np.zeros_like(gaps)
    for stair in stairs:
        low, high = bounds[stair]
        changes += times(high - low, bounds.influence(stair, root))
    near, far = changes
    return breaks[(near > far / 2) | np.isinf(near)]


def singular_among(root: Formula, starts: Array, end: float) -> Array:
    """The times at which a logarithm or a power below 2 starts from zero."""
    gaps = np.maximum(ROUNDING * starts, first_edges(end)[0])
    around = Enclosure((np.maximum(starts - gaps, 0), starts + gaps))
    just_after = Enclosure((starts + gaps, starts + 1e4 * gaps))
    singular = np.zeros(len(starts), dtype=bool)
    for node in root.nodes:
        if node.moves and is_root(node, below=2):
            leaves_zero = (least(around[node.argument]) == 0) & (most(just_after[node.argument]) > 0)
            singular |= leaves_zero & just_after.matters(node, root)
    return starts[singular]
