"""The loads that a formulation makes of the singular source, and of the velocity that is not in its drift.

The symbols are those of `model/formulations.py`.
"""

from typing import Any

import ufl
from dolfinx import fem
from scipy.special import rgamma

from ..arrays import Array
from ..formulas.clock import Clock
from ..model.description import Description, applied, scaled
from ..model.formulations import Formulation
from ..vectors import fill
from .loads import KeyedForms
from .operators import Assembler


def velocity_shares(
    description: Description, formulation: Formulation, remainder: Array, clock: Clock
) -> dict[int, Any]:
    """By the index of each term above order 1, its part −(a1 − d) ω_(2−γ) that the auxiliary field lacks."""
    if description.order <= 1 or (formulation.absorbs_velocity and not formulation.absorbs(description)):
        return {}
    V = description.V
    function = fill(fem.Function(V), remainder)
    return {
        index: fem.Constant(V.mesh, -rgamma(2 - order)) * _power_of_time(order, clock) * function
        for index, term in enumerate(description.terms)
        if (order := term.kernel.order) > 1
    }


def singular_loads(
    description: Description,
    source: ufl.Form | None,
    shares: dict[int, Any],
    assembler: Assembler,
    clock: Clock,
    *,
    may_cancel: bool,
) -> tuple[KeyedForms, KeyedForms]:
    """The loads t^(1−α) f and (a1 − d) ω_(2−γ): those that stay, and those that cancel on the free rows.

    The leading two do where f has gone into the drift, unless f or the mass changes.
    """
    leading, lower = [], []
    if source is not None:
        leading.append(("singular_source", scaled(source, _power_of_time(description.order, clock))))
    for index, share in shares.items():
        term = description.terms[index]
        form = applied(assembler.operator(term.key, term.form).form, share)
        if form.empty():
            continue
        load = scaled(form, fem.Constant(description.V.mesh, -term.scale))
        if index:
            lower.append((term.key, load))
        else:
            leading.append(("initial_velocity", load))
    if may_cancel and source is not None:
        integrals = (*source.integrals(), *description.terms[0].form.integrals())
        if not any(clock.moves(part.integrand()) for part in integrals):
            return lower, leading
    return [*leading, *lower], []


def _power_of_time(order: float, clock: Clock) -> Any:
    return clock.constant ** fem.Constant(clock.constant.ufl_domain(), 1 - order)
