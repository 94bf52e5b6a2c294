"""What is settled before a run starts. Each family of schemes has a `Plan` of its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..arrays import Array
from ..model.description import Description
from ..model.formulations import Formulation
from ..spatial.discretisation import Discretisation
from ..temporal.grids import Grid, graded_grid
from ..temporal.survey import Survey
from .march import Schedule
from .scheme_checks import warn_of_unresolved_data
from .search import Search
from .settings import Settings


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
        scheme: Its name. It is never "auto".
        reason: Why it was chosen.
    """

    description: Description
    settings: Settings
    times: Array | None
    with_terms: bool
    negligible: float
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

    def search(self, space: Discretisation, survey: Survey, *, compressed: bool) -> Search:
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

    def obstacle_in(self, space: Discretisation, survey: Survey) -> str | None:
        """What in the data keeps this scheme from converging, if anything does, after the key at fault."""
        return None

    def warn_of_faults(self, schedule: Any, space: Discretisation, survey: Survey) -> None:
        """Those that a fixed schedule would have on these data."""
        key = "steps" if self.settings.grid is None else "grid"
        warn_of_unresolved_data(schedule.grid, survey, self.settings.breaks, key)

    @abstractmethod
    def statistics(self, schedule: Any, *, compressed: bool) -> dict[str, Any]:
        """The entries of a report that depend on the scheme, where they are not None."""
