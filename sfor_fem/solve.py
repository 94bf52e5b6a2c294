"""One call that solves a problem."""

from typing import Any, Unpack

import numpy as np
from dolfinx import fem

from .control.run import Output
from .control.settings import Options, checked_settings, checked_times
from .control.simulation import Simulation
from .errors import SolveError
from .limits import require_memory
from .model.describing import Solvable, require_solvable
from .progress import step_bar
from .solution import Solution
from .vectors import fill


def solve(
    problem: Solvable, *, save_at: Any = None, progress: bool = False, **options: Unpack[Options]
) -> Solution:
    """Solve a problem from t = 0 to `end`, and return a `Solution`.

    Args:
        problem: A `Problem` or an `Equation`.
        save_at: Times at which to keep u, or a count of evenly spaced ones. They need not be grid points.
        progress: Show a progress bar on standard error.
        **options: Give `end`, and either a `tolerance` or a number of `steps`; or give your own `grid` of
            times. The tolerance is the error in time that you accept, relative to the largest L2 norm of
            each field. `scheme`, `formulation`, `grading`, `breaks`, `engine`, `history` and `petsc_options`
            are optional; see docs/case-files.md.

    Raises:
        InputError: The problem or an option is wrong, or past a limit.
        SolveError: A step failed, or the tolerance cannot be met. Its `solution` holds what was reached.
    """
    settings = checked_settings(options)
    wanted = checked_times("save_at", [settings.end] if save_at is None else save_at, settings.end)
    require_solvable(problem)
    V = problem.V
    size = 8.0 * len(wanted) * V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    require_memory(V.mesh.comm, size, "save_at: the saved fields", "save fewer times, or use Stepper")
    simulation = Simulation(problem, settings, np.union1d(wanted, [settings.end]))
    # Copies share one MPI communicator, of which there are only so many.
    template, times, functions = fem.Function(V, name="u"), [], []

    def keep(output: Output) -> None:
        times.append(output.time)
        functions.append(fill(template.copy(), output.values))
        functions[-1].name = "u"

    def solution() -> Solution:
        statistics = simulation.statistics()
        simulation.space.clock.set(times[-1])
        return Solution(
            u=functions[-1],
            t=times[-1],
            times=wanted[: len(times)],
            saved=functions[: len(wanted)],
            steps=statistics["steps"],
            engine=statistics["engine"],
            error_estimate=simulation.error_estimate,
            statistics=statistics,
        )

    try:
        with step_bar(V.mesh.comm, progress) as show:
            for output in simulation.outputs(lambda reached: show(reached.step, reached.fraction)):
                keep(output)
    except SolveError as error:
        error.solution = solution() if times else None
        raise
    return solution()
