"""One adaptive run of Radau's method, beside a second one with more stages that measures its error.

Both take the same steps. The one with more stages goes first: its highest terms are the estimate that the
step control needs, and its stages are an excellent guess for the other.
"""

import numpy as np

from ...arrays import Array
from ...engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ...errors import SolveError
from ...temporal.grids import Span
from ..march import State, prefixed, under
from ..run import Pause, Progress
from .endings import collapse
from .outputs import CheckedOutputs
from .stages import Stages
from .step_control import StepControl
from .step_estimates import EXTRA_STAGES, StepJudge
from .steps import RadauSteps

# The check keeps its kernels this much more accurate, so that their error shows too.
_CHECK_KERNELS = 0.05
MOST_STEPS = 200_000
# A field within this factor of its own rounding is 0, and has no digits to get right.
VANISHING = 1e4
# Runs that differ by this share of the solution no longer say anything about each other.
_PARTED = 0.1
# The check then only looks for a blow-up, for which this tolerance will do.
_SCOUTING = 1e-6
# From here on, a step that passes the largest value does not do so for its length.
_NEARLY_TOO_LARGE = 1e-20 * LARGEST_VALUE
# A first step that has failed at so many lengths does not fail for its length.
_MOST_FIRST_FAILURES = 12


class AdaptiveRun:
    """Runs until the end, a failure, or an output at which the two runs have parted.

    Args:
        engine: The engine.
        control: The step control.
        outputs: Where the outputs go.
        stages: Those of the run that gives the outputs.
        accuracy: That of its kernels and its iteration.
        least_scales: For each field, a size that it is known to reach.

    Attributes:
        noise: The largest rounding that was measured in each field. For one without a derivative,
            only the steps with an output count.
        attempts: How many steps were tried.
    """

    def __init__(
        self,
        engine: Engine,
        control: StepControl,
        outputs: CheckedOutputs,
        stages: int,
        accuracy: float,
        least_scales: Array,
    ) -> None:
        self._engine, self.control, self.outputs, self._least_scales = engine, control, outputs, least_scales
        self._main: RadauSteps | None = RadauSteps(engine, stages, accuracy)
        self._check = RadauSteps(engine, stages + EXTRA_STAGES, accuracy, _CHECK_KERNELS)
        self._judge = StepJudge(self._check, control)
        self.noise, self._noise = np.zeros((2, len(self.peaks)))
        self.attempts = 0
        self._growth: list[tuple[float, float]] = []

    @property
    def peaks(self) -> Array:
        """The largest norm of each field so far."""
        return self.outputs.peaks[0]

    def finish(self, pause: Pause, *, has_history: bool) -> bool:
        """Whether the run came to its end, as opposed to an output that it could not check."""
        control = self.control
        while not control.is_finished:
            pause(Progress(control.steps, control.time / self._engine.space.end, has_history))
            if control.steps >= MOST_STEPS:
                raise SolveError(
                    f"tolerance: it cannot be met; {MOST_STEPS:,} steps reach only t = {control.time:.6g}"
                )
            span = self._step()
            for time in self.outputs.due(span, control.time):
                if self._main is None:
                    return False
                self.outputs.compare(span, time, self._main, self._check)
                self.noise = np.maximum(self.noise, self._noise)
        return True

    def _step(self) -> Span:
        """Try steps until one is accepted."""
        failures, cause = 0, "the error estimate stays too large"
        if self.control.has_collapsed:
            raise collapse(self.control.time, self._growth, cause)
        self._check.scales = np.maximum(self.peaks, self._least_scales)
        while True:
            span, excess = self.control.propose(), None
            self.attempts += 1
            try:
                # A shorter step is the cheaper cure for a failed iteration, but after a jump it is none.
                better = self._check.attempt(span, persistent=span.is_first or failures > 0)
                excess = self._judge.excess(span, better)
                if excess <= 1:
                    self._commit(span, better, self._main_stages(span, better))
                    self.control.accept(span, excess)
                    return span
            except SolveError as error:
                failures, cause, excess = failures + 1, str(error), None
            is_hopeless = span.is_first and failures == _MOST_FIRST_FAILURES
            is_hopeless |= cause == TOO_LARGE and self.peaks.max() > _NEARLY_TOO_LARGE
            if is_hopeless or not self.control.reject(span, excess):
                raise collapse(self.control.time, self._growth, cause)

    def _main_stages(self, span: Span, better: Stages) -> Stages | None:
        if self._main is None:
            return None
        self._main.scales = self._check.scales
        return self._main.attempt(span, persistent=True, hint=better)

    def _commit(self, span: Span, better: Stages, stages: Stages | None) -> None:
        end = self._check.recurrence.u + better.increments[-1]
        (size,) = self._engine.norms(end[None])
        # A field without a derivative may be huge just after the start, which must not set its scale.
        has_settled = self.outputs.has_begun and not span.is_first
        self.outputs.reach(size * (~self.outputs.starts_unbounded | has_settled))
        self._growth.append((span.length, float(size.max())))
        if self._main is not None and stages is not None:
            is_comparable = span.offset > span.length and not self.control.is_noisy
            has_parted = self._has_parted(self._main, stages, end) and is_comparable
            self._main.commit(span, stages)
            if has_parted:
                # Near a blow-up they must part. The check goes on alone, to find out.
                self._main = None
                self.control.relax(_SCOUTING)
        self._check.commit(span, better)
        self._judge.accept()

    def _has_parted(self, main: RadauSteps, stages: Stages, end: Array) -> bool:
        """Whether the main run, with these stages, ends far from the check."""
        distance, size = self._engine.rough_norms(
            np.array([main.recurrence.u + stages.increments[-1] - end, end])
        )
        scales = np.maximum(np.maximum(self.peaks, self._least_scales), size)
        self._noise = self._judge.noise
        if len(scales) > 1 and (distance > scales / VANISHING).any():
            self._noise = np.maximum(self._noise, main.rounding(stages))
        self.noise = np.where(self._judge.may_jump, self.noise, np.maximum(self.noise, self._noise))
        is_present = ~self._judge.may_jump & (scales > VANISHING * self.noise)
        return bool((is_present & (distance > _PARTED * scales)).any())

    def state(self) -> State:
        numbers = (self.noise, self._judge.noise, self._judge.speeds)
        facts = {
            "numbers": [np.array(each).tolist() for each in numbers],
            "attempts": self.attempts,
            "growth": self._growth,
            "control": self.control.state(),
        }
        facts["outputs"], vectors = self.outputs.state()
        for name, steps in (("main", self._main), ("check", self._check)):
            if steps is not None:
                facts[name], own = steps.state()
                vectors |= prefixed(name, own)
        return State(facts, vectors)

    def restore(self, state: State) -> None:
        facts = state.facts
        self.noise, self._judge.noise, self._judge.speeds = map(np.array, facts["numbers"])
        self.outputs.restore(State(facts["outputs"], state.vectors))
        self.attempts, self._growth = facts["attempts"], facts["growth"]
        self.control.restore(facts["control"])
        self._main = self._main if "main" in facts else None
        for name, steps in (("main", self._main), ("check", self._check)):
            if steps is not None:
                steps.restore(State(facts[name], under(name, state.vectors)))
