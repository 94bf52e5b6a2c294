"""One adaptive run of Radau's method, beside a second one with more stages that measures its error.

Both take the same steps. The one with more stages goes first: its highest terms are the estimate that the
step control needs, and its stages are an excellent guess for the other.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ...errors import SolveError
from ...solvers.newton import Stages
from ...temporal.grids import Span
from ..march import State, prefixed, under
from ..run import Pause, Progress
from .endings import Sticking, collapse
from .outputs import CheckedOutputs
from .regrowth import Regrowth
from .ringing import probe_for_ringing
from .step_control import StepControl, Verdict
from .step_estimates import DEFECT_SHARE, EXTRA_STAGES, FOLLOWED, VANISHING, StepJudge
from .steps import RadauSteps

# The check keeps its kernels this much more accurate, so that their error shows too.
_CHECK_KERNELS = 0.05
MOST_STEPS = 200_000
# Runs that differ by this share of the solution no longer say anything about each other.
_PARTED = 0.1
# The check then only looks for a blow-up, for which this tolerance will do.
_SCOUTING = 1e-6
# From here on, a step that passes the largest value does not do so for its length.
_NEARLY_TOO_LARGE = 1e-20 * LARGEST_VALUE
# A first step that has failed at so many lengths does not fail for its length.
_MOST_FIRST_FAILURES = 12
# The kernels and the iteration are this much more accurate than the steps aim to be.
_ACCURACY_SHARE = 0.01
COARSEST_ACCURACY, _FINEST_ACCURACY = 1e-5, 1e-14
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
        return min(max(_ACCURACY_SHARE * self.target, _FINEST_ACCURACY), COARSEST_ACCURACY)


class AdaptiveRun:
    """Runs until the end, a failure, or an output at which the two runs have parted.

    Attributes:
        noise: The largest rounding that was measured in each field. For one without a derivative,
            only the steps with an output count.
        attempts: How many steps were tried.
    """

    def __init__(self, engine: Engine, control: StepControl, outputs: CheckedOutputs, aim: Aim) -> None:
        self._engine, self.control, self.outputs, self._aim = engine, control, outputs, aim
        self._main: RadauSteps | None = RadauSteps(engine, aim.stages, aim.accuracy)
        self._check = RadauSteps(engine, aim.stages + EXTRA_STAGES, aim.accuracy, _CHECK_KERNELS)
        self._judge = StepJudge(self._check, control, aim.tightening)
        self.regrowth, self._sticking = Regrowth(self._check), Sticking(engine.space.end)
        self._may_regrow = control.allowance.dynamics.may_regrow
        self.noise, self._noise = np.zeros((2, len(self.peaks)))
        self._size = self.peaks.copy()
        self.attempts = 0
        self._growth: list[tuple[float, float]] = []

    @property
    def peaks(self) -> Array:
        """The largest norm of each field so far."""
        return self.outputs.peaks[0]

    @property
    def unseen_errors(self) -> Array:
        """For each field, the error that both runs may share, from defects and from missed growth."""
        return np.maximum(DEFECT_SHARE * self._aim.target * self._judge.assumed, self.regrowth.missed)

    @property
    def damped(self) -> float:
        """The relative size of the largest oscillation that was given up."""
        return float(self._judge.ringing.max())

    @property
    def has_overrated(self) -> bool:
        """Whether some steps were judged against a size that a field has come nowhere near."""
        return bool((np.maximum(self._judge.assumed, self._aim.least_scales) > 2 * self.peaks).any())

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
            if len(due := self.outputs.due(span)):
                if self._main is None:
                    return False
                self.outputs.compare(span, due, self._main.recurrence, self._check.recurrence)
                self.noise = np.maximum(self.noise, self._noise)
        return True

    def _step(self) -> Span:
        """Try steps until one is accepted."""
        control, failures, cause = self.control, 0, "the error estimate stays too large"
        if control.has_collapsed:
            raise collapse(control.time, self._growth, cause)
        self._set_scales()
        if self._growth:
            length = self._growth[-1][0]
            self.attempts += probe_for_ringing(
                self._check, self._judge, control, length, self._aim.negligible
            )
        while True:
            span, verdict = control.propose(), None
            self.attempts += 1
            try:
                # A shorter step is the cheaper cure for a failed iteration, but after a jump it is none.
                verdict = self._tried(span, persistent=span.is_first or failures > 0)
            except SolveError as error:
                failures, cause = failures + 1, str(error)
            if verdict is not None and verdict.excess <= 1:
                control.accept(span, verdict)
                self._sticking.observe(self._engine.comm, control.time, self._judge.defects.flips, failures)
                return span
            is_hopeless = span.is_first and failures == _MOST_FIRST_FAILURES
            is_hopeless |= cause == TOO_LARGE and float(self.peaks.max()) > _NEARLY_TOO_LARGE
            if is_hopeless or not control.reject(span, verdict):
                raise collapse(control.time, self._growth, cause)

    def _set_scales(self) -> None:
        judge = self._judge
        judge.scales = np.maximum(self.peaks, self._aim.least_scales)
        judge.has_fallen = (self._size < self.peaks) & ~judge.may_jump & self._may_regrow
        # The iteration's error in a field that has fallen would grow again with it.
        scales = np.where(judge.has_fallen, np.minimum(judge.scales, self._size / FOLLOWED), judge.scales)
        for steps in filter(None, (self._main, self._check)):
            steps.scales = scales

    def _tried(self, span: Span, *, persistent: bool) -> Verdict:
        """Solve a step, and take it if it is good enough."""
        better, stages = self._check.attempt(span, persistent=persistent), None
        verdict = self._judge.verdict(span, better)
        if verdict.excess <= 1 and self._main is not None:
            stages = self._main.attempt(span, persistent=True, hint=better)
            verdict = self._judge.with_main(verdict, span, self._main, stages)
        if verdict.excess <= 1:
            self._commit(span, better, stages)
        return verdict

    def _commit(self, span: Span, better: Stages, stages: Stages | None) -> None:
        end, tables = self._check.recurrence.u + better.increments[-1], self.control.tables
        (self._size,) = self._engine.norms(end[None])
        has_settled = self.outputs.has_begun and not span.is_first
        self.outputs.reach(self._size * (~self.outputs.starts_unbounded | has_settled))
        self._growth.append((span.length, float(self._size.max())))
        if self._main is not None and stages is not None:
            is_comparable = span.offset > span.length and not (tables is not None and tables.is_noisy)
            has_parted = self._has_parted(self._main, stages, end) and is_comparable
            self._main.commit(span, stages)
            if has_parted:
                # Near a blow-up they must part. The check goes on alone, to find out.
                self._main = None
                self.control.relax(_SCOUTING)
        self._judge.accept(span)
        if self._may_regrow:
            self.regrowth.observe(span, better.increments, self._judge.lost, self.peaks)
        self._check.commit(span, better)

    def _has_parted(self, main: RadauSteps, stages: Stages, end: Array) -> bool:
        """Whether the main run, with these stages, ends far from the check."""
        distance, size = self._engine.rough_norms(
            np.array([main.recurrence.u + stages.increments[-1] - end, end])
        )
        scales = np.maximum(np.maximum(self.peaks, self._aim.least_scales), size)
        self._noise = self._judge.noise
        if len(scales) > 1 and (distance > scales / VANISHING).any():
            self._noise = np.maximum(self._noise, main.rounding(stages))
        self.noise = np.where(self._judge.may_jump, self.noise, np.maximum(self.noise, self._noise))
        is_present = ~self._judge.may_jump & (scales > VANISHING * self.noise)
        return bool((is_present & (distance > _PARTED * scales)).any())

    def state(self) -> State:
        judge = self._judge
        numbers = np.array([self.noise, self._size, judge.noise, judge.speeds, judge.assumed, judge.ringing])
        facts = {
            "numbers": numbers.tolist(),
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
        self.noise, self._size, judge.noise, judge.speeds, judge.assumed, judge.ringing = np.array(
            facts["numbers"]
        )
        self.attempts, self._growth = facts["attempts"], facts["growth"]
        self.control.restore(facts["control"])
        self._main = self._main if "main" in facts else None
        for name, part in self._parts().items():
            part.restore(State(facts[name], under(name, state.vectors)))

    def _parts(self) -> dict[str, Any]:
        """Those whose state has vectors."""
        parts = {"check": self._check, "outputs": self.outputs, "regrowth": self.regrowth}
        return parts if self._main is None else {**parts, "main": self._main}
