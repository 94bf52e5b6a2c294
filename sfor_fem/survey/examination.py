"""Examines the data once, before any run, for everything that a time grid must respect."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from ..formulas.clock import Clock
from ..temporal.survey import Survey
from .enclosure import Enclosure, split
from .features import features_in
from .formula import Formula, Node, ordered
from .pace import Limits, step_limits
from .parts import NoBounds, Translator, moving_parts
from .sampling import Sampler
from .switches import distinct, jumps_among, passages, singular_among, switches_in, uniform_flips

# A break that was found within this share of a declared one is that one.
_DECLARED_SLACK = 1e-12
_MOST_FRONT_SAMPLES = 2**16
_BOUND_PASSES, _MOST_BOXES, _BOUND_SLACK = 60, 4096, 1e-9


def examine(
    expressions: Sequence[Any],
    clock: Clock,
    mesh: Any,
    end: float,
    *,
    unknowns: Collection[fem.Function] = (),
    declared: Sequence[float] = (),
) -> Survey:
    """What integrands and Dirichlet values demand of a grid. All ranks call it, and all get the same.

    Args:
        expressions: UFL expressions of any shape, which may hold test and trial functions.
        clock: The time that they read.
        mesh: Their mesh.
        end: The end of the run.
        unknowns: The Functions in them whose values are still to be found.
        declared: The user's breaks, which count as jumps.
    """
    moving = [expression for expression in expressions if clock.moves(expression)]
    translator, sampler = Translator(clock, mesh), Sampler(clock, mesh, end)
    roots: dict[Node, None] = {}
    surveys = []
    with np.errstate(all="ignore"):
        for part in dict.fromkeys(part for whole in moving for part in moving_parts(whole, clock, unknowns)):
            try:
                roots |= dict.fromkeys(translator.entries(part))
            except NoBounds:
                surveys.append(sampler.survey(part))
        surveys += [_formula_survey(translator.formula, root, end) for root in roots if root.moves]
        used = {terminal for expression in moving for terminal in traverse_unique_terminals(expression)}
        surveys += [sampler.survey(function) for function in clock.sampled if function in used]
    return _combined(surveys, np.array(sorted(time for time in declared if 0 < time < end)), end)


def bounds(expression: Any, clock: Clock, mesh: Any, end: float) -> tuple[float, float]:
    """The lowest and the highest value of a scalar expression over the mesh's box and the run."""
    with np.errstate(all="ignore"):
        try:
            (root,) = Translator(clock, mesh).entries(expression, factors_matter=True)
        except NoBounds:
            return Sampler(clock, mesh, end).bounds(expression)
        return 0.0 - _highest(root, -1, end), _highest(root, 1, end)


def _formula_survey(formula: Formula, root: Node, end: float) -> Survey:
    switches = switches_in(formula, root, end)
    breaks = distinct(uniform_flips(root, switches, end), end)
    singular = singular_among(root, switches, np.append(0.0, breaks), end)
    limits = step_limits(root, features_in(formula, root, switches, end), breaks, singular, end) or Limits(
        np.array([0.0, end]), np.array([np.inf])
    )
    if not all(switch.state.uniform for switch in switches):
        counts = np.ceil(2 * np.diff(limits.edges) / limits.steps)
        counts = np.ceil(counts * min(1.0, _MOST_FRONT_SAMPLES / max(counts.sum(), 1))).astype(int)
        times = np.append(split(limits.edges[:-1], limits.edges[1:], np.maximum(counts, 4))[0][1:], end)
        breaks = distinct([*breaks, *passages(root, switches, times)], end)
    return Survey(tuple(breaks), tuple(jumps_among(root, switches, breaks)), tuple(singular), *limits)


def _combined(surveys: list[Survey], declared: Array, end: float) -> Survey:
    if not surveys:
        given = tuple(np.unique(declared).tolist())
        return Survey(given, given, (), np.array([0.0, end]), np.array([np.inf]))
    found = distinct([time for survey in surveys for time in survey.breaks], end)
    if len(declared):
        found = found[np.abs(_nearest(declared, found) - found) > _DECLARED_SLACK * found]
    breaks = np.union1d(found, declared)
    marks = np.concatenate([[0.0], breaks, [end]])
    jumps = np.union1d(_nearest(marks, [time for survey in surveys for time in survey.jumps]), declared)
    singular = np.unique(_nearest(marks, [time for survey in surveys for time in survey.singular]))
    edges = np.unique(np.concatenate([survey.edges for survey in surveys]))
    limits = np.min([s.limits[np.searchsorted(s.edges, edges[:-1], "right") - 1] for s in surveys], axis=0)
    limits[limits >= end] = np.inf
    differs = np.append(True, limits[1:] != limits[:-1])
    return Survey(
        tuple(breaks.tolist()),
        tuple(jumps.tolist()),
        tuple(singular.tolist()),
        np.append(edges[:-1][differs], end),
        limits[differs],
        max((survey.resolution for survey in surveys if survey.resolution), default=None),
    )


def _nearest(marks: Array, times: Any) -> Array:
    return marks[np.searchsorted((marks[:-1] + marks[1:]) / 2, times)]


def _highest(root: Node, sign: int, end: float) -> float:
    """The maximum of ±root. Boxes whose bound is above every value seen so far are halved."""
    nodes = ordered(root)
    places = [node for node in nodes if node.kind == "place"]
    # Axes: low or high; time and each place; the boxes.
    boxes = np.array([(0.0, end), *(place.value for place in places)]).T[:, :, None]
    axes = [
        axis for axis in range(0 if root.moves else 1, boxes.shape[1]) if np.isfinite(boxes[:, axis]).all()
    ]

    def upper(low: Array, high: Array) -> Array:
        within = {place: (low[axis], high[axis]) for axis, place in enumerate(places, 1)}
        return sign * Enclosure(nodes, low[0], high[0], within).ranges[root][sign > 0] + np.zeros(
            low.shape[1]
        )

    seen = -np.inf
    for count in range(_BOUND_PASSES):
        tops = upper(*boxes)
        points = np.hstack([*boxes, boxes.mean(axis=0)])
        seen = np.fmax.reduce(upper(points, points), initial=seen)
        if not axes or np.isinf(boxes).any():
            return float(tops.max())
        boxes = boxes[:, :, np.argsort(-tops)[:_MOST_BOXES]]
        boxes = boxes[:, :, -np.sort(-tops)[:_MOST_BOXES] > seen + _BOUND_SLACK * abs(seen)]
        if not boxes.size:
            break
        axis, halves = axes[count % len(axes)], boxes.copy()
        halves[0, axis] = boxes[1, axis] = boxes[:, axis].mean(axis=0)
        boxes = np.concatenate([boxes, halves], axis=2)
    return float(seen)
