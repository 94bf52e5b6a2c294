"""The part that the engines share which solve a system of the mesh's size on every step."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Final

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..parallel import largest, summed
from ..solvers.full_newton import full_newton
from ..solvers.petsc_options import SolverOptions
from ..solvers.systems import FormProducts
from ..spatial.discretisation import Discretisation
from ..spatial.forms import ResidualForm
from ..spatial.operators import Piece
from ..spatial.timed import tabulated
from ..temporal.equations import StepEquations
from .base import LARGEST_VALUE, OUTGROWN, TOO_LARGE, Engine
from .conservation import Conservation
from .slow_rates import warn_of_lost_rate
from .terms import operator_products

# The typical size of a factor in time is read at so many times.
_SAMPLES = 16
# The tolerance of a full Newton update. Each one doubles the digits, so half of them are enough.
RESPONSE_TOLERANCE: Final = float(np.sqrt(np.finfo(float).eps))


class SteppingEngine(Engine):
    """Coordinates are the entries that this rank owns.

    Attributes:
        products: The linear terms, as `operator_products` gives them.
        loads: For the loaded step, a row for each stage.
        factors: For the loaded step, a row for each stage with the factor of each product.
        by_forms: The products by forms, where the rounding of the matrices would show.
        updates: How many of Newton's updates have been found.
    """

    by_forms: FormProducts | None

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        self.space, self.comm, self.held, self.options = space, space.comm, space.boundary.fixed, options
        self.value, self.drift = space.initial.value, space.initial.drift
        self.is_linear = space.nonlinear is None
        self.needs_full_newton = options.newton is not None and not self.is_linear
        self.products = operator_products(space)
        self._load_vectors = space.load.vectors
        self._conservation = Conservation.of(space)
        self.updates = 0

    def for_space(self, space: Discretisation) -> "SteppingEngine":
        return type(self)(space, self.options)

    def _typical_factors(self) -> Array:
        """The mean size of each product's factor over the run."""
        times = self.space.end * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        with np.errstate(all="ignore"):
            factors = [each.scale * np.abs(each.amplitude(times)).mean() for each in self.products]
        return np.nan_to_num(factors, nan=1.0, posinf=1.0, neginf=-1.0)

    def _first_jacobians(self, form: ResidualForm) -> dict[int, Piece]:
        """The form's derivatives at the initial value, with the coefficients of the middle of the run."""
        space, zero = self.space, np.zeros((1, self.space.size))
        now = float(space.clock.constant.value)
        arguments = {index: zero if index else self.value[None] for index in form.placeholders}
        form.set(space.end / 2, arguments, 0)
        jacobians = form.jacobians()
        space.clock.set(now)
        drop_infinite(jacobians)
        return jacobians

    def tabulate(self, times: Array) -> Array:
        factors = [each.scale * tabulated(each.key, each.amplitude, times) for each in self.products]
        return np.column_stack([times, self.space.load.amplitudes(times), *factors])

    def held_values(self, times: Array) -> Callable[[int], Array]:
        return self.space.boundary.values.over(times)

    def load(self, equations: StepEquations) -> None:
        self.equations, self.times, load = equations, equations.data[:, 0], self.space.load
        self.loads = equations.data[:, 1 : 1 + len(load.products)] @ self._load_vectors
        self.factors = equations.data[:, 1 + len(load.products) :]
        if load.others:
            self.loads += [load.others_at(time) for time in self.times]
        if self._conservation is not None:
            self._conservation.load(equations, self.loads)

    @abstractmethod
    def response(self, residual: Array, tolerance: float = RESPONSE_TOLERANCE) -> Array: ...

    def update(self, increments: Array, residual: Array, tolerance: float) -> Array:
        self.updates += 1
        # An iterative solve is sure of only half the digits that it aims at.
        return self._conserving(increments, self.response(residual, tolerance), np.sqrt(tolerance))

    def full_update(self, increments: Array, residual: Array) -> Array:
        """Newton's update, with the exact Jacobian at these increments."""
        self.updates += 1
        if self._conservation is not None:
            self._conservation.forget_jacobian()
        return self._conserving(increments, self._full_response(increments, residual))

    @abstractmethod
    def _full_response(self, increments: Array, residual: Array) -> Array:
        """The same, as the linear solver leaves it."""

    def _conserving(self, increments: Array, update: Array, slack: float = 0.0) -> Array:
        if self._conservation is None:
            return update
        return self._conservation.mended(increments, update, slack, self.response)

    def solve(self, guess: Array | None) -> Array:
        equations = self.equations
        # Only the held entries move in this.
        unmoved = np.zeros((equations.arguments[0].weight.shape[1], self.space.size))
        unmoved[: len(equations.held), self.held] = equations.held
        if guess is not None:
            guess[: len(equations.held), self.held] = equations.held
        # An overflow is reported once, below, as a failed step.
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_linear and equations.decoupling is None:
                increments = self._solve_linear(unmoved, guess)
            else:
                guesses = [unmoved] if guess is None else [guess, unmoved]
                increments = full_newton(self, equations.start, guesses, len(self.times), self.options.newton)
            self._require_stable(increments - unmoved)
        return increments

    @abstractmethod
    def _solve_linear(self, unmoved: Array, guess: Array | None) -> Array:
        """The increments of a linear step with one stage."""

    def _refined(self, increments: Array) -> Array:
        """After more solves with the last Jacobian, until their changes are negligible or stop falling.

        Beside a large change in the fast modes, one solve finds the slow ones only roughly.
        """
        accuracy, start, last = self.options.accuracy, self.equations.start, np.inf
        while True:
            update = self._conserving(increments, self.response(self.residual(increments)))
            increments, change = increments - update, largest(self.comm, update[0])
            size = largest(self.comm, np.array([start, increments[0]]))
            if change <= accuracy * size or not change < last / 2:
                break
            last = change
        if self.by_forms is not None and change > np.sqrt(accuracy) * size:
            warn_of_lost_rate(self.space)
        return increments

    @abstractmethod
    def diagonal_of_terms(self) -> Array:
        """About how much each residual changes when its own unknown changes by 1."""

    @property
    @abstractmethod
    def _has_symmetric_jacobian(self) -> bool: ...

    @abstractmethod
    def _curvature(self, direction: Array) -> float:
        """This rank's share of d · J d, up to a positive factor. J is the last Jacobian in u alone."""

    def _require_stable(self, free: Array) -> None:
        """A Jacobian that is negative along the step has flipped a growing mode, or found a false root."""
        if (scale := largest(self.comm, free[: len(self.times)])) > LARGEST_VALUE:
            raise SolveError(TOO_LARGE)
        space, equations = self.space, self.equations
        if not space.has_mass or len(space.layout.dofs) > 1 or equations.decoupling is not None:
            return
        # Without symmetry it may be negative where nothing grows: in nonlinear diffusion, or along rounding.
        is_telling = self._has_symmetric_jacobian or (
            self.is_linear and scale > self.options.accuracy * largest(self.comm, equations.start)
        )
        if is_telling and summed(self.comm, self._curvature(free / (scale or 1.0))) < 0:
            raise SolveError(OUTGROWN)

    def norms(self, rows: Array) -> Array:
        return self.space.norms(rows)

    @cached_property
    def _lumped_mass(self) -> Array:
        return self.space.l2.diagonal()

    def rough_norms(self, rows: Array) -> Array:
        weighted = rows * rows
        weighted *= self._lumped_mass
        return np.sqrt(summed(self.comm, self.space.layout.sums(weighted)))

    def per_field(self, numbers: Array) -> Any:
        factors = np.empty(self.space.size)
        for number, dofs in zip(numbers, self.space.layout.dofs, strict=True):
            factors[dofs] = number
        return factors

    def masks(self) -> dict[float, Any]:
        return self.space.layout.masks()

    @property
    @abstractmethod
    def _linear_iterations(self) -> int: ...

    def statistics(self) -> dict[str, int]:
        newton = {} if self.is_linear else {"newton_iterations": self.updates}
        return {"linear_iterations": self._linear_iterations, **newton}


def drop_infinite(pieces: dict[int, Piece]) -> bool:
    """Zero the derivatives that are not finite, as that of sqrt(u) at 0, and say whether there were any.

    An update without them leaves that spot.
    """
    infinite = [piece for piece in pieces.values() if not piece.is_finite]
    for piece in infinite:
        piece.matrix.zeroEntries()
    return bool(infinite)
