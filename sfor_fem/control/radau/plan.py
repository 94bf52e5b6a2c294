"""The plan of a run by Radau's method."""

from typing import Any, Final

from ...errors import InputError
from ...model.formulations import FORMULATIONS, Formulation
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.kernels import Caputo
from ...temporal.survey import Survey
from ..plan import Orders, Plan
from ..search import Search
from .search import RadauSearch
from .steps import RadauSchedule

# On a given grid, the method has three stages and so order 5, and no other error that would show.
_STAGES: Final = 3
_ORDER: Final = 2.0 * _STAGES - 1
_ACCURACY: Final = 1e-13
# A steeper grading would lengthen the late steps by more than the first ones gain. Checkpoints fix it.
_STEEPEST_GRADING: Final = 8.0
# What the iteration may leave on steps that are used again. More would show in the difference of two runs.
_REPLAY_ACCURACY = 1e-12


class RadauPlan(Plan):
    def _require_suitable_settings(self) -> None:
        settings = self.settings
        if settings.tolerance is not None and settings.grading is not None:
            raise InputError(
                "grading: with a tolerance, 'radau' chooses its own steps; leave the grading out"
            )
        if settings.formulation != "z" and self.description.order > 1:
            raise InputError(
                "formulation: 'radau' needs no reduction of the order; leave the formulation out"
            )
        if settings.history == "direct":
            raise InputError("history: 'radau' keeps the past in exponential modes, so it cannot be 'direct'")

    @property
    def formulation(self) -> Formulation:
        """The method takes the singular source as a velocity, which is what `z` makes of it."""
        return FORMULATIONS["z" if self.description.order > 1 else "v"]

    def _regularity(self) -> float:
        """σ, where u starts like t^σ. With whole orders only, it is smooth."""
        description = self.description
        if all(term.kernel.order in (1, 2) and type(term.kernel) is Caputo for term in description.terms):
            return _ORDER
        return min((field.order for field in description.fields if field.order > 0), default=1.0)

    def _full_order(self) -> float:
        """Below order 1, the stages' own order of 3 shows through."""
        return min(_ORDER, _STAGES + 1 + self._regularity())

    def _default_grading(self) -> float:
        return min(self._full_order() / self._regularity(), _STEEPEST_GRADING)

    def orders(self) -> Orders:
        full, regularity = self._full_order(), self._regularity()
        return Orders(full, full / regularity, min(full, self.grading * regularity))

    def fixed_schedule(self) -> RadauSchedule | None:
        grid = self._given_grid()
        return None if grid is None else RadauSchedule(grid, _STAGES, _ACCURACY)

    def schedule_like(self, earlier: RadauSchedule, grid: Grid) -> RadauSchedule:
        return earlier._replace(grid=grid, accuracy=min(earlier.accuracy, _REPLAY_ACCURACY))

    def search(self, space: Discretisation, survey: Survey) -> Search:
        assert self.settings.tolerance is not None
        return RadauSearch(
            space,
            survey,
            self.times,
            self.settings.tolerance,
            with_terms=self.with_terms,
            negligible=self.negligible,
        )

    def statistics(self, schedule: RadauSchedule | None) -> dict[str, Any]:
        return {"stages": None if schedule is None else schedule.stages, "history": "compressed"}
