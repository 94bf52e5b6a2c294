"""What any run gives its caller: outputs, and word of its progress."""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..engines.krylov.reduction import Trajectory

# An output this close after a grid point, relatively, is that point but for rounding.
COINCIDENT: Final = 1e-14
# Outputs are worked out together, up to so many numbers at once.
_BATCH_ENTRIES: Final = 2**17


class Output(NamedTuple):
    """u at a time, or its amplitude at the angular frequency `time`.

    Attributes:
        terms: If they were asked for, a row for each of the description's memory terms.
    """

    time: float
    values: Array
    terms: Array | None = None

    @property
    def rows(self) -> Array:
        """u, and then the terms if it has them."""
        return self.values[None] if self.terms is None else np.vstack([self.values, self.terms])


class Progress(NamedTuple):
    """Where the run under way stands. A search for a tolerance has several.

    Attributes:
        step: How many of its steps are done.
        fraction: About how much of it is done.
        has_history: Whether a checkpoint would save these steps. Those on Krylov modes are taken again.
    """

    step: int
    fraction: float
    has_history: bool


# Called between steps, whenever the state is fit for a checkpoint.
Pause = Callable[[Progress], None]


def carry_on(_: Progress) -> None:
    """The pause of a caller who has nothing to do between steps."""


def batch_size(entries: int) -> int:
    """How many outputs to work out together, if each has so many entries."""
    return max(_BATCH_ENTRIES // max(entries, 1), 1)


def outputs_of(trajectory: Trajectory, times: Array) -> list[Output]:
    """Those that were reached."""
    values, _, terms = trajectory
    return [
        Output(time, values[index], None if terms is None else terms[index])
        for index, time in enumerate(times[: len(values)].tolist())
    ]
