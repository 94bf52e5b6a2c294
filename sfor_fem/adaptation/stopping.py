"""Decides when more rounds would not help, and says why."""

import math

import numpy as np

from ..errors import SolveError
from ..limits import MAX_ADAPTED_UNKNOWNS, MAX_DENSE_UNKNOWNS, MAX_ROUNDS, available_memory
from ..meshes.distribution import gathered
from ..meshes.domains import GroupedMesh
from ..model.description import Description
from ..model.space_derivatives import space_derivatives_in
from .checking import CheckedRun
from .estimating import Estimate
from .goal import Goal
from .indicators import Indicators
from .rounds import MOST_WATCHES, Round, node_count
from .trial import Trial

# By dimension, the bytes that a round needs for an unknown, its factors included. Each output adds 3 doubles.
_BYTES_PER_UNKNOWN = {1: 5e3, 2: 2e4, 3: 8e4}
# Two meshes that fail within this share of one time have met the end of the solution itself.
_SAME_ENDING = 0.05
# So many meshes may fail, each at another time, before the search gives up with this advice.
_MOST_FAILURES = 5
ERRATIC = (
    "each mesh fails at another time, so a field may dip below 0 at a front, where the equation cannot take "
    "that; write max(u, 0) for such a u"
)
# Progress is judged over so many rounds or checks, and is a fall by this factor.
_PATIENCE, _PROGRESS = 3, 2
# An error that stalls below this is rounding.
_NEAR_ROUNDING = 1e-8
# The trend of the errors is trusted once they are below this, and the unknowns past this share of the limit.
_RESOLVED, _LARGE = 0.03, 1 / 16
# A search is hopeless if that trend would pass the limit by this factor.
_HOPELESS = 30


class Stopping:
    """Follows the rounds of one search.

    Attributes:
        most_unknowns: The stated limit, or what fits into memory if that is less.
    """

    def __init__(self, goal: Goal, start: GroupedMesh) -> None:
        dimension, self._accuracy = start.mesh.topology.dim, goal.accuracy
        per_unknown = _BYTES_PER_UNKNOWN[dimension] + 3 * 8 * (len(goal.times) + MOST_WATCHES)
        fitting = available_memory(start.mesh.comm) / per_unknown
        self.most_unknowns = int(min(MAX_ADAPTED_UNKNOWNS[dimension], fitting))
        self._failure_times: list[float] = []
        self._unknowns: list[int] = []
        self._errors: list[float] = []
        self._checks: list[float] = []

    def allow_for(self, description: Description) -> None:
        """A dense operator has a limit of its own."""
        if any(map(space_derivatives_in, description.operator_forms)):
            self.most_unknowns = min(self.most_unknowns, MAX_DENSE_UNKNOWNS)

    def is_too_large(self, this: Round, following: Round, trial: Trial) -> bool:
        per_node = trial.unknowns / node_count(this.domain, this.degree)
        return per_node * node_count(following.domain, following.degree) > self.most_unknowns

    def note(self, failure: SolveError | None) -> None:
        """Take note of how a round's run has ended."""
        self._failure_times = [] if failure is None else [*self._failure_times, failure.time or 0.0]

    @property
    def mesh_has_failed(self) -> bool:
        """Whether the last run ended early, and not where the one before it did."""
        times = self._failure_times
        is_repeated = len(times) > 1 and math.isclose(times[-1], times[-2], rel_tol=_SAME_ENDING)
        return bool(times) and not is_repeated

    @property
    def is_erratic(self) -> bool:
        return self.mesh_has_failed and len(self._failure_times) >= _MOST_FAILURES

    def reason(
        self,
        this: Round,
        following: Round | None,
        trial: Trial,
        estimate: Estimate,
        check: CheckedRun | None,
    ) -> str:
        """Why not to go on to `following`, or nothing. `check` is this round's, if it had one."""
        if following is None:
            return _dead_end(this, estimate.indicators)
        self._unknowns.append(trial.unknowns)
        self._errors.append(estimate.error)
        if check is not None:
            self._checks.append(check.error)
        is_rounding = _has_stalled(self._errors) and 0 < estimate.error < _NEAR_ROUNDING
        if is_rounding or _has_stalled(self._checks):
            if (check or estimate).error < _NEAR_ROUNDING:
                return "rounding keeps it from falling"
            return "finer meshes do not lower it; the value may be 0, or infinite, or very sensitive"
        if self.is_too_large(this, following, trial) or self._is_hopeless():
            return f"less would take more than the limit of {self.most_unknowns:,} unknowns"
        return f"the limit of {MAX_ROUNDS} rounds is used up" if this.number >= MAX_ROUNDS else ""

    def _is_hopeless(self) -> bool:
        """Whether the order at which the error has lately fallen would need far more than the limit."""
        unknowns, errors = self._unknowns[-_PATIENCE - 1 :], self._errors[-_PATIENCE - 1 :]
        if unknowns[-1] < max(_LARGE * self.most_unknowns, 2 * unknowns[0]):
            return False
        if not self._accuracy < errors[-1] < errors[0] < _RESOLVED:
            return False
        order = math.log(errors[0] / errors[-1]) / math.log(unknowns[-1] / unknowns[0])
        return errors[-1] * (unknowns[-1] / (_HOPELESS * self.most_unknowns)) ** order > self._accuracy


def _has_stalled(errors: list[float]) -> bool:
    if len(errors) < _PATIENCE:
        return False
    first, *later = errors[-_PATIENCE:]
    return min(later) > first / _PROGRESS


def _dead_end(this: Round, indicators: Indicators) -> str:
    whole = gathered(this.domain)
    worst = np.maximum(indicators.l2.shares, indicators.probes.shares).argmax()
    point = ", ".join(f"{x:.6g}" for x in whole.points[whole.cells[worst]].mean(axis=0).round(12))
    return f"the cells at ({point}) are as small as rounding allows; the solution is singular there"
