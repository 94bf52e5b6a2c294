"""Solves for the increments of u alone, with matrices that are assembled once.

The residual is Σ_j B_j (W_j δ + H_j) + rest − load. For a single term and one stage, its Jacobian is
(A0² / c) M + c K. With several stages, it decouples into complex combinations of the same matrices.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..parallel import length
from ..solvers.gmres import gmres
from ..solvers.linear import TOLERANCE
from ..solvers.petsc_options import SolverOptions
from ..spatial.discretisation import Discretisation
from ..spatial.operators import Piece
from ..spatial.timed import finite
from ..temporal.equations import Affine, StepEquations
from .jacobians import Jacobian, inertia_of, placements
from .slow_rates import exact_products_of
from .stepping import SteppingEngine, drop_infinite

# A full Newton update on all stages needs no more than this, since the next one mends it.
_UPDATE_TOLERANCE, _INNER_TOLERANCE = 1e-7, 1e-9


class CondensedEngine(SteppingEngine):
    name = "condensed"

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        super().__init__(space, options)
        self._pieces = list(dict.fromkeys(product.piece for product in self.products))
        self._rest = space.rest()
        self._is_constant = self._rest is None and all(each.amplitude.is_constant for each in self.products)
        # The rest's derivatives at some of the stages. The first are those that the solver uses.
        self._rest_jacobians = [{} if self._rest is None else self._first_jacobians(self._rest)]
        pieces = [*self._pieces, *self._rest_jacobians[0].values()]
        self._placements = placements(space, self.products, pieces)
        self._rest_shares = np.zeros((len(pieces), len(space.summands)))
        self._rest_shares[len(self._pieces) :] = np.eye(len(space.summands))[list(self._rest_jacobians[0])]
        self.exact = exact_products_of(space, pieces, self._shares(self._typical_factors()), options.accuracy)
        products = [piece.__matmul__ for piece in pieces] if self.exact is None else self.exact.products
        self._times = dict(zip(pieces, products, strict=True))
        # Without a memory term, no mass makes cheap preconditioners work.
        self._jacobian = Jacobian(
            space, pieces, len(self._pieces), options.linear, self.exact, many_solves=len(space.summands) == 1
        )

    def _shares(self, factors: Array) -> Array:
        """For each piece of the Jacobian, a row with its factor on u and on each memory term."""
        return self._placements @ factors + self._rest_shares

    def load(self, equations: StepEquations) -> None:
        """Merge what each matrix is applied to, so that a residual needs one product by each."""
        super().load(equations)
        self._operands: dict[Piece, Affine] = {}
        for factor, product in zip(self.factors.T[:, :, None], self.products, strict=True):
            weight, known = equations.arguments[product.argument]
            weight, known = factor * weight, known if (factor == 1).all() else factor * known
            if (earlier := self._operands.get(product.piece)) is not None:
                weight, known = earlier.weight + weight, earlier.known + known
            self._operands[product.piece] = Affine(weight, known)

    def residual(self, increments: Array) -> Array:
        residual = -self.loads
        for piece, operand in self._operands.items():
            residual += self._times[piece](operand.at(increments))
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
                finite(self.comm, self.space.key("stiffness"), np.array([np.nan]), self.times[row])
        self._jacobian.refresh()

    def linearise(self, increments: Array, *, may_reuse: bool = False) -> None:
        if not may_reuse:
            self._differentiate_rest(increments, [len(self.times) // 2])
        self._weigh()

    def _weigh(self) -> None:
        """Give the solver the sums of the loaded step, with the factors of its middle stage."""
        shares, decoupling = self._shares(self.factors[len(self.times) // 2]), self.equations.decoupling
        if decoupling is None:
            symbols = np.array([argument.weight[0, 0] for argument in self.equations.arguments])
            self._jacobian.solver.set_weights(shares @ symbols, inertia_of(symbols))
        else:
            typical = decoupling.typical
            self._jacobian.solver.prepare(
                (shares @ decoupling.symbols).T, shares @ typical, inertia_of(typical)
            )

    def correction(self, residual: Array, tolerance: float) -> tuple[Array, float]:
        self.updates += 1
        update = self._solved(residual, tolerance)
        is_known = self._is_constant and self.equations.decoupling is not None
        return update, self._jacobian.solver.precision if is_known else 1.0

    def response(self, residual: Array) -> Array:
        return self._solved(residual, _INNER_TOLERANCE)

    def _solved(self, residual: Array, tolerance: float) -> Array:
        solver, decoupling = self._jacobian.solver, self.equations.decoupling
        if decoupling is None:
            return solver.solve(residual[0])[None]
        method = decoupling.method
        update = (method.couple @ solver.solve_each(method.decouple @ residual, tolerance)).real
        update[:, self.held] = 0
        return update

    def solve_linear(self, rest: Array, guess: Array | None) -> Array:
        self.linearise(rest)
        self._rhs = -self.residual(rest)[0]
        free = self._jacobian.solver.solve(self._rhs, None if guess is None else (guess - rest)[0])
        return rest - self.conserving(rest, -free[None])

    def plain_update(self, increments: Array, residual: Array) -> Array:
        self.updates += 1
        if self.equations.decoupling is not None:
            return self._coupled_update(increments, residual)
        self.linearise(increments)
        negligible = TOLERANCE * length(self.comm, increments[0])
        return self._jacobian.solver.solve(residual[0], negligible=negligible)[None]

    def _coupled_update(self, increments: Array, residual: Array) -> Array:
        """GMRES on all stages with their own Jacobians, preconditioned by the decoupled one."""
        rows = np.roll(np.arange(len(increments)), -(len(increments) // 2)).tolist()
        self._differentiate_rest(increments, rows)
        self._weigh()

        def apply(vector: Array) -> Array:
            direction = vector.reshape(increments.shape)
            image = np.zeros_like(direction)
            for piece, operand in self._operands.items():
                image += self._times[piece](operand.weight @ direction)
            for row, jacobians in zip(rows, self._rest_jacobians, strict=False):
                for index, piece in jacobians.items():
                    image[row] += piece @ (self.equations.arguments[index].weight[row] @ direction)
            image[:, self.held] = 0
            return image.ravel()

        def precondition(vector: Array) -> Array:
            return self.response(vector.reshape(increments.shape)).ravel()

        outcome = gmres(self.comm, apply, precondition, residual.ravel(), _UPDATE_TOLERANCE)
        if not outcome.reduction < 0.1:
            raise SolveError("the stages' Jacobians differ too much")
        return outcome.solution.reshape(increments.shape)

    @cached_property
    def _diagonals(self) -> dict[Piece, Array]:
        return {piece: np.abs(piece.matrix.getDiagonal().array) for piece in self._pieces}

    def diagonal_of_terms(self) -> Array:
        parts = (
            np.abs(operand.weight).max() * self._diagonals[piece] for piece, operand in self._operands.items()
        )
        return sum(parts, np.zeros(self.space.size))

    @property
    def has_symmetric_jacobian(self) -> bool:
        return self._jacobian.is_symmetric

    def curvature(self, direction: Array) -> float:
        # In a linear step, the matrix times the increment is the right-hand side.
        image = self._rhs if self.is_linear else self._jacobian.solver.times(direction[0])
        return float(direction[0] @ image)

    @property
    def wants_guess(self) -> bool:
        return not self.is_linear or not self._jacobian.solver.is_direct

    def statistics(self) -> dict[str, int]:
        return {"linear_iterations": self._jacobian.iterations, **self.newton_statistics()}
