"""What a search for a mesh is asked for."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from ..arrays import Array
from ..control.run import Pause, carry_on
from ..control.settings import Settings
from ..meshes.domains import GroupedMesh


class ModelLike(Protocol):
    """A problem on one mesh, with what is read from it."""

    @property
    def problem(self) -> Any: ...
    @property
    def domain(self) -> GroupedMesh: ...
    @property
    def degree(self) -> int: ...

    @property
    def fields(self) -> Any:
        """Each with its `name` and its `parts`. If there are none, every space that is not mixed is one."""

    @property
    def quantities(self) -> Any:
        """With their `names`, whether they `needs_terms`, and a `reader` for a discretisation."""


class Goal(NamedTuple):
    """A model that can be made on any mesh, and how well it is to be solved.

    Attributes:
        build: Makes the model on a mesh, at a degree.
        settings: How it is solved. Their tolerance is a bound on that of the answer.
        times: The output times, or frequencies.
        degree: That of the answer, if the user has fixed it.
        probes: The points, as typed.
        covers_time: False if the settings' own steps or tolerance are to stand.
        probes_key: What messages call the probes.
        pause: Called between the steps of each solve.
    """

    build: Callable[[GroupedMesh, int], ModelLike]
    settings: Settings
    times: Array
    accuracy: float
    degree: int | None
    probes: Sequence[Sequence[float]]
    covers_time: bool
    probes_key: str = "probes"
    pause: Pause = carry_on
