"""The largest error of several runs against one reference, with no field kept longer than it is needed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..control.planning import plan_for
from ..control.settings import Settings
from ..control.simulating import AnySimulation
from ..control.simulation import Simulation
from ..errors import InputError
from ..model.components import split_like
from ..model.describing import Solvable
from ..model.description import Description
from ..vectors import fill
from .norms import Norms
from .transfer import Transfer

# The L2 and H1 errors of each field that was measured, by its sub-space. Only a mixed space has several.
Errors = dict[int, Array]


def on_own_grid(problem: Solvable, settings: Settings) -> Simulation:
    """A simulation with an output after every step."""
    plan = plan_for(problem, settings, None)
    schedule = plan.fixed_schedule()
    assert schedule is not None
    return Simulation(problem, replace(settings, scheme=plan.scheme), np.unique(schedule.grid.times[1:]))


def all_times(runs: Iterable[AnySimulation]) -> Array:
    return np.unique(np.concatenate([run.times for run in runs if run.times is not None]))


def errors_against_run(runs: Sequence[AnySimulation], reference: AnySimulation) -> list[Errors]:
    """Those of each run. The reference must have an output at each of their times."""
    measures = [_measure(run.space.V, reference.space.description) for run in runs]
    streams = [run.outputs() for run in runs]
    pending = [next(stream, None) for stream in streams]
    errors = np.zeros((len(runs), len(_fields(fem.Function(reference.space.V))), 2))
    for time, values, _ in reference.outputs():
        for index, output in enumerate(pending):
            if output is not None and output.time == time:
                errors[index] = np.maximum(errors[index], measures[index](output.values, values))
                pending[index] = next(streams[index], None)
    return [dict(enumerate(rows)) for rows in errors]


def errors_against_formula(run: AnySimulation, exact: Any) -> Errors:
    """`exact` is as `converge` takes it for one mesh."""
    space = run.space
    u = fem.Function(space.V)
    if callable(exact) and not isinstance(exact, ufl.core.expr.Expr):
        exact = exact(ufl.SpatialCoordinate(space.V.mesh), space.clock.constant)
    norms = {
        index: Norms(part, given, weight=space.description.weight)
        for index, (part, given) in enumerate(_paired(u, exact))
        if given is not None
    }
    errors = {index: np.zeros(2) for index in norms}
    for time, values, _ in run.outputs():
        fill(u, values)
        space.clock.set(time)
        errors = {index: np.maximum(errors[index], norms[index]()) for index in norms}
    return errors


def _fields(u: fem.Function) -> tuple[Any, ...]:
    return ufl.split(u) if u.ufl_element().is_mixed else (u,)


def _paired(u: fem.Function, exact: Any) -> list[tuple[Any, Any]]:
    """Each field with its exact solution."""
    fields = _fields(u)
    if isinstance(exact, tuple):
        if len(exact) != len(fields) or all(entry is None for entry in exact):
            raise InputError(f"exact: expected an entry for each of the {len(fields)} fields, not all None")
        return list(zip(fields, exact, strict=True))
    if len(fields) == 1:
        return [(u, exact)]
    if exact.ufl_shape != u.ufl_shape:
        raise InputError(
            f"exact: expected the shape {u.ufl_shape} of V, or a tuple with an entry for each field"
        )
    return list(zip(fields, split_like(u.function_space, exact), strict=True))


def _measure(V: fem.FunctionSpace, truth: Description) -> Callable[[Array, Array], Array]:
    """From values in V and values of the reference to the norms of their difference, a row for each field."""
    difference = fem.Function(truth.V)
    norms = [Norms(field, weight=truth.weight) for field in _fields(difference)]
    transfer = (lambda values: values) if V is truth.V else Transfer(V, truth.V)

    def measure(values: Array, reference: Array) -> Array:
        fill(difference, transfer(values)[: len(reference)] - reference)
        return np.array([norm() for norm in norms])

    return measure
