"""The plan of a run by L1 or Alikhanov's formula."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...model import formulations
from ...model.description import Description
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.kernels import Caputo
from ...temporal.recurrence import reduced_order
from ...temporal.schemes import SCHEMES, Scheme
from ...temporal.search_grids import SearchGrids
from ...temporal.survey import Survey
from .. import scheme_checks
from ..plan import Orders, Plan
from ..rough_data import for_sampling
from ..search import Search
from .march import TwoLevelSchedule
from .search import Refinement, TwoLevelSearch

# Above this order Alikhanov's formula is nearly Crank-Nicolson, which lets rough data ring for ever.
_RINGING_ORDER = 0.8
# So many steps of L1 at the start, up to a quarter of all, damp them enough.
_DAMPED_STEPS = 4
# With a steeper grading, the first of a million steps would underflow.
_STEEPEST_SEARCH_GRADING = 18.0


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
        if grid is None:
            return None
        is_own_grid = settings.grid is not None
        if is_own_grid and (ratio := grid.largest_step_ratio()) > self._formula.largest_step_ratio * (
            1 + 1e-12
        ):
            warn(
                f"grid: a step is {ratio:.3g} times the next; Alikhanov's formula is proved stable "
                "only up to a step ratio of 7/4"
            )
        return self._schedule(grid)

    def _schedule(self, grid: Grid) -> TwoLevelSchedule:
        """Whoever gives the grid or its grading gets the formula as it is published, with no damping."""
        description, settings = self.description, self.settings
        may_damp = settings.grid is None and settings.grading is None
        is_damped = may_damp and _RINGING_ORDER < description.order <= 1
        order = max(reduced_order(field.order) for field in description.fields)
        return TwoLevelSchedule(grid, self._formula, order, min(_DAMPED_STEPS, len(grid) // 4) * is_damped)

    def schedule_like(self, earlier: TwoLevelSchedule, grid: Grid) -> TwoLevelSchedule:
        return replace(self._schedule(grid), damped_steps=earlier.damped_steps)

    def search(self, space: Discretisation, survey: Survey, *, compressed: bool) -> Search:
        needs = self.grading, self._grading_for_outputs(survey), self._grading_for_jumps(space, survey)
        grading = self.settings.grading or min(max(needs), _STEEPEST_SEARCH_GRADING)
        grids, order = SearchGrids(survey, space.end), self.orders().full
        refinement = Refinement(
            lambda steps: self._schedule(grids.grid(steps, grading)), grids.fewest, grading, order
        )
        return TwoLevelSearch(self, space, survey, refinement, compressed=compressed)

    def _grading_for_outputs(self, survey: Survey) -> float:
        """Steep enough that an eighth of the steps after the start or a break come before an output."""
        if self.times is None:
            return self.orders().optimal_grading
        edges, times = np.array([0.0, *survey.breaks, self.settings.end]), self.times[self.times > 0]
        stretch = np.searchsorted(edges, times) - 1
        earliest = ((times - edges[stretch]) / np.diff(edges)[stretch]).min(initial=1.0)
        return math.log(1 / earliest, 8)

    def _grading_for_jumps(self, space: Discretisation, survey: Survey) -> float:
        """If the leading term passes a boundary's jump on, u goes like t^(α − γ) for the next order γ."""
        may_jump = not space.boundary.values.is_constant and (space.initial.jumps or survey.jumps)
        if space.has_mass or not may_jump:
            return 1.0
        gaps = (term.field_order - term.kernel.order for term in self.description.terms)
        return self.orders().full / min((gap for gap in gaps if gap > 0), default=math.inf)

    def suited(self, survey: Survey, space: Discretisation) -> Survey:
        return for_sampling(survey, space, self.settings.tolerance)

    def obstacle_in(self, space: Discretisation, survey: Survey) -> str | None:
        return scheme_checks.abrupt_boundary(space, survey)

    def warn_of_faults(self, schedule: TwoLevelSchedule, space: Discretisation, survey: Survey) -> None:
        super().warn_of_faults(schedule, space, survey)
        scheme_checks.warn_of_ringing(space, schedule)
        if self.with_terms:
            scheme_checks.warn_of_ringing_fluxes(space, survey, schedule)

    def statistics(self, schedule: Any, *, compressed: bool) -> dict[str, Any]:
        return {
            "formulation": self.formulation.name if self.description.order > 1 else None,
            "history": "compressed" if compressed else "direct",
        }
