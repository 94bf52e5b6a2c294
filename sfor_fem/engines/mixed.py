"""The whole residual as one UFL form, solved as it stands by LU. This is the definition of the methods.

For L1 and Alikhanov's formula, with c = 1 − θ, the unknowns are the increments δu and δy of u and of the
auxiliary field y. For all φ that vanish on the Dirichlet boundary, and all ψ:

    Σ_j b_j(A_j δ_j + H_j, φ) + k(u + c δu, φ) = (load + F(u + c δu), φ)
    (y + c δy, ψ) = (A δu + H − d ω_(2−β), ψ)

Each discrete derivative is its newest weight A times an increment, plus its history H. Without an order
above 1, only the first equation is left. For Radau's method, the first equation holds at every stage, and
the unknowns are the increments of u at all of them.
"""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..model.description import applied, scaled
from ..solvers.chosen import linear_solver
from ..solvers.linear import TOLERANCE, LinearSolver
from ..solvers.methods import pivoting
from ..solvers.petsc_options import SolverOptions
from ..solvers.products import Multiplier
from ..solvers.systems import MARGIN
from ..spatial.discretisation import Discretisation
from ..spatial.forms import ResidualForm
from ..temporal.histories import DirectHistory, History, WeightTable
from .conservation import auxiliary_increments
from .slow_rates import form_products_for_run
from .stepping import RESPONSE_TOLERANCE, SteppingEngine


class VectorHistory(DirectHistory):
    """The direct history as a list of stored PETSc vectors, which view the rows of one block."""

    def __init__(self, table: WeightTable, size: int) -> None:
        super().__init__(table, size)
        self._vectors: list[PETSc.Vec] = []

    def split(self, step: int) -> tuple[float, Array]:
        self._vectors += map(_local_vector, self.block[len(self._vectors) : step])
        *past, newest = self._table.weights(step)
        total = np.zeros(self.block.shape[1])
        _local_vector(total).maxpy(past, self._vectors[:step])
        return newest, total


def _local_vector(entries: Array) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(entries, comm=PETSc.COMM_SELF)


class MixedEngine(SteppingEngine):
    name = "mixed"
    keeps_auxiliary = True

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        super().__init__(space, options)
        # The form is the nonlinear rest plus each linear term, in a placeholder for u or a memory term.
        rest = space.rest()
        forms, known = ([], {}) if rest is None else ([rest.form], rest.placeholders)
        placeholders = [known[i] if i in known else fem.Function(space.V) for i in range(len(space.summands))]
        # These hold the terms' factors in time.
        self._constants = [fem.Constant(space.V.mesh, factor) for factor in self._typical_factors()]
        for constant, product in zip(self._constants, self.products, strict=True):
            if product.piece.form is None:
                raise InputError(
                    f"engine: 'mixed' needs forms, and {product.key} holds a dense operator; use 'auto'"
                )
            forms.append(scaled(applied(product.piece.form, placeholders[product.argument]), constant))
        self._form = ResidualForm(sum(forms[1:], forms[0]), placeholders, space.clock)
        self._derivatives = self._first_jacobians(self._form)
        shares = np.eye(len(placeholders))[list(self._derivatives)]
        pieces = list(self._derivatives.values())
        self.by_forms = form_products_for_run(space, pieces, shares, options.accuracy)
        self._solver: LinearSolver | None = None
        self._earlier_iterations = 0

    def history(self, table: WeightTable, size: int) -> History:
        is_direct = not table.compressed and table.order < 1
        return VectorHistory(table, size) if is_direct else super().history(table, size)

    def _arguments(self, increments: Array) -> dict[int, Array]:
        return {index: argument.at(increments) for index, argument in enumerate(self.equations.arguments)}

    def _set(self, arguments: dict[int, Array], row: int) -> None:
        self._form.set(self.times[row], arguments, row)
        for constant, factor in zip(self._constants, self.factors[row], strict=True):
            constant.value[...] = factor

    def residual(self, increments: Array) -> Array:
        residual, arguments = np.empty_like(increments), self._arguments(increments)
        for row in range(len(self.times)):
            self._set(arguments, row)
            residual[row] = self._form.vector() - self.loads[row]
            residual[row, self.held] = 0
        if self.equations.definition is not None:
            of_u, of_auxiliary, known = self.equations.definition
            residual[1] = self.space.l2 @ (of_u * increments[0] + of_auxiliary * increments[1] + known)
        return residual

    def linearise(self, increments: Array, *, may_reuse: bool = False) -> None:
        """Assemble the whole Jacobian, with a row of blocks for each equation."""
        arguments, blocks = self._arguments(increments), []
        self._linearised_at = arguments
        for row in range(len(self.times)):
            self._set(arguments, row)
            for piece in self._derivatives.values():
                piece.refresh()
            weights = np.array([self.equations.arguments[index].weight[row] for index in self._derivatives])
            blocks.append([self._combined(column) for column in weights.T])
        if self.equations.definition is not None:
            blocks.append([self._mass_times(weights) for weights in self.equations.definition[:2]])
        self._diagonal = np.abs(blocks[0][0].getDiagonal().array)
        self._matrix = PETSc.Mat().createNest(blocks, comm=self.comm).convert("aij")
        # Only u is held: the second equation applies at boundary nodes too.
        held = self.held + self.space.size * np.arange(len(self.times))[:, None] + self._matrix.owner_range[0]
        self._matrix.zeroRowsColumns(held.ravel().astype(PETSc.IntType), 1.0)
        self._earlier_iterations = self._linear_iterations
        self._solver = linear_solver(self._matrix, pivoting(self._matrix), self.options.linear)
        PETSc.garbage_cleanup(self.comm)

    def _combined(self, weights: Array) -> PETSc.Mat:
        """One block: the form's derivative in each argument, times that argument's weight."""
        block = self.space.l2.pieces[0].matrix.duplicate()
        for weight, piece in zip(weights, self._derivatives.values(), strict=True):
            if piece.is_finite:
                block.axpy(weight, piece.matrix, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        if self.by_forms is not None:
            diagonal = block.getDiagonal()
            diagonal.scale(1 + MARGIN)
            block.setDiagonal(diagonal)
        return block

    def _mass_times(self, weights: Array) -> PETSc.Mat:
        block = self.space.l2.pieces[0].matrix.copy()
        block.diagonalScale(R=PETSc.Vec().createWithArray(weights, block.sizes[1], comm=self.comm))
        return block

    def response(self, residual: Array, tolerance: float = RESPONSE_TOLERANCE) -> Array:
        """Always to rounding, whatever the tolerance."""
        assert self._solver is not None
        if self.by_forms is None:
            return self._solver.solve(residual.ravel()).reshape(residual.shape)
        tolerance = self.by_forms.tightened(TOLERANCE)
        return self._solver.solve_near(self._times, residual.ravel(), tolerance).reshape(residual.shape)

    def _times(self, vector: Array) -> Array:
        """The product with the last Jacobian."""
        if self.by_forms is None:
            return Multiplier(self._matrix)(self._matrix, vector)
        direction = vector.reshape(-1, self.space.size)
        image = np.zeros_like(direction)
        for row in range(len(self.times)):
            self._set(self._linearised_at, row)
            for index, product in zip(self._derivatives, self.by_forms.products, strict=True):
                image[row] += product(self.equations.arguments[index].weight[row] @ direction)
            image[row, self.held] = direction[row, self.held]
        if self.equations.definition is not None:
            of_u, of_auxiliary, _ = self.equations.definition
            image[1] = self.space.l2 @ (of_u * direction[0] + of_auxiliary * direction[1])
        return image.ravel()

    def _full_response(self, increments: Array, residual: Array) -> Array:
        self.linearise(increments)
        return self.response(residual)

    def _solve_linear(self, unmoved: Array, guess: Array | None) -> Array:
        # Further solves remove what the first has lost to rounding, as befits a definition.
        return self._refined(unmoved - self.full_update(unmoved, self.residual(unmoved)))

    def diagonal_of_terms(self) -> Array:
        return self._diagonal

    @property
    def _has_symmetric_jacobian(self) -> bool:
        return all(piece.symmetric for piece in self._derivatives.values())

    def _curvature(self, direction: Array) -> float:
        lifted = direction.copy()
        if self.equations.definition is not None:
            lifted[1] = auxiliary_increments(self.equations, lifted[0])
        return float(lifted[0] @ self._times(lifted.ravel())[: self.space.size])

    @property
    def _linear_iterations(self) -> int:
        return self._earlier_iterations + (0 if self._solver is None else self._solver.iterations)
