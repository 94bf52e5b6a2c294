"""Chooses the scheme, and so the plan of a run."""

from ..arrays import Array
from ..model.describing import Solvable, require_memory_operator, require_solvable
from ..model.description import Description
from ..model.problem import Problem
from ..temporal.schemes import ALIKHANOV
from .exact import ExactPlan
from .horizon import described
from .plan import Plan
from .radau.plan import RadauPlan
from .settings import Settings
from .two_level.plan import TwoLevelPlan, obstacle_to

_PLANS: dict[str, type[Plan]] = {
    "alikhanov": TwoLevelPlan,
    "l1": TwoLevelPlan,
    "radau": RadauPlan,
    "exact": ExactPlan,
}


def plan_for(
    problem: Solvable,
    settings: Settings,
    times: Array | None,
    *,
    with_terms: bool = False,
    negligible: float = 0.0,
) -> Plan:
    """`times` are the output times. None stands for every step."""
    require_solvable(problem)
    require_memory_operator(problem)
    description = described(problem, settings.end, times)
    scheme, reason = settings.scheme, "it was asked for"
    if scheme == "auto":
        needs_auxiliary = times is None and isinstance(problem, Problem) and description.order > 1
        scheme, reason = _chosen_scheme(description, settings, needs_auxiliary)
    compressed = settings.compresses_history
    return _PLANS[scheme](description, settings, times, with_terms, negligible, compressed, scheme, reason)


def _chosen_scheme(description: Description, settings: Settings, needs_auxiliary: bool) -> tuple[str, str]:
    if obstacle := obstacle_to(ALIKHANOV, description):
        return "radau", obstacle
    wishes = {
        "the steps were given": settings.tolerance is None,
        "a grading was given": settings.grading is not None,
        "a formulation was given": settings.names_formulation,
        "a direct history was asked for": settings.history == "direct",
        "Stepper gives the auxiliary field of a Problem": needs_auxiliary,
    }
    for reason, applies in wishes.items():
        if applies:
            return "alikhanov", reason
    return "radau", "it reaches a tolerance in the fewest steps"
