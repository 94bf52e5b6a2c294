"""The few operations that can make a wave, a pulse or a moving source, and the shape of what each makes."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..formulas import special
from .enclosure import Enclosure, first_edges, overall
from .formula import Formula, Node, ordered
from .intervals import EVERYTHING, Range, least, most
from .records import Record, examined
from .switches import SAME_TIME, Switch, is_table

STEPS_PER_PERIOD = 3
# The core of a pulse reaches this many e-folds below its top.
CORE = 2.0
# A bell in time alone stands still at its top, where only a small core keeps the steps to its width.
_FLAT_CORE = 0.2
# Lower powers make nothing narrower than their base.
_STEEP_POWER = 4

# The levels at which a feature is strongest, its size there, and its steepness.
Shape = tuple[Range, Any, Any]


class Feature(NamedTuple):
    """Something that `owner` does as `level` changes.

    Attributes:
        owner: The node whose value shows the feature.
        level: The node that runs through it.
        shape: Its shape, for a range of the level.
        core: For a pulse, the e-folds below its top that count as the top. Its steepness is then in e-folds
            for each unit of the level, and that of anything else in safe steps.
    """

    owner: Node
    level: Node
    shape: Callable[[Range], Shape]
    core: float | None = None


def features_in(formula: Formula, root: Node, switches: list[Switch], end: float) -> list[Feature]:
    found = _fronts(switches, end)
    for node in ordered(root):
        if not node.moves or not node.operands:
            continue
        level = node.operands[0]
        if node.kind in _PULSES:
            is_flat = node.kind == "exp" and node.uniform
            found.append(Feature(node, level, _PULSES[node.kind], _FLAT_CORE if is_flat else CORE))
        elif node.kind == "power" and not 0 < node.value <= _STEEP_POWER:
            found.append(Feature(node, level, partial(_power, node.value), CORE))
        elif node.kind == "sin":
            found.append(Feature(node, level, partial(_wave, 2 * math.pi)))
        elif node.kind in ("floor", "fraction") and not node.uniform:
            found.append(Feature(node, level, partial(_wave, 1.0)))
        elif is_table(node):
            record = examined(node.value.function, *overall(level, end))
            found.append(
                Feature(node, level, partial(_table, record if node.uniform else record.travelling()))
            )
        elif node.kind == "call":
            found += _special_features(formula, node)
    return found


def _special_features(formula: Formula, node: Node) -> list[Feature]:
    (function, parameters), level = node.value, node.operands[0]
    if function in (special.BESSEL_J, special.BESSEL_Y):
        return [Feature(node, level, partial(_wave, 2 * math.pi))]
    if function is special.BESSEL_K:
        return [Feature(node, formula.product([formula.number(-1), level]), _exponential, CORE)]
    found = [Feature(node, level, _algebraic, CORE)]
    if function is special.MITTAG_LEFFLER and (order := parameters[1]) > 1:
        radius = formula.power(formula.apply("abs", level), formula.number(1 / order))
        found.append(Feature(node, radius, partial(_wave, 2 * math.pi, growth=math.cos(math.pi / order))))
    return found


def _wave(period: float, level: Range, growth: float = 0.0) -> Shape:
    return EVERYTHING, np.exp(growth * least(level)) if growth < 0 else 1.0, STEPS_PER_PERIOD / period


def _table(record: Record, level: Range) -> Shape:
    return EVERYTHING, np.inf, record.pace(*level)


def _front(width: float, jumps: bool, _: Range) -> Shape:
    return (-width / 2, width / 2), 1.0 if jumps else width, 1 / width


def _exponential(level: Range) -> Shape:
    return (level[1] - CORE, np.inf), np.exp(level[1]), 1.0


def _power(exponent: float, level: Range) -> Shape:
    if exponent < 0:
        nearest = least(level)
        edge = nearest * math.exp(CORE / max(-exponent, CORE))
        # A weak pole has the same core as a strong one, with fewer e-folds across it.
        return (-edge, edge), nearest**exponent, max(-exponent, CORE) / nearest
    top = most(level)
    edge = top * math.exp(-CORE / exponent)
    window = np.where(level[0] >= 0, edge, -np.inf), np.where(level[1] <= 0, -edge, np.inf)
    return window, top**exponent, exponent / top


def _algebraic(level: Range) -> Shape:
    """A step of unit width about 0, with tails that fall like 1/level."""
    nearest = least(level)
    return (-2 * nearest - 1, 2 * nearest + 1), 1 / (1 + nearest), 3 / (1 + nearest)


def _logistic(level: Range) -> Shape:
    nearest = least(level)
    return (-nearest - 1, nearest + 1), np.exp(-2 * nearest), 3.0


def _gaussian(level: Range) -> Shape:
    nearest = least(level)
    return (-nearest - 1, nearest + 1), np.exp(-(nearest**2)), 3 + 2 * nearest


_PULSES = {"exp": _exponential, "tanh": _logistic, "erf": _gaussian, "erfc": _gaussian, "atan": _algebraic}


def _fronts(switches: list[Switch], end: float) -> list[Feature]:
    """The tests and kinks that move through the mesh."""
    levels = [
        (owner, state.operands[0]) for owner, state in switches if state.kind == "step" and not state.uniform
    ]
    if not levels:
        return []
    nodes, edges = ordered(*(level for _, level in levels)), first_edges(end)
    ranges = Enclosure(nodes, edges[:-1], edges[1:]).ranges
    # The level falls no further below zero than half the width of the region that it marks.
    widths = {level: min(-ranges[level][0].min(), ranges[level][1].max()) for _, level in levels}
    # Two fronts whose levels differ by a constant are the edges of one band.
    shares = np.random.default_rng(0).random((len(nodes), 8))
    spots = {
        n: n.value[0] + s * np.ptp(n.value) for n, s in zip(nodes, shares, strict=True) if n.kind == "place"
    }
    instants = end * np.geomspace(1e-9, 1, 8)
    values = Enclosure(nodes, instants, instants, {node: (at, at) for node, at in spots.items()}).ranges
    for (first, second), sign in itertools.product(itertools.combinations(widths, 2), (1, -1)):
        gaps = np.abs(values[first][0] + sign * values[second][0])
        rounding = 16 * SAME_TIME * np.abs(values[first][0])
        if gaps[0] > rounding[0] and (np.abs(gaps - gaps[0]) <= rounding + rounding[0]).all():
            widths[first], widths[second] = (min(widths[level], gaps[0] / 2) for level in (first, second))
    return [
        Feature(owner, level, partial(_front, widths[level], owner.kind == "step"))
        for owner, level in levels
        if 0 < widths[level] < np.inf
    ]
