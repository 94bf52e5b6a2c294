"""Newton's iteration with a new Jacobian for each update, and a search along it."""

from contextlib import suppress
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import SolveError
from ..parallel import length, summed
from .newton import STALLED, Equations, Iteration
from .petsc_options import NewtonOptions

# A huge Jacobian makes updates small too, so the residual must be this small beside the equation's terms.
_BALANCED = 1e-6
# A line search cuts the update to a third, up to so many times.
_MOST_CUTS = 19
# After a failure, so many updates are tried, each up to this share of u.
_MOST_STRIDES, _STRIDE = 60, 0.2
_NOT_FINITE = (
    "the equation has no finite value there; finite elements undershoot beside a steep front, "
    "so under a root write max(u, 0) for u"
)


class ExactEquations(Equations, Protocol):
    """Those that can also solve with their exact Jacobian, as `SteppingEngine` documents them."""

    def full_update(self, increments: Array, residual: Array) -> Array: ...

    def response(self, residual: Array) -> Array: ...

    def diagonal_of_terms(self) -> Array: ...


def full_newton(
    equations: ExactEquations, start: Array, guesses: list[Array], stages: int, options: NewtonOptions | None
) -> Array:
    """The increments, to rounding, from the first guess that leads to a root."""

    def root_from(guess: Array) -> Array:
        return _Full(equations, start, stages, options or NewtonOptions()).solve(guess)

    for guess in guesses:
        try:
            return root_from(guess)
        except SolveError as error:
            cause = error
    # Several stages have a cheaper cure in a shorter step.
    if stages == 1 and options is None:
        with suppress(SolveError):
            return root_from(_walked(equations, start, guesses[-1]))
    raise SolveError(f"Newton's method did not converge ({cause})")


def _walked(equations: ExactEquations, start: Array, increments: Array) -> Array:
    """A point near a root, by short updates that pass the hollows in which a line search sticks."""
    for _ in range(_MOST_STRIDES):
        residual = equations.residual(increments)
        update = equations.full_update(increments, residual)
        change, *sizes = equations.rough_norms(np.array([update[0], start, start + increments[0]])).max(
            axis=1
        )
        if not np.isfinite(change):
            break
        size = max(*sizes, np.finfo(float).tiny)
        # Where the Jacobian is negative, the update points against the way that u is driven.
        sign = np.sign(summed(equations.comm, float(np.vdot(update, residual))))
        increments = increments - sign * update * (
            1.0 if change <= _STRIDE * size else _STRIDE * size / change
        )
        # Convergence is quadratic, so the next update would be within the tolerance.
        if change <= np.sqrt(NewtonOptions().stol) * size:
            return increments
    raise SolveError("no root is near")


class _Full(Iteration):
    """Its "imbalance" is the Euclidean length of a residual."""

    def __init__(self, equations: ExactEquations, start: Array, stages: int, options: NewtonOptions) -> None:
        super().__init__(equations, start, stages, options.stol, equations.rough_norms(start[None])[0])
        self._options = options

    def solve(self, guess: Array) -> Array:
        root = self.root_from(guess, self._options.max_it)
        if self._options.converged_reason:
            self._print(f"Nonlinear solve converged in {self.count} iterations")
        return root

    def _update(self, increments: Array, residual: Array) -> Array:
        self._increments, self._imbalance = increments, self._length(residual)
        if self.count == 1:
            self._first_imbalance = self._imbalance
        if self._options.monitor:
            self._print(f"{self.count - 1:3d} SNES Function norm {self._imbalance:.12e}")
        if self._imbalance == np.inf:
            raise SolveError(_NOT_FINITE)
        if self._meets_the_residual_tolerances():
            return np.zeros_like(increments)
        return self._equations.full_update(increments, residual)

    def _meets_the_residual_tolerances(self) -> bool:
        return self._imbalance <= max(self._options.atol, self._options.rtol * self._first_imbalance)

    def _has_converged(self) -> bool:
        if self._meets_the_residual_tolerances():
            return True
        if self.excess > 1:
            return False
        magnitude = np.abs(self._start) + np.abs(self._increments[: self._stages]).max(axis=0)
        terms = self._length(self._equations.diagonal_of_terms() * magnitude)
        return self._imbalance <= _BALANCED * max(terms, self._first_imbalance)

    def _advanced(self, increments: Array, update: Array) -> tuple[Array, Array]:
        """Shorten the update until the residual falls."""
        for cuts in range(_MOST_CUTS + 1):
            trial = increments - self._options.linesearch_damping / 3**cuts * update
            residual = self._equations.residual(trial)
            imbalance = self._length(residual)
            if imbalance < self._imbalance or self._options.takes_whole_steps:
                return trial, residual
            if not cuts and imbalance < np.inf and self._shrinks_the_update(residual):
                return trial, residual
        residual = self._equations.residual(increments)
        if self._is_rounding(increments, residual):
            # The next update is judged against that rounding.
            return increments, residual
        raise SolveError(_NOT_FINITE if imbalance == np.inf else "DIVERGED_LINE_SEARCH")

    def _shrinks_the_update(self, residual: Array) -> bool:
        """Deuflhard's test of progress, since a residual's length hides faint fields and slow modes."""
        update = self._equations.response(residual)[: self._stages]
        return self._excess(self._equations.rough_norms(update).max(axis=0)) < STALLED * self.excess

    def _length(self, rows: Array) -> float:
        return length(self._equations.comm, rows.ravel())

    def _print(self, line: str) -> None:
        PETSc.Sys.Print(line, comm=self._equations.comm)
