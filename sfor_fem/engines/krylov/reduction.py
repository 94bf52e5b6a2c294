"""Reduction to a few modes. The large solves no longer depend on the number of steps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...limits import available_memory
from ...parallel import largest
from .basis import KrylovBasis
from .modal import ModalEngine
from .modes import all_modes, is_too_wide
from .pencil import Pencil

MOST_VECTORS = 1500
# Up to this many unknowns all modes can be found at once, and up to half as many that is the quickest way.
LARGEST_DENSE = 1200
# Past this ratio of eigenvalues, dense modes are rough on the smallest cells.
_WIDEST_DENSE_SPECTRUM = 1e10
# A basis grows by the first factor between checks. Once its error is below the third number, it gains digits
# so quickly that the second factor shows that error, and overshoots less.
_STRIDE, _FINAL_STRIDE, _CONVERGING = 1.5, 1.1, 1e-3
# One that still has this error after this share of what it may cost will not pay.
_HOPELESS, _TRIAL_SHARE = 1e-2, 0.4
# The first basis has so many vectors. None is begun if it may not grow to the size that most need.
_FEWEST_VECTORS, _USUAL_VECTORS = 12, 40
# Modes leave this share of the largest field in all the others.
_SHARED_ROUNDING = 1e-14
# The basis, its spare rows and their images, in bytes for each unknown and vector.
_BYTES_PER_ENTRY = 32


class Trajectory(NamedTuple):
    """Coordinates at each output time that was reached, and the error that ended the run early, if any.

    Attributes:
        terms: If they were asked for, the coordinates of each memory term at each of those times.
    """

    values: Array
    failure: SolveError | None = None
    terms: Array | None = None


Evolve = Callable[[ModalEngine], Trajectory]


class NotConverged(Exception):
    """The basis would have to grow past its cap, or rounding spoils the modes."""


class Reduction:
    """Finds modes that are good enough for a run, and keeps them for the next one.

    Attributes:
        error: The estimate for the last modes that were accepted.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self._dense: ModalEngine | None = None
        self._basis: KrylovBasis | None = None
        # The two that were compared last.
        self._engines: list[ModalEngine] = []
        self.error = 0.0

    def reduce(
        self, evolve: Evolve, most: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        """A model, its run, and a phrase that describes it.

        Args:
            evolve: Runs a model.
            most: How many vectors are cheaper than doing without modes, or infinity if that is no option.
            poll: Called now and then.
        """
        engine, trajectory, phrase = self._reduce(evolve, most, poll)
        if engine.modes.skew is not None and is_too_wide(self.pencil, engine.rates):
            raise NotConverged("the operator is not symmetric, and its rates are too far apart for modes")
        if len(self.pencil.space.layout.dofs) > 1:
            self._require_alike_fields(engine, trajectory.values)
        return engine, trajectory, phrase

    def _require_alike_fields(self, engine: ModalEngine, values: Any) -> None:
        space = self.pencil.space
        sizes = engine.norms(np.vstack([engine.value, values.real, values.imag])).max(axis=0)
        # The modes are orthogonal in the mass, so a field counts with the factor of its equation.
        mass = space.mass.diagonal()
        sizes = sizes * np.sqrt([largest(space.comm, mass[dofs]) for dofs in space.layout.dofs])
        if self.pencil.accuracy * sizes.min() < _SHARED_ROUNDING * sizes.max():
            raise NotConverged("modes mix the fields, and one is too small beside the others for that")

    def _reduce(
        self, evolve: Evolve, most: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        if self.all_modes() is None:
            try:
                return self._grow(evolve, most, poll)
            except NotConverged:
                if self.all_modes(min(LARGEST_DENSE, most)) is None:
                    raise
        assert self._dense is not None
        self.error = 0.0
        return self._dense, evolve(self._dense), "the problem is small enough to diagonalise"

    def all_modes(self, most: float = LARGEST_DENSE // 2) -> ModalEngine | None:
        """These need no check. None if they are more than `most`, or cannot be found all at once."""
        pencil = self.pencil
        is_possible = (
            pencil.stiffness.is_symmetric and pencil.highest <= _WIDEST_DENSE_SPECTRUM * pencil.lowest
        )
        if self._dense is None and is_possible and pencil.space.global_size <= most:
            self._dense = ModalEngine(pencil, all_modes(pencil))
        return self._dense

    def _grow(
        self, evolve: Evolve, most: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        """The difference of two bases is the error of the smaller. The larger is the answer."""
        space, accuracy = self.pencil.space, self.pencil.accuracy
        cap = min(most, MOST_VECTORS, available_memory(space.comm) / (_BYTES_PER_ENTRY * space.global_size))
        if self._basis is None:
            if most < min(_USUAL_VECTORS, space.global_size):
                raise NotConverged("a Krylov basis would cost more than it saves")
            self._basis = KrylovBasis(self.pencil)
            self._engines = [self._engine_of(_FEWEST_VECTORS)]
        basis, (coarse, *larger) = self._basis, self._engines
        coarse_run, self.error = evolve(coarse), np.inf
        while not (basis.is_invariant and coarse.size == basis.size):
            poll()
            size = min(coarse.size * (_FINAL_STRIDE if self.error < _CONVERGING else _STRIDE), cap)
            is_hopeless = coarse.size > _TRIAL_SHARE * most and _HOPELESS < self.error < np.inf
            if (_FINAL_STRIDE * coarse.size > cap or is_hopeless) and not larger:
                raise NotConverged(
                    f"the Krylov basis converges too slowly, as it does for waves with rough data or long "
                    f"times ({basis.size} vectors leave an estimated error of {self.error:.0e})"
                )
            model = larger.pop() if larger else self._engine_of(size)
            self._engines, run = [coarse, model], evolve(model)
            self.error = model.distance(run.values, coarse, coarse_run.values)
            if self.error <= accuracy:
                return model, run, f"{model.size} Krylov vectors reach an estimated error of {self.error:.0e}"
            coarse, coarse_run = model, run
        self.error = 0.0
        return coarse, coarse_run, f"{coarse.size} Krylov vectors span the solution"

    def _engine_of(self, size: float) -> ModalEngine:
        """On a basis of at least this size, which has grown by every shift and by a few blocks."""
        basis = self._basis
        assert basis is not None
        basis.grow_to(max(math.ceil(size), basis.size + basis.block_size * max(len(self.pencil.shifts), 3)))
        return ModalEngine(self.pencil, basis.modes())
