"""The waves, pulses and moving fronts of a formula."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.functions import ATAN2, FLOOR
from ..formulas.graph import Formula, Graph, places_in
from ..formulas.intervals import EVERYTHING, Range
from ..formulas.operations import STEP
from ..formulas.profiles import CORE, Shape
from .rounding import ROUNDING
from .spans import overall_range
from .switches import Switch
from .tables import TableSurvey, table_survey

# Two samples in a period could both fall on its zeros.
STEPS_PER_PERIOD = 3


class Feature(NamedTuple):
    """Something that `owner` does as `level` changes.

    Attributes:
        owner: The node whose value shows the feature.
        level: The node that runs through it.
        shape: Its shape, for a range of the level.
        is_pulse: Whether the shape's rate is in e-folds for each unit of the level, and not in safe steps.
    """

    owner: Formula
    level: Formula
    shape: Callable[[Range], Shape]
    is_pulse: bool = False


def rate_per_step(depth: Any, is_pulse: Any) -> Any:
    """What a shape's rate adds up to in one safe step, at so many e-folds below the feature's peak.

    Steps may span more e-folds far down a pulse. For a Gaussian, this makes all of them as long as its width.
    """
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
            found.append(Feature(node, level, _travelling_stairs))
        if node.is_table:
            table = table_survey(node.operation, *overall_range(level, edges))
            found.append(Feature(node, level, partial(_table, table if node.uniform else table.travelling())))
    return found


def pulse_level(graph: Graph, node: Formula) -> Formula:
    """What a node's pulse is a function of: its argument, or for an angle the squared distance."""
    if node.operation is ATAN2:
        return graph.sum([graph.power(operand, 2) for operand in node.operands])
    return node.argument


def _wave(wave: Callable[[Range], Shape], level: Range) -> Shape:
    window, size, radians = wave(level)
    return Shape(window, size, radians * STEPS_PER_PERIOD / (2 * math.pi))


def _travelling_stairs(_: Range) -> Shape:
    """They are a wave with a period of 1."""
    return Shape(EVERYTHING, 1.0, STEPS_PER_PERIOD)


def _table(table: TableSurvey, level: Range) -> Shape:
    return Shape(EVERYTHING, np.inf, table.pace(*level))


def _front(width: float, jumps: bool, _: Range) -> Shape:
    return Shape((-width / 2, width / 2), 1.0 if jumps else width, 1 / width)


def _fronts(switches: list[Switch], edges: Array) -> list[Feature]:
    """The tests and kinks that move through the mesh. A safe step is half of the patch that each bounds."""
    fronts = [
        (owner, state.argument) for owner, state in switches if state.operation is STEP and not state.uniform
    ]
    # In the middle of a patch the level is furthest from zero, so that gives half of its width.
    ranges = {level: overall_range(level, edges) for _, level in fronts}
    widths = {level: min(-low, high) for level, (low, high) in ranges.items()}
    for first, second, gap in _bands(list(widths), edges[-1]):
        widths[first], widths[second] = min(widths[first], gap / 2), min(widths[second], gap / 2)
    return [
        Feature(owner, level, partial(_front, widths[level], owner.operation.jumps))
        for owner, level in fronts
        if 0 < widths[level] < np.inf
    ]


def _bands(levels: list[Formula], end: float) -> Iterator[tuple[Formula, Formula, float]]:
    """Two fronts whose levels differ by a constant gap are the edges of one band. Samples show which do."""
    if len(levels) < 2:
        return
    instants, random = end * np.geomspace(1e-9, 1, 8), np.random.default_rng(0)
    points = {}
    for place in places_in(*levels):
        low, high = place.parameters
        points[place] = (low + random.random(len(instants)) * (high - low),) * 2
    samples = Enclosure((instants, instants), points)
    for (first, second), sign in itertools.product(itertools.combinations(levels, 2), (1, -1)):
        gaps = np.abs(samples[first][0] + sign * samples[second][0])
        rounding = 16 * ROUNDING * np.abs(samples[first][0])
        if gaps[0] > rounding[0] and (np.abs(gaps - gaps[0]) <= rounding + rounding[0]).all():
            yield first, second, gaps[0]
