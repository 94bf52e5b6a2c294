"""Judges one step of Radau's method: by the terms that it omits, by its defect, and by what may grow."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...solvers.newton import NOISE_MARGIN, Stages
from ...temporal.grids import Span
from .allowance import SINGULAR_SHARE
from .defects import Defect, Defects
from .growth import TINY, Growth
from .step_control import StepControl, Verdict
from .steps import ROUNDING, RadauSteps
from .truncation import Truncation, truncation_of

# A field within this factor of its own rounding is 0, and has no digits to get right.
VANISHING = 1e4
# A larger relative error in a single field is not taken for rounding.
MAY_BE_ROUNDING = 1e-7
# Rounding costs a solve to measure, so that is done only on a step that comes this close to rejection.
_NEARLY_REJECTED = 0.5
# An estimate is far above the error at a step's end, but a defect is that error. So it gets only this share.
DEFECT_SHARE = 0.02
# A step within this factor of the shortest is hardly worth shortening.
_NEAR_SHORTEST = 30
# A switch may start a field from nothing. It is taken to reach this share of what its pace would lead to.
_PROJECTED = 0.03
# On steps that nearly follow an oscillation, its estimate is up to this many times that on longer ones.
RINGING_MARGIN = 3.0


class Measures(NamedTuple):
    """What has been measured on a step.

    Attributes:
        norms: Without the noise of tables, and without an oscillation that has been given up.
        relative_estimates: Those of each field, with that oscillation.
        leap: As in `Growth.leap`.
    """

    span: Span
    norms: Truncation
    relative_estimates: Array
    defect: Defect | None
    leap: float = 0.0


class StepJudge:
    """Compares the steps of the check with what the control allows. Its arrays have an entry for each field.

    Args:
        check: The run with more stages.
        control: The step control.
        tightening: By how much this run aims lower than the first, which missed.

    Attributes:
        may_jump: Whether the field lacks a time derivative.
        scales: Its least size. The caller sets it.
        ringing: The relative size of an oscillation that is overlooked. The caller sets it.
        noise: The rounding on the last step, or 0 where that is far below the estimate.
        assumed: The largest size that a defect has been judged against.
    """

    def __init__(self, check: RadauSteps, control: StepControl, tightening: float) -> None:
        self._check, self._engine, self._control, self._tightening = check, check.engine, control, tightening
        self._orders = np.array([field.order for field in check.engine.space.description.fields])
        self.may_jump = self._orders <= 0
        self.defects, self.growth = Defects(check.engine, check.method), Growth(check, tightening)
        self.scales, self.ringing, self.noise, self.assumed = np.zeros((4, len(self._orders)))

    def measure(self, span: Span, stages: Stages) -> Measures:
        """The step of the check that the engine has just solved."""
        control, increments = self._control, stages.increments
        is_singular, is_impulse = control.is_singular(span), control.is_impulse(span)
        norms = truncation_of(
            self._check, span, increments, self.may_jump, is_singular=is_singular, is_impulse=is_impulse
        )
        estimates, sizes = norms.omitted, self._sizes(norms)
        if control.tables is not None:
            estimates = control.tables.without_noise(span, norms, sizes, control.allowed(span))
        norms = norms._replace(omitted=np.maximum(estimates - RINGING_MARGIN * self.ringing * sizes, 0.0))
        measures = Measures(span, norms, estimates / sizes, self.defects.of(self._check, span, increments))
        self._measure_noise(measures, stages)
        if span.is_first:
            return measures._replace(leap=self._leap(span, increments, norms.change))
        return measures

    def with_main(self, measures: Measures, main: RadauSteps, stages: Stages) -> Measures:
        """The same once the main run has taken the step too. It may meet a switch at another time."""
        defect = self.defects.of(main, measures.span, stages.increments)
        if defect is None:
            return measures
        if measures.defect is not None:
            scales = self._scales(measures)
            worse = max(defect, measures.defect, key=lambda each: (each.errors / scales).max())
            defect = worse._replace(errors=np.maximum(defect.errors, measures.defect.errors))
        change = np.maximum(measures.norms.change, self._engine.rough_norms(stages.increments[-1:])[0])
        return measures._replace(norms=measures.norms._replace(change=change), defect=defect)

    def verdict(self, measures: Measures) -> Verdict:
        span, norms, _, defect, leap = measures
        control, allowed, scales = self._control, self._control.allowed(span), self._scales(measures)
        omitted = np.maximum(norms.omitted - NOISE_MARGIN * self.noise, 0.0)
        defects = self._estimates_for_defect(measures, scales)
        # At a switch, no step follows a change more closely than its defect.
        followed = np.maximum(self.growth.largest_estimates(span, norms, scales), defects)
        fading = control.fading(span, self._orders, is_rough=defect is not None)
        with np.errstate(over="ignore"):
            of_terms = float((fading * omitted / scales).max()) / allowed
            of_defect = float((fading * defects / scales).max()) / allowed
            excess = max(of_terms, float((omitted / followed).max()), leap)
        if control.has_to_do(span):
            return Verdict(min(max(excess, of_defect), 1.0), is_rough=defect is not None)
        if defect is None:
            return Verdict(excess)
        # A tighter run is stricter with a defect only as far as the rounding of time allows.
        if span.length < _NEAR_SHORTEST * control.shortest:
            of_defect *= self._tightening
        switch = defect.fraction if of_defect >= excess else None
        return Verdict(max(excess, of_defect), is_rough=True, switch=switch)

    def accept(self, measures: Measures) -> None:
        if measures.defect is not None:
            self.assumed = np.maximum(self.assumed, self._scales(measures) * (measures.defect.errors > 0))
        if self._control.is_singular(measures.span):
            self._control.unresolved = max(self._control.unresolved, float(self._lost_to_rounding(measures)))
        self.growth.speeds = measures.norms.change / measures.span.length

    def _lost_to_rounding(self, measures: Measures) -> float:
        """What singular data do within the rounding of the time counts as an error."""
        control, span, norms = self._control, measures.span, measures.norms
        if control.has_to_do(span):
            # The step's error is far above its estimate, but not above its change.
            errors = np.minimum(norms.omitted / SINGULAR_SHARE, norms.change) / self._sizes(norms)
            return control.allowance.weight_of_impulse(span, control.to_output - span.length) * errors.max()
        if control.is_impulse(span) and not span.is_first and span.end < ROUNDING * control.to_output:
            # Steps from t = 0 can be this short, but a velocity that falls from so high leaves its rounding.
            slowing = self.growth.speeds * span.length - norms.change
            counts = ~self.may_jump & (self.scales > 0)
            return (slowing[counts] / self.scales[counts]).max(initial=0.0)
        return 0.0

    def _sizes(self, norms: Truncation) -> Array:
        return np.maximum(np.maximum(norms.size, self.scales), TINY)

    def _scales(self, measures: Measures) -> Array:
        """What the errors of a step are measured against."""
        sizes = self._sizes(measures.norms)
        if measures.defect is None:
            return sizes
        growth = self._steps_left(measures.span) ** self._orders.clip(min=0)
        projected = _PROJECTED * measures.norms.change * growth
        is_known = (self.scales > 0) & (self._tightening < 1)
        return np.where(is_known, sizes, np.maximum(sizes, projected))

    def _estimates_for_defect(self, measures: Measures, scales: Array) -> Array:
        """The omitted terms that would do as much harm as the step's defect."""
        if measures.defect is None:
            return np.zeros_like(scales)
        # Above order 1, a defect leaves a false velocity, which acts for the rest of the run.
        errors = measures.defect.errors * self._steps_left(measures.span) ** (self._orders - 1).clip(min=0)
        return np.where(scales > VANISHING * self.noise, errors / DEFECT_SHARE, 0.0)

    def _steps_left(self, span: Span) -> float:
        """How many of this length there are to the end, with this one."""
        return 1 + (self._engine.space.end - span.end) / span.length

    def _measure_noise(self, measures: Measures, stages: Stages) -> None:
        """Measure the rounding where it may hold the steps back, and go on doing so while it matters."""
        if stages.noise.any():
            self.noise = stages.noise
            return
        estimates = measures.norms.omitted
        may_be_rounding = len(estimates) > 1 or (estimates < MAY_BE_ROUNDING * measures.norms.size).all()
        if self.noise.any() or (may_be_rounding and self.verdict(measures).excess > _NEARLY_REJECTED):
            noise = self._check.rounding(stages)
            is_negligible = (NOISE_MARGIN**2 * noise < estimates).all()
            self.noise = np.zeros_like(noise) if is_negligible else noise

    def _leap(self, span: Span, increments: Array, change: Array) -> float:
        (before,) = self._engine.rough_norms(self._check.recurrence.u[None])
        scales = np.where((before > 0) & (span.anchor == 0), before, self.scales)
        counts = ~self.may_jump & (scales > NOISE_MARGIN**2 * self.noise)
        return self.growth.leap(span, increments, change, scales, counts)
