"""What is settled before a run starts. Each family of schemes has a `Plan` of its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..model.description import Description
from ..model.formulations import Formulation
from ..spatial.discretisation import Discretisation
from ..temporal.grids import Grid, graded_grid
from ..temporal.survey import Survey
from .march import Schedule
from .search import Search
from .settings import Settings

# A warning names at most so many times.
_MOST_LISTED: Final = 5


class Orders(NamedTuple):
    """What theory says of convergence with given steps.

    Attributes:
        full: The order on a well-graded grid.
        optimal_grading: The least grading that gives it at every step.
        predicted: The order of the largest error over all steps, with the plan's grading.
    """

    full: float
    optimal_grading: float
    predicted: float


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """A scheme for a problem. Making one refuses the settings that do not suit it.

    Attributes:
        times: The output times, ascending. None stands for every step.
        with_terms: Whether the outputs hold the memory terms too.
        negligible: The relative size of an oscillation that a search may damp, if it holds the steps back.
        compressed: Whether the history is compressed, where the scheme has a choice.
        scheme: Its name. It is never "auto".
        reason: Why it was chosen.
    """

    description: Description
    settings: Settings
    times: Array | None
    with_terms: bool
    negligible: float
    compressed: bool
    scheme: str
    reason: str

    def __post_init__(self) -> None:
        self._require_suitable_settings()

    @abstractmethod
    def _require_suitable_settings(self) -> None: ...

    @property
    @abstractmethod
    def formulation(self) -> Formulation: ...

    @property
    def grading(self) -> float:
        return self.settings.grading or self._default_grading()

    @abstractmethod
    def _default_grading(self) -> float: ...

    @abstractmethod
    def orders(self) -> Orders: ...

    @abstractmethod
    def fixed_schedule(self) -> Schedule | None:
        """The steps, or None if a search has to find them."""

    def search(self, space: Discretisation, survey: Survey) -> Search:
        """A new search for the tolerance, where there is no fixed schedule."""
        raise NotImplementedError

    @abstractmethod
    def schedule_like(self, earlier: Any, grid: Grid) -> Schedule:
        """A schedule that this scheme had for a problem close to this one, carried over to a grid."""

    def _given_grid(self) -> Grid | None:
        settings = self.settings
        if settings.steps is None:
            return settings.grid
        return graded_grid(settings.end, settings.steps, self.grading, settings.breaks)

    def suited(self, survey: Survey, space: Discretisation) -> Survey:
        """The survey, with any further limits that this scheme's way of reading the data sets."""
        return survey

    def checked(self, space: Discretisation, survey: Survey | None) -> "Plan":
        """This plan, or another if it does not suit the data. Warns of what given steps would get wrong."""
        if survey is not None and (schedule := self.fixed_schedule()) is not None:
            _warn_of_undeclared_jumps(survey, self.settings.breaks)
            _warn_of_long_steps(schedule.grid, survey, "steps" if self.settings.grid is None else "grid")
        return self

    @abstractmethod
    def statistics(self, schedule: Any) -> dict[str, Any]:
        """The entries of a report that depend on the scheme. `schedule` is None after a failed search."""


def _warn_of_undeclared_jumps(survey: Survey, declared: tuple[float, ...]) -> None:
    missed = [f"{time:.15g}" for time in survey.jumps if time not in declared]
    if len(missed) > _MOST_LISTED:
        missed[_MOST_LISTED:] = ["..."]
    if missed:
        warn(f"breaks: the data jump at t = {', '.join(missed)}; list it in breaks to keep the order")


def _warn_of_long_steps(grid: Grid, survey: Survey, key: str) -> None:
    # The pieces between all edges and grid points each lie in one step and in one range.
    starts = np.union1d(grid.times[:-1], survey.edges[:-1])
    steps = grid.steps[np.searchsorted(grid.times[:-1], starts, "right") - 1]
    limits = survey.limits_at(starts)
    worst = int((steps / limits).argmax())
    # They are compared as they are shown, so that the advice can be followed to the letter.
    step, limit = f"{steps[worst]:.3g}", f"{limits[worst]:.3g}"
    if float(step) > float(limit):
        warn(
            f"{key}: the grid does not resolve the data near t = {starts[worst]:.6g}, where a step of "
            f"{step} should be at most {limit}; take more steps, or give a tolerance"
        )
