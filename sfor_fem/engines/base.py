"""What every engine offers. A scheme sets up the equations of a step, and an engine solves them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Final

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Indices
from ..parallel import summed
from ..spatial.discretisation import Discretisation
from ..temporal.equations import StepEquations
from ..temporal.histories import History, WeightTable, create_history

OUTGROWN = "the solution grows faster than this step can follow; take more steps, or give a tolerance"
# Past this, the squares in a norm overflow.
LARGEST_VALUE: Final = 1e150
TOO_LARGE = f"the solution is no longer finite, or has grown past {LARGEST_VALUE:g}"
# A field that is smaller than this beside the largest one may be little but its rounding.
_FAINTEST_FIELD = 1e-4


def relative_changes(space: Discretisation, updates: Any, rows: Any) -> Array:
    """For each row, the largest share by which its update changes any field."""
    squares = summed(space.comm, space.layout.sums(np.abs([updates, rows]) ** 2))
    changes, sizes = np.sqrt(squares)
    sizes = np.maximum(sizes, _FAINTEST_FIELD * sizes.max(axis=1, keepdims=True))
    return (changes / np.where(sizes > 0, sizes, 1.0)).max(axis=1)


class Engine(ABC):
    """The equation in some coordinates: the entries that this rank owns, or the amplitudes of modes.

    Attributes:
        comm: The ranks that share a vector of coordinates.
        held: The coordinates that the Dirichlet conditions prescribe.
        value: u at t = 0.
        drift: The formulation's drift, which in `z` is the initial velocity.
        is_linear: Whether the residual is linear in u.
        is_modal: Whether the coordinates are amplitudes of modes, of which every rank has all.
        keeps_auxiliary: Whether it solves for the auxiliary field too, instead of having it eliminated.
        needs_full_newton: Whether the user has set options for it, so that no simplified iteration may stand
            in.
    """

    name: str
    space: Discretisation
    comm: MPI.Comm
    held: Indices
    value: Array
    drift: Array
    is_linear = True
    is_modal = False
    keeps_auxiliary = False
    needs_full_newton = False

    @property
    def global_size(self) -> int:
        """How many coordinates there are."""
        return len(self.value) if self.is_modal else self.space.global_size

    @abstractmethod
    def for_space(self, space: Discretisation) -> "Engine":
        """The same engine, in the same coordinates, for another formulation of the same problem."""

    @abstractmethod
    def tabulate(self, times: Array) -> Array:
        """For each time, a row of the numbers that the equation needs then. The first is the time."""

    @abstractmethod
    def held_values(self, times: Array) -> Callable[[int], Array]:
        """A function from the index of a time to the prescribed coordinates then."""

    @abstractmethod
    def load(self, equations: StepEquations) -> None:
        """Take up these equations, to which the methods below then refer."""

    @abstractmethod
    def solve(self, guess: Array | None) -> Array:
        """Their increments, to rounding, or a `SolveError`."""

    @abstractmethod
    def residual(self, increments: Array) -> Array:
        """A row for each stage, with 0 in the held entries."""

    @abstractmethod
    def linearise(self, increments: Array, *, may_reuse: bool = False) -> None:
        """Prepare `response`, with a Jacobian that may be the same for all stages.

        With `may_reuse`, the last Jacobian was for the same step and nearly the same u.
        """

    @abstractmethod
    def response(self, residual: Array, tolerance: float) -> Array:
        """The solution with that Jacobian, to about this relative tolerance."""

    @property
    def precision(self) -> float:
        """The relative error of `response` as Newton's update, if that is known to be small, or else 1."""
        return 1.0

    def update(self, increments: Array, residual: Array, tolerance: float) -> Array:
        """The response as Newton's update: `increments - update` also has the right conserved totals."""
        return self.response(residual, tolerance)

    @abstractmethod
    def norms(self, rows: Array) -> Array:
        """The L2 norm of each field, in each row."""

    def rough_norms(self, rows: Array) -> Array:
        """Within a small factor of `norms`, and cheaper."""
        return self.norms(rows)

    def per_field(self, numbers: Array) -> Any:
        """What multiplies each field's coordinates by its own number.

        Modes mix the fields, and take the least.
        """
        return numbers.min()

    def field(self, coordinates: Array) -> Array:
        """The entries of the function that this rank owns."""
        return coordinates

    @property
    def wants_guess(self) -> bool:
        """Whether `solve` gains from a guess."""
        return False

    def masks(self) -> dict[float, Any]:
        """For each leading order, 1 on the coordinates of its fields."""
        return {self.space.description.order: np.ones(len(self.value))}

    def history(self, table: WeightTable, size: int) -> History:
        return create_history(table, size)

    @abstractmethod
    def statistics(self) -> dict[str, int]:
        """Counters of the work done."""
