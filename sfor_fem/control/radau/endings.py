"""Says why an adaptive run cannot go on."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...engines.base import TOO_LARGE
from ...errors import SolveError
from ...parallel import largest

# A solution is unbounded if it gains about as much while the steps shrink by this factor as it did while they
# shrank by the same factor before. One that stays bounded gains far less.
_SHRINKING, _AS_MUCH = 1e3, 0.5
# It sticks if within this share of the run one switch flips at one point on so many tries, and so many
# iterations fail. Passing a switch takes far fewer.
_BRIEF, _FLIPS, _FAILURES = 0.01, 40, 16
_SMOOTH_FORM = (
    "write the switch smoothly, as (1 + tanh((a - b)/w))/2 for a > b and tanh(a/w) for sign(a), "
    "where the width w is the error that you accept in a"
)


class Stuck(SolveError):
    """The solution sticks at a switch, which no tolerance can change."""


def collapse(
    time: float, growth: Sequence[tuple[float, float]], cause: str, *, has_switches: bool
) -> SolveError:
    """`growth` has the length of each accepted step and the size of u after it.

    `cause` ended the last try.
    """
    if cause == TOO_LARGE:
        return SolveError(f"{TOO_LARGE} at t = {time:.9g}", time)
    if growth:
        lengths, sizes = np.array(growth).T
        earlier, later = (np.flatnonzero(lengths > lengths[-1] * _SHRINKING**power) for power in (2, 1))
        if len(earlier):
            first_gain, second_gain = np.diff([sizes[earlier[-1]], sizes[later[-1]], sizes[-1]])
            if second_gain >= _AS_MUCH * first_gain > 0:
                return SolveError(f"the solution blows up at t = {time:.9g}", time)
    message = f"no step, however short, gets past t = {time:.9g} ({cause})"
    if has_switches:
        return Stuck(f"{message}; if the solution sticks at a switch there, {_SMOOTH_FORM}", time)
    return SolveError(
        f"{message}; the equation may have no solution beyond it, as when u reaches a pole", time
    )


class Sticking:
    """Tells a solution that chatters at a switch from one that passes many."""

    def __init__(self, comm: MPI.Comm, end: float) -> None:
        self._comm, self._end = comm, end
        self._begin(0.0)

    def _begin(self, time: float) -> None:
        self._start, self._failures = time, 0
        self._flips: Any = 0

    def observe(self, time: float, flips: Array | None) -> None:
        """After a try from `time`. `flips` counts those of each switch and point, or is None if it failed."""
        if time - self._start > _BRIEF * self._end:
            self._begin(time)
        if flips is not None:
            self._flips = self._flips + flips
            return
        self._failures += 1
        if self._failures >= _FAILURES and largest(self._comm, self._flips) >= _FLIPS:
            cause = "since both sides of it drive the solution back"
            raise Stuck(f"the solution sticks at a switch at t = {time:.6g}, {cause}; {_SMOOTH_FORM}", time)
