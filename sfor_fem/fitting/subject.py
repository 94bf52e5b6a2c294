"""What is fitted: something that makes a problem for any values of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from ..control.run import Output, Pause
from ..control.settings import Settings
from .matching import Comparison

# Parameters are moved by multiples of this share, to see what they change besides numbers.
_NUDGE = 1e-4

Values = Mapping[str, float]
# Gives a row of numbers, which may be complex, for each of some outputs.
Reader = Callable[[Sequence[Output]], Array]


def nudged(values: Values) -> Values:
    """Values close by, of which none is 0 and no two are equal."""
    return {name: (values[name] or _NUDGE) * (1 - _NUDGE * k) for k, name in enumerate(values, 1)}


class Setup(NamedTuple):
    """One run.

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


class Subject(ABC):
    """A model together with its data: a case file, or a function in Python.

    Attributes:
        options: The keywords of `solve`, at the start.
        accuracy: What the mesh is chosen for. None if it is given.
        mesh_advice: What to do about a mesh that is too coarse.
    """

    comm: Any
    comparison: Comparison
    options: Mapping[str, Any]
    accuracy: float | None = None
    mesh_advice = "refine the mesh, or raise the degree"

    @abstractmethod
    def setups(self, values: Values) -> Iterable[Setup]:
        """One for each of the comparison's `conditions`."""

    def finer_setups(self, values: Values) -> Iterable[Setup]:
        """The same at one degree more, or none if they cannot be built."""
        return ()

    def choose_mesh(self, values: Values, settings: Settings, times: Array, pause: Pause) -> None:
        """Find one that meets the accuracy, and hold it for the setups that follow."""
        raise NotImplementedError

    def check_forms(self, space: Any) -> None:
        """Called after each prediction, with its discretisation."""
        return
