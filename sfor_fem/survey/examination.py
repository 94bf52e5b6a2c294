"""Examines the data once, before any run, for everything that a time grid must respect."""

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
from .reading import MeshReader, known_parts
from .sampled_pace import sampled_survey
from .sampling import TimeSampler
from .spans import first_edges, split
from .switches import distinct_breaks, front_passages, jumps_among, singular_among, switches_in, uniform_flips

# A break that was found within this share of a declared one is that one.
_DECLARED_SLACK = 1e-12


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
    used = {terminal for expression in moving for terminal in traverse_unique_terminals(expression)}
    to_sample = [function for function in clock.sampled if function in used]
    graph, roots = Graph(), dict[Formula, None]()
    reader, sampler = MeshReader(graph, mesh, {clock.constant: graph.variable()}), TimeSampler(clock, mesh)
    with np.errstate(all="ignore"):
        for part in known_parts(moving, clock.constant, [*unknowns, *clock.sampled]):
            try:
                roots |= dict.fromkeys(reader.bounded_entries(part))
            except NotEvaluable:
                to_sample.append(part)
        surveys = [_formula_survey(graph, root, end) for root in roots if root.moves]
        surveys += [sampled_survey(mesh.comm, sampler.signal(data), end) for data in to_sample]
    return _combined(surveys, np.unique([time for time in declared if 0 < time < end]), end)


def _formula_survey(graph: Graph, root: Formula, end: float) -> Survey:
    whole_run = np.append(0.0, first_edges(end))
    switches = switches_in(graph, root, whole_run)
    breaks = distinct_breaks(uniform_flips(root, switches, whole_run[1:]), 0.0, end)
    singular = singular_among(root, np.append(0.0, breaks), end)
    edges, limits = step_limits(root, features_in(graph, root, switches, whole_run), breaks, singular, end)
    if not all(switch.state.uniform for switch in switches):
        # Only the limits tell how often a moving front must be looked at: twice in each safe step.
        counts = np.maximum(np.ceil(2 * np.diff(edges) / limits), 1).astype(int)
        _, times = split(edges[:-1], edges[1:], counts)
        breaks = distinct_breaks([*breaks, *front_passages(root, switches, times)], 0.0, end)
    return Survey(tuple(breaks), tuple(jumps_among(root, switches, breaks)), tuple(singular), edges, limits)


def _combined(surveys: list[Survey], declared: Array, end: float) -> Survey:
    """All their breaks, and at each time the least of their limits."""
    found = distinct_breaks([time for survey in surveys for time in survey.breaks], 0.0, end)
    if len(declared):
        found = found[np.abs(_nearest(declared, found) - found) > _DECLARED_SLACK * found]
    breaks = np.union1d(found, declared)
    marks = np.concatenate([[0.0], breaks, [end]])
    jumps = np.union1d(_nearest(marks, [time for survey in surveys for time in survey.jumps]), declared)
    singular = np.unique(_nearest(marks, [time for survey in surveys for time in survey.singular]))

    starts = np.unique(np.concatenate([[0.0], *(survey.edges[:-1] for survey in surveys)]))
    limits = np.full(len(starts), np.inf)
    for survey in surveys:
        limits = np.minimum(limits, survey.limits_at(starts))
    limits[limits >= end] = np.inf
    differs = np.append(True, limits[1:] != limits[:-1])
    return Survey(
        tuple(breaks.tolist()),
        tuple(jumps.tolist()),
        tuple(singular.tolist()),
        np.append(starts[differs], end),
        limits[differs],
        max((survey.resolution for survey in surveys if survey.resolution), default=None),
    )


def _nearest(marks: Array, times: Any) -> Array:
    return marks[np.searchsorted((marks[:-1] + marks[1:]) / 2, times)]
