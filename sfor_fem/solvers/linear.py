"""The ladder of linear solvers. It reuses preconditioners, and never returns an unconverged result."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, SolveError
from ..parallel import largest, length, on_any_rank, summed
from .gmres import gmres
from .methods import Method, chosen_method
from .petsc_options import configure, petsc_cause, warn_of_unused
from .products import Multiplier

TOLERANCE = 1e-11
# A preconditioner is stale once the matrix has moved by this factor, which doubles the iterations.
_DRIFT = 4.0
# A method's patience is for a solve that gains this many digits, as one from a good guess does.
_TYPICAL_DIGITS = 4
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}


class LinearSolver:
    """Solves with one real matrix whose entries drift, or with operators that are close to it.

    It climbs to the next method when one fails or gets slow, and comes down when the mass dominates again.

    Args:
        matrix: Call `matrix_changed` after changing it.
        methods: From the cheapest to the most robust.
        options: The user's PETSc options. They replace `methods`, with no fallback.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        methods: list[Method],
        options: Mapping[str, Any] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._matrix, self._comm, self._tolerance = matrix, matrix.comm.tompi4py(), tolerance
        self._options = self._unchecked_options = options
        self._methods = [chosen_method(options, methods[max(len(methods) - 2, 0)])] if options else methods
        self._rhs, self._solution = matrix.createVecs()
        self._multiply = Multiplier(matrix)
        self.iterations = 0
        self._inertia = 1.0
        self._use(0)

    @property
    def is_direct(self) -> bool:
        return self._ksp.getType() == "preonly"

    def _use(self, rung: int) -> None:
        self._rung, self._method = rung, self._methods[rung]
        self._ksp = PETSc.KSP().create(self._matrix.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setTolerances(rtol=self._tolerance, atol=0.0)
        configure(self._ksp, self._method.options, self)
        self._average, self._inertia_when_chosen = 0.0, self._inertia
        self._renew()

    def _climb(self, cause: str) -> None:
        if self._rung + 1 == len(self._methods):
            # A factor that has failed is of no use for the next matrix.
            self._use(self._rung)
            raise SolveError(f"the linear solver diverged ({cause})")
        self._use(self._rung + 1)

    def _renew(self) -> None:
        """Have the preconditioner built from the present matrix, when it is next used."""
        self._ksp.getPC().setReusePreconditioner(False)
        self._ksp.setOperators(self._matrix)
        self._fewest: int | None = None
        self._wasted, self._is_fresh = 0, True
        self._built_for = self._scales() if self._method.setup_cost else None

    def _scales(self) -> Array:
        diagonal = self._matrix.getDiagonal()
        trace = diagonal.norm(PETSc.NormType.N1)
        diagonal.destroy()
        return np.array([self._inertia, trace])

    def matrix_changed(self, inertia: float = 1.0, *, only_preconditions: bool = False) -> None:
        """Keep the preconditioner until it is stale, or has wasted as many iterations as a new one costs.

        Args:
            inertia: The size of the mass term's weight, which falls as the steps grow.
            only_preconditions: Whether it is for `solve_near`, where an older factor will do.
        """
        self._inertia = inertia
        if self._rung and inertia > _DRIFT * self._inertia_when_chosen:
            self._use(self._rung - 1)
        elif self._fewest is None or (self.is_direct and not only_preconditions) or self._is_stale():
            self._renew()
        else:
            self._ksp.getPC().setReusePreconditioner(True)
            self._is_fresh = False

    def _is_stale(self) -> bool:
        if self._built_for is None or self._wasted >= self._method.setup_cost:
            return True
        scales = self._scales()
        return not ((self._built_for < _DRIFT * scales) & (scales < _DRIFT * self._built_for)).all()

    def solve(self, rhs: Array, guess: Array | None = None, negligible: float = 0.0) -> Array:
        """Solve to a relative tolerance, or until the error is below the Euclidean length `negligible`."""
        if guess is None or self.is_direct:
            return self._solve(rhs, negligible)
        expected = length(self._comm, guess)
        if not np.isfinite(expected):
            return self._solve(rhs, negligible)
        allowed = 0.0 if self._options else self._tolerance * expected
        solution = guess + self._solve(rhs - self._multiply(self._matrix, guess), max(allowed, negligible))
        # A guess far larger than the answer set too lax a target.
        return solution if length(self._comm, solution) >= expected / 4 else self._solve(rhs, negligible)

    def solve_rows(self, rows: Array) -> Array:
        """Solve for several right-hand sides. A factorisation takes them in one pass."""
        if len(rows) < 2 or not self.is_direct or self._options or self._fewest is None:
            return np.array([self.solve(row) for row in rows]).reshape(rows.shape)
        sizes = (self._matrix.sizes[0], (PETSc.DECIDE, len(rows)))
        rhs = PETSc.Mat().createDense(sizes, comm=self._matrix.comm)
        rhs.setUp()
        rhs.getDenseArray()[...] = rows.T
        rhs.assemble()
        solution = rhs.duplicate()
        self._ksp.matSolve(rhs, solution)
        result = np.array(solution.getDenseArray(readonly=True).T)
        rhs.destroy()
        solution.destroy()
        return result

    def _solve(self, rhs: Array, negligible: float) -> Array:
        scale = largest(self._comm, rhs)
        if scale == np.inf:
            raise SolveError("the solution is no longer finite")
        if scale == 0:
            return np.zeros_like(rhs)
        # PETSc squares entries, and the first steps of a graded grid are tiny.
        unit = rhs / scale
        while (failure := self._attempt(unit, negligible / scale)) is not None:
            self._climb(failure)
        if self._unchecked_options:
            warn_of_unused(self._ksp, self._unchecked_options)
            self._unchecked_options = None
        solution, iterations = scale * self._solution.array_r, self._ksp.getIterationNumber()
        self._fewest = iterations if self._fewest is None else min(self._fewest, iterations)
        self._wasted += iterations - self._fewest
        self._account(iterations, iterations)
        return solution

    def _attempt(self, rhs: Array, negligible: float) -> str | None:
        self._rhs.array[:] = rhs
        if not self._options:
            self._ksp.setTolerances(atol=min(negligible, 1e300))
        try:
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            if self._options:
                raise InputError(f"petsc_options: {petsc_cause(error)}") from None
            return petsc_cause(error)
        if (reason := self._ksp.getConvergedReason()) < 0:
            return f"{_REASONS.get(reason, reason)} after {self._ksp.getIterationNumber()} iterations"
        if largest(self._comm, self._solution.array_r) == np.inf:
            return "the result is not finite"
        return self._unexplained_residual(rhs) if self._options else None

    def _unexplained_residual(self, rhs: Array) -> str | None:
        """Options such as `preonly` with Jacobi report success without solving anything."""
        residual = rhs - self._multiply(self._matrix, self._solution.array_r)
        squares = summed(self._comm, np.array([residual @ residual, rhs @ rhs]))
        relative = np.sqrt(squares[0] / squares[1])
        if relative <= max(1e-6, min(1e3 * self._ksp.getTolerances()[0], 1e-2)):
            return None
        return f"petsc_options left a relative residual of {relative:.1e}"

    def _account(self, iterations: int, effort: float) -> None:
        self.iterations += iterations
        self._average += (effort - self._average) / 4
        if self._average > self._method.patience:
            self._use(self._rung + 1)

    def solve_near(
        self,
        apply: Callable[[Any], Any],
        rhs: Any,
        tolerance: float,
        diagonal: Callable[[], Any] | None = None,
    ) -> Any:
        """Solve `apply(x) = rhs`, real or complex, by GMRES with the matrix's preconditioner.

        For z M + K, the matrix σ M + K with σ near |z| leaves eigenvalues on an arc from 1 to z / σ, whatever
        the mesh. So one factor or multigrid set-up serves every stage of Radau's method, and several steps.

        Args:
            apply: The operator.
            rhs: A vector.
            tolerance: The relative error to aim at. Half of its digits are taken to be enough.
            diagonal: Gives the operator's diagonal, which is better for Jacobi than the matrix's.
        """
        while True:
            self._set_up()
            precondition: Callable[[Any], Any] = self._precondition
            if diagonal is not None and self._method.is_diagonal:
                precondition = partial(np.multiply, 1 / diagonal())
            outcome = gmres(self._comm, apply, precondition, rhs, tolerance)
            if outcome.reduction <= np.sqrt(tolerance):
                self._account(outcome.iterations, _TYPICAL_DIGITS * outcome.iterations / outcome.digits)
                return outcome.solution
            self.iterations += outcome.iterations
            if self._is_fresh:
                self._climb(f"GMRES stalled after {outcome.iterations} iterations")
            else:
                self._renew()

    def _set_up(self) -> None:
        while self._fewest is None and not self._options:
            try:
                self._ksp.setUp()
                cause = "the system is singular" if self._ksp.getPC().getFailedReason() else ""
            except PETSc.Error as error:
                cause = petsc_cause(error)
            if on_any_rank(self._comm, cause):
                self._climb(cause or "the system is singular")
            else:
                self._fewest = 0

    def _precondition(self, vector: Any) -> Any:
        if np.iscomplexobj(vector):
            result = np.empty_like(vector)
            result.real, result.imag = self._precondition(vector.real), self._precondition(vector.imag)
            return result
        if self._options:
            return self.solve(vector)
        self._rhs.array[:] = vector
        self._ksp.getPC().apply(self._rhs, self._solution)
        return self._solution.array_r.copy()
