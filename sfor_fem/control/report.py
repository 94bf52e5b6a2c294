"""How a result was computed, as `Solution.statistics` and the JSON output give it."""

from typing import Any

from ..engines.base import Engine
from ..spatial.discretisation import Discretisation
from ..temporal.survey import Survey
from .march import Schedule
from .plan import Plan
from .search import Search
from .selection import EngineSelector


def report(
    plan: Plan,
    space: Discretisation,
    survey: Survey | None,
    schedule: Schedule | None,
    search: Search | None,
    engine: Engine | None,
    selector: EngineSelector,
    seconds: float,
) -> dict[str, Any]:
    """A run that failed may have no schedule and no engine."""
    settings, steps = plan.settings, 0 if schedule is None else len(schedule.grid)
    entries: dict[str, Any] = {
        "dofs": space.global_size,
        "steps": steps,
        "total_steps": steps,
        "scheme": plan.scheme,
        "scheme_reason": plan.reason,
        "stages": None,
        "formulation": None,
        "grading": None if settings.steps is None else plan.grading,
        "breaks": list(settings.breaks),
        "engine": None if engine is None else engine.name,
        "engine_reason": selector.reason,
        "history": None,
    }
    entries |= plan.statistics(schedule, compressed=selector.compressed)
    if search is not None and survey is not None:
        entries |= {
            "total_steps": search.total_steps,
            "grading": search.grading,
            "breaks": list(survey.breaks),
        }
    if survey is not None and survey.resolution is not None:
        entries["sampling_resolution"] = survey.resolution
    if engine is not None:
        entries |= engine.statistics()
    return entries | {"seconds": seconds}
