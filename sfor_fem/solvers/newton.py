"""Newton's iteration: one loop with one test of convergence, and its simplified variant.

The simplified iteration keeps its Jacobian and gives up early, since a shorter step is then the cheap cure.
`full_newton.py` has the variant that renews the Jacobian each time.
"""

from abc import ABC, abstractmethod
from typing import Any, Final, NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from .anderson import Anderson
from .linear import ROUGH_TOLERANCE

# An update within this many times the measured rounding is no longer a sign of an error.
NOISE_MARGIN = 10.0
# An update that is this large beside the last one shows that the iteration has stopped gaining.
STALLED = 0.6
# A residual within this factor of its own rounding is nothing else.
_ONLY_ROUNDING = 1e3
_TINY: Final = np.finfo(float).tiny

# A step that needs more updates with one Jacobian is too long for it.
_MOST_SIMPLIFIED = 16
# A linear step needs a second solve to confirm the first, so two rough ones are cheapest.
_LINEAR_TOLERANCE = 1e-3


class Equations(Protocol):
    """The equations of a step in rows of increments, as `engines.base.Engine` documents them."""

    comm: MPI.Comm
    held: Any
    is_linear: bool

    @property
    def precision(self) -> float: ...

    def residual(self, increments: Array) -> Array: ...

    def update(self, increments: Array, residual: Array, tolerance: float) -> Array: ...

    def rough_norms(self, rows: Array) -> Array: ...

    def per_field(self, numbers: Array) -> Any: ...


class Stages(NamedTuple):
    """The solution of one step.

    Attributes:
        increments: A row for each stage.
        rate: By how much an iteration shrank the error at worst, or 1 if that is not known.
        noise: Each field's rounding if that was measured, or else 0.
    """

    increments: Array
    rate: float
    noise: Array


class Iteration(ABC):
    """Updates the increments until what is left in each field is within the accuracy, or is rounding.

    Args:
        equations: Loaded.
        start: What the increments are added to, to give u.
        stages: How many of the rows are increments of u.
        accuracy: The error to reach, relative to a field's size. It may differ by field.
        scales: The least size of each field.

    Attributes:
        count: How many updates have been found.
        changes: The size of the last one in each field.
        sizes: That of each field after it.
        excess: The last update, as a multiple of what is allowed.
        rate: The last update beside the one before it.
        noise: As in `Stages`.
    """

    def __init__(self, equations: Any, start: Array, stages: int, accuracy: Any, scales: Array) -> None:
        self._equations, self._start, self._stages = equations, start, stages
        self._accuracy, self._scales = accuracy, np.maximum(scales, _TINY)
        self.count, self.excess, self.rate = 0, np.inf, 1.0
        self.changes, self.sizes, self.noise = np.zeros((3, len(scales)))

    def root_from(self, increments: Array, most_updates: int) -> Array:
        residual = self._equations.residual(increments)
        while self.count < most_updates:
            self.count += 1
            update = self._update(increments, residual)
            self._measure(increments, update)
            if self._has_converged():
                return increments - update
            increments, residual = self._advanced(increments, update)
            if self.count > 1 and self.rate > STALLED and self._is_rounding(increments, residual):
                return increments
        raise SolveError(f"DIVERGED_MAX_IT after {self.count} iterations")

    def _measure(self, increments: Array, update: Array) -> None:
        last = self._stages - 1
        rows = np.vstack([update[: self._stages], self._start + increments[last] - update[last]])
        norms = self._equations.rough_norms(rows)
        if not np.isfinite(norms).all():
            raise SolveError("the iteration left the range of the equation")
        self.changes, self.sizes = norms[:-1].max(axis=0), np.maximum(norms[-1], self._scales)
        previous, self.excess = self.excess, self._excess(self.changes)
        self.rate = self.excess / max(previous, _TINY) if self.count > 1 else 1.0

    def _excess(self, changes: Array) -> float:
        allowed = self._accuracy * self.sizes + NOISE_MARGIN * self.noise
        return float((changes / np.maximum(allowed, _TINY)).max())

    def _is_rounding(self, increments: Array, residual: Array) -> bool:
        """Whether a new measure of the rounding explains the last update."""
        if self.noise.all():
            return False
        self.noise = rounding(self._equations, self._start, increments, residual)
        return bool(self.noise.any()) and self._excess(self.changes) <= 1

    @abstractmethod
    def _update(self, increments: Array, residual: Array) -> Array:
        """What to subtract from the increments, or a `SolveError` if it is time to give up."""

    @abstractmethod
    def _has_converged(self) -> bool:
        """Whether the last update is the last that is needed."""

    @abstractmethod
    def _advanced(self, increments: Array, update: Array) -> tuple[Array, Array]:
        """The next increments, and their residual."""


class _Simplified(Iteration):
    def __init__(
        self, equations: Equations, start: Array, stages: int, accuracy: Any, scales: Array, known_rate: float
    ) -> None:
        super().__init__(equations, start, stages, accuracy, scales)
        self._anderson, self._known_rate = Anderson(equations.comm), known_rate
        self._previous_rate = self._worst_rate = 0.0
        # The Jacobian of a nonlinear step is itself rough.
        self._tolerance = _LINEAR_TOLERANCE if equations.is_linear else ROUGH_TOLERANCE

    @property
    def worst_rate(self) -> float:
        """As in `Stages`. A rough linear solve may have been lucky."""
        return min(max(self._worst_rate, self._tolerance), 1.0) if self.count > 1 else 1.0

    def _update(self, increments: Array, residual: Array) -> Array:
        # The last update was larger than both of the two before it.
        if self.count > 3 and self.rate > 1 and self.rate * self._previous_rate > 1:
            raise SolveError("the simplified Newton iteration diverges")
        self._previous_rate = self.rate
        return self._equations.update(increments, residual, self._tolerance)

    def _has_converged(self) -> bool:
        rate = self.rate
        if self.count > 1:
            self._worst_rate = max(self._worst_rate, rate)
        elif len(self.sizes) == 1:
            # With several fields, only a second iteration shows a field that is nothing but rounding.
            rate = min(self._equations.precision, self._known_rate)
        # The updates still to come are a geometric series.
        share_left = rate / (1 - rate) if rate < 1 / 2 else 1.0
        return share_left * self.excess <= 1

    def _advanced(self, increments: Array, update: Array) -> tuple[Array, Array]:
        weights = self._equations.per_field(1 / self.sizes)
        increments = self._anderson.next_iterate(increments, update, weights)
        return increments, self._equations.residual(increments)


def iterate(
    equations: Equations, start: Array, guess: Array, accuracy: Any, scales: Array, known_rate: float = 1.0
) -> Stages:
    """The simplified iteration, on equations that have been linearised.

    Args:
        equations: Loaded.
        start: What the last row of increments is added to, to give u.
        guess: The first increments, with the right held entries.
        accuracy: The error to reach, relative to a field's size: a number, or one for each field.
        scales: The least size of each field.
        known_rate: That of the same step with other stages.
    """
    iteration = _Simplified(equations, start, len(guess), accuracy, scales, known_rate)
    increments = iteration.root_from(guess, _MOST_SIMPLIFIED)
    return Stages(increments, iteration.worst_rate, iteration.noise)


def rounding(equations: Equations, start: Array, increments: Array, residual: Array | None = None) -> Array:
    """The size in each field of the error that rounding leaves in the stages.

    A change in the last digits alters the residual by little else than its rounding. Far from a root that
    measure means nothing. So where the increments may not be one, give their `residual`: a field then gets 0
    unless its residual is itself no more than rounding.
    """
    is_root = residual is None
    residual = equations.residual(increments) if residual is None else residual
    last_digits = np.random.default_rng(equations.comm.rank).uniform(-4, 4, increments.shape)
    change = np.finfo(float).eps * last_digits * (np.abs(start) + np.abs(increments))
    change[:, equations.held] = 0
    difference = equations.residual(increments + change) - residual
    imbalances, roundings = (equations.rough_norms(rows).max(axis=0) for rows in (residual, difference))
    is_measured = is_root | (imbalances <= _ONLY_ROUNDING * roundings)
    if not is_measured.any():
        return np.zeros_like(roundings)
    noise = equations.rough_norms(equations.update(increments, difference, ROUGH_TOLERANCE)).max(axis=0)
    return is_measured * np.nan_to_num(noise, posinf=0.0)
