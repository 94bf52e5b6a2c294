"""A whole fit, as Python and the command line share it: from the start to the result and its warnings."""

import itertools
from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import Interrupted, warn
from ..progress import status_line
from ..restart.signals import StopRequests
from .measurements import MeasuredData
from .mesh_check import NEGLIGIBLE, mesh_effect, warn_of_mesh
from .objective import FAILURES, Evaluation, FittedModel, Objective
from .ranges import LOWER, Ranges
from .result import Fit, FittedValue
from .runs import Runs
from .search import LeastSquares
from .subject import Subject

# A standard error of this many times a parameter's size says that the data know next to nothing of it.
_VAGUE = 10.0
# A mesh that fails its check at the optimum is chosen anew there, up to this many in all.
_MOST_MESHES = 5
# A relative error of the model that no measurement would show.
_HARMLESS = 1e-4


def fit_runs(
    subject: Subject, start: Mapping[str, float], bounds: Array, *, progress: bool
) -> tuple[Fit, int]:
    """The fit, and the number of the signal that ended it, or 0."""
    comm, data = subject.comm, subject.comparison.data
    with StopRequests(comm) as requests, status_line(comm, progress) as show:

        def pause() -> None:
            if requests.agreed():
                raise Interrupted("stopped before the first solve was over", requests.received)

        runs = Runs(subject, start, pause)
        result = fitted(comm, runs, data, start, bounds, show)
    for warning in runs.warnings:
        warn(warning)
    # A tolerance is relative to the largest values, and relative residuals weigh the smallest as much.
    errors = runs.error_estimate * np.abs(result.model[data.used]).max() / data.units[data.used]
    if data.relative and np.sqrt(np.mean(errors**2)) > max(result.rms, _HARMLESS):
        warn(
            f"tolerance: the time error may be {errors.max():.0e} of the smallest measured value, which is "
            "more than the residual; tighten the tolerance"
        )
    return result, requests.received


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
            effect = mesh_effect(objective, search, point)
            # Where the values have not moved, choosing again would give the same mesh.
            has_moved = (np.abs(point.values - values) > NEGLIGIBLE * errors).any()
            is_outgrown = has_moved and model.accuracy is not None and effect.matters(model.accuracy, errors)
            values = point.values
            if not is_outgrown or meshes == _MOST_MESHES or not _finds_mesh(model, values):
                break
    except (Interrupted, KeyboardInterrupt):
        if objective.best is None:
            raise
        unknown = np.full((len(names), len(names)), np.nan)
        return result(objective.best, unknown[0], unknown, "interrupted")
    for warning in _search_warnings(search, ranges, names, errors, np.abs([*start.values()])):
        warn(warning)
    warn_of_mesh(effect, names, errors, model.mesh_advice)
    return result(point, errors, correlations, "converged" if search.converged else "stalled")


def _finds_mesh(model: FittedModel, values: Array) -> bool:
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
