"""The ladder of linear solvers. It reuses preconditioners, and never returns an unconverged result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import SolveError
from ..parallel import largest, length, on_any_rank
from .gmres import gmres
from .methods import Method
from .petsc_options import configure, petsc_cause
from .products import Multiplier, in_parts

# The relative error of a full solve, and that of one which need only be about right.
TOLERANCE, ROUGH_TOLERANCE = 1e-11, 0.02
# Iterative refinement changes the solution of a singular system by about its own size, and that of any
# other by less than this share.
UNSETTLED = 0.02
# A new preconditioner costs about so many iterations.
_SETUP_COST = 30
# A preconditioner is stale once the matrix has moved by this factor, which doubles the iterations.
_DRIFT = 4.0
# A method's patience is for a solve that gains this many digits, as one from a good guess does.
_TYPICAL_DIGITS = 4
# One slow solve, such as the first after a break, is no reason to climb. So many are averaged.
_AVERAGED_SOLVES = 4
# A guess that is this many times larger than the answer has set too lax a target.
_OVERRATED_GUESS = 4
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}


class LinearSolver:
    """Solves with one real matrix whose entries drift, or with operators that are close to it.

    It climbs to the next method when one fails or gets slow, and comes down when the mass dominates again.

    Args:
        matrix: Call `matrix_changed` after changing it.
        methods: From the cheapest to the most robust.
        tolerance: The relative error of `solve`, if not the usual one.

    Attributes:
        iterations: Of all solves so far.
    """

    def __init__(self, matrix: PETSc.Mat, methods: list[Method], tolerance: float | None = None) -> None:
        self._matrix, self._methods, self._tolerance = matrix, methods, tolerance or TOLERANCE
        self._comm, self._multiply = matrix.comm.tompi4py(), Multiplier(matrix)
        self._rhs, self._solution = matrix.createVecs()
        self.iterations = 0
        self._mass_weight = 1.0
        self._use(0)

    @property
    def is_direct(self) -> bool:
        return self._ksp.getType() == "preonly"

    @property
    def _is_jacobi(self) -> bool:
        return self._methods[self._rung].options["pc_type"] == "jacobi"

    def _use(self, rung: int) -> None:
        self._rung, self._ksp = rung, PETSc.KSP().create(self._matrix.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setTolerances(rtol=self._tolerance, atol=0.0)
        configure(self._ksp, self._methods[rung].options, self)
        self._average_effort, self._mass_weight_when_chosen = 0.0, self._mass_weight
        self._renew()

    def _climb(self, cause: str) -> None:
        if self._rung + 1 == len(self._methods):
            # A factor that has failed is of no use for the next matrix.
            self._use(self._rung)
            raise SolveError(f"the linear solver diverged ({cause})")
        self._use(self._rung + 1)

    def _record(self, iterations: int, effort: float) -> None:
        """Count a solve, and climb if the method has got slow."""
        self.iterations += iterations
        self._average_effort += (effort - self._average_effort) / _AVERAGED_SOLVES
        if self._average_effort > self._methods[self._rung].patience:
            self._use(self._rung + 1)

    def matrix_changed(self, mass_weight: float = 1.0, *, only_preconditions: bool = False) -> None:
        """Keep the preconditioner unless it is stale.

        Args:
            mass_weight: That of the mass term beside the stiffness. It falls as the steps grow.
            only_preconditions: Whether the matrix is for `solve_near`, where an older factor will do.
        """
        self._mass_weight = mass_weight
        if self._rung and mass_weight > _DRIFT * self._mass_weight_when_chosen:
            self._use(self._rung - 1)
        elif (self.is_direct and not only_preconditions) or self._is_stale():
            self._renew()
        else:
            self._ksp.getPC().setReusePreconditioner(True)
            self._is_current = False

    def _is_stale(self) -> bool:
        """Whether the preconditioner has wasted what a new one costs, or is for a very different matrix."""
        if not self._is_built or self._is_jacobi or self._wasted_iterations >= _SETUP_COST:
            return True
        then, now = self._scales_when_built, self._scales()
        return not ((then < _DRIFT * now) & (now < _DRIFT * then)).all()

    def _renew(self) -> None:
        """Have the preconditioner built from the present matrix, when it is next used."""
        self._ksp.getPC().setReusePreconditioner(False)
        self._ksp.setOperators(self._matrix)
        self._is_built, self._is_current, self._scales_when_built = False, True, self._scales()
        self._fewest_iterations, self._wasted_iterations = np.inf, 0.0

    def _scales(self) -> Array:
        diagonal = self._matrix.getDiagonal()
        trace = diagonal.norm(PETSc.NormType.N1)
        diagonal.destroy()
        return np.array([self._mass_weight, trace])

    def solve(self, rhs: Array, guess: Array | None = None, negligible: float = 0.0) -> Array:
        """Solve to the relative tolerance, or until the error is below the Euclidean length `negligible`."""
        if guess is None or self.is_direct or (expected := length(self._comm, guess)) == np.inf:
            return self._solve(rhs, negligible)
        residual = rhs - self._multiply(self._matrix, guess)
        solution = guess + self._solve(residual, max(self._tolerance * expected, negligible))
        return (
            solution
            if expected <= _OVERRATED_GUESS * length(self._comm, solution)
            else self._solve(rhs, negligible)
        )

    def solve_rows(self, rows: Array) -> Array:
        """Solve for several right-hand sides. A factor that has proved itself takes them in one pass."""
        if len(rows) < 2 or not self.is_direct or not self._is_built:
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
        self._rhs.array[:] = rhs / scale
        while failure := self._attempt(negligible / scale):
            self._climb(failure)
        solution, iterations = scale * self._solution.array_r, self._ksp.getIterationNumber()
        self._is_built, self._fewest_iterations = True, min(self._fewest_iterations, iterations)
        self._wasted_iterations += iterations - self._fewest_iterations
        self._record(iterations, iterations)
        return solution

    def _attempt(self, negligible: float) -> str | None:
        """Run the present method, and say why it failed if it did."""
        self._ksp.setTolerances(atol=min(negligible, np.finfo(float).max))
        try:
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            return petsc_cause(error)
        return self._failure()

    def _failure(self) -> str | None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            return f"{_REASONS.get(reason, reason)} after {self._ksp.getIterationNumber()} iterations"
        return "the result is not finite" if largest(self._comm, self._solution.array_r) == np.inf else None

    def solve_near(
        self, apply: Callable[[Any], Any], rhs: Any, tolerance: float, inverse_diagonal: Any = None
    ) -> Any:
        """Solve `apply(x) = rhs`, real or complex, by GMRES with the matrix's preconditioner.

        For z M + K, the matrix σ M + K with σ near |z| leaves eigenvalues on an arc from 1 to z / σ, whatever
        the mesh. So one factor or multigrid set-up serves every stage of Radau's method, and several steps.

        Args:
            apply: The operator.
            rhs: A vector.
            tolerance: The relative error to aim at. Half of its digits are taken to be enough.
            inverse_diagonal: That of the operator, which is better for Jacobi than the matrix's.
        """
        while True:
            self._build()
            precondition: Callable[[Any], Any] = partial(in_parts, self._precondition)
            if self._is_jacobi and inverse_diagonal is not None:
                precondition = partial(np.multiply, inverse_diagonal)
            result = gmres(self._comm, apply, precondition, rhs, tolerance)
            if result.reduction <= np.sqrt(tolerance):
                self._record(result.iterations, _TYPICAL_DIGITS * result.iterations / result.digits)
                return result.solution
            self.iterations += result.iterations
            if self._is_current:
                self._climb(f"GMRES stalled after {result.iterations} iterations")
            else:
                self._renew()

    def _build(self) -> None:
        """Set up the preconditioner of the first method for which that works."""
        while not self._is_built:
            cause = "the system is singular"
            try:
                self._ksp.setUp()
                has_failed = self._ksp.getPC().getFailedReason()
            except PETSc.Error as error:
                has_failed, cause = True, petsc_cause(error)
            if on_any_rank(self._comm, has_failed):
                self._climb(cause)
            else:
                self._is_built = True

    def _precondition(self, vector: Array) -> Array:
        self._rhs.array[:] = vector
        self._ksp.getPC().apply(self._rhs, self._solution)
        return self._solution.array_r.copy()
