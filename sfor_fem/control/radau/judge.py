"""Judges one step of Radau's method."""

import numpy as np

from ...arrays import Array
from ...parallel import largest, summed
from ...solvers.newton import NOISE_MARGIN, Stages
from ...temporal.grids import Span
from .defects import Defect, Defects
from .step_control import StepControl, Verdict
from .steps import RadauSteps
from .truncation import truncation_of

# A field within this factor of its own rounding is 0, and has no digits to get right.
VANISHING = 1e4
# Rounding is measured where a step comes this close to rejection, with an estimate as small as the second.
_NEARLY_REJECTED, _MAY_BE_ROUNDING = 0.5, 1e-7
# An estimate is far above the error at a step's end, but a defect is that error. So it gets only this share.
DEFECT_SHARE = 0.02
# One that both runs share gets this much less again, since nothing would show how it grows later.
_SHARED = 1e-3
# A step within this factor of the shortest is hardly worth shortening.
_NEAR_SHORTEST = 30
# A switch may start a field from nothing. It is taken to reach this share of what its pace would lead to.
_PROJECTED = 0.03
# What may grow later must be followed to this share, however small it is, or it would be damped away.
FOLLOWED = 0.01
# A change that speeds up this much from one step to the next may be an instability.
_SPEEDING_UP = 5.0
# A change below this share of a field's size is mostly rounding.
_SMALLEST_CHANGE = 1e-14
# A first step that changes u by more than this share may have passed over such an instability altogether.
_LEAP = 0.1
# None is taken to be faster than this share of the run.
_FASTEST_INSTABILITY = 1e-16
# On steps that nearly follow an oscillation, its estimate is up to this many times that on longer ones.
RINGING_MARGIN = 3.0
# Below this, the square in a norm underflows.
_TINY = 1e-150


class StepJudge:
    """Compares the steps of the check with what the control allows.

    Args:
        check: The run with more stages.
        control: The step control.
        tightening: By how much this run aims lower than the first, which missed.

    Attributes:
        may_jump: For each field, whether it lacks a time derivative.
        scales: The least size of each field. The caller sets it.
        has_fallen: Whether a field is below its own past, and may grow again. The caller sets it.
        noise: The rounding in each field on the last step, or 0 where it is far below the estimate.
        speeds: How fast each field changed on the last accepted step.
        assumed: The largest size of each field that a defect has been judged against.
        ringing: The relative size in each field of an oscillation that is overlooked.
        relative_estimates: Those of the last step, before anything is overlooked.
        lost: How much of each field's change the last step has not followed, or else 0.
    """

    def __init__(self, check: RadauSteps, control: StepControl, tightening: float) -> None:
        self._check, self._engine, self._control, self._tightening = check, check.engine, control, tightening
        self._orders = np.array([field.order for field in check.engine.space.description.fields])
        self.may_jump, self.defects = self._orders <= 0, Defects(check.engine, check.method)
        self.scales, self.noise, self.speeds, self.assumed, self.ringing = np.zeros((5, len(self._orders)))
        self.has_fallen = np.zeros(len(self._orders), dtype=bool)

    def verdict(self, span: Span, stages: Stages) -> Verdict:
        """On the step of the check that the engine has just solved."""
        control, increments = self._control, stages.increments
        estimates, inner, self._change, self._size = truncation_of(
            self._check, span, increments, control, self.may_jump
        )
        scales = np.maximum(np.maximum(self._size, self.scales), _TINY)
        if control.tables is not None:
            estimates = control.tables.without_noise(span, estimates, inner, scales, control.allowed(span))
        self.relative_estimates = estimates / scales
        self._estimates = np.maximum(estimates - RINGING_MARGIN * self.ringing * scales, 0.0)
        self._defect = self.defects.of(self._check, span, increments)
        if stages.noise.any():
            self.noise = stages.noise
        verdict = self._verdict(span)
        may_be_rounding = len(scales) > 1 or (estimates < _MAY_BE_ROUNDING * self._size).all()
        is_wanted = self.noise.any() or (may_be_rounding and verdict.excess > _NEARLY_REJECTED)
        if is_wanted and not stages.noise.any():
            self.noise = self._check.rounding(stages)
            if (NOISE_MARGIN**2 * self.noise < estimates).all():
                self.noise = np.zeros_like(scales)
            verdict = self._verdict(span)
        leap = self._leap(span, increments) if span.is_first else 0.0
        return verdict._replace(excess=max(verdict.excess, leap))

    def with_main(self, verdict: Verdict, span: Span, main: RadauSteps, stages: Stages) -> Verdict:
        """The verdict, once the main run has taken the step too. It may meet a switch at another time."""
        defect = self.defects.of(main, span, stages.increments)
        if defect is None:
            return verdict
        if self._defect is not None:
            worse = max(defect, self._defect, key=lambda each: (each.errors / self._scales).max())
            defect = worse._replace(errors=np.maximum(defect.errors, self._defect.errors))
        self._defect = defect
        self._change = np.maximum(self._change, self._engine.rough_norms(stages.increments[-1:])[0])
        return self._verdict(span)

    def _verdict(self, span: Span) -> Verdict:
        control, defect = self._control, self._defect
        real = np.maximum(self._estimates - NOISE_MARGIN * self.noise, 0.0)
        scales, hidden = np.maximum(np.maximum(self._size, self.scales), _TINY), np.zeros_like(real)
        if defect is not None:
            scales, hidden = self._beside(defect, span, scales)
        self._scales, fading = scales, control.fading(span, self._orders, is_rough=defect is not None)
        with np.errstate(over="ignore"):
            of_defect = control.excess(span, float((fading * hidden / scales).max()))
            of_terms = control.excess(span, float((fading * real / scales).max()))
            unfollowed = float((real / np.maximum(self._followed(span), hidden)).max())
        if defect is None:
            return Verdict(max(of_terms, unfollowed))
        # A smooth term has a defect too, which is below the omitted terms.
        is_shared = defect.is_shared and (defect.errors > self._estimates).any()
        # The margins for sharing and for a tighter run are kept only as far as the rounding of time allows.
        plain, strict = self._tightening * of_defect, of_defect / (_SHARED if is_shared else 1.0)
        of_defect = max(plain, min(strict, span.length / (_NEAR_SHORTEST * control.shortest)))
        excess = max(of_defect, of_terms, unfollowed)
        return Verdict(excess, is_rough=True, switch=defect.fraction if of_defect == excess else None)

    def _beside(self, defect: Defect, span: Span, scales: Array) -> tuple[Array, Array]:
        """The scales for a step with a defect, and the estimates that stand for it."""
        steps_left = 1 + (self._engine.space.end - span.end) / span.length
        # Above order 1, a defect leaves a false velocity, which acts for the rest of the run.
        errors = defect.errors * steps_left ** np.maximum(self._orders - 1, 0)
        projected = _PROJECTED * self._change * steps_left ** np.maximum(self._orders, 0)
        is_known = (self.scales > 0) & (self._tightening < 1)
        scales = np.where(is_known, scales, np.maximum(scales, projected))
        return scales, np.where(scales > VANISHING * self.noise, errors / DEFECT_SHARE, 0.0)

    def _followed(self, span: Span) -> Array:
        """The largest estimates with which a fallen field, or a change that speeds up, is still followed."""
        change, size = self._change, np.maximum(self._size, self._change)
        is_speeding = (change > _SPEEDING_UP * self.speeds * span.length) & (not span.is_first)
        is_speeding &= change > _SMALLEST_CHANGE * self._scales
        of_size = np.where(self.has_fallen & (size > _TINY), FOLLOWED * self._tightening * size, np.inf)
        return np.minimum(of_size, np.where(is_speeding, FOLLOWED * change, np.inf))

    def accept(self, span: Span) -> None:
        self.speeds = self._change / span.length
        if self._defect is not None:
            self.assumed = np.maximum(self.assumed, self._scales * (self._defect.errors > 0))
        unresolved = np.maximum(np.maximum(self._estimates, FOLLOWED * _SMALLEST_CHANGE * self._size), _TINY)
        self.lost = np.where(unresolved > FOLLOWED * self._change, unresolved, 0.0)

    def _leap(self, span: Span, increments: Array) -> float:
        """How far a first step goes past `_LEAP`, unless that is known to be harmless.

        A step that is far too long for an instability lands on the unstable state, with stages that all
        agree.
        """
        engine = self._engine
        (before,) = engine.rough_norms(self._check.recurrence.u[None])
        scales = np.where((before > 0) & (span.anchor == 0), before, self.scales)
        counts = ~self.may_jump & (scales > NOISE_MARGIN**2 * self.noise) & (scales > 0)
        leap = float((self._change[counts] / scales[counts]).max(initial=0.0)) / _LEAP
        if leap <= 1 or span.length <= max(_FASTEST_INSTABILITY * engine.space.end, self._control.shortest):
            return 0.0
        if largest(engine.comm, increments[0, engine.held]) > _LEAP * largest(engine.comm, increments):
            return 0.0
        if engine.space.has_mass and len(scales) == 1:
            # A stable step goes the way that the equation pushes it.
            free, unmoved = increments - self._check.recurrence.coasting, np.zeros_like(increments)
            unmoved[:, engine.held] = free[:, engine.held]
            if summed(engine.comm, engine.residual(unmoved)[-1] @ free[-1]) <= 0:
                return 0.0
        return leap
