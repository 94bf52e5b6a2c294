"""What is fitted: something that makes a problem for any values of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..meshes.domains import Domain
from .matching import Observations, Target
from .measurements import MeasuredData

# Gives a row of numbers, which may be complex, for each of some outputs.
Reader = Callable[[Sequence[Output]], Array]


class Setup(NamedTuple):
    """What to solve for one set of values.

    Attributes:
        options: The keywords of `solve`.
        reader: Takes the discretisation of the run.
        probes: Where the measurements were made, if that is known.
        with_terms: Whether the reader needs the memory terms.
    """

    problem: Any
    options: Mapping[str, Any]
    reader: Callable[[Any], Reader]
    probes: Array | None = None
    with_terms: bool = False


class ChosenMesh(NamedTuple):
    """A mesh and a degree that met the accuracy at some values, and the tolerance that went with them.

    Attributes:
        anchors: For each axis of a box, the cuts that move with the parameters, at those values.
    """

    domain: Domain
    degree: int
    tolerance: float | None
    anchors: list[Array] | None


class Subject(ABC):
    """A model together with its data.

    Attributes:
        options: The keywords of `solve`, at the start.
        targets: What each column of the data is compared with.
        accuracy: What the mesh is chosen for. None if it is given.
        mesh_advice: What to do about a mesh that is too coarse.
        may_compile: Whether other values may give other forms.
    """

    comm: Any
    data: MeasuredData
    options: Mapping[str, Any]
    targets: list[Target]
    observations: Observations
    accuracy: float | None = None
    mesh_advice = "refine the mesh, or raise the degree"
    may_compile = True

    @abstractmethod
    def setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup: ...

    def finer_setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup | None:
        """The same at a higher degree, if that can be built."""
        return None

    def chosen_mesh(
        self, values: dict[str, float], settings: Settings, times: Array, pause: Pause
    ) -> ChosenMesh | None:
        """None if the mesh is given."""
        return None
