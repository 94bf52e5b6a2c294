"""Finds the times at which a formula is not smooth: where a test flips, a kink passes or a root starts."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..limits import MAX_BREAKS
from ..temporal.survey import DataTooBusy
from .enclosure import Enclosure, first_edges, overall, split
from .formula import Formula, Node, ordered
from .intervals import least, most, times
from .records import examined

# An influence below this is what underflow leaves of none.
NO_INFLUENCE = 1e-200
# Times that differ by less than this share are one time, told apart by rounding alone.
SAME_TIME = 1e-14
# NumPy's overhead makes a pass over this many ranges hardly dearer than a pass over one.
_RANGES_PER_PASS = 512
_MOST_CORNER_PLACES = 4
_MOST_TRAVELLING_ROWS = 256


class Switch(NamedTuple):
    """`owner` is not smooth where `state`, which takes whole values, changes."""

    owner: Node
    state: Node


def switches_in(formula: Formula, root: Node, end: float) -> list[Switch]:
    found = []
    for node in ordered(root):
        if node.moves and node.kind in ("step", "floor"):
            found.append(Switch(node, node))
        elif node.moves and node.kind == "fraction":
            found.append(Switch(node, formula.apply("floor", *node.operands)))
        elif node.moves and node.kind in ("min", "max"):
            found.append(Switch(node, formula.greater(*node.operands)))
        elif node.moves and is_table(node):
            rows = examined(node.value.function, *overall(node.operands[0], end)).breaks
            found.append(Switch(node, formula.apply("count", *node.operands, value=tuple(rows))))
        elif node.moves and (node.kind in ("abs", "log") or _is_root(node, np.inf)):
            found.append(Switch(node, formula.greater(node.operands[0], formula.number(0))))
    return [switch for switch in found if switch.state.moves or switch.owner.kind in ("log", "power")]


def is_table(node: Node) -> bool:
    return node.kind == "call" and node.value.function.next_break is not None


def uniform_flips(root: Node, switches: list[Switch], end: float) -> list[float]:
    """The times at which switches flip all over the mesh at once. Ranges that may hold one are cut up."""
    switches = [switch for switch in switches if switch.state.uniform and switch.state.moves]
    if not switches:
        return []
    nodes, edges = ordered(root, *(switch.state for switch in switches)), first_edges(end)
    early, late, found = edges[:-1], edges[1:], []
    while len(early):
        bounds = Enclosure(nodes, early, late)
        influences = bounds.influences(root)
        suspect = np.zeros(len(early), dtype=bool)
        for owner, state in switches:
            low, high = bounds.ranges[state]
            suspect |= (low < high) & (influences.get(owner, 0.0) > NO_INFLUENCE)
        early, late = early[suspect], late[suspect]
        if len(early) > 4 * MAX_BREAKS:
            early, late = _certain(switches, early, late, edges)
        done = np.nextafter(early, np.inf) >= late
        found += [*early[done], *late[done]]
        require_few(len(found) // 16)
        early, late = split(early[~done], late[~done], max(4, _RANGES_PER_PASS // max(len(early), 1)))
        early, late = early[early < late], late[early < late]
    return found


def passages(root: Node, switches: list[Switch], edges: Array) -> list[float]:
    """The times at which moving fronts enter or leave the mesh's box, or pass one of its corners.

    Between two of the `edges` a front must move no more than its width.
    """
    found: list[float] = []
    for owner, state in switches:
        places = [node for node in ordered(state) if node.kind == "place"][:_MOST_CORNER_PLACES]
        if not places or (state.kind == "count" and len(state.value) > _MOST_TRAVELLING_ROWS):
            continue
        corners = itertools.product(*(place.value for place in places))
        views = [{place: (at, at) for place, at in zip(places, c, strict=True)} for c in corners]
        nodes = ordered(state)
        for view in [*views, {}] if owner.kind == "step" else views:

            def states(times: Array, nodes: Any = nodes, view: Any = view) -> Array:
                return np.add(*Enclosure(nodes, times, times, view).ranges[nodes[-1]])

            early, late = _changes(states, edges)
            influence = Enclosure(ordered(root), early, late, view).influences(root).get(owner, 0.0)
            # Rounding in x makes a front that starts on the boundary seem to arrive just later.
            felt = (influence > NO_INFLUENCE) & (early > SAME_TIME * edges[-1])
            found += [*early[felt], *late[felt]]
    return found


def jumps_among(root: Node, switches: list[Switch], breaks: Array) -> Array:
    """The breaks across which the change does not shrink with the distance from them."""
    stairs = [owner for owner, _ in switches if owner.kind in ("step", "floor", "fraction", "call")]
    if not stairs or not len(breaks):
        return breaks[:0]
    gaps = np.array([[SAME_TIME], [100 * SAME_TIME]]) * breaks
    if root.uniform:
        sides = np.array([breaks - gaps, breaks + gaps])
        before, after = Enclosure(ordered(root), sides, sides).ranges[root][0]
        across, beside = abs(after[0] - before[0]), abs(after[1] - after[0]) + abs(before[1] - before[0])
        return breaks[across > 0.5 * beside + SAME_TIME * abs(after[0])]
    bounds, changes = Enclosure(ordered(root), breaks - gaps, breaks + gaps), np.zeros_like(gaps)
    influences = bounds.influences(root)
    for stair in stairs:
        low, high = bounds.ranges[stair]
        changes += times(high - low, influences.get(stair, 0.0))
    return breaks[(changes[0] > 0.5 * changes[1]) | np.isinf(changes[0])]


def singular_among(root: Node, switches: list[Switch], starts: Array, end: float) -> Array:
    """The times at which a logarithm or a power below 2 starts from zero."""
    roots = [owner for owner, _ in switches if owner.kind == "log" or _is_root(owner, 2)]
    if not roots:
        return starts[:0]
    gaps = np.maximum(SAME_TIME * starts, first_edges(end)[0])
    early, late = np.array([np.maximum(starts - gaps, 0), starts + gaps]), starts + [[1], [1e4]] * gaps
    bounds = Enclosure(ordered(root), early, late)
    influences = bounds.influences(root)
    singular = np.zeros(len(starts), dtype=bool)
    for node in roots:
        base = bounds.ranges[node.operands[0]]
        felt = np.broadcast_to(influences.get(node, 0.0), early.shape)[1] > NO_INFLUENCE
        singular |= felt & (least(base)[0] == 0) & (most(base)[1] > 0)
    return starts[singular]


def distinct(times: Any, end: float) -> Array:
    """One time in (0, end) for each cluster: that with the fewest digits, which is the one that was typed."""
    times = np.unique(times)
    clusters = np.split(times, np.flatnonzero(np.diff(times) > SAME_TIME * times[1:]) + 1)
    require_few(len(clusters))
    chosen = np.array([_typed(cluster[0], cluster[-1]) for cluster in clusters if len(cluster)])
    return chosen[(chosen > 0) & (chosen < end * (1 - SAME_TIME))]


def require_few(count: int) -> None:
    if count > MAX_BREAKS:
        raise DataTooBusy(
            f"end: the data jump or kink more than {MAX_BREAKS:,} times in this run, which is the limit; "
            "shorten the run, or use their mean"
        )


def _typed(low: float, high: float) -> float:
    middle = float(low + high) / 2
    short = float(f"{middle:.14g}")
    slack = 2 * np.spacing(middle)
    return short if low - slack <= short <= high + slack else min(float(low), float(high), key=_digits)


def _digits(time: float) -> int:
    return len(repr(time))


def _is_root(node: Node, below: float) -> bool:
    return node.kind == "power" and node.value < below and (node.value < 0 or node.value % 1 != 0)


def _certain(switches: list[Switch], early: Array, late: Array, edges: Array) -> tuple[Array, Array]:
    """The ranges whose ends differ. Bounds cannot part two sides that almost cancel, as t and sin(t) do."""
    nodes = ordered(*(switch.state for switch in switches))
    before, after, whole = (Enclosure(nodes, times, times).ranges for times in (early, late, edges))
    flips = np.zeros(len(early), dtype=bool)
    for _, state in switches:
        level = state.operands[0]
        rounding = SAME_TIME * np.nan_to_num(most(whole[level]), posinf=0.0).max()
        flips |= (before[state][0] != after[state][0]) & (abs(before[level][0] - after[level][0]) > rounding)
    require_few(int(flips.sum()))
    return early[flips], late[flips]


def _changes(states: Callable[[Array], Array], edges: Array) -> tuple[Array, Array]:
    """Pairs of neighbouring doubles between which a piecewise constant function changes."""
    times = edges[None, :]
    while True:
        rows, columns = np.nonzero(np.abs(np.diff(states(times))) > 0)
        require_few(len(rows) // 4)
        early, late = times[rows, columns], times[rows, columns + 1]
        if (np.nextafter(early, np.inf) >= late).all():
            return early, late
        times = np.linspace(early, late, max(4, _RANGES_PER_PASS // len(early)), axis=1)
