"""The problem on a set of modes, where the mass is 1 and a symmetric stiffness is diagonal."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...errors import SolveError
from ...parallel import summed
from ...solvers.complex_systems import DIRECT_PRECISION
from ...spatial.discretisation import Discretisation
from ...temporal.equations import StepEquations
from ...temporal.mittag_leffler import exact_modes
from ..base import LARGEST_VALUE, OUTGROWN, TOO_LARGE, Engine
from .modes import Modes
from .pencil import Pencil
from .splitting import NotApplicable


class ModalEngine(Engine):
    """Coordinates are the amplitudes of the modes, followed by the prescribed amplitudes of the lifts.

    Every rank holds them all, and takes the same steps.
    """

    name = "krylov"
    is_modal = True

    def __init__(self, pencil: Pencil, modes: Modes) -> None:
        space = self.space = pencil.space
        self.pencil, self.modes = pencil, modes
        self.comm, self.size = MPI.COMM_SELF, len(modes.eigenvalues)
        self.held = self.size + np.arange(len(modes.lifts))
        self._eigenvalues = _raised(modes, pencil)
        # Each lift gives up its share in the modes, and then acts on them through the stiffness alone.
        self._shares = self._amplitudes(space.mass @ modes.lifts)
        self.lifts = modes.lifts - self._combined(self._shares)
        self._coupling = self._amplitudes(pencil.stiffness_times(modes.lifts))
        self._coupling -= self._stiffness_times(self._shares)
        self._loads = self._amplitudes(space.load.vectors)
        self.value, self.drift = np.hstack([self._amplitudes(space.mass @ pencil.start), pencil.held_start])

    def for_space(self, space: Discretisation) -> "ModalEngine":
        return ModalEngine(self.pencil.for_space(space), self.modes)

    def _amplitudes(self, loads: Array) -> Array:
        """The product of each row with each mode."""
        return summed(self.space.comm, loads @ self.modes.rows.T) @ self.modes.rotation

    def _combined(self, amplitudes: Array) -> Array:
        return (amplitudes @ self.modes.rotation.T) @ self.modes.rows

    def _stiffness_times(self, amplitudes: Array) -> Array:
        image = self._eigenvalues * amplitudes
        return image if self.modes.skew is None else image + amplitudes @ self.modes.skew.T

    def field(self, coordinates: Array) -> Array:
        return self._combined(coordinates[..., : self.size]) + coordinates[..., self.size :] @ self.lifts

    def tabulate(self, times: Array) -> Array:
        return np.column_stack([times, self.space.load.amplitudes(times)])

    def held_values(self, times: Array) -> Callable[[int], Array]:
        return self.space.boundary.values.amplitudes(times).__getitem__

    def load(self, equations: StepEquations) -> None:
        """Sum what the mass acts on, and what the stiffness acts on."""
        self._equations = equations
        weights, known = map(np.array, zip(*equations.arguments, strict=True))
        self._weights, self._known = self._mixed(weights), self._mixed(known)
        self._forcing = equations.data[:, 1:] @ self._loads

    def _mixed(self, arrays: Any) -> Any:
        """From an array for u and one for each memory term, their sum under the mass and that under K."""
        return (self.pencil.mixtures @ arrays.reshape(len(arrays), -1)).reshape(2, *arrays.shape[1:])

    def _imbalance(self, under_mass: Array, under_stiffness: Array) -> Array:
        """The residual on the modes, given what M and K act on."""
        size = self.size
        imbalance = under_mass[:, :size] + self._stiffness_times(under_stiffness[:, :size]) - self._forcing
        if len(self.held):
            imbalance += under_stiffness[:, size:] @ self._coupling
        return imbalance

    def residual(self, increments: Array) -> Array:
        residual = np.zeros_like(increments)
        residual[:, : self.size] = self._imbalance(*(self._weights @ increments + self._known))
        return residual

    def solve(self, guess: Array | None) -> Array:
        if self._equations.decoupling is not None:
            # Several stages come here only if their iteration, whose solves are direct, has overflowed.
            raise SolveError(TOO_LARGE)
        size, held = self.size, self._equations.held
        (mass, stiffness), (under_mass, under_stiffness) = self._weights[:, 0, 0], self._known
        increments = np.empty_like(under_mass)
        increments[:, size:] = held
        under_stiffness[:, size:] += stiffness * held
        rhs = -self._imbalance(under_mass, under_stiffness)[0]
        if self.modes.skew is None:
            pivots = mass + stiffness * self._eigenvalues
            increments[0, :size] = rhs / pivots
            is_outgrown = size and self.space.has_mass and min(pivots[0], pivots[-1]) <= 0
        else:
            increments[0, :size] = self._triangular_solve(mass, stiffness, rhs).real
            pivots = mass + stiffness * self._schur[0].diagonal().real
            is_outgrown = increments[0, :size] @ rhs < 0 and pivots.min() <= 0
        if not np.abs(increments).max(initial=0.0) < LARGEST_VALUE:
            raise SolveError(TOO_LARGE)
        if is_outgrown:
            raise SolveError(OUTGROWN)
        return increments

    @cached_property
    def _schur(self) -> tuple[Any, Any]:
        assert self.modes.skew is not None
        return scipy.linalg.schur(np.diag(self._eigenvalues) + self.modes.skew, "complex")

    def _solved(self, masses: Any, stiffnesses: Any, rows: Any) -> Any:
        """For each row, the solution with its own weights of the mass and the stiffness."""
        if self.modes.skew is None:
            return rows / (masses[:, None] + stiffnesses[:, None] * self._eigenvalues)
        return np.array([*map(self._triangular_solve, masses, stiffnesses, rows)])

    def _triangular_solve(self, mass: Any, stiffness: Any, rhs: Any) -> Any:
        triangle, unitary = self._schur
        matrix = stiffness * triangle
        matrix.flat[:: self.size + 1] += mass
        rotated = (rhs.conj() @ unitary).conj()
        return unitary @ scipy.linalg.solve_triangular(matrix, rotated, check_finite=False)

    def linearise(self, increments: Array, *, may_reuse: bool = False) -> None:
        assert self._equations.decoupling is not None
        self._symbols = self._mixed(self._equations.decoupling.symbols)

    def response(self, residual: Array, tolerance: float) -> Array:
        assert self._equations.decoupling is not None
        method, (masses, stiffnesses) = self._equations.decoupling.method, self._symbols
        rows = method.decouple @ residual
        rows[:, : self.size] = self._solved(masses, stiffnesses, rows[:, : self.size])
        return (method.couple @ rows).real

    @property
    def precision(self) -> float:
        return DIRECT_PRECISION

    @cached_property
    def _grams(self) -> Array:
        """For each field, the L2 products of the coordinates' functions."""
        space, lifts, scale = self.space, self.lifts, self.pencil.l2_scale
        if scale is not None:
            of_lifts = summed(space.comm, lifts @ (space.mass @ lifts).T)
            return scale * scipy.linalg.block_diag(np.eye(self.size), of_lifts)[None]
        functions = self.field(np.eye(len(self.value)))
        images = space.l2 @ functions
        grams = [functions[:, dofs] @ images[:, dofs].T for dofs in space.layout.dofs]
        return summed(space.comm, np.array(grams))

    def norms(self, rows: Array) -> Array:
        return np.sqrt(np.maximum(((rows @ self._grams) * rows).sum(axis=-1), 0.0)).T

    def exact(self, times: Array) -> Array:
        """The coordinates at each time, by Mittag-Leffler functions."""
        (_, stiffness), (mass, _) = self.pencil.mixtures.T
        load = (self._loads.sum(axis=0) - stiffness * self._coupling.sum(axis=0)) / mass
        eigenvalues = (self.pencil.mixtures[0, 0] + stiffness * self._eigenvalues) / mass
        order, size = self.space.description.order, self.size
        free = exact_modes(order, eigenvalues, times, self.value[:size], self.drift[:size], load)
        return np.hstack([free, np.ones((len(times), len(self.held)))])

    def amplitudes_at(self, symbols: Any) -> Any:
        """For each row of the symbols of u and the memory terms, the coordinates of the harmonic response."""
        masses, stiffnesses = self._mixed(symbols.T)
        forcing = self._loads.sum(axis=0) - stiffnesses[:, None] * self._coupling.sum(axis=0)
        free = self._solved(masses, stiffnesses, forcing)
        return np.hstack([free, np.ones((len(free), len(self.held)))])

    @property
    def rates(self) -> Array:
        """The magnitudes of the eigenvalues, ascending."""
        return np.sort(np.abs(self._eigenvalues if self.modes.skew is None else self._schur[0].diagonal()))

    def beside_first_lifts(self, coordinates: Any) -> Any:
        """The amplitudes of the modes beside `modes.lifts`, which all engines on one basis share."""
        return coordinates[:, : self.size] - coordinates[:, self.size :] @ self._shares

    def statistics(self) -> dict[str, int]:
        return {"modes": self.size, "linear_iterations": self.pencil.iterations}


def _raised(modes: Modes, pencil: Pencil) -> Array:
    """The eigenvalues, raised to the power of the operator."""
    eigenvalues, power = modes.eigenvalues, pencil.space.description.laplacian_power
    if power == 1:
        return eigenvalues
    if eigenvalues.min(initial=0.0) < -pencil.accuracy * pencil.slowest:
        raise NotApplicable("stiffness: the operator has a negative eigenvalue")
    # A small power would make a rate of the rounding in an eigenvalue that is 0.
    return np.where(eigenvalues > pencil.accuracy * pencil.slowest, eigenvalues, 0.0) ** power
