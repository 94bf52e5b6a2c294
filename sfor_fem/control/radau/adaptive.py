"""One adaptive run of Radau's method, beside a second one with more stages that measures its error.

Both take the same steps. The one with more stages goes first: its highest terms are the estimate that the
step control needs, and its stages are an excellent guess for the other.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from ...arrays import Array
from ...engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ...errors import SolveError
from ...solvers.newton import Stages
from ...temporal.grids import Span
from ..march import State, prefixed, under
from ..run import Pause, Progress
from .endings import Sticking, collapse
from .growth import FOLLOWED, unfollowed
from .judge import DEFECT_SHARE, VANISHING, Measures, StepJudge
from .outputs import CheckedOutputs
from .regrowth import Regrowth
from .ringing import probe_for_ringing
from .step_control import StepControl, Verdict
from .steps import ROUNDING, ROUNDING_OF_SUMS, RadauSchedule, RadauSteps
from .truncation import EXTRA_STAGES

# The check keeps its kernels this much more accurate, so that their error shows too. Checkpoints fix it.
_CHECK_KERNELS: Final = 0.05
MOST_STEPS: Final = 200_000
# From here on, a step that passes the largest value does not do so for its length.
_NEARLY_TOO_LARGE = 1e-20 * LARGEST_VALUE
# A shorter step is the cheaper cure for a failed iteration. After a jump, or so many failures, it is none.
_FAILURES_BEFORE_NEWTON = 3
# A first step that has failed at so many lengths does not fail for its length.
_MOST_FIRST_FAILURES = 12
# The kernels and the iteration are this much more accurate than the steps aim to be.
_ACCURACY_SHARE = 0.01
# Nor are they ever less accurate than this. Checkpoints fix it.
COARSEST_ACCURACY: Final = 1e-5
# The number of stages for tolerances down to each of these. More stages pay only for more digits.
STAGES = ((3e-4, 3), (3e-7, 5), (0.0, 7))


class Aim(NamedTuple):
    """What one run aims at.

    Attributes:
        target: The tolerance of its steps.
        least_scales: For each field, a size that it is known to reach.
        tightening: By how much it aims lower than the first run, which missed.
        negligible: The relative size up to which an oscillation may be damped away.
    """

    target: float
    least_scales: list[float]
    tightening: float = 1.0
    negligible: float = 0.0

    @property
    def stages(self) -> int:
        return next(count for lowest, count in STAGES if self.target > lowest)

    @property
    def accuracy(self) -> float:
        """That of the kernels and the iteration."""
        return min(max(_ACCURACY_SHARE * self.target, ROUNDING_OF_SUMS), COARSEST_ACCURACY)


class AdaptiveRun:
    """Runs until the end, or raises a `SolveError`.

    Attributes:
        noise: The largest rounding that was measured in each field. For one without a derivative,
            only the steps with an output count.
        attempts: How many steps were tried.
    """

    def __init__(self, engine: Engine, control: StepControl, outputs: CheckedOutputs, aim: Aim) -> None:
        self._engine, self.control, self.outputs, self._aim = engine, control, outputs, aim
        self._main = RadauSteps(engine, aim.stages, aim.accuracy)
        self._check = RadauSteps(engine, aim.stages + EXTRA_STAGES, aim.accuracy, _CHECK_KERNELS)
        self._judge = StepJudge(self._check, control, aim.tightening)
        self._main.confirms = self._check.confirms = self._judge.defects.has_features
        self.regrowth, self._sticking = Regrowth(self._check), Sticking(engine.comm, engine.space.end)
        self._may_regrow = control.allowance.dynamics.may_regrow
        self.noise = np.zeros_like(self.peaks)
        self._size = self.peaks.copy()
        self.attempts = 0
        # The length of each accepted step, and the size of u after it.
        self._growth: list[tuple[float, float]] = []

    @property
    def peaks(self) -> Array:
        """The largest norm of each field so far."""
        return self.outputs.peaks[0]

    def errors(self, *, has_failed: bool) -> Array:
        """The relative error at each output. After a failure, only the sizes up to each output count."""
        floors = VANISHING * self.noise
        # The two runs may agree better than this, but neither is more accurate.
        least = max(self.control.unresolved, ROUNDING * self.peaks.any())
        if not has_failed:
            shared = np.maximum(DEFECT_SHARE * self._aim.target * self._judge.assumed, self.regrowth.missed)
            sizes = np.where(self.peaks > floors, self.peaks, np.inf)
            least = max(least, (np.minimum(shared, self.peaks) / sizes).max())
        return np.maximum(self.outputs.errors(floors, until_then=has_failed), least)

    def is_limited_by_rounding(self, error: float) -> bool:
        """Whether a field grew again from its rounding, or the error is that of singular data."""
        has_regrown = (self.regrowth.missed > self.peaks) & (self.regrowth.seeds < ROUNDING * self.peaks)
        return bool(has_regrown.any()) or 0 < error <= self.control.unresolved

    @property
    def schedule(self) -> RadauSchedule:
        """The steps of a finished run."""
        crosses_jumps = self._judge.defects.has_switches and bool(self._judge.assumed.any())
        return RadauSchedule(self.control.grid(), self._aim.stages, self._aim.accuracy, crosses_jumps)

    @property
    def damped(self) -> float:
        """The relative size of the largest oscillation that was given up."""
        return float(self._judge.ringing.max())

    @property
    def assumed(self) -> Array:
        """The size of each field that steps were judged against before the field had reached it."""
        return np.maximum(self._judge.assumed, self._aim.least_scales)

    def finish(self, pause: Pause) -> None:
        control, has_history = self.control, not self._engine.is_modal
        while not control.is_finished:
            pause(Progress(control.steps, control.time / self._engine.space.end, has_history))
            if control.steps >= MOST_STEPS:
                raise SolveError(
                    f"tolerance: it cannot be met; {MOST_STEPS:,} steps reach only t = {control.time:.6g}"
                )
            span = self._step()
            if len(due := self.outputs.due(span)):
                self.outputs.compare(span, due, self._main.recurrence, self._check.recurrence)
                self.noise = np.maximum(self.noise, self._judge.noise)

    def _step(self) -> Span:
        """Try steps until one is accepted."""
        control, failures, cause = self.control, 0, "the error estimate stays too large"
        if control.has_collapsed:
            raise self._collapse(cause)
        self._set_scales()
        self.attempts += probe_for_ringing(self._check, self._judge, control, self._aim.negligible)
        while True:
            span, verdict = control.propose(), None
            self.attempts += 1
            try:
                verdict = self._tried(span, persistent=span.is_first or failures >= _FAILURES_BEFORE_NEWTON)
            except SolveError as error:
                failures, cause = failures + 1, str(error)
            self._sticking.observe(control.time, None if verdict is None else self._judge.defects.flips)
            if verdict is not None and verdict.excess <= 1:
                control.accept(span, verdict)
                return span
            is_hopeless = span.is_first and failures == _MOST_FIRST_FAILURES
            is_hopeless |= cause == TOO_LARGE and float(self.peaks.max()) > _NEARLY_TOO_LARGE
            if is_hopeless or not control.reject(span, verdict):
                raise self._collapse(cause)

    def _collapse(self, cause: str) -> SolveError:
        return collapse(self.control.time, self._growth, cause, has_switches=self._judge.defects.has_switches)

    def _set_scales(self) -> None:
        judge = self._judge
        judge.scales = np.maximum(self.peaks, self._aim.least_scales)
        judge.growth.has_fallen = has_fallen = (self._size < self.peaks) & ~judge.may_jump & self._may_regrow
        # The iteration's error in a field that has fallen would grow again with it.
        scales = np.where(has_fallen, np.minimum(judge.scales, self._size / FOLLOWED), judge.scales)
        self._main.scales = self._check.scales = scales

    def _tried(self, span: Span, *, persistent: bool) -> Verdict:
        """Solve a step, and take it if it is good enough."""
        better = self._check.attempt(span, persistent=persistent)
        measures = self._judge.measure(span, better)
        verdict = self._judge.verdict(measures)
        if verdict.excess > 1:
            return verdict
        hint = None if self._are_apart(better) else better
        stages = self._main.attempt(span, persistent=persistent, hint=hint)
        if self._judge.defects.has_features:
            measures = self._judge.with_main(measures, self._main, stages)
            verdict = self._judge.verdict(measures)
        if verdict.excess <= 1:
            self._commit(measures, better, stages)
        return verdict

    def _are_apart(self, better: Stages) -> bool:
        """Whether a feature may lie between the runs. The check's stages would then drag the other along."""
        if not self._judge.defects.has_features:
            return False
        rows = np.array([self._main.recurrence.u - self._check.recurrence.u, better.increments[-1]])
        distance, change = self._engine.rough_norms(rows)
        return bool((distance > FOLLOWED * change).any())

    def _commit(self, measures: Measures, better: Stages, stages: Stages) -> None:
        span = measures.span
        end = self._check.recurrence.u + better.increments[-1]
        main_end = self._main.recurrence.u + stages.increments[-1]
        self._size, main_size = self._engine.norms(np.array([end, main_end]))
        has_settled = self.outputs.has_begun and not span.is_first
        self.outputs.reach(self._size * (~self.outputs.starts_unbounded | has_settled))
        # Either run may blow up first.
        self._growth.append((span.length, float(max(self._size.max(), main_size.max()))))
        self.noise = np.maximum(self.noise, self._judge.noise * ~self._judge.may_jump)
        self._judge.accept(measures)
        if self._may_regrow:
            self.regrowth.observe(span, better.increments, unfollowed(measures.norms), self.peaks)
        self._main.commit(span, stages)
        self._check.commit(span, better)

    def state(self) -> State:
        judge = self._judge
        numbers = [self.noise, self._size, judge.noise, judge.growth.speeds, judge.assumed, judge.ringing]
        facts = {
            "numbers": np.array(numbers).tolist(),
            "attempts": self.attempts,
            "growth": self._growth,
            "control": self.control.state(),
        }
        vectors: dict[str, Array] = {}
        for name, part in self._parts().items():
            facts[name], own = part.state()
            vectors |= prefixed(name, own)
        return State(facts, vectors)

    def restore(self, state: State) -> None:
        facts, judge = state.facts, self._judge
        numbers = np.array(facts["numbers"])
        self.noise, self._size, judge.noise, judge.growth.speeds, judge.assumed, judge.ringing = numbers
        self.attempts, self._growth = facts["attempts"], facts["growth"]
        self.control.restore(facts["control"])
        for name, part in self._parts().items():
            part.restore(State(facts[name], under(name, state.vectors)))

    def _parts(self) -> dict[str, Any]:
        """Those whose state has vectors."""
        return {"main": self._main, "check": self._check, "outputs": self.outputs, "regrowth": self.regrowth}
