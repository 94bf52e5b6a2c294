"""The plan of a run by L1 or Alikhanov's formula."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...errors import InputError, warn
from ...model import formulations
from ...model.description import Description
from ...spatial.discretisation import Discretisation
from ...temporal.grids import SAME_TIME, Grid
from ...temporal.kernels import Caputo
from ...temporal.recurrence import reduced_order
from ...temporal.schemes import SCHEMES, Scheme
from ...temporal.survey import Survey
from ..plan import Orders, Plan
from ..radau.plan import RadauPlan
from ..rough_data import for_sampling
from ..search import Search
from .march import TwoLevelSchedule
from .scheme_checks import abrupt_boundary, warn_of_ringing, warn_of_ringing_fluxes
from .search import TwoLevelSearch

# Above this order Alikhanov's formula is nearly Crank-Nicolson, which lets rough data ring for ever.
_RINGING_ORDER = 0.8
# So many steps of L1 at the start, up to a quarter of all, damp them enough.
_DAMPED_STEPS = 4


def obstacle_to(formula: Scheme, description: Description) -> str | None:
    """Why the formula cannot be used for this equation, if it cannot."""
    for kernel in (term.kernel for term in description.terms):
        if not isinstance(kernel, Caputo) or (formula.quadratic and type(kernel) is not Caputo):
            return f"the equation holds {kernel.name}"
    if formula.quadratic and len({field.order for field in description.fields} - {0.0}) > 1:
        return "the fields differ in their leading order, so Alikhanov's formula would lose its order"
    return None


class TwoLevelPlan(Plan):
    def _require_suitable_settings(self) -> None:
        if obstacle := obstacle_to(self._formula, self.description):
            raise InputError(f"scheme: {self.scheme!r} cannot be used, because {obstacle}; use 'radau'")

    @property
    def _formula(self) -> Scheme:
        return SCHEMES[self.scheme]

    @property
    def formulation(self) -> formulations.Formulation:
        return formulations.formulation_for(self.description, self.settings.formulation)

    def _default_grading(self) -> float:
        return formulations.default_grading(self.description, self.formulation, self._formula)

    def orders(self) -> Orders:
        description, formulation, formula = self.description, self.formulation, self._formula
        return Orders(
            formulations.full_order(description, formula),
            formulations.optimal_grading(description, formulation, formula),
            formulations.predicted_order(description, formulation, formula, self.grading),
        )

    def fixed_schedule(self) -> TwoLevelSchedule | None:
        settings = self.settings
        try:
            grid = self._given_grid()
        except InputError as error:
            if str(error).startswith("grading") and settings.grading is None and self.formulation.name != "z":
                raise InputError(f"{error}, or formulation = 'z', which needs no more than r = 4") from None
            raise
        return None if grid is None else self._schedule(grid)

    def _schedule(self, grid: Grid) -> TwoLevelSchedule:
        """Whoever gives the grid or its grading gets the formula as it is published, with no damping."""
        description, settings = self.description, self.settings
        may_damp = settings.grid is None and settings.grading is None
        is_damped = may_damp and _RINGING_ORDER < description.order <= 1
        damped_steps = min(_DAMPED_STEPS, len(grid) // 4) if is_damped else 0
        order = max(reduced_order(field.order) for field in description.fields)
        return TwoLevelSchedule(grid, self._formula, order, damped_steps, self.compressed)

    def schedule_like(self, earlier: TwoLevelSchedule, grid: Grid) -> TwoLevelSchedule:
        return replace(self._schedule(grid), damped_steps=earlier.damped_steps)

    def search(self, space: Discretisation, survey: Survey) -> Search:
        return TwoLevelSearch(self, space, survey, self._schedule)

    def suited(self, survey: Survey, space: Discretisation) -> Survey:
        return for_sampling(survey, space, self.settings.tolerance)

    def checked(self, space: Discretisation, survey: Survey | None) -> Plan:
        if survey is not None and (obstacle := abrupt_boundary(space, survey)):
            return self._radau_instead(*obstacle).checked(space, survey)
        super().checked(space, survey)
        self._warn_of_step_ratio()
        if survey is not None and (schedule := self.fixed_schedule()) is not None:
            warn_of_ringing(space, schedule)
            if self.with_terms:
                warn_of_ringing_fluxes(space, survey, schedule)
        return self

    def _radau_instead(self, key: str, fault: str) -> Plan:
        """Refuses the problem, unless the choice of scheme is free and the other settings suit Radau's."""
        if self.settings.scheme == "auto":
            with suppress(InputError):
                return RadauPlan(**vars(self) | {"scheme": "radau", "reason": fault})
        raise InputError(f"{key}: {fault}; make them a ramp, or use scheme = 'radau'")

    def _warn_of_step_ratio(self) -> None:
        ratio = 0.0 if self.settings.grid is None else self.settings.grid.largest_step_ratio()
        if ratio > self._formula.largest_step_ratio * (1 + SAME_TIME):
            warn(
                f"grid: a step is {ratio:.3g} times the next; Alikhanov's formula is proved stable "
                "only up to a step ratio of 7/4"
            )

    def statistics(self, schedule: Any) -> dict[str, Any]:
        return {
            "formulation": self.formulation.name if self.description.order > 1 else None,
            "history": "compressed" if self.compressed else "direct",
        }
