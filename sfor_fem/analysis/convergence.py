"""Convergence studies in time and in space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final

import numpy as np

from ..arrays import Array
from ..control.planning import plan_for
from ..control.settings import Settings, checked_settings, checked_times
from ..control.simulating import simulation_for
from ..control.simulation import Simulation
from ..errors import InputError, SolveError, checked_choice, warn
from ..model.describing import Solvable, has_memory
from ..spatial.cells import global_cells
from .comparison import Errors, all_times, errors_against_formula, errors_against_run, on_own_grid
from .study import Convergence

REFERENCES = ("auto", "exact", "scheme", "fine")
# A fine reference has this many times the steps of the finest level, as `converge` says.
_FINE_FACTOR: Final = 16
# Orders this close are the same, so that a grading which is typed with few digits gets no warning.
_SAME_ORDER = 1e-3


def converge(
    problem: Solvable | Sequence[Solvable],
    *,
    steps: int | Sequence[int] | None = None,
    exact: Any = None,
    reference: str = "auto",
    save_at: Any = None,
    **options: Any,
) -> Convergence:
    """Refine in time, given a list of step counts, or in space, given a list of problems.

    Returns the errors and their orders of convergence, as a `Convergence`.

    Args:
        problem: One problem, or the same problem on finer and finer meshes, which may be steady.
        steps: Ascending step counts for one problem, or one count for several.
        exact: The solution: a function of UFL's x and t, a UFL expression, or a list with one for each mesh.
            On a mixed space it may be a tuple, with an expression or None for each sub-space.
        reference: What the errors are measured against. "exact" is the solution given as `exact`. "scheme"
            is the scheme that is exact in time, so it serves only for refining in time. "fine" is a run with
            16 times the steps, or the last of the problems. "auto" takes the first of these that applies.
        save_at: In space, the times at which errors are measured; by default the end.
        **options: As for `solve`.
    """
    reference = checked_choice("reference", reference, REFERENCES)
    if reference == "exact" and exact is None:
        raise InputError("reference: 'exact' needs the exact solution")
    if reference == "auto" and exact is not None:
        reference = "exact"
    if options.get("omega") is not None:
        raise InputError("omega: a study is made in time or of a steady problem, not of a spectrum")
    if isinstance(problem, Solvable):
        if not has_memory(problem):
            raise InputError(
                "problem: a steady one has no steps to refine; give a list, on finer and finer meshes"
            )
        if steps is None or np.ndim(steps) != 1:
            raise InputError("steps: give a list of step counts, or a list of problems")
        levels = [checked_settings({**options, "steps": count}) for count in np.ravel(steps).tolist()]
        return _in_time(problem, levels, exact, reference)
    settings = checked_settings({**options, "steps": steps})
    if settings.kind == "steady" and save_at is not None:
        raise InputError("save_at: it belongs to a run in time, which needs `end`")
    times = checked_times("save_at", [settings.end] if save_at is None else save_at, settings.end)
    return _in_space(list(problem), settings, times, exact, reference)


def _in_time(problem: Solvable, levels: list[Settings], exact: Any, reference: str) -> Convergence:
    sizes = _ascending("steps", [settings.steps or 0 for settings in levels])
    plan = plan_for(problem, levels[0], None)
    full, needed, predicted = plan.orders()
    if predicted < full - _SAME_ORDER:
        warn(
            f"grading: r = {plan.grading:.4g} will lose order, giving {predicted:.3g} instead of {full:.3g}; "
            f"the full order needs r >= {needed:.4g}"
        )
    errors, reference = _time_errors(problem, levels, exact, reference)
    return _study(problem.V, reference, sizes, errors, order_in_time=predicted)


def _time_errors(
    problem: Solvable, levels: list[Settings], exact: Any, reference: str
) -> tuple[list[Errors], str]:
    if reference == "exact":
        return [errors_against_formula(on_own_grid(problem, level), exact) for level in levels], reference
    finest = levels[-1]
    if reference != "fine":
        runs = [on_own_grid(problem, level) for level in levels]
        try:
            truth = Simulation(problem, replace(finest, scheme="exact", engine="auto"), all_times(runs))
            return errors_against_run(runs, truth), "scheme"
        except (InputError, SolveError):
            if reference == "scheme":
                raise
    runs = [on_own_grid(problem, level) for level in levels]
    # The reference is well graded and at least of second order, whatever is under study.
    steps = _FINE_FACTOR * (finest.steps or 0)
    scheme = "radau" if finest.scheme == "radau" else "auto"
    fine = replace(finest, steps=steps, scheme=scheme, formulation="z", grading=None, history="auto")
    return errors_against_run(runs, Simulation(problem, fine, all_times(runs))), "fine"


def _in_space(
    problems: list[Solvable], settings: Settings, times: Array, exact: Any, reference: str
) -> Convergence:
    if reference == "scheme":
        raise InputError("reference: the exact scheme is exact in time only; in space use 'exact' or 'fine'")
    reference = "exact" if reference == "exact" else "fine"
    cells = _ascending("problem", [global_cells(each.V.mesh) for each in problems])
    sizes = _ascending("problem", cells if reference == "exact" else cells[:-1])
    if reference == "exact":
        formulas = exact if isinstance(exact, list) else [exact] * len(problems)
        pairs = zip(problems, formulas, strict=True)
        errors = [errors_against_formula(simulation_for(each, settings, times), u) for each, u in pairs]
    else:
        *runs, truth = (simulation_for(each, settings, times) for each in problems)
        errors = errors_against_run(runs, truth)
    return _study(problems[0].V, reference, sizes, errors)


def _lowest_degree(element: Any) -> int:
    return min(map(_lowest_degree, element.sub_elements)) if element.is_mixed else element.embedded_subdegree


def _ascending(key: str, sizes: list[int]) -> list[int]:
    if len(sizes) < 2 or (np.diff(sizes) <= 0).any():
        raise InputError(
            f"{key}: a study needs at least two levels beside the reference, each finer than the last"
        )
    return sizes


def _study(
    V: Any, reference: str, sizes: list[int], errors: list[Errors], order_in_time: float | None = None
) -> Convergence:
    """Without a predicted order in time, it is a study in space."""

    def study_of(table: Array, space: Any) -> Convergence:
        """The table has a row of L2 and H1 errors for each level."""
        if order_in_time is None:
            refined, dimension = "space", V.mesh.topology.dim
            h1_order: float = _lowest_degree(space.ufl_element())
            l2_order = h1_order + 1
        else:
            refined, dimension = "time", 1
            l2_order = h1_order = order_in_time
        with np.errstate(all="ignore"):
            orders = -dimension * np.diff(np.log(table), axis=0) / np.diff(np.log(sizes))[:, None]
        orders = np.vstack([[np.nan, np.nan], np.where(np.isfinite(orders), orders, np.nan)])
        (l2, h1), (l2_orders, h1_orders) = table.T.tolist(), orders.T.tolist()
        return Convergence(
            refined, reference, sizes, l2, h1, l2_orders, h1_orders, l2_order, h1_order, dimension
        )

    tables = {index: np.array([level[index] for level in errors]) for index in errors[0]}
    whole = study_of(np.hypot.reduce([*tables.values()], axis=0), V)
    if not V.ufl_element().is_mixed:
        return whole
    return replace(whole, fields={index: study_of(table, V.sub(index)) for index, table in tables.items()})
