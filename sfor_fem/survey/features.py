"""The waves, pulses and moving fronts of a formula."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.functions import ATAN2, FLOOR
from ..formulas.graph import Formula, Graph, ordered
from ..formulas.intervals import EVERYTHING, Range
from ..formulas.operations import PLACE, STEP
from ..formulas.profiles import CORE, Shape
from .records import Record, examined
from .spans import overall
from .switches import SAME_TIME, Switch

STEPS_PER_PERIOD = 3


class Feature(NamedTuple):
    """Something that `owner` does as `level` changes.

    Attributes:
        owner: The node whose value shows the feature.
        level: The node that runs through it.
        shape: Its shape, for a range of the level.
        is_pulse: Whether its rate is in e-folds for each unit of the level, and not in safe steps.
    """

    owner: Formula
    level: Formula
    shape: Callable[[Range], Shape]
    is_pulse: bool = False


def easing(depth: Any, is_pulse: Any) -> Any:
    """The e-folds in a safe step, so many e-folds down a pulse. For a Gaussian, all steps are its width."""
    return np.where(is_pulse, 2 * np.sqrt(depth + CORE), 1.0)


def features_in(graph: Graph, root: Formula, switches: list[Switch], edges: Array) -> list[Feature]:
    """Those that move, while the graph's variable runs through the edges."""
    found = _fronts(switches, edges)
    for node in root.nodes:
        if not node.moves or not node.operands:
            continue
        level, profile = node.argument, node.profile
        if profile.pulse is not None:
            found.append(Feature(node, pulse_level(graph, node), profile.pulse, is_pulse=True))
        if profile.wave is not None:
            found.append(Feature(node, level, partial(_wave, profile.wave)))
        if node.operation is FLOOR and not node.uniform:
            found.append(Feature(node, level, lambda _: Shape(EVERYTHING, 1.0, STEPS_PER_PERIOD)))
        if node.is_table:
            record = examined(node.operation, *overall(level, edges))
            found.append(
                Feature(node, level, partial(_table, record if node.uniform else record.travelling()))
            )
    return found


def pulse_level(graph: Graph, node: Formula) -> Formula:
    """What a node's pulse is a function of: its argument, or for an angle the squared distance."""
    if node.operation is ATAN2:
        return graph.sum([graph.power(operand, 2) for operand in node.operands])
    return node.argument


def _wave(wave: Callable[[Range], Shape], level: Range) -> Shape:
    window, size, radians = wave(level)
    return Shape(window, size, radians * STEPS_PER_PERIOD / (2 * math.pi))


def _table(record: Record, level: Range) -> Shape:
    return Shape(EVERYTHING, np.inf, record.pace(*level))


def _front(width: float, jumps: bool, _: Range) -> Shape:
    return Shape((-width / 2, width / 2), 1.0 if jumps else width, 1 / width)


def _fronts(switches: list[Switch], edges: Array) -> list[Feature]:
    """The tests and kinks that move through the mesh."""
    levels = [
        (owner, state.argument) for owner, state in switches if state.operation is STEP and not state.uniform
    ]
    # The level falls no further below zero than half the width of the region that it marks.
    ranges = {level: overall(level, edges) for _, level in levels}
    widths = {level: min(-low, high) for level, (low, high) in ranges.items()}
    for first, second, gap in _bands(list(widths), edges[-1]):
        widths[first], widths[second] = min(widths[first], gap / 2), min(widths[second], gap / 2)
    return [
        Feature(owner, level, partial(_front, widths[level], owner.operation.jumps))
        for owner, level in levels
        if 0 < widths[level] < np.inf
    ]


def _bands(levels: list[Formula], end: float) -> list[tuple[Formula, Formula, float]]:
    """Two fronts whose levels differ by a constant are the edges of one band. Samples show which do."""
    if len(levels) < 2:
        return []
    instants, random = end * np.geomspace(1e-9, 1, 8), np.random.default_rng(0)
    places = [node for node in ordered(*levels) if node.operation is PLACE]
    spots = [
        place.parameters[0] + random.random(len(instants)) * np.ptp(place.parameters) for place in places
    ]
    values = Enclosure(
        (instants, instants), {place: (at, at) for place, at in zip(places, spots, strict=True)}
    )
    found = []
    for (first, second), sign in itertools.product(itertools.combinations(levels, 2), (1, -1)):
        gaps = np.abs(values[first][0] + sign * values[second][0])
        rounding = 16 * SAME_TIME * np.abs(values[first][0])
        if gaps[0] > rounding[0] and (np.abs(gaps - gaps[0]) <= rounding + rounding[0]).all():
            found.append((first, second, gaps[0]))
    return found
