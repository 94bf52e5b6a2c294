"""One call that solves a problem."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
from dolfinx import fem

from .adaptation.fixed_mesh import FixedMeshError
from .analysis.fluxes import boundary_fluxes, checked_fluxes
from .arrays import Array
from .control.run import Output
from .control.settings import Options, Settings, checked_settings, checked_times
from .control.simulating import AnySimulation, simulation_for
from .errors import InputError, SolveError
from .limits import require_memory
from .model.describing import Solvable, require_solvable
from .model.description import Description
from .progress import step_bar
from .solution import Solution
from .vectors import fill, global_size

_ADVICE = "refine it, or let sf.adapt choose a mesh for the accuracy that you need"


def solve(
    problem: Solvable,
    *,
    save_at: Any = None,
    fluxes: Mapping[str, Any] | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Solve a problem from t = 0 to `end`, at the frequencies `omega`, or with neither, for its steady state.

    Args:
        problem: A `Problem` or an `Equation`.
        save_at: Times at which to keep u, or a count of evenly spaced ones. They need not be grid points.
        fluxes: For each name, a part of the boundary through which to measure the flux: its facets, a marker
            function f(x), or None for all of it.
        progress: Show a progress bar on standard error.
        **options: In time, give `end`, and either a `tolerance` or a number of `steps`; or give your own
            `grid` of times. The tolerance is the error in time that you accept, relative to the largest L2
            norm of each field. `scheme`, `formulation`, `grading`, `breaks`, `engine`, `history` and
            `petsc_options` are optional; see docs/case-files.md. With a list of angular frequencies as
            `omega`, the data and the results are amplitudes of exp(iωt).

    Raises:
        InputError: The problem or an option is wrong, or past a limit.
        SolveError: A step failed, or the tolerance cannot be met. Its `solution` holds what was reached.
    """
    settings, parts = checked_settings(options), checked_fluxes(fluxes)
    wanted, times = output_times(settings, save_at, options.get("omega"))
    require_solvable(problem)
    comm, is_spectrum = problem.V.mesh.comm, settings.kind == "frequency"
    require_memory(
        comm,
        (16.0 if is_spectrum else 8.0) * len(times) * global_size(problem.V),
        f"{'omega' if is_spectrum else 'save_at'}: the saved fields",
        "ask for fewer frequencies at once" if is_spectrum else "save fewer times, or use Stepper",
    )
    quantities = problem._quantities
    with_terms = bool(parts) or (quantities is not None and quantities.needs_terms)
    simulation = simulation_for(problem, settings, times, with_terms=with_terms)
    with step_bar(comm, progress) as show:
        outputs = simulation.outputs(lambda reached: show(reached.step, reached.fraction))
        return solution_of(simulation, outputs, wanted, parts)


def output_times(settings: Settings, save_at: Any, omega: Any) -> tuple[Array, Array]:
    """The `times` of a `Solution`, and the ascending ones at which a simulation must give outputs for it."""
    if settings.kind == "time":
        wanted = checked_times("save_at", [settings.end] if save_at is None else save_at, settings.end)
        return wanted, np.union1d(wanted, [settings.end])
    if save_at is not None and not np.array_equal(np.ravel(save_at), settings.default_times):
        raise InputError("save_at: it belongs to a run in time, which needs `end`")
    # Measured spectra often run from high frequencies to low ones, and the results must line up with them.
    return np.ravel(np.array(0.0 if omega is None else omega, dtype=float)), settings.default_times


class _Kept(NamedTuple):
    """What a `Solution` holds of one output."""

    u: fem.Function
    fluxes: dict[str, Array]
    quantities: dict[str, Any]


def solution_of(
    simulation: AnySimulation,
    outputs: Iterable[Output],
    wanted: Array,
    fluxes: Mapping[str, Any],
    space_error_estimate: float | None = None,
) -> Solution:
    """Keeps the outputs as they come. If they end in a `SolveError`, that gets the solution so far.

    Args:
        simulation: What the outputs come from.
        outputs: The simulation's.
        wanted: The `times` of the solution. There must be an output at each.
        fluxes: As for `solve`.
        space_error_estimate: If it is None, it is estimated from the outputs.
    """
    space, kind = simulation.space, simulation.settings.kind
    meters, read_quantities = boundary_fluxes(space, fluxes), _quantity_reader(simulation)
    mesh_error = FixedMeshError(
        space.V, len(wanted), _parts(space.description), weight=space.description.weight
    )
    # Copies share one MPI communicator, of which there are only so many.
    template = fem.Function(space.V, dtype=np.complex128 if kind == "frequency" else np.float64)
    kept: dict[float, _Kept] = {}

    def solution(space_error: float | None) -> Solution:
        statistics = simulation.statistics()
        reached = [time for time in wanted.tolist() if time in kept]
        last = reached[-1] if kind == "frequency" else max(kept)
        rows, names = [kept[time] for time in reached], kept[last].quantities
        space.clock.set(last if kind == "time" else 0.0)
        return Solution(
            u=kept[last].u,
            t=last,
            times=np.array(reached),
            saved=[each.u for each in rows],
            steps=statistics["steps"],
            engine=statistics["engine"],
            error_estimate=simulation.error_estimate,
            statistics=statistics,
            space_error_estimate=space_error,
            fluxes={name: np.array([each.fluxes[name] for each in rows]) for name in meters},
            quantities={name: np.array([each.quantities[name] for each in rows]) for name in names},
            _kind=kind,
        )

    try:
        for output in outputs:
            u = fill(template.copy(), output.values)
            u.name = "u"
            measured = {name: meter(output) for name, meter in meters.items()}
            kept[output.time] = _Kept(u, measured, read_quantities(output))
            mesh_error.add(output, is_initial=kind == "time" and not output.time)
    except SolveError as error:
        error.solution = solution(None) if kept else None
        raise
    return solution(mesh_error.estimate(_ADVICE) if space_error_estimate is None else space_error_estimate)


def _parts(description: Description) -> list[tuple[int, ...]]:
    """On a mixed space of scalars, the sub-spaces of each field. A complex one has two, judged together."""
    element = description.V.ufl_element()
    are_scalars = not any(part.is_mixed or part.reference_value_shape for part in element.sub_elements)
    if not (element.is_mixed and are_scalars):
        return []
    return [tuple(path[0] for path in field.paths) for field in description.fields]


def _quantity_reader(simulation: AnySimulation) -> Callable[[Output], dict[str, Any]]:
    quantities = simulation.problem._quantities
    if quantities is None:
        return lambda _: {}
    read = quantities.reader(simulation.space)

    def by_name(output: Output) -> dict[str, Any]:
        entries = zip(quantities.names, read(output), quantities.are_complex, strict=True)
        return {name: value if is_complex else value.real for name, value, is_complex in entries}

    return by_name
