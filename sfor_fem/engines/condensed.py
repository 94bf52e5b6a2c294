"""Solves for the increments of u alone, with matrices that are assembled once.

The residual is Σ_j B_j (W_j δ + H_j) + rest − load, where the rest is what must be assembled anew, such as a
nonlinear term. For a single term and one stage, the Jacobian is (A0² / c) M + c K. With several stages, it
decouples into complex sums of the same matrices.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..parallel import length
from ..solvers.gmres import gmres
from ..solvers.linear import ROUGH_TOLERANCE, TOLERANCE
from ..solvers.petsc_options import SolverOptions
from ..spatial.discretisation import Discretisation
from ..spatial.operators import Piece
from ..spatial.timed import not_finite
from ..temporal.equations import Affine, StepEquations
from .jacobians import Jacobian
from .stepping import RESPONSE_TOLERANCE, SteppingEngine, drop_infinite


class CondensedEngine(SteppingEngine):
    name = "condensed"

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        super().__init__(space, options)
        self._rest = space.rest()
        self._is_constant = self._rest is None and all(each.amplitude.is_constant for each in self.products)
        derivatives = {} if self._rest is None else self._first_jacobians(self._rest)
        # The rest's derivatives at some of the stages. The first are those that the solvers use.
        self._rest_jacobians = [derivatives]
        # Without a memory term, no mass makes cheap preconditioners work.
        is_steady = len(space.summands) == 1
        self._jacobian = Jacobian(space, options, self._typical_factors(), derivatives, many_solves=is_steady)
        self.by_forms = self._jacobian.by_forms

    def load(self, equations: StepEquations) -> None:
        """Merge what each matrix is applied to, so that a residual needs one product by each."""
        super().load(equations)
        self._operands: dict[Piece, Affine] = {}
        for factor, product in zip(self.factors.T[:, :, None], self.products, strict=True):
            weight, known = equations.arguments[product.argument]
            if (factor != 1).any():
                weight, known = factor * weight, factor * known
            if (earlier := self._operands.get(product.piece)) is not None:
                weight, known = earlier.weight + weight, earlier.known + known
            self._operands[product.piece] = Affine(weight, known)

    def residual(self, increments: Array) -> Array:
        residual = -self.loads
        for piece, operand in self._operands.items():
            residual += self._jacobian.times[piece](operand.at(increments))
        if self._rest is not None:
            arguments = self._arguments(increments)
            for row, time in enumerate(self.times):
                self._rest.set(time, arguments, row)
                residual[row] += self._rest.vector()
        residual[:, self.held] = 0
        return residual

    def _arguments(self, increments: Array) -> dict[int, Array]:
        assert self._rest is not None
        return {index: self.equations.arguments[index].at(increments) for index in self._rest.placeholders}

    def _differentiate_rest(self, increments: Array, rows: list[int]) -> None:
        """Assemble the rest's Jacobians at these stages."""
        if self._rest is None:
            return
        arguments = self._arguments(increments)
        for slot, row in enumerate(rows):
            self._rest.set(self.times[row], arguments, row)
            if slot == len(self._rest_jacobians):
                self._rest_jacobians.append(self._rest.jacobians())
            else:
                for piece in self._rest_jacobians[slot].values():
                    piece.refresh()
            if drop_infinite(self._rest_jacobians[slot]) and self.is_linear:
                raise not_finite(self.space.key("stiffness"), self.times[row])
        self._jacobian.refresh()

    def linearise(self, increments: Array, *, may_reuse: bool = False) -> None:
        if not may_reuse:
            self._differentiate_rest(increments, [len(self.times) // 2])
        self._weigh()

    def _weigh(self) -> None:
        """Give the solvers the sums of the loaded step, with the factors of its middle stage."""
        factors, equations = self.factors[len(self.times) // 2], self.equations
        if equations.decoupling is None:
            self._jacobian.weigh(factors, np.array([weight[0, 0] for weight, _ in equations.arguments]))
        else:
            self._jacobian.weigh_each(factors, equations.decoupling.symbols, equations.decoupling.typical)

    def response(self, residual: Array, tolerance: float = RESPONSE_TOLERANCE) -> Array:
        if self.equations.decoupling is None:
            return self._jacobian.real.solve(residual[0])[None]
        method = self.equations.decoupling.method
        update = (method.couple @ self._jacobian.complex.solve(method.decouple @ residual, tolerance)).real
        update[:, self.held] = 0
        return update

    @property
    def precision(self) -> float:
        is_known = self._is_constant and self.equations.decoupling is not None
        return self._jacobian.complex.precision if is_known else 1.0

    def _solve_linear(self, unmoved: Array, guess: Array | None) -> Array:
        self.linearise(unmoved)
        self._rhs = -self.residual(unmoved)[0]
        free = self._jacobian.real.solve(self._rhs, None if guess is None else (guess - unmoved)[0])
        increments = unmoved - self._conserving(unmoved, -free[None])
        return increments if self.by_forms is None else self._refined(increments)

    def _full_response(self, increments: Array, residual: Array) -> Array:
        if self.equations.decoupling is not None:
            return self._coupled_response(increments, residual)
        self.linearise(increments)
        negligible = TOLERANCE * length(self.comm, increments[0])
        return self._jacobian.real.solve(residual[0], negligible=negligible)[None]

    def _coupled_response(self, increments: Array, residual: Array) -> Array:
        """GMRES on all stages with their own Jacobians, preconditioned by the decoupled one."""
        # The middle stage comes first.
        rows = np.roll(np.arange(len(increments)), -(len(increments) // 2)).tolist()
        self._differentiate_rest(increments, rows)
        self._weigh()

        def apply(vector: Array) -> Array:
            direction = vector.reshape(increments.shape)
            image = np.zeros_like(direction)
            for piece, operand in self._operands.items():
                image += self._jacobian.times[piece](operand.weight @ direction)
            for row, jacobians in zip(rows, self._rest_jacobians, strict=False):
                for index, piece in jacobians.items():
                    image[row] += piece @ (self.equations.arguments[index].weight[row] @ direction)
            image[:, self.held] = 0
            return image.ravel()

        def precondition(vector: Array) -> Array:
            return self.response(vector.reshape(increments.shape)).ravel()

        result = gmres(self.comm, apply, precondition, residual.ravel(), RESPONSE_TOLERANCE)
        if not result.reduction < ROUGH_TOLERANCE:
            raise SolveError("the stages' Jacobians differ too much")
        return result.solution.reshape(increments.shape)

    @cached_property
    def _diagonals(self) -> dict[Piece, Array]:
        return {piece: np.abs(piece.diagonal()) for piece in self._operands}

    def diagonal_of_terms(self) -> Array:
        parts = (
            np.abs(operand.weight).max() * self._diagonals[piece] for piece, operand in self._operands.items()
        )
        return sum(parts, np.zeros(self.space.size))

    @property
    def _has_symmetric_jacobian(self) -> bool:
        return self._jacobian.is_symmetric

    def _curvature(self, direction: Array) -> float:
        # In a linear step, the matrix times the increment is the right-hand side.
        image = self._rhs if self.is_linear else self._jacobian.real.times(direction[0])
        return float(direction[0] @ image)

    @property
    def wants_guess(self) -> bool:
        return not self.is_linear or not self._jacobian.real.ladder.is_direct

    @property
    def _linear_iterations(self) -> int:
        return self._jacobian.iterations
