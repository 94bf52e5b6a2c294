"""Examines the data once, before any run, for everything that a time grid must respect."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph
from ..temporal.survey import Survey
from .features import features_in
from .pace import step_limits
from .parts import MeshReader, known_parts
from .sampling import TimeSampler
from .spans import first_edges, split
from .switches import distinct, jumps_among, passages, singular_among, switches_in, uniform_flips

# A break that was found within this share of a declared one is that one.
_DECLARED_SLACK = 1e-12
_MOST_FRONT_SAMPLES = 2**16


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
    reader, sampler = MeshReader.in_time(clock, mesh), TimeSampler(clock, mesh, end)
    roots: dict[Formula, None] = {}
    surveys = []
    with np.errstate(all="ignore"):
        parts = (known_parts(whole, clock.constant, [*unknowns, *clock.sampled]) for whole in moving)
        for part in dict.fromkeys(itertools.chain(*parts)):
            try:
                roots |= dict.fromkeys(reader.bounded_entries(part))
            except NotEvaluable:
                surveys.append(sampler.survey(part))
        surveys += [_formula_survey(reader.graph, root, end) for root in roots if root.moves]
        used = {terminal for expression in moving for terminal in traverse_unique_terminals(expression)}
        surveys += [sampler.survey(function) for function in clock.sampled if function in used]
    return _combined(surveys, np.array(sorted(time for time in declared if 0 < time < end)), end)


def _formula_survey(graph: Graph, root: Formula, end: float) -> Survey:
    edges = np.append(0.0, first_edges(end))
    switches = switches_in(graph, root, edges)
    breaks = distinct(uniform_flips(root, switches, edges[1:]), end)
    singular = singular_among(root, switches, np.append(0.0, breaks), end)
    limits = step_limits(root, features_in(graph, root, switches, edges), breaks, singular, end)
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
