"""Newton's iteration: one loop and one measure of an update, with a Jacobian that is kept or renewed.

The simplified iteration keeps its Jacobian and gives up early, since a shorter step is then the cheap cure.
The full one renews it each time and searches along the update.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import SolveError
from ..parallel import length, summed
from .anderson import Anderson
from .petsc_options import NewtonOptions

# An update within this many times the measured rounding is no longer a sign of an error.
NOISE_MARGIN = 10.0
# An update that is this large beside the last one shows that the iteration has stopped gaining.
_STALLED = 0.6
# A residual within this factor of its own rounding is nothing else.
_ONLY_ROUNDING = 1e3
_TINY = np.finfo(float).tiny

_MOST_SIMPLIFIED = 16
# The linear solves of a nonlinear iteration gain nothing beyond the first of these, and need the second.
_TIGHTEST_NONLINEAR, _LOOSEST = 1e-2, 0.1
# In between, they are this much more accurate than the iteration's rate.
_RATE_SHARE = 0.4
# A linear step needs a second solve to confirm the first, so two rough ones are cheapest. If they gain
# little, the preconditioner hides errors, and the solves go as far as rounding in the decoupling allows.
_ROUGH_LINEAR, _TIGHTEST_LINEAR = 1e-3, 1e-7
# An iteration that is slower than this is worth accelerating.
_SLOW = 0.05

# A huge Jacobian makes updates small too, so the residual must be this small beside the equation's terms.
_BALANCED = 1e-6
# A line search tries these shares of the update in turn.
_SHARES = 3.0 ** -np.arange(20)
# After a failure, so many updates are tried, each up to this share of u, until one is this small.
_MOST_STRIDES, _STRIDE, _NEAR = 60, 0.2, 1e-4
_NOT_FINITE = (
    "the equation has no finite value there; finite elements undershoot beside a steep front, "
    "so under a root write max(u, 0) for u"
)


class Equations(Protocol):
    """The equations of a step in rows of increments, as `engines.base.Engine` documents them."""

    comm: MPI.Comm
    held: Any
    is_linear: bool

    def residual(self, increments: Array) -> Array: ...

    def correction(self, residual: Array, tolerance: float) -> tuple[Array, float]: ...

    def conserving(self, increments: Array, update: Array, slack: float = 0.0) -> Array: ...

    def rough_norms(self, rows: Array) -> Array: ...

    def per_field(self, numbers: Array) -> Any: ...


class ExactEquations(Equations, Protocol):
    """Those that can also solve with their exact Jacobian, as `SteppingEngine` documents them."""

    def update(self, increments: Array, residual: Array) -> Array: ...

    def response(self, residual: Array) -> Array: ...

    def diagonal_of_terms(self) -> Array: ...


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


class _Iteration(ABC):
    """Updates the increments until what is left in each field is within the accuracy, or is rounding.

    Args:
        equations: Loaded.
        start: What the increments are added to, to give u.
        accuracy: The error to reach, relative to a field's size. It may differ by field.
        scales: The least size of each field.
        stages: How many of the rows are increments of u.

    Attributes:
        count: How many updates have been found.
        excess: The last update, as a multiple of what is allowed.
        rate: The last update beside the one before it.
    """

    most: int

    def __init__(self, equations: Any, start: Array, accuracy: Any, scales: Array, stages: int) -> None:
        self._equations, self._start, self._stages = equations, start, stages
        self._accuracy, self._scales = accuracy, np.maximum(scales, _TINY)
        self.noise = np.zeros(len(scales))
        self.count, self.excess, self.rate = 0, np.inf, 1.0

    def root_from(self, increments: Array) -> Array:
        equations = self._equations
        residual = equations.residual(increments)
        while self.count < self.most:
            self.count += 1
            update = self._update(increments, residual)
            changes, self._sizes = self._measured(increments, update)
            last, self.excess = self.excess, self._excess(changes)
            self.rate = self.excess / max(last, _TINY) if self.count > 1 else 1.0
            if self._is_settled(residual):
                return increments - update
            if self.count > 1 and self.rate > _STALLED and self._is_rounding(increments - update, changes):
                return increments - update
            increments, residual = self._advanced(increments, update, residual)
        raise SolveError(f"DIVERGED_MAX_IT after {self.count} iterations")

    def _measured(self, increments: Array, update: Array) -> tuple[Array, Array]:
        """The size in each field of an update, and of u after it."""
        last = self._stages - 1
        rows = np.vstack([update[: self._stages], self._start + increments[last] - update[last]])
        norms = self._equations.rough_norms(rows)
        if not np.isfinite(norms).all():
            raise SolveError("the iteration left the range of the equation")
        return norms[:-1].max(axis=0), np.maximum(norms[-1], self._scales)

    def _excess(self, changes: Array) -> float:
        allowed = self._accuracy * self._sizes + NOISE_MARGIN * self.noise
        return float((changes / np.maximum(allowed, _TINY)).max())

    def _is_rounding(self, increments: Array, changes: Array) -> bool:
        if self.noise.all():
            return False
        self.noise = rounding(self._equations, self._start, increments, if_balanced=True)
        return bool(self.noise.any()) and self._excess(changes) <= 1

    @abstractmethod
    def _update(self, increments: Array, residual: Array) -> Array: ...

    @abstractmethod
    def _is_settled(self, residual: Array) -> bool:
        """Whether the update that was found from this residual is the last that is needed."""

    @abstractmethod
    def _advanced(self, increments: Array, update: Array, residual: Array) -> tuple[Array, Array]:
        """The next increments and their residual, or a `SolveError` if it is time to give up."""


class _Simplified(_Iteration):
    most = _MOST_SIMPLIFIED

    def solve(self, guess: Array, known_rate: float) -> Stages:
        self._anderson, self._known_rate = Anderson(self._equations.comm), known_rate
        self._worst, self._last_rate = 0.0, 0.0
        self._tolerance = self._tolerance_for(np.min(self._accuracy) if known_rate == 1 else 0.0, known_rate)
        increments = self.root_from(guess)
        rate = min(max(self._worst, self._tolerance), 1.0) if self.count > 1 else 1.0
        return Stages(increments, rate, self.noise)

    def _update(self, increments: Array, residual: Array) -> Array:
        update, self._precision = self._equations.correction(residual, self._tolerance)
        return self._equations.conserving(increments, update, _STALLED / 2)

    def _is_settled(self, residual: Array) -> bool:
        rate = self.rate
        if self.count > 1:
            self._worst = max(self._worst, rate)
        elif len(self._scales) == 1:
            # With several fields, only a second iteration shows a field that is nothing but rounding.
            rate = min(self._precision, self._known_rate)
        return self.excess * min(rate / (1 - min(rate, _STALLED)), 1.0) <= 1

    def _advanced(self, increments: Array, update: Array, residual: Array) -> tuple[Array, Array]:
        if self.count > 2 and min(self.rate, self.rate * self._last_rate) > 1:
            raise SolveError("the simplified Newton iteration diverges")
        if self._worst < _SLOW:
            self._anderson.remember(increments, update)
            increments = increments - update
        else:
            weights = self._equations.per_field(1 / self._sizes)
            increments = self._anderson.next_iterate(increments, update, weights)
        self._last_rate, self._tolerance = self.rate, self._tolerance_for(1 / self.excess, self._worst)
        return increments, self._equations.residual(increments)

    def _tolerance_for(self, needed: float, rate: float) -> float:
        """That of the next linear solves. They need be no more accurate than the Jacobian is."""
        is_known = rate != 1
        if self._equations.is_linear:
            tightest = _TIGHTEST_LINEAR if is_known and rate > _STALLED / 2 else _ROUGH_LINEAR
        else:
            tightest = max(_TIGHTEST_NONLINEAR, _RATE_SHARE * rate if rate < 1 else 0.0)
        return min(max(needed, tightest), _LOOSEST)


class _Full(_Iteration):
    def __init__(self, equations: ExactEquations, start: Array, stages: int, options: NewtonOptions) -> None:
        super().__init__(equations, start, options.stol, equations.rough_norms(start[None])[0], stages)
        self._options, self.most = options, options.max_it

    def _update(self, increments: Array, residual: Array) -> Array:
        self._imbalance = self._length(residual)
        if self.count == 1:
            self._first_imbalance = self._imbalance
        if self._options.monitor:
            self._print(f"{self.count - 1:3d} SNES Function norm {self._imbalance:.12e}")
        if self._imbalance == np.inf:
            raise SolveError(_NOT_FINITE)
        self._magnitude = np.abs(self._start) + np.abs(increments[: self._stages]).max(axis=0)
        if self._imbalance <= max(self._options.atol, self._options.rtol * self._first_imbalance):
            self._imbalance = 0.0
            return np.zeros_like(increments)
        return self._equations.update(increments, residual)

    def _is_settled(self, residual: Array) -> bool:
        if self.excess > 1 or not self._imbalance:
            return not self._imbalance
        terms = self._length(self._equations.diagonal_of_terms() * self._magnitude)
        return self._imbalance <= _BALANCED * max(terms, self._first_imbalance)

    def _advanced(self, increments: Array, update: Array, residual: Array) -> tuple[Array, Array]:
        """Shorten the update until the residual falls."""
        for share in _SHARES:
            trial = increments - self._options.linesearch_damping * share * update
            residual = self._equations.residual(trial)
            imbalance = self._length(residual)
            if imbalance < self._imbalance or self._options.takes_whole_steps:
                return trial, residual
            if share == 1 and imbalance < np.inf and self._gains(residual):
                return trial, residual
        if self._is_rounding(increments, self._measured(increments, update)[0]):
            # The next update is judged against that rounding.
            return increments, self._equations.residual(increments)
        raise SolveError(_NOT_FINITE if imbalance == np.inf else "DIVERGED_LINE_SEARCH")

    def _gains(self, residual: Array) -> bool:
        """Whether the next update would be smaller. A residual's length hides faint fields and slow modes."""
        update = self._equations.response(residual)[: self._stages]
        return self._excess(self._equations.rough_norms(update).max(axis=0)) < _STALLED * self.excess

    def walked_from(self, guess: Array) -> Array | None:
        """A point near a root, by short updates that pass the hollows in which a line search sticks."""
        equations = self._equations
        with suppress(SolveError):
            for _ in range(_MOST_STRIDES):
                residual = equations.residual(guess)
                update = equations.update(guess, residual)
                changes, sizes = self._measured(guess, update)[0], self._measured(guess, 0 * update)[1]
                change = float(changes.max() / sizes.max())
                # Where the Jacobian is negative, the update points against the way that u is driven.
                sign = np.sign(summed(equations.comm, float(np.vdot(update, residual))))
                guess = guess - sign * update * (1.0 if change <= _STRIDE else _STRIDE / change)
                if change <= _NEAR:
                    return guess
        return None

    def solve(self, guess: Array) -> Array:
        root = self.root_from(guess)
        if self._options.converged_reason:
            self._print(f"Nonlinear solve converged in {self.count} iterations")
        return root

    def _length(self, rows: Array) -> float:
        return length(self._equations.comm, rows.ravel())

    def _print(self, line: str) -> None:
        PETSc.Sys.Print(line, comm=self._equations.comm)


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
    return _Simplified(equations, start, accuracy, scales, len(guess)).solve(guess, known_rate)


def full_newton(
    equations: ExactEquations, start: Array, guesses: list[Array], stages: int, options: NewtonOptions | None
) -> Array:
    """The increments, to rounding, from the first guess that leads to a root."""

    def iteration() -> _Full:
        return _Full(equations, start, stages, options or NewtonOptions())

    for guess in guesses:
        try:
            return iteration().solve(guess)
        except SolveError as error:
            cause = error
    # Several stages have a cheaper cure in a shorter step.
    if stages == 1 and options is None and (nearer := iteration().walked_from(guesses[-1])) is not None:
        with suppress(SolveError):
            return iteration().solve(nearer)
    raise SolveError(f"Newton's method did not converge ({cause})")


def rounding(equations: Equations, start: Array, increments: Array, *, if_balanced: bool = False) -> Array:
    """The size in each field of the error that rounding leaves in the stages.

    A change in the last digits alters the residual by little else than its rounding. With `if_balanced`, the
    answer is 0 unless the residual itself is no more than that: far from a root, the measure means nothing.
    """
    wobble = np.random.default_rng(equations.comm.rank).uniform(-4, 4, increments.shape)
    change = np.finfo(float).eps * wobble * (np.abs(start) + np.abs(increments))
    change[:, equations.held] = 0
    residual = equations.residual(increments)
    difference = equations.residual(increments + change) - residual
    imbalances, roundings = (equations.rough_norms(rows).max(axis=0) for rows in (residual, difference))
    counts = (imbalances <= _ONLY_ROUNDING * roundings) | (not if_balanced)
    if not counts.any():
        return np.zeros_like(roundings)
    update, _ = equations.correction(difference, _LOOSEST)
    noise = equations.rough_norms(equations.conserving(increments, update)).max(axis=0)
    return counts * np.nan_to_num(noise, posinf=0.0)
