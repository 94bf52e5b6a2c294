"""Reduction to a few modes. The large solves no longer depend on the number of steps."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Final, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...limits import available_memory
from .basis import KrylovBasis
from .checks import NotConverged, basis_error, require_small_rounding
from .modal import ModalEngine
from .modes import all_modes
from .pencil import Pencil

MOST_VECTORS: Final = 1500
# Up to the first number of unknowns, finding all modes at once is the quickest way. Up to the second, it is
# the cure for a basis that converges slowly.
QUICKEST_DENSE, _LARGEST_DENSE = 600, 1200
# Past this ratio of eigenvalues, dense modes are rough on the smallest cells.
_WIDEST_DENSE_SPECTRUM = 1e10
# Between checks a basis grows by the first factor. Once its error is below the third, it gains digits
# quickly, and the second overshoots less.
_STRIDE, _FINAL_STRIDE, _CLOSE = 1.5, 1.1, 1e-3
# A basis may use this share of what it is worth before its progress is judged.
_TRIAL_SHARE = 0.2
# Convergence speeds up, so the digits that a basis has gained need only go as this power of its size.
_ACCELERATION = 3
# The first basis has so many vectors. None is begun if it may not grow to the size that most need.
_FEWEST_VECTORS, _USUAL_VECTORS = 12, 40
# The basis, its spare rows and their images, in bytes for each unknown and vector.
_BYTES_PER_ENTRY: Final = 32


class Trajectory(NamedTuple):
    """Coordinates at each output time that was reached, and the error that ended the run early, if any.

    Attributes:
        terms: If they were asked for, the coordinates of each memory term at each of those times.
    """

    values: Array
    failure: SolveError | None = None
    terms: Array | None = None


Evolve = Callable[[ModalEngine], Trajectory]


class Reduced(NamedTuple):
    """Modes that are good enough for a run, that run, their estimated error, and how they were found."""

    engine: ModalEngine
    trajectory: Trajectory
    error: float
    reason: str


class Reduction:
    """Finds modes that are good enough for a run, and keeps them for the next one."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._dense: ModalEngine | None = None
        # The two largest so far.
        self._engines: list[ModalEngine] = []

    @cached_property
    def _basis(self) -> KrylovBasis:
        return KrylovBasis(self._pencil)

    def reduce(self, evolve: Evolve, most: float) -> Reduced:
        """`most` is how many vectors are cheaper than doing without modes. It may be infinite."""
        reduced = self._on_all_modes(evolve, QUICKEST_DENSE)
        try:
            reduced = reduced or self._on_basis(evolve, most)
        except NotConverged:
            if (reduced := self._on_all_modes(evolve, min(_LARGEST_DENSE, most))) is None:
                raise
        require_small_rounding(reduced.engine, reduced.trajectory.values)
        return reduced

    def all_modes(self, most: float) -> ModalEngine | None:
        """These need no check. None if they cannot be found at once, or if there are more than `most`."""
        pencil = self._pencil
        is_narrow = pencil.highest <= _WIDEST_DENSE_SPECTRUM * pencil.lowest
        is_possible = pencil.stiffness.is_symmetric and is_narrow and pencil.space.global_size <= most
        if self._dense is None and is_possible:
            self._dense = ModalEngine(pencil, all_modes(pencil))
        return self._dense

    def _on_all_modes(self, evolve: Evolve, most: float) -> Reduced | None:
        if (engine := self.all_modes(most)) is None:
            return None
        return Reduced(engine, evolve(engine), 0.0, "the problem is small enough to diagonalise")

    def _on_basis(self, evolve: Evolve, most: float) -> Reduced:
        """The difference of two bases is the error of the smaller. The larger is the answer."""
        if not self._engines:
            if most < min(_USUAL_VECTORS, self._pencil.space.global_size):
                raise NotConverged("a Krylov basis would cost more than it saves")
            self._engines = [self._engine_of(_FEWEST_VECTORS)]
        # A further run starts from the two bases that the last one compared.
        coarse, *untried = self._engines
        coarse_run, errors = evolve(coarse), [np.inf]
        while untried or not self._basis.is_invariant:
            fine = untried.pop() if untried else self._engine_of(self._next_size(errors, most))
            self._engines, run = [coarse, fine], evolve(fine)
            error = basis_error(coarse, coarse_run.values, fine, run.values)
            if error <= self._pencil.accuracy:
                reason = f"{fine.size} Krylov vectors reach an estimated error of {error:.0e}"
                return Reduced(fine, run, error, reason)
            coarse, coarse_run = fine, run
            errors.append(error)
        return Reduced(coarse, coarse_run, 0.0, f"{coarse.size} Krylov vectors span the solution")

    def _next_size(self, errors: list[float], most: float) -> float:
        """That of the basis after checks that showed these errors, unless it is time to give up."""
        space, size, error = self._pencil.space, self._basis.size, errors[-1]
        cap = min(most, MOST_VECTORS, available_memory(space.comm) / (_BYTES_PER_ENTRY * space.global_size))
        if self._lags(errors, size / most) or _FINAL_STRIDE * size > cap:
            raise NotConverged(
                f"the Krylov basis converges too slowly, as it does for waves with rough data or long "
                f"times ({size} vectors leave an estimated error of {error:.0e})"
            )
        return min(size * (_FINAL_STRIDE if error < _CLOSE else _STRIDE), cap)

    def _lags(self, errors: list[float], share: float) -> bool:
        """Whether a basis that has used this share of its worth is too slow to pay."""
        finite = [error for error in errors if error < np.inf]
        if share < _TRIAL_SHARE or len(finite) < 2:
            return False
        gained, needed = math.log(max(finite) / finite[-1]), math.log(max(finite) / self._pencil.accuracy)
        return gained < share**_ACCELERATION * needed

    def _engine_of(self, size: float) -> ModalEngine:
        """On a basis of at least this size, which has grown by every shift."""
        basis = self._basis
        basis.grow_to(max(math.ceil(size), basis.size + len(self._pencil.shifts) * basis.block_size))
        return ModalEngine(self._pencil, basis.modes())
