"""Meets a tolerance by L1 or Alikhanov's formula, by comparing whole runs on finer and finer grids."""

import math
from dataclasses import asdict, dataclass, field

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError
from ...limits import require_memory
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grading
from ...temporal.schemes import Timeline
from ...temporal.search_grids import SearchGrids
from ...temporal.survey import Survey
from ..dynamics import dynamics_of
from ..march import State
from ..planning import Plan
from ..radau.search import RadauSearch
from ..run import Pause, Run
from ..search import Search
from . import extrapolation
from .extrapolation import MOST_STEPS, SAFETY, Trial

# Fractions of the run at which the size of u is read. They are uneven, so that no period hides between them.
_WATCHED = 0.03 + 0.97 * ((np.arange(1, 17) * 0.6180339887) % 1)
# In a long run u may peak before the first look. Each earlier look is this much earlier, up to so many.
_EARLIER, _MOST_EARLY_LOOKS = 3.0, 12
# Another grading takes over if its runs differ by less than this share of the first one's.
_CLEARLY_BETTER = 0.7
# Other gradings are tried if the run looks to need this many times more steps, and its error is below this.
_LONG_WAY, _CONVERGING = 12, 0.1
# From this many steps on, the estimate is trusted when it says that the tolerance is out of reach.
_TRUSTED_STEPS = 512
# A run that fails with this many steps may be up against a blow-up, which Radau's method can tell.
_SUSPICIOUS_STEPS = 64
# Where oscillations die more slowly than this, all coarse runs can damp one away alike.
_WEAK_DAMPING = 0.5
# The reference of such a run is this much more accurate than the tolerance.
_REFERENCE_SHARE = 0.1
# Runs that lose more than this share of such an oscillation are refined by this factor. After that they aim
# this much past the steps that look to be needed.
_SURVIVING, _STRIDE, _OVERSHOOT = 0.2, 4, 1.15
# A field this small beside the largest, that no two runs agree on, is rounding.
_FAINTEST_FIELD = 1e-12


@dataclass
class _Record:
    """What the search has learnt.

    Each choice follows from it alone, so a checkpoint can resume the search.
    """

    trials: list[Trial] = field(default_factory=list)
    early_looks: int = 0
    peaks: list[float] = field(default_factory=list)
    peak_time: float = 0.0
    was_misled: bool = False


class TwoLevelSearch(Search):
    def __init__(
        self,
        space: Discretisation,
        survey: Survey,
        times: Array,
        tolerance: float,
        plan: Plan,
        *,
        has_grading: bool,
        compressed: bool,
    ) -> None:
        self._space, self._survey, self._times, self._tolerance = space, survey, times, tolerance
        self._plan, self._compressed, self._grids = plan, compressed, SearchGrids(survey, space.end)
        self._order, self._gradings = plan.full_order(), [Grading(plan.grading)]
        if not has_grading:
            oscillates = space.description.order > 1
            self._gradings = extrapolation.candidate_gradings(
                plan.grading, self._earliest(), oscillates=oscillates
            )
        needed = 8.0 * (len(self._gradings) + 1) * len(times) * space.global_size
        require_memory(
            space.comm,
            needed,
            "tolerance: comparing runs at every output time",
            "ask for fewer times, or give steps",
        )
        dynamics = dynamics_of(space)
        self._may_damp = dynamics.damping < _WEAK_DAMPING and not (
            plan.formula.quadratic and dynamics.is_dissipative
        )
        self._pending: State | None = None
        self._forget()

    def _forget(self) -> None:
        self._record, self.schedule = _Record(), None
        self._latest: dict[int, Array] = {}
        self._current: list[Array] = []
        self._run: Run | None = None
        self._reference: Trajectory | None = None

    def _earliest(self) -> float:
        edges, times = np.array([0.0, *self._survey.breaks, self._space.end]), self._times[self._times > 0]
        stretch = np.searchsorted(edges, times) - 1
        return float(((times - edges[stretch]) / np.diff(edges)[stretch]).min(initial=1.0))

    @property
    def grading(self) -> Grading:
        trials = self._leading_trials()
        return self._gradings[trials[-1].grading if trials else 0]

    def first_schedule(self) -> Timeline:
        return self._timeline(0, 4 * self._grids.fewest)

    def _timeline(self, grading: int, steps: int) -> Timeline:
        return self._plan.timeline(self._grids.grid(steps, self._gradings[grading]))

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        if self._pending is None:
            self._forget()
        while True:
            try:
                request = self._next_request(engine, pause)
            except SolveError as error:
                return Trajectory(np.empty((0, len(engine.value))), error)
            if request is None:
                grading, steps, _ = self._leading_trials()[-1]
                self.schedule = self._timeline(grading, steps)
                return Trajectory(self._latest[grading])
            is_suspicious = not self._try(engine, pause, *request) and request[1] >= _SUSPICIOUS_STEPS
            if is_suspicious and (reference := self._radau_outputs(engine, pause)).failure is not None:
                return reference

    def _radau_outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        if self._reference is None:
            search = RadauSearch(self._space, self._survey, self._times, _REFERENCE_SHARE * self._tolerance)
            self._reference = search.outputs(
                engine, lambda progress: pause(progress._replace(has_history=False))
            )
            self.total_steps += search.total_steps
            self.error_estimate = None if self._reference.failure is None else search.error_estimate
        return self._reference

    def _try(self, engine: Engine, pause: Pause, grading: int, steps: int) -> bool:
        """Make one run, and record it. Whether it came to its end."""
        record, wanted, end = self._record, self._times.tolist(), self._space.end
        looks = end * np.array(
            [0.0, *(_WATCHED.min() / _EARLIER ** np.arange(record.early_looks + 1)), *_WATCHED, 1.0]
        )
        timeline = self._timeline(grading, steps)
        run = Run(
            engine, timeline, np.union1d(wanted, [*looks, *self._survey.breaks]), compressed=self._compressed
        )
        if self._pending is not None and "step" in self._pending.facts:
            run.restore(self._pending)
        else:
            record.peaks, record.peak_time = [0.0] * len(self._space.description.fields), 0.0
        self._run, self._pending, difference = run, None, math.inf
        has_order = np.array([each.order > 0 for each in self._space.description.fields])
        first = self._times[self._times > 0].min(initial=end)
        try:
            with np.errstate(all="ignore"):
                for time, values, _ in run.outputs(pause):
                    # A field without a derivative may be huge near the start, which must not set its scale.
                    norms = engine.norms(values[None])[0] * (has_order | (time >= first))
                    is_peak = has_order[0] and norms[0] > record.peaks[0]
                    record.peak_time = time if is_peak else record.peak_time
                    record.peaks = np.maximum(record.peaks, norms).tolist()
                    if len(self._current) < len(wanted) and time == wanted[len(self._current)]:
                        self._current.append(values)
        except SolveError:
            self._latest.pop(grading, None)
        else:
            rows = np.reshape(self._current, (len(wanted), len(engine.value)))
            if grading in self._latest:
                difference = self._distance(engine, rows, self._latest[grading])
            self._latest[grading] = rows
            # Early times are dear for a Krylov basis, so they are added only where u peaks before them.
            if (
                0 < record.peak_time <= looks[1 + record.early_looks]
                and record.early_looks < _MOST_EARLY_LOOKS
            ):
                record.early_looks += 2
        self.total_steps += run.march.step
        record.trials.append(Trial(grading, steps, difference))
        self._run, self._current = None, []
        return grading in self._latest

    def _distance(self, engine: Engine, rows: Array, others: Array) -> float:
        peaks, distances = np.array(self._record.peaks), engine.norms(rows - others).max(axis=0, initial=0.0)
        ratios = distances / np.where(peaks > 0, peaks, 1.0)
        return float(
            np.where((peaks < _FAINTEST_FIELD * peaks.max()) & (ratios > _CONVERGING), 0.0, ratios).max()
        )

    def _of(self, grading: int) -> list[Trial]:
        return [trial for trial in self._record.trials if trial.grading == grading]

    def _leading_trials(self) -> list[Trial]:
        """The runs of the grading that is being refined: the first, unless another proved clearly better."""
        rivals = [trials[1] for index in range(1, len(self._gradings)) if len(trials := self._of(index)) > 1]
        if not rivals or len(rivals) < len(self._gradings) - 1:
            return self._of(0)
        best = min(rivals, key=lambda trial: trial.difference)
        incumbent = next(trial for trial in self._of(0) if trial.steps == best.steps)
        return self._of(best.grading if best.difference < _CLEARLY_BETTER * incumbent.difference else 0)

    def _next_request(self, engine: Engine, pause: Pause) -> tuple[int, int] | None:
        """The grading and the steps of the next run, or None if the last one will do."""
        trials, tolerance = self._leading_trials(), self._tolerance
        if not trials:
            return self._within_limit(0, self._grids.fewest, math.inf)
        grading, steps, difference = trials[-1]
        estimate = extrapolation.estimate(trials, self._order)
        looks_converged = SAFETY * estimate.error <= tolerance
        if self._may_damp and (looks_converged or self._record.was_misled):
            return self._by_reference(engine, pause, grading, steps)
        if looks_converged:
            self.error_estimate = estimate.likely
            return None
        errors = (
            extrapolation.estimate(trials[:count], self._order).error for count in range(len(trials) + 1)
        )
        best = min(errors)
        best = best if best < math.inf else difference
        hope = extrapolation.steps_needed(steps, min(estimate.error, difference), self._order, tolerance)
        if (
            steps >= _TRUSTED_STEPS * self._grids.fewest / SearchGrids.STEPS_PER_STRETCH
            and MOST_STEPS < hope < math.inf
        ):
            return self._within_limit(grading, math.inf, best)
        if hope >= _LONG_WAY * steps and estimate.error < _CONVERGING:
            # While runs are still cheap, repeat the last two with each other grading.
            for index in range(1, len(self._gradings)):
                if (done := len(self._of(index))) < 2:
                    return index, trials[done - 2].steps
        return self._within_limit(
            grading, extrapolation.next_steps(steps, estimate, self._order, tolerance), best
        )

    def _by_reference(self, engine: Engine, pause: Pause, grading: int, steps: int) -> tuple[int, int] | None:
        """The next run, judged by the distance of the last one from Radau's result."""
        values, failure = self._radau_outputs(engine, pause)
        if failure is not None:
            raise failure
        gap = self._distance(engine, self._latest[grading], values) if grading in self._latest else 1.0
        allowed = (1 - _REFERENCE_SHARE) * self._tolerance
        if gap <= allowed:
            self.error_estimate = gap
            return None
        self._record.was_misled = True
        # Once the oscillation survives, the error falls with the formula's order.
        growth = (_OVERSHOOT * gap / allowed) ** (1 / self._order) if gap < _SURVIVING else _STRIDE
        return self._within_limit(
            grading, math.ceil(growth * steps) if growth * steps < 2 * MOST_STEPS else math.inf, gap
        )

    def _within_limit(self, grading: int, steps: float, best: float) -> tuple[int, int]:
        trials = self._of(grading)
        if steps < math.inf and (trials[-1].steps if trials else steps) < MOST_STEPS:
            return grading, int(min(steps, MOST_STEPS))
        reached = (
            f"the best estimate reached is {best:.2e}, after {trials[-1].steps:,} steps"
            if best < math.inf
            else "no run gave an estimate"
        )
        raise SolveError(
            f"tolerance: {self._tolerance:g} cannot be met by {self._plan.scheme!r} within {MOST_STEPS:,} "
            f"steps; {reached}; try scheme = 'radau'"
        )

    def state(self) -> State:
        facts = {"record": asdict(self._record), "total_steps": self.total_steps}
        if self.schedule is not None:
            return State({**facts, "accepted": self.error_estimate}, {})
        run = self._run.state() if self._run is not None else self._pending or State({}, {})
        vectors = {f"trial/{grading}": rows for grading, rows in self._latest.items()}
        vectors["trial/current"] = np.reshape(self._current, (len(self._current), self._space.size))
        return State({**run.facts, **facts}, {**run.vectors, **vectors})

    def restore(self, state: State) -> None:
        self._record, self.total_steps = _Record(**state.facts["record"]), state.facts["total_steps"]
        self._record.trials = [Trial(*trial) for trial in self._record.trials]
        if "accepted" in state.facts:
            self.error_estimate = state.facts["accepted"]
            self.schedule = self._timeline(*self._leading_trials()[-1][:2])
            return
        stored = {index: state.vectors.get(f"trial/{index}") for index in range(len(self._gradings))}
        self._latest = {index: rows for index, rows in stored.items() if rows is not None}
        self._current, self._pending = list(state.vectors["trial/current"]), state
