"""A problem in terms of one mass M and one stiffness K, with the shifted solves that a Krylov basis needs."""

import copy
import math
from contextlib import suppress
from functools import cached_property
from typing import Any, Final

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...parallel import largest
from ...solvers.methods import Structure
from ...solvers.petsc_options import SolverOptions
from ...solvers.systems import FormProducts, SystemSolver
from ...spatial.discretisation import Discretisation
from ...spatial.totals import conserved_by
from ..slow_rates import OFF_AXIS, form_products
from ..terms import symbols_at
from .splitting import NotApplicable, fitted_weights, split

# For linear elements on a line, the largest eigenvalue is this many times the ratio of the diagonals.
_DIAGONAL_FACTOR: Final = 4
# Shifts are at most this factor apart.
_SHIFT_SPACING = 100
# A single one lies this far up its range, in the logarithm. The middle needs as many vectors, but a higher
# shift makes iterative solves cheaper.
_SHIFT_POSITION = 0.7


class Pencil:
    """A problem in which every operator is a M + b K, with the solves of K + σ M.

    Args:
        space: The problem.
        options: For the solves.
        rates: The slowest and the fastest rate of change that the outputs show.
        has_start: Whether initial data count, as they do not in a spectrum.

    Attributes:
        stiffness: K.
        mixtures: A row of a and a row of b, with a column for u and then one for each memory term.
        accuracy: The relative error that modes may add to the solution.
        highest: About the largest eigenvalue.
        lowest: About the smallest eigenvalue that the mesh's softest part has, other than 0.
        slowest: An error in an eigenvalue matters beside this, or beside the eigenvalue if that is larger.
        shifts: The values of σ, ascending.
    """

    def __init__(
        self,
        space: Discretisation,
        options: SolverOptions,
        rates: tuple[float, float],
        *,
        has_start: bool = True,
    ) -> None:
        self.space, self.accuracy, self.has_start = space, options.accuracy, has_start
        self.stiffness, self.mixtures = split(space)
        self._pieces, self._options = [*space.mass.pieces, *self.stiffness.pieces], options.linear
        self._solvers: dict[tuple[float, bool], SystemSolver] = {}
        self.lowest, self.highest = self._spectrum()
        self.slowest = self._balance_at(1 / space.end) or self.lowest
        self.shifts = self._shifts_for(*rates)
        for (_, operator), share in zip(space.summands, self.mixtures[1], strict=True):
            if share and operator is not self.stiffness and self.by_forms is not None:
                raise NotApplicable(
                    f"{operator.key}: rounding hides how the operator differs from the stiffness"
                )

    def for_space(self, space: Discretisation) -> "Pencil":
        """The same operators, with the loads and the drift of another formulation."""
        other = copy.copy(self)
        other.space = space
        return other

    def _spectrum(self) -> tuple[float, float]:
        space = self.space
        # Each node's ratio is about the largest eigenvalue of a mesh whose cells are all like its own.
        ratios = _DIAGONAL_FACTOR * np.abs(self.stiffness.diagonal()) / space.mass.diagonal()
        highest = largest(space.comm, ratios) or space.end**-space.description.order
        softest = 1 / (largest(space.comm, 1 / ratios[ratios > 0]) or 1 / highest)
        return softest * space.global_size ** (-2 / space.dimension), highest

    def _balance_at(self, rate: float) -> float:
        """The ratio of the weights of M and K at this rate, and so the eigenvalue of a mode that has it."""
        symbols = np.abs(symbols_at(self.space, rate))
        mass, stiffness = np.abs(self.mixtures[0, 1:]) @ symbols[1:], np.abs(self.mixtures[1]) @ symbols
        return float(mass / (stiffness or 1.0))

    def _shifts_for(self, slowest: float, fastest: float) -> list[float]:
        balances = sorted([self._balance_at(slowest), self._balance_at(fastest)])
        low, high = np.clip(balances, self.lowest, self.highest).tolist()
        if self.space.description.laplacian_power < 1:
            # λ^s has a branch point, so the shifts must span the spectrum.
            low, high = self.lowest, self.highest
        if high <= _SHIFT_SPACING * low:
            return [low * (high / low) ** _SHIFT_POSITION]
        return np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _SHIFT_SPACING))).tolist()

    def _weights(self, shift: complex) -> Any:
        """Those of the pieces in K + shift M."""
        return np.array([shift] * len(self.space.mass.pieces) + [1.0] * len(self.stiffness.pieces))

    @cached_property
    def by_forms(self) -> FormProducts | None:
        """The pieces' products by their forms, if the rounding of the matrices would show."""
        weights = self._weights(OFF_AXIS * self.slowest)
        return form_products(
            self.space, self._pieces, weights, self.slowest, self.accuracy, self._change_bound
        )

    def _change_bound(self, reaction: Array) -> float:
        """The most that a false reaction changes u, by a factorisation that the basis needs anyway."""
        shift = self.shifts[0]
        with suppress(SolveError):
            change = self._solver(shift, None).solve(reaction)
            # A larger shift shrinks the change by its ratio at most.
            return largest(self.space.comm, change) * max(shift / self.slowest, 1.0)
        return np.inf

    def _solver(self, shift: float, by_forms: FormProducts | None) -> SystemSolver:
        space, key = self.space, (shift, by_forms is None)
        if key not in self._solvers:
            self._solvers[key] = SystemSolver(
                [piece.matrix for piece in self._pieces],
                space.boundary.fixed,
                space.dimension,
                Structure.SYMMETRIC if self.stiffness.is_symmetric else Structure.GENERAL,
                self._options,
                many_solves=True,
                by_forms=by_forms,
            )
            self._solvers[key].set_weights(self._weights(shift))
        return self._solvers[key]

    def solved(self, shift: float, loads: Array) -> Array:
        """(K + shift M)^(-1) on each row, whose held entries are overwritten."""
        loads[:, self.space.boundary.fixed] = 0
        return self._solver(shift, self.by_forms).solve_rows(loads) if len(loads) else loads

    @property
    def iterations(self) -> int:
        return sum(solver.ladder.iterations for solver in self._solvers.values())

    def stiffness_times(self, rows: Array) -> Array:
        if self.by_forms is None:
            return self.stiffness @ rows
        products = self.by_forms.products[len(self.space.mass.pieces) :]
        return sum((product(rows) for product in products), np.zeros_like(rows))

    @cached_property
    def conserved(self) -> Array:
        """The constant functions whose totals K conserves."""
        return conserved_by(self.space, [self.stiffness])

    @cached_property
    def l2_scale(self) -> float | None:
        """The L2 product over the mass, if that is a number and there is one field."""
        space = self.space
        if len(space.layout.dofs) > 1:
            return None
        shares = fitted_weights(space, space.l2, [space.mass], on_free_rows=False)
        return None if shares is None else float(shares[0])

    @property
    def held_functions(self) -> Array:
        """For each product in the Dirichlet values, the function that is 0 but for those."""
        boundary = self.space.boundary
        functions = np.zeros((len(boundary.values.products), self.space.size))
        functions[:, boundary.fixed] = boundary.values.vectors
        return functions

    @property
    def held_start(self) -> Array:
        """A row of their amplitudes in u(0), and a row of those in the drift."""
        space = self.space
        values = space.boundary.values.amplitudes(np.zeros(1))[0]
        has_drift = space.description.order > 1 and space.formulation.absorbs_velocity
        return np.array([values, space.boundary.amplitude_slopes() * has_drift])

    @property
    def start(self) -> Array:
        """u(0) and the drift."""
        return np.array([self.space.initial.value, self.space.initial.drift])
