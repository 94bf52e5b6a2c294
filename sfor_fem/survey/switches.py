"""Finds the times at which a formula is not smooth: where a test flips, a kink passes or a root starts."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.functions import LOG
from ..formulas.graph import Formula, Graph
from ..formulas.intervals import least, most, times
from ..formulas.operations import PLACE, POWER, STEP, Operation
from ..limits import MAX_BREAKS
from ..temporal.survey import DataTooBusy
from .records import examined
from .spans import first_edges, overall, split

# An influence below this is what underflow leaves of none.
NO_INFLUENCE = 1e-200
# Times that differ by less than this share are one time, told apart by rounding alone.
SAME_TIME = 1e-14
# Doubles crowd about zero, where a search ends at this share of the whole range.
_NOTHING = 1e-40
# NumPy's overhead makes a pass over this many ranges hardly dearer than a pass over one.
_RANGES_PER_PASS = 512
_MOST_CORNER_PLACES = 4
_MOST_TRAVELLING_ROWS = 256
# How many of its parameters, which ascend, the operand has reached.
COUNT = Operation("count", lambda *given: np.searchsorted(given[:-1], given[-1], "right"), is_stair=True)


class Switch(NamedTuple):
    """`owner` is not smooth where `state`, which takes whole values, changes."""

    owner: Formula
    state: Formula


def switches_in(graph: Graph, root: Formula, edges: Array) -> list[Switch]:
    """Those that move, while the graph's variable runs through the edges."""
    found = []
    for node in root.nodes:
        if node.moves and node.is_table:
            rows = examined(node.operation, *overall(node.argument, edges)).breaks
            found.append(Switch(node, graph.apply(COUNT, node.argument, parameters=list(rows))))
        elif node.moves and node.operation.is_stair:
            found.append(Switch(node, node))
        elif node.moves and (node.has_breaks or is_root(node, np.inf)):
            found.append(Switch(node, graph.greater(graph.level(node), graph.number(0))))
    return [switch for switch in found if switch.state.moves or is_root(switch.owner, np.inf)]


def uniform_flips(root: Formula, switches: list[Switch], edges: Array) -> list[float]:
    """The times at which switches flip all over the mesh at once. Ranges that may hold one are cut up."""
    switches = [switch for switch in switches if switch.state.uniform and switch.state.moves]
    if not switches:
        return []
    early, late, found = edges[:-1], edges[1:], []
    while len(early):
        bounds = Enclosure((early, late))
        influences = bounds.influences(root)
        suspect = np.zeros(len(early), dtype=bool)
        for owner, state in switches:
            low, high = bounds[state]
            suspect |= (low < high) & (influences.get(owner, 0.0) > NO_INFLUENCE)
        early, late = early[suspect], late[suspect]
        if len(early) > 4 * MAX_BREAKS:
            early, late = _certain(switches, early, late, edges)
        done = (np.nextafter(early, np.inf) >= late) | (late - early < _NOTHING * np.ptp(edges))
        found += [*early[done], *late[done]]
        require_few(len(found) // 16)
        early, late = split(early[~done], late[~done], max(4, _RANGES_PER_PASS // max(len(early), 1)))
        early, late = early[early < late], late[early < late]
    return found


def passages(root: Formula, switches: list[Switch], edges: Array) -> list[float]:
    """The times at which moving fronts enter or leave the mesh's box, or pass one of its corners.

    Between two of the `edges` a front must move no more than its width.
    """
    found: list[float] = []
    for owner, state in switches:
        places = [node for node in state.nodes if node.operation is PLACE][:_MOST_CORNER_PLACES]
        if not places or (state.operation is COUNT and len(state.parameters) > _MOST_TRAVELLING_ROWS):
            continue
        corners = itertools.product(*(place.parameters for place in places))
        views = [{place: (at, at) for place, at in zip(places, c, strict=True)} for c in corners]
        for view in [*views, {}] if owner.operation is STEP else views:

            def states(times: Array, state: Formula = state, view: Any = view) -> Array:
                return np.add(*Enclosure((times, times), view)[state])

            early, late = _changes(states, edges)
            influence = Enclosure((early, late), view).influences(root).get(owner, 0.0)
            # Rounding in x makes a front that starts on the boundary seem to arrive just later.
            felt = (influence > NO_INFLUENCE) & (early > SAME_TIME * edges[-1])
            found += [*early[felt], *late[felt]]
    return found


def jumps_among(root: Formula, switches: list[Switch], breaks: Array) -> Array:
    """The breaks across which the change does not shrink with the distance from them."""
    stairs = [owner for owner, _ in switches if owner.operation.jumps]
    if not stairs or not len(breaks):
        return breaks[:0]
    gaps = np.array([[SAME_TIME], [100 * SAME_TIME]]) * breaks
    if root.uniform:
        sides = np.array([breaks - gaps, breaks + gaps])
        before, after = Enclosure((sides, sides))[root][0]
        across, beside = abs(after[0] - before[0]), abs(after[1] - after[0]) + abs(before[1] - before[0])
        return breaks[across > 0.5 * beside + SAME_TIME * abs(after[0])]
    bounds, changes = Enclosure((breaks - gaps, breaks + gaps)), np.zeros_like(gaps)
    influences = bounds.influences(root)
    for stair in stairs:
        low, high = bounds[stair]
        changes += times(high - low, influences.get(stair, 0.0))
    return breaks[(changes[0] > 0.5 * changes[1]) | np.isinf(changes[0])]


def singular_among(root: Formula, switches: list[Switch], starts: Array, end: float) -> Array:
    """The times at which a logarithm or a power below 2 starts from zero."""
    roots = [owner for owner, _ in switches if is_root(owner, 2)]
    if not roots:
        return starts[:0]
    gaps = np.maximum(SAME_TIME * starts, first_edges(end)[0])
    early, late = np.array([np.maximum(starts - gaps, 0), starts + gaps]), starts + [[1], [1e4]] * gaps
    bounds = Enclosure((early, late))
    influences = bounds.influences(root)
    singular = np.zeros(len(starts), dtype=bool)
    for node in roots:
        base = bounds[node.argument]
        felt = np.broadcast_to(influences.get(node, 0.0), early.shape)[1] > NO_INFLUENCE
        singular |= felt & (least(base)[0] == 0) & (most(base)[1] > 0)
    return starts[singular]


def distinct(times: Any, end: float, start: float = 0.0) -> Array:
    """One time in (start, end) for each cluster: that with the fewest digits, which is the one typed."""
    times = np.unique(times)
    apart = np.diff(times) > SAME_TIME * np.abs(times[1:]) + _NOTHING * (end - start)
    clusters = np.split(times, np.flatnonzero(apart) + 1)
    require_few(len(clusters))
    chosen = np.array([_typed(cluster[0], cluster[-1]) for cluster in clusters if len(cluster)])
    return chosen[(chosen > start + SAME_TIME * abs(start)) & (chosen < end - SAME_TIME * abs(end))]


def require_few(count: int) -> None:
    if count > MAX_BREAKS:
        raise DataTooBusy(
            f"end: the data jump or kink more than {MAX_BREAKS:,} times in this run, which is the limit; "
            "shorten the run, or use their mean"
        )


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in a range."""
    roundings = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return 0.0 if low <= 0 <= high else next(short for short in roundings if low <= short <= high)


def _typed(low: float, high: float) -> float:
    middle = float(low + high) / 2
    short = float(f"{middle:.14g}")
    slack = 2 * np.spacing(abs(middle))
    return short if low - slack <= short <= high + slack else min(float(low), float(high), key=_digits)


def _digits(time: float) -> int:
    return len(repr(time))


def is_root(node: Formula, below: float) -> bool:
    """Whether it is a logarithm, or a power below this one that is not smooth at zero."""
    if node.operation is not POWER:
        return node.operation is LOG
    (exponent,) = node.parameters
    return exponent < below and (exponent < 0 or exponent % 1 != 0)


def _certain(switches: list[Switch], early: Array, late: Array, edges: Array) -> tuple[Array, Array]:
    """The ranges whose ends differ. Bounds cannot part two sides that almost cancel, as t and sin(t) do."""
    before, after, whole = (Enclosure((times, times)) for times in (early, late, edges))
    flips = np.zeros(len(early), dtype=bool)
    for _, state in switches:
        level = state.argument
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
