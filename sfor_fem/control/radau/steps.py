"""Steps by Radau's method: single ones of any length, and all those of a given grid."""

from typing import Final, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...arrays import Array
from ...engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ...engines.stepping import SteppingEngine
from ...errors import SolveError
from ...limits import require_memory
from ...parallel import largest
from ...solvers.newton import Stages, iterate, rounding
from ...temporal.equations import StepEquations
from ...temporal.grids import Grid, Span
from ...temporal.lattice import Lattice
from ...temporal.radau import RadauRecurrence
from ...temporal.tableau import tableau
from ..march import March, State

# The relative error that rounding leaves in a field, and in a long sum such as a kernel or an estimate.
ROUNDING: Final = 1e-15
ROUNDING_OF_SUMS: Final = 1e-14
# About how many vectors a bank of modes holds.
_BANK_ROWS: Final = 100
# A guess is far from the root if it misses this share of the step's change.
_FAR = 0.2


class RadauSchedule(NamedTuple):
    """A grid, the stages of each step, and the relative error allowed in the kernels and the iteration.

    With `crosses_jumps`, tiny steps lie where the solution meets a switch, so they suit no other problem.
    """

    grid: Grid
    stages: int
    accuracy: float
    crosses_jumps: bool = False

    def march(self, engine: Engine) -> March:
        return RadauMarch(engine, self)


class RadauSteps:
    """Tries steps, and takes those that the caller accepts.

    Args:
        engine: The engine.
        stages: How many the method has.
        accuracy: The relative error allowed in the iteration.
        kernel_share: That allowed in the kernels, as a share of it.

    Attributes:
        scales: The least size of each field, for judging the iteration.
        last_length: That of the last step, or 0 before the first.
        confirms: Whether a root that is far from its guess is solved for again, with its own Jacobian.
    """

    def __init__(self, engine: Engine, stages: int, accuracy: float, kernel_share: float = 1.0) -> None:
        space, self.engine, self._accuracy = engine.space, engine, accuracy
        if isinstance(engine, SteppingEngine):
            needed = 8.0 * _BANK_ROWS * space.global_size
            require_memory(space.comm, needed, "history: the past of the solution", "use a coarser mesh")
        kernels = [term.kernel for term in space.description.terms]
        self.method = tableau(stages)
        self.recurrence = RadauRecurrence(
            self.method,
            kernels,
            engine.value,
            engine.drift,
            Lattice(space.end, max(kernel_share * accuracy, ROUNDING_OF_SUMS)),
        )
        self.scales = np.zeros(len(space.description.fields))
        self.last_length, self.confirms = 0.0, False

    def attempt(self, span: Span, *, persistent: bool, hint: Stages | None = None) -> Stages:
        """The stages of a step.

        Args:
            span: The step.
            persistent: Whether Newton's full method takes over where the simplified one fails.
            hint: The same step with other stages, which the engine has just solved.
        """
        engine, start = self.engine, self.recurrence.u
        times = span.times(self.method.nodes)
        with engine.space.clock.reading_stages(*span.ends):
            values, data = engine.held_values(times), engine.tabulate(times)
        held = np.array([values(row) for row in range(len(times))]) - start[engine.held]
        arguments, decoupling = self.recurrence.begin_step(span.length)
        coasting = np.broadcast_to(self.recurrence.coasting, self.recurrence.increments.shape)
        held -= coasting[:, engine.held]
        self.equations = StepEquations(arguments, held, data, decoupling)
        engine.load(self.equations)
        if hint is None:
            guess = self._extrapolated(span)
        else:
            guess = tableau(len(hint.increments)).interpolation(self.method.nodes) @ hint.increments
        guess -= coasting
        guess[:, engine.held] = held
        with np.errstate(all="ignore"):
            stages = self._solved(span, guess, persistent, hint)
        if largest(engine.comm, start + stages.increments) > LARGEST_VALUE:
            raise SolveError(TOO_LARGE)
        return stages._replace(increments=stages.increments + coasting)

    def _solved(self, span: Span, guess: Array, persistent: bool, hint: Stages | None) -> Stages:
        engine, space = self.engine, self.engine.space
        # Above order 1, an error on a short step is a false velocity, which acts for the rest of the run.
        accuracy = self._accuracy * (span.length / space.end) ** max(space.description.order - 1, 0)
        scales = self.scales
        if not scales.all():
            # A field whose root is exactly 0 has no size but that of its guess.
            scales = np.where(scales > 0, scales, engine.rough_norms(guess[-1:])[0])
        if not engine.needs_full_newton:
            try:
                engine.linearise(guess, may_reuse=hint is not None)
                rate = 1.0 if hint is None else hint.rate
                stages = iterate(engine, self._coasted(), guess, accuracy, scales, rate)
                if not self.confirms or not self._is_far(guess, stages.increments):
                    return stages
                # A Jacobian from the far side of a switch can make updates small where there is no root.
                engine.linearise(stages.increments)
                return iterate(engine, self._coasted(), stages.increments, accuracy, scales)
            except SolveError:
                if not persistent:
                    raise
        return Stages(engine.solve(guess), 1.0, np.zeros(len(self.scales)))

    def _is_far(self, guess: Array, root: Array) -> bool:
        distance, change = self.engine.rough_norms(np.array([root[-1] - guess[-1], root[-1]]))
        return bool((distance > _FAR * change).any())

    def rounding(self, stages: Stages) -> Array:
        """The rounding in each field, for the step that was tried last."""
        with np.errstate(all="ignore"):
            return rounding(self.engine, self._coasted(), stages.increments - self.recurrence.coasting)

    def _coasted(self) -> Array:
        """u at the end of the step, if its unknowns were 0."""
        return self.recurrence.u + self.recurrence.coasting[-1]

    def _extrapolated(self, span: Span) -> Array:
        """The last step's polynomial, up to the degree whose term is smallest at the end of this step."""
        if span.is_first or not self.last_length:
            return np.zeros_like(self.recurrence.increments) + self.recurrence.coasting
        coefficients = self.method.stage_expansion[1:] @ self.recurrence.increments
        points = 1 + 2 * span.length / self.last_length * self.method.nodes
        growth = legvander(points, len(coefficients))[:, 1:] - 1
        norms = self.engine.rough_norms(coefficients)
        sizes = growth[-1] * (norms / np.where(norms[0] > 0, norms[0], 1.0)).max(axis=1)
        degree = max(int(sizes.argmin()), 1)
        return growth[:, :degree] @ coefficients[:degree]

    def commit(self, span: Span, stages: Stages) -> None:
        self.recurrence.commit(stages.increments)
        self.last_length = span.length

    def state(self) -> State:
        fading, vectors = self.recurrence.state()
        return State({"fading": fading, "scales": self.scales.tolist(), "length": self.last_length}, vectors)

    def restore(self, state: State) -> None:
        self.recurrence.restore(state.facts["fading"], state.vectors)
        self.scales, self.last_length = np.array(state.facts["scales"]), state.facts["length"]


class RadauMarch(March):
    def __init__(self, engine: Engine, schedule: RadauSchedule, *, persistent: bool = True) -> None:
        self.engine, self.grid, self._persistent = engine, schedule.grid, persistent
        self._steps = RadauSteps(engine, schedule.stages, schedule.accuracy)
        self._steps.confirms = persistent and not engine.is_linear

    def _take_step(self) -> None:
        span, steps = self.grid.span(self.step), self._steps
        steps.commit(span, steps.attempt(span, persistent=self._persistent or span.is_first))

    def values_at(self, times: Array) -> Array:
        return self._steps.recurrence.value_within(self.grid.span(self.step - 1).fraction(times))

    def terms_at(self, time: float) -> Array:
        return self._steps.recurrence.terms_within(self.grid.span(self.step - 1).fraction(time))

    def fields(self) -> tuple[Array, Array | None]:
        return self._steps.recurrence.u, None

    def switch_to(self, engine: Engine) -> None:
        self.engine = self._steps.engine = engine

    def state(self) -> State:
        facts, vectors = self._steps.state()
        return State({**facts, "step": self.step}, vectors)

    def restore(self, state: State) -> None:
        self.step = state.facts["step"]
        self._steps.restore(state)
