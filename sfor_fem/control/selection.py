"""Chooses the engine for a run, and says why."""

from collections.abc import Callable
from typing import Final, TypeVar

import numpy as np

from ..arrays import Array
from ..engines.condensed import CondensedEngine
from ..engines.krylov.checks import NotConverged
from ..engines.krylov.modal import ModalEngine
from ..engines.krylov.pencil import Pencil
from ..engines.krylov.reduction import MOST_VECTORS, QUICKEST_DENSE, Reduced, Reduction, Trajectory
from ..engines.krylov.reuse import engine_like
from ..engines.krylov.splitting import NotApplicable, require_closed_form
from ..engines.mixed import MixedEngine
from ..engines.stepping import SteppingEngine
from ..engines.terms import symbols_at
from ..errors import InputError, SolveError
from ..limits import require_memory
from ..solvers.petsc_options import split_options
from ..spatial.discretisation import Discretisation
from .march import Schedule
from .run import Pause, Progress
from .settings import Settings

T = TypeVar("T")

# A mode has died out by a time t if its rate is this many times 1 / t.
_DECAYED = 20
# A stage of Radau's method, with its check, takes about this many real solves.
_SOLVES_PER_STAGE = 6
# `auto` stakes so many vectors for each solve that stepping would take. A vector costs most in 3D.
_VECTORS_PER_SOLVE = {1: 0.4, 2: 0.4, 3: 0.15}
# On a line, a step is hardly dearer than one on modes, unless its matrix has so many entries for each mode.
_ENTRIES_PER_VECTOR = 200
# A complex solve by GMRES takes about as long as so many vectors.
_VECTORS_PER_FREQUENCY = 50
# On a line, factoring so many entries at all frequencies together is quicker than finding any modes.
_QUICK_SPECTRUM = 5e6
# `auto` spends at most so many bytes on the modes at all times.
_MOST_BYTES: Final = 2**30
# Steps on the modes take microseconds, so only every so many of them is reported.
_REPORTED_STEPS: Final = 64


class EngineSelector:
    """Makes engines for one problem.

    Args:
        space: The discretised problem.
        settings: The user's choices.
        stepping_reason: Why `auto` should step even where modes would do, if it should.

    Attributes:
        reason: Why the last engine was chosen.
    """

    def __init__(self, space: Discretisation, settings: Settings, stepping_reason: str | None) -> None:
        self._space, self._settings = space, settings
        self._options = split_options(settings.petsc_options, settings.tolerance)
        if settings.petsc_options and not stepping_reason:
            stepping_reason = "petsc_options were given"
        self.stepping_reason = stepping_reason
        self.reason = ""
        self._reduction: Reduction | None = None
        # The setting that only modes can serve, if there is one.
        self._demand = _demand_for_modes(space, settings)
        if self._demand and settings.engine in ("mixed", "condensed"):
            raise InputError(
                f"engine: {self._demand} runs on the krylov engine only, not on {settings.engine!r}"
            )

    def stepping(self, space: Discretisation) -> SteppingEngine:
        return (MixedEngine if self._settings.engine == "mixed" else CondensedEngine)(space, self._options)

    def on_modes(self, work: Callable[[], T]) -> T | None:
        """The result of `work`, which calls `reduce`, or None if the problem is to be stepped instead."""
        if self._settings.engine in ("mixed", "condensed"):
            self.reason = "it was asked for"
            return None
        if self.stepping_reason and not self._demand:
            self.reason = self.stepping_reason
            return None
        try:
            return work()
        except NotApplicable as obstacle:
            if self._demand:
                raise InputError(f"{obstacle}, so {self._demand} cannot be used") from None
            self.reason = str(obstacle)
        except (NotConverged, SolveError) as shortfall:
            if self._demand:
                raise SolveError(f"{self._demand} failed: {shortfall}") from None
            self.reason = str(shortfall)
        self._reduction, self.stepping_reason = None, self.reason
        return None

    def all_modes(self, times: Array) -> ModalEngine | None:
        """Those of a small problem, which are good enough for any run. `reduce` must still accept them."""
        return self._reduction_for(times).all_modes(QUICKEST_DENSE)

    def _reduction_for(self, times: Array) -> Reduction:
        self._reduction = self._reduction or Reduction(self._pencil_for(times))
        return self._reduction

    def reduce(
        self,
        schedule: Schedule,
        times: Array,
        pause: Pause,
        *,
        repeats: float = 1,
        known: tuple[ModalEngine, Trajectory] | None = None,
    ) -> tuple[ModalEngine, Trajectory]:
        """Modes that are good enough for this run, and the run on them.

        Args:
            schedule: The steps.
            times: The output times.
            pause: Called now and then.
            repeats: How many times the steps of this schedule a stepping engine would take in all.
            known: Modes on which this run has been made already, and its outputs.
        """
        history = 0 if self._settings.compresses_history else len(schedule.grid) * len(self._space.summands)
        self._require_memory(2 * len(times) + history)

        def evolve(engine: ModalEngine) -> Trajectory:
            if known is not None and engine is known[0]:
                return known[1]
            _poll(pause)
            return schedule.march(engine).trajectory(times, sparingly(pause))

        most = np.inf if self._demand else _worth_in_vectors(self._space, schedule, repeats)
        engine, trajectory, _, self.reason = self._reduction_for(times).reduce(evolve, most)
        return engine, trajectory

    def reduce_spectrum(self, omega: Array, pause: Pause) -> Reduced:
        """Modes that are good enough at each of these frequencies, with their amplitudes there."""
        space = self._space
        if space.dimension == 1 and _entries(space) * len(omega) <= _QUICK_SPECTRUM and not self._demand:
            raise NotApplicable("the system is small enough to factor at each frequency")
        self._require_memory(4 * len(omega))
        symbols = symbols_at(space, 1j * omega).T

        def respond(engine: ModalEngine) -> Trajectory:
            _poll(pause)
            with np.errstate(all="ignore"):
                return Trajectory(engine.amplitudes_at(symbols))

        reduction = Reduction(Pencil(space, self._options, (omega[0], omega[-1]), has_start=False))
        most = np.inf if self._demand else _VECTORS_PER_FREQUENCY * len(omega)
        reduced = reduction.reduce(respond, most)
        if not np.isfinite(reduced.trajectory.values).all():
            raise SolveError("a frequency meets a resonance without damping")
        self.reason = reduced.reason
        return reduced

    def like(self, earlier: ModalEngine, times: Array) -> ModalEngine | None:
        """Modes without a check of their own, for a problem that is close to an earlier one."""
        self.reason = "a problem close to this one ran on as many modes"
        return engine_like(earlier, self._pencil_for(times))

    def _pencil_for(self, times: Array) -> Pencil:
        """With shifts among the eigenvalues that still matter at the first output, and at the end."""
        end = self._space.end
        # The floor keeps the kernels' symbols from overflowing.
        first = max(float(times[times > 0].min(initial=end)), 1e-30 * end)
        pencil = Pencil(self._space, self._options, (_DECAYED / end, _DECAYED / first))
        if self._settings.is_exact:
            require_closed_form(self._space, pencil.stiffness)
        return pencil

    def _require_memory(self, rows: int) -> None:
        space = self._space
        needed = 8.0 * rows * min(space.global_size, MOST_VECTORS) * space.comm.size
        if not self._demand and needed > _MOST_BYTES:
            raise NotApplicable("the modes at so many times would take too much memory")
        require_memory(space.comm, needed, "engine: the modes at all times", "ask for fewer times")


def sparingly(pause: Pause) -> Pause:
    """For steps on the modes."""
    return lambda progress: None if progress.step % _REPORTED_STEPS else pause(progress)


def _worth_in_vectors(space: Discretisation, schedule: Schedule, repeats: float) -> float:
    """How many Krylov vectors cost less than taking these steps, so many times, on the mesh."""
    solves_per_step = _SOLVES_PER_STAGE * schedule.stages if schedule.stages > 1 else 1
    vectors = _VECTORS_PER_SOLVE[space.dimension] * repeats * len(schedule.grid) * solves_per_step
    return min(vectors, _entries(space) / _ENTRIES_PER_VECTOR) if space.dimension == 1 else vectors


def _entries(space: Discretisation) -> float:
    """Those of the fullest matrix."""
    pieces = (piece for operator in space.operators for piece in operator.pieces)
    return max((piece.matrix.getInfo()["nz_used"] for piece in pieces), default=0)


def _poll(pause: Pause) -> None:
    """Let the user stop the growth of a basis, which takes no step."""
    pause(Progress(0, 0.0, has_history=False))


def _demand_for_modes(space: Discretisation, settings: Settings) -> str | None:
    if settings.is_exact:
        return "scheme = 'exact'"
    if space.description.laplacian_power < 1:
        return "laplacian_power"
    return "engine = 'krylov'" if settings.engine == "krylov" else None
