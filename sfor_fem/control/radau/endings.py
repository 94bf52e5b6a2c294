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
# It sticks if so many steps cover less than this share of the run, while on this share of them one switch
# flips at one point and an iteration fails.
_WINDOW, _SLOW, _CHATTER = 60, 0.01, 0.15


def collapse(time: float, growth: Sequence[tuple[float, float]], cause: str) -> SolveError:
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
    return SolveError(
        f"no step, however short, gets past t = {time:.9g} ({cause}); the equation may have no solution "
        "beyond it, as when u reaches a pole or a switch that sends it back",
        time,
    )


class Stuck(SolveError):
    """The solution sticks at a switch, which no tolerance can change."""


class Sticking:
    """Tells a solution that chatters at a switch from one that passes many."""

    def __init__(self, end: float) -> None:
        self._end = end
        self._begin(0.0)

    def _begin(self, time: float) -> None:
        self._start, self._steps, self._failures = time, 0, 0
        self._flips: Any = 0

    def observe(self, comm: MPI.Comm, time: float, flips: Array, failures: int) -> None:
        """After a step that ends at `time`. `flips` says for each switch and point whether it has flipped."""
        self._steps, self._failures, self._flips = (
            self._steps + 1,
            self._failures + failures,
            self._flips + flips,
        )
        if self._steps < _WINDOW:
            return
        is_slow = time - self._start < _SLOW * self._end
        if is_slow and min(largest(comm, self._flips), self._failures) >= _CHATTER * _WINDOW:
            raise Stuck(
                f"the solution sticks at a switch at t = {self._start:.6g}, since both sides of it drive the "
                "solution back; write the switch smoothly, as (1 + tanh((a - b)/w))/2 for a > b and "
                "tanh(a/w) for sign(a), where the width w is the error that you accept in a",
                self._start,
            )
        self._begin(time)
