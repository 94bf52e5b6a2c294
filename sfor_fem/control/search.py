"""What every search for a tolerance offers."""

from abc import ABC, abstractmethod

from ..engines.base import Engine
from ..engines.krylov.reduction import Trajectory
from .march import Schedule, State
from .run import Pause


class Search(ABC):
    """Finds a schedule on which the error at the output times is within the tolerance.

    Attributes:
        schedule: The one that was accepted.
        error_estimate: The error of the outputs that it gave, relative to the largest L2 norm of each field.
        total_steps: How many steps were tried in all.
        damped: The relative size of the oscillation that it has damped instead of following it.
        grading: That of its grids, if they are graded.
    """

    schedule: Schedule | None = None
    error_estimate: float | None = None
    total_steps = 0
    damped = 0.0
    grading: float | None = None

    @abstractmethod
    def first_schedule(self) -> Schedule:
        """A cheap schedule that follows the data, for a first look at the solution."""

    @abstractmethod
    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        """The outputs of the accepted run. If the solution ends early, those before that which are accurate.

        A search that is asked again, with another engine, starts from the beginning.
        """

    @abstractmethod
    def state(self) -> State:
        """Where the search stands. Once a schedule is accepted, that has no vectors."""

    @abstractmethod
    def restore(self, state: State) -> None: ...
