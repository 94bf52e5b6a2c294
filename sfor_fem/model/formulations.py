"""The three reductions of D^α to two derivatives of order β = α/2, and how fast a scheme converges on each.

With a1 for the initial velocity, f for the singular source and ω_γ = t^(γ−1) / Γ(γ), all three solve

    D^β y − Δu = g + t^(1−α) f + (a1 − d) ω_(2−α),    y = D^β u − d ω_(2−β),    y(0) = 0,

and differ in the drift d. `v` has d = 0 and `z` has d = a1 + Γ(2−α) f, which cancels both singular loads.
`shifted` has d = a1: the discrete derivatives are exact for t a1, so this is the scheme for w = u − t a1,
boundary shift included, written in u.
"""

from dataclasses import dataclass

from ..temporal.recurrence import discrete_order, reduced_order
from ..temporal.schemes import Scheme
from .conditions import is_absent
from .description import Description

# Below α = 1 the textbook grading grows without bound, and past this it only coarsens the late steps.
_STEEPEST_SUBDIFFUSION_GRADING = 10.0


@dataclass(frozen=True)
class Formulation:
    """Which data go into the drift."""

    name: str
    absorbs_velocity: bool
    absorbs_singular_source: bool

    def absorbs(self, description: Description) -> bool:
        """Whether there is a singular source, and it goes into the drift."""
        return self.absorbs_singular_source and not is_absent(description.singular_source)


FORMULATIONS = {
    "z": Formulation("z", absorbs_velocity=True, absorbs_singular_source=True),
    "v": Formulation("v", absorbs_velocity=False, absorbs_singular_source=False),
    "shifted": Formulation("shifted", absorbs_velocity=True, absorbs_singular_source=False),
}


def formulation_for(description: Description, name: str) -> Formulation:
    """The named reduction, or the one that it becomes at these orders."""
    if description.order <= 1:
        return FORMULATIONS["v"]
    # At α = 2 the load a1 ω_0 of `v` is an impulse, which only the drift can carry.
    return FORMULATIONS["z" if description.order == 2 else name]


def regularity(description: Description, formulation: Formulation) -> float:
    """σ, where the roughest field of the reduced system starts like t^σ."""
    leading = {field.order for field in description.fields if field.order > 0}
    # An order that varies is the leading one wherever it holds.
    leading |= {order for order in description.varying_orders if order <= 1}
    return min((_regularity(description, formulation, alpha) for alpha in leading), default=1.0)


def _regularity(description: Description, formulation: Formulation, alpha: float) -> float:
    """σ for a field of this leading order."""
    if alpha <= 1:
        return alpha
    lower = [term.kernel.order for term in description.terms if term.kernel.order < alpha]
    if alpha == 2:
        return 2.0 if all(order == 1 for order in lower) else 1.0
    singular, beta = not is_absent(description.singular_source), reduced_order(alpha)
    if not formulation.absorbs_velocity or (singular and not formulation.absorbs_singular_source):
        return 1 - beta
    # A lower term above order 1 brings back a singular load, f t^(1−γ).
    of_lower_terms = [1 - order + beta for order in lower if singular and order > 1]
    return min(beta, 1 - beta / 2, *of_lower_terms)


def full_order(description: Description, scheme: Scheme) -> float:
    """The order of convergence on a well-graded grid."""
    orders = (discrete_order(term.field_order, term.kernel.order) for term in description.terms)
    return min(map(scheme.convergence_order, orders))


def optimal_grading(description: Description, formulation: Formulation, scheme: Scheme) -> float:
    """The least r that gives the scheme its order uniformly in time."""
    order = max(
        scheme.convergence_order(reduced_order(field.order)) for field in description.fields if field.order
    )
    return max(1.0, order / regularity(description, formulation))


def default_grading(description: Description, formulation: Formulation, scheme: Scheme) -> float:
    grading = optimal_grading(description, formulation, scheme)
    has_subdiffusion = any(0 < field.order <= 1 for field in description.fields)
    return min(grading, _STEEPEST_SUBDIFFUSION_GRADING) if has_subdiffusion else grading


def predicted_order(
    description: Description, formulation: Formulation, scheme: Scheme, grading: float
) -> float:
    """The order of the largest error over all steps."""
    return min(full_order(description, scheme), grading * regularity(description, formulation))
