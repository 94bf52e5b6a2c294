"""Reduction to a few modes. The large solves no longer depend on the number of steps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...limits import machine_memory
from ...parallel import largest, on_root
from .basis import KrylovBasis, all_modes, shifts_for
from .costs import Costs
from .growth import Growth
from .modal import ModalEngine
from .pencil import Pencil

# Up to this many unknowns all modes can be found at once, and up to half as many that is the quickest way.
LARGEST_DENSE = 1200
# Dense modes are least accurate on the smallest cells, where boundary values pull hardest.
_WIDEST_DENSE_SPECTRUM = 1e10
# The largest ratio of rates with which an operator that is not symmetric is reduced to modes.
_WIDEST_SKEW_SPECTRUM = 1e10
# A basis is not begun if a typical first try, of this size and with three runs, costs this share of the
# budget.
_FIRST_TRY, _FIRST_STAKE = 40, 0.4
_FEWEST_VECTORS = 12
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
    """The basis would have to grow past its limit, or past what stepping costs."""


class Reduction:
    """Finds modes that are good enough for a run, and keeps them for the next one."""

    def __init__(self, pencil: Pencil, accuracy: float, petsc_options: Mapping[str, Any]) -> None:
        self.pencil, self._accuracy, self._options = pencil, accuracy, petsc_options
        self._dense: ModalEngine | None = None
        self._basis: KrylovBasis | None = None
        self._coarse_size = 0
        self._engines: dict[int, ModalEngine] = {}

    def reduce(
        self, evolve: Evolve, first_time: float, costs: Costs, budget: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        """A model, its run, and a phrase that describes it.

        Args:
            evolve: Runs a model.
            first_time: The first output time after 0.
            costs: For this run.
            budget: The cost of stepping instead, or infinity where that is no option.
            poll: Called now and then.
        """
        space = self.pencil.space
        self._require_close_rates()
        engine, trajectory, phrase = self._reduce(evolve, first_time, costs, budget, poll)
        if len(space.layout.dofs) > 1:
            sizes = engine.norms(np.vstack([engine.value, trajectory.values])).max(axis=0)
            # The modes are orthogonal in the mass, so a field counts with the factor of its equation.
            mass = space.mass.diagonal()
            sizes = sizes * np.sqrt([largest(space.comm, mass[dofs]) for dofs in space.layout.dofs])
            if self._accuracy * sizes.min() < _SHARED_ROUNDING * sizes.max():
                raise NotConverged("modes mix the fields, and one is too small beside the others for that")
        return engine, trajectory, phrase

    def _require_close_rates(self) -> None:
        """Without symmetry, the rounding of the fastest mode in a basis enters the slowest that matters."""
        pencil, space = self.pencil, self.pencil.space
        widest = _WIDEST_SKEW_SPECTRUM
        if len(space.layout.dofs) > 1:
            # A basis seldom reaches the fastest mode of one field, but a fast field is in it from the start.
            widest = min(widest, self._accuracy / np.finfo(float).eps)
        if not pencil.stiffness.is_symmetric and pencil.highest > widest * pencil.eigenvalue_at(
            1 / space.end
        ):
            raise NotConverged("the operator is not symmetric, and its rates are too far apart for modes")

    def _reduce(
        self, evolve: Evolve, first_time: float, costs: Costs, budget: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        pencil, size = self.pencil, self.pencil.space.global_size
        accurate = not len(pencil.lifts) or pencil.highest <= _WIDEST_DENSE_SPECTRUM * pencil.lowest
        affordable = (
            accurate
            and pencil.stiffness.is_symmetric
            and size <= LARGEST_DENSE
            and costs.modal_run(size) <= budget
        )
        if self._dense is not None or (affordable and size <= LARGEST_DENSE // 2):
            return self._diagonalise(evolve)
        try:
            return self._iterate(evolve, first_time, costs, budget, poll)
        except NotConverged:
            if affordable:
                return self._diagonalise(evolve)
            raise

    def _diagonalise(self, evolve: Evolve) -> tuple[ModalEngine, Trajectory, str]:
        self._dense = self._dense or ModalEngine(self.pencil, all_modes(self.pencil), 0)
        return self._dense, evolve(self._dense), "the problem is small enough to diagonalise"

    def _engine(self, size: int) -> ModalEngine:
        """On the first `size` vectors of the basis. Those of the last check are kept for the next run."""
        assert self._basis is not None
        if size not in self._engines:
            self._engines = {n: engine for n, engine in self._engines.items() if n >= self._coarse_size}
            self._engines[size] = ModalEngine(self.pencil, self._basis.modes(size), self._basis.iterations)
        return self._engines[size]

    def _iterate(
        self, evolve: Evolve, first_time: float, costs: Costs, budget: float, poll: Callable[[], None]
    ) -> tuple[ModalEngine, Trajectory, str]:
        pencil, space = self.pencil, self.pencil.space
        if self._basis is None:
            shifts = shifts_for(pencil, first_time)
            if costs.basis(_FIRST_TRY, len(shifts)) + 3 * costs.modal_run(_FIRST_TRY) > _FIRST_STAKE * budget:
                raise NotConverged("a Krylov basis would cost more than these steps")
            self._basis = KrylovBasis(pencil, shifts, self._options, self._accuracy)
            self._basis.grow_to(max(_FEWEST_VECTORS, self._basis.block_size * (len(shifts) + 2)))
            self._coarse_size = self._basis.size
        basis = self._basis
        room = on_root(space.comm, machine_memory) * space.comm.size // (_BYTES_PER_ENTRY * space.global_size)
        paid_for = basis.size if basis.size > self._coarse_size else 0
        growth = Growth(costs, budget, self._accuracy, len(basis.shifts), room, paid_for)

        coarse = self._engine(self._coarse_size)
        coarse_run = evolve(coarse)
        while not (basis.is_invariant and coarse.size == basis.size):
            poll()
            if coarse.size == basis.size:
                basis.grow_to(growth.next_size(basis.size, basis.block_size))
                continue
            model = self._engine(basis.size)
            run = evolve(model)
            while True:
                # The difference is the error of the smaller basis. The larger one is the answer.
                error = model.distance(run.values, coarse, coarse_run.values)
                self._coarse_size = coarse.size
                if error <= self._accuracy:
                    return model, run, f"{model.size} Krylov vectors reach an estimated error of {error:.0e}"
                growth.record(coarse.size, error)
                if basis.is_invariant or (part := growth.part_to_check(basis.size, basis.block_size)) is None:
                    break
                coarse = self._engine(part)
                coarse_run = evolve(coarse)
            coarse, coarse_run = model, run
            if not (basis.is_invariant or growth.is_worthwhile(basis.size)):
                raise NotConverged(
                    f"the Krylov basis converges too slowly, as it does for waves with rough data or long "
                    f"times ({basis.size} vectors leave an estimated error of {error:.0e})"
                )
        return coarse, coarse_run, f"{coarse.size} Krylov vectors span the solution"
