"""A whole fit, as Python and the command line share it: from the start to the result and its warnings."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import InputError, Interrupted, checked_number, suggestion, warn
from .measurements import MeasuredData
from .mesh_check import NEGLIGIBLE, mesh_effect, mesh_warning
from .objective import FAILURES, Evaluation, FittedModel, Objective
from .ranges import LOWER, Ranges
from .result import Fit, FittedValue
from .search import LeastSquares

# A standard error of this many times a parameter's size says that the data know next to nothing of it.
_VAGUE = 10.0
# A mesh that fails its check at the optimum is chosen anew there, up to this many in all.
_MOST_MESHES = 5


def checked_bounds(key: str, start: Mapping[str, Any], bounds: Mapping[str, Any]) -> Array:
    """The lower bounds and the upper ones, in the order of `start`. None leaves an end open."""
    for name in bounds.keys() - start.keys():
        raise InputError(f"{key}: {name!r} is not among the parameters; {suggestion(name, start)}")
    ends = []
    for name, value in start.items():
        try:
            low, high = bounds.get(name, (None, None))
            low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InputError(f"{key}: expected a pair (low, high) for {name}") from None
        if not low < high:
            raise InputError(f"{key}: the lower bound of {name}, {low:g}, is not below the upper, {high:g}")
        if not low <= checked_number(f"start[{name!r}]", value) <= high:
            raise InputError(
                f"{key}: {name} starts at {value:g}, outside its bounds {low:g} to {high:g}; "
                "start it within them"
            )
        ends.append((low, high))
    return np.array(ends).T


def fitted(
    comm: MPI.Comm,
    model: FittedModel,
    data: MeasuredData,
    start: Mapping[str, float],
    bounds: Array,
    show: Callable[[str], None],
) -> Fit:
    """An interruption gives the best values so far, if the model has been solved at all."""
    names = list(start)
    objective = Objective(model, data, names, lambda objective: show(_progress(objective)))

    def result(point: Evaluation, errors: Array, correlations: Array, status: str) -> Fit:
        parameters = dict(zip(names, map(FittedValue, point.values.tolist(), errors.tolist()), strict=True))
        rms, evaluations = objective.rms(point), objective.evaluations
        times = data.keys[:, 0] if data.keys.shape[1] else np.zeros(len(data.keys))
        return Fit(parameters, correlations, rms, evaluations, status, times, point.model, data, comm)

    ranges, values = Ranges(bounds, model.refusal), np.array([*start.values()], dtype=float)
    try:
        if model.accuracy is not None:
            show("choosing the mesh")
            model.choose_mesh(values)
        for meshes in itertools.count(1):
            search = LeastSquares(objective, ranges, objective.at(values))
            search.run()
            point = search.final_point()
            errors, correlations = search.directions.errors_and_correlations(search.variance)
            effect = mesh_effect(model, objective, search, point)
            is_outgrown = model.accuracy is not None and effect.matters(model.accuracy, errors)
            has_moved = (np.abs(point.values - values) > NEGLIGIBLE * errors).any()
            values = point.values
            if not (is_outgrown and has_moved) or meshes == _MOST_MESHES or not _chooses_mesh(model, values):
                break
    except (Interrupted, KeyboardInterrupt):
        if objective.best is None:
            raise
        unknown = np.full((len(names), len(names)), np.nan)
        return result(objective.best, unknown[0], unknown, "interrupted")
    found = _search_warnings(search, ranges, names, errors, np.abs([*start.values()]))
    if of_mesh := mesh_warning(effect, names, errors, model.mesh_advice):
        found.append(of_mesh)
    for warning in found:
        warn(warning)
    return result(point, errors, correlations, "converged" if search.converged else "stalled")


def _chooses_mesh(model: FittedModel, values: Array) -> bool:
    """If none can be found, the result on the last one stands, with a warning."""
    try:
        model.choose_mesh(values)
    except FAILURES as error:
        warn(f"accuracy: no mesh was found for the fitted values: {error}")
        return False
    return True


def _progress(objective: Objective) -> str:
    assert objective.best is not None
    values = ", ".join(
        f"{name} = {value:.5g}" for name, value in zip(objective.names, objective.best.values, strict=True)
    )
    return f"{objective.evaluations} solves, rms {objective.rms(objective.best):.4g} at {values}"


def _search_warnings(
    search: LeastSquares, ranges: Ranges, names: list[str], errors: Array, starts: Array
) -> list[str]:
    found = search.directions.warnings(names)
    if not found:
        is_vague = errors > _VAGUE * np.maximum(search.slopes.sizes, starts)
        found += [
            f"the data hardly determine {names[index]}: its standard error is {errors[index]:.2g}"
            for index in np.flatnonzero(is_vague)
        ]
    if not search.converged:
        cause = f"; the last trial that failed said: {search.failure}" if search.failure else ""
        return [f"the fit stalled before it reached an optimum, so try other starting values{cause}", *found]
    for side, index in search.reached:
        bound = f"its {'lower' if side == LOWER else 'upper'} bound, {ranges.ends[side, index]:g}"
        cause = f" (beyond it, {edge})" if (edge := ranges.edges.get((side, index))) else ""
        found.append(
            f"{names[index]} ended on {bound}{cause}; "
            "the data would take it further, so its error is only a guide"
        )
    return found
