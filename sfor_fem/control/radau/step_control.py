"""Chooses the length of each step of Radau's method, from the error estimates of the steps before it.

An estimate is the size of the terms that the step's polynomial leaves out, relative to the solution. That is
about the error between the grid points, and far more than the error at them. An error also counts for less
the longer the equation has to forget it before the next output.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...temporal.grids import Grid, Span
from ...temporal.survey import Survey
from ..dynamics import Dynamics
from ..run import COINCIDENT

# The estimate that a step may have, in tolerances: if it holds an output, and if only its end counts.
_INSIDE_SHARE, _END_SHARE = 0.12, 4.0
# Within a step, the memory terms are about this much less accurate than u.
_TERMS_SHARE = 0.01
# Waves that die more slowly than this add up the errors of many steps, each of which then gets this share.
_LASTING, _WAVE_SHARE = 0.4, 0.8
# More stages barely help on a first step with singular data, so the check cannot measure its error, which
# must therefore be negligible.
_SINGULAR_SHARE = 1e-3
# This share of the way to the next output is soon.
_SOON = 1e-3
# However much will be forgotten, a step must follow the solution this closely.
_LOOSEST = 0.02
# Steps aim this much shorter than the estimate allows, so that few are rejected.
_SAFETY = 0.85
_MOST_GROWTH, _MOST_SHRINKING = 5.0, 0.2
# How far a lengthening of the solution's time scale is trusted to go on. A shortening is trusted in full.
_TREND_TRUST = 0.75
# After a failed iteration the step is cut by this factor, and so many steps then grow by only this much.
_AFTER_FAILURE, _CAUTIOUS_STEPS, _RECOVERY = 0.4, 3, 1.5
# A first step has no earlier one to go by, and may be too long by decades.
_AFTER_FIRST_FAILURE = 0.03
# A step may stretch by this factor to end at a break or an output, instead of leaving a sliver.
_STRETCH = 1.1
# An oscillation is dead after so many times its decay time.
_LIFETIMES = 30.0
# Where no bound on the frequencies is known, none is taken to be above this many periods to the next output.
_MOST_PERIODS = 1e7
# A step shorter than this share of the time is lost in its rounding.
_SHORTEST = 1e-13
# From t = 0 there is no such rounding, and this share of the run still leaves step^(−2) in range.
_SHORTEST_FROM_ZERO = 1e-100


@dataclass
class _Position:
    """Where the run stands, and what the last steps have shown."""

    stretch: int = 0
    offset: float = 0.0
    time: float = 0.0
    length: float = 0.0
    time_scale: float = math.inf
    trend: float = 1.0
    longest: float = math.inf
    cautious_steps: int = 0


class StepControl:
    """Proposes steps, and learns from each whether it was accepted.

    Args:
        survey: What the data demand.
        outputs: The output times, ascending, with the end of the run last.
        dynamics: What is known of the equation.
        order: The power of the step's length that an estimate goes with.
        tolerance: The relative error to aim at.

    Attributes:
        unresolved: The estimated error of first steps that could not be made short enough.
        is_noisy: Whether the last step averaged noisy data, so that only an output at its end is exact.
    """

    is_noisy = False

    def __init__(
        self,
        survey: Survey,
        outputs: Array,
        dynamics: Dynamics,
        order: int,
        tolerance: float,
        everywhere: bool,
        with_terms: bool,
    ) -> None:
        self._everywhere, self._inside_share = (
            everywhere,
            _INSIDE_SHARE * (_TERMS_SHARE if with_terms else 1.0),
        )
        self._survey, self._outputs, self._dynamics = survey, outputs, dynamics
        self._order, self._tolerance = order, tolerance
        self._edges = [0.0, *survey.breaks, float(outputs[-1])]
        self._at = _Position()
        self._points: list[tuple[float, float]] = []
        self.unresolved = 0.0

    @property
    def time(self) -> float:
        return self._at.time

    @property
    def steps(self) -> int:
        return len(self._points)

    @property
    def is_finished(self) -> bool:
        return self._at.stretch == len(self._edges) - 1

    def grid(self) -> Grid:
        """The accepted steps of a finished run."""
        anchors, offsets = np.array([*self._points, (self._edges[-2], self._edges[-1] - self._edges[-2])]).T
        return Grid(anchors, offsets, self._edges[-1])

    def _span(self, length: float) -> Span:
        return Span(self._edges[self._at.stretch], self._at.offset, length, self._edges[self._at.stretch + 1])

    def _to_output(self) -> float:
        """The distance to the next output."""
        index = int(np.searchsorted(self._outputs, self._at.time * (1 + COINCIDENT), "right"))
        output = self._outputs[min(index, len(self._outputs) - 1)]
        return float(output - self._edges[self._at.stretch] - self._at.offset)

    def _allowed(self, span: Span) -> float:
        """The largest estimate that this step may have."""
        gap, (order, damping, is_dissipative, _) = self._to_output() - span.length, self._dynamics
        if self._everywhere or gap < -COINCIDENT * span.end:
            return self._inside_share * self._tolerance
        elapsed = span.offset + span.length
        share = elapsed / (elapsed + max(gap, 0.0))
        if span.is_first:
            # Rough data act like an impulse, whose effect goes as t^(order − 1).
            if span.anchor in self._survey.singular:
                # Above order 1 that effect grows, so it is largest at the end.
                share = elapsed / (self._edges[-1] - span.anchor) if order > 1 else share
                return _SINGULAR_SHARE * self._tolerance / share ** (1 - order)
            return min(_END_SHARE * self._tolerance / share, max(_LOOSEST, self._tolerance))
        weight = share if is_dissipative else share ** max(1 - order, 0.0)
        if span.anchor in self._survey.singular:
            weight = share ** (1 - order)
        weight = max(weight, math.exp(-damping * max(gap, 0.0) / span.length))
        own_share = _WAVE_SHARE if order > 1 and damping < _LASTING else _END_SHARE
        return min(own_share * self._tolerance / weight, max(_LOOSEST, self._tolerance))

    def is_near_singularity(self, span: Span) -> bool:
        """Whether a step is so soon after a singularity of the data that it counts as part of an impulse."""
        is_soon = span.offset + span.length < _SOON * self._to_output()
        return is_soon and self._dynamics.order > 1 and span.anchor in self._survey.singular

    def propose(self) -> Span:
        at, output = self._at, self._to_output()
        limit = min(at.longest, self._survey.safe_step(at.time))
        length = min(limit, self._next_length(output) if at.offset else self._first_length(output))
        remaining = self._span(0).stop - self._span(0).anchor - at.offset
        goal = output if length <= output < remaining else remaining
        if goal <= min(_STRETCH * length, max(limit, length)):
            return self._span(goal)
        return self._span(goal / 2 if goal < 2 * length else length)

    def _first_length(self, output: float) -> float:
        order, damping, _, fastest = self._dynamics
        length = output * self._tolerance ** (1 / (1 + min(order, 1)))
        # The first step cannot see an oscillation that it damps away, so it must be short beside any that
        # lasts.
        period = max(1 / fastest if fastest else math.inf, output / _MOST_PERIODS)
        return max(min(length, max(period, damping * output / _LIFETIMES)), self.shortest())

    def _next_length(self, output: float) -> float:
        at = self._at
        reach = _SAFETY * at.time_scale * at.trend
        length = min(_MOST_GROWTH * at.length, output)
        for _ in range(2):
            length = min(
                _MOST_GROWTH * at.length,
                reach * self._allowed(self._span(min(length, output))) ** (1 / self._order),
            )
            length = max(length, _MOST_SHRINKING * at.length)
        if length <= output:
            return length
        # Either end at the output, or pass it with a step that is accurate throughout, whichever gets
        # farther.
        return max(output, min(length, reach * (self._inside_share * self._tolerance) ** (1 / self._order)))

    @property
    def has_collapsed(self) -> bool:
        """Whether the accepted steps have shrunk to nothing."""
        return self._at.offset > 0 and self._at.length < self.shortest()

    def relax(self, tolerance: float) -> None:
        self._tolerance = max(self._tolerance, tolerance)

    def shortest(self) -> float:
        if self._at.offset:
            return _SHORTEST * self._at.offset
        return max(_SHORTEST * self._at.time, _SHORTEST_FROM_ZERO * self._edges[-1])

    def without_noise(self, span: Span, estimates: Array, scales: Array, inner: Callable[[], Array]) -> Array:
        """Each field's estimate, less what noisy data add to it. `inner` gives those of the stages alone."""
        return estimates

    def excess(self, span: Span, estimate: float) -> float:
        """The estimate over what is allowed. A first step that cannot be shortened has to do."""
        excess = estimate / self._allowed(span)
        if excess > 1 and span.is_first and span.length <= self.shortest():
            self.unresolved = max(self.unresolved, excess * _SINGULAR_SHARE * self._tolerance)
            return 1.0
        return excess

    def accept(self, span: Span, excess: float) -> None:
        at, estimate = self._at, excess * self._allowed(span)
        self._points.append((span.anchor, span.offset))
        if span.length >= span.stop - span.anchor - span.offset:
            self._at = _Position(stretch=at.stretch + 1, time=span.stop)
            return
        time_scale = span.length / estimate ** (1 / self._order) if estimate else math.inf
        trend = 1.0
        if not span.is_first and max(time_scale, at.time_scale) < math.inf:
            trend = float(np.clip(time_scale / at.time_scale, _MOST_SHRINKING, 1 + span.length / span.offset))
        # A step that was cut short by an output says nothing against the length that went before it.
        length = max(
            span.length, min(at.length, time_scale * (_INSIDE_SHARE * self._tolerance) ** (1 / self._order))
        )
        self._at = _Position(
            stretch=at.stretch,
            offset=span.offset + span.length,
            time=span.end,
            length=length,
            time_scale=time_scale,
            trend=min(trend, trend**_TREND_TRUST),
            longest=_RECOVERY * at.longest if at.cautious_steps else math.inf,
            cautious_steps=max(at.cautious_steps - 1, 0),
        )

    def reject(self, span: Span, excess: float | None) -> bool:
        """Shorten the step, after an estimate that was too large or an iteration that failed.

        False if it cannot be.
        """
        at = self._at
        if excess is None:
            factor = _AFTER_FIRST_FAILURE if span.is_first else _AFTER_FAILURE
        elif span.is_first:
            # It shrinks with the step as a low power, not as the method's order.
            factor = _AFTER_FAILURE / min(excess, 1 / _SHORTEST) ** (1 / (1 + min(self._dynamics.order, 1)))
        else:
            factor = max(_SAFETY * excess ** (-1 / self._order), _MOST_SHRINKING)
        at.longest = factor * span.length
        at.cautious_steps = _CAUTIOUS_STEPS if excess is None and not span.is_first else at.cautious_steps
        if span.is_first:
            at.longest = max(at.longest, self.shortest())
        return span.length > self.shortest()

    def state(self) -> dict[str, Any]:
        return {"position": vars(self._at), "points": self._points, "unresolved": self.unresolved}

    def restore(self, facts: dict[str, Any]) -> None:
        self._at, self.unresolved = _Position(**facts["position"]), facts["unresolved"]
        self._points = [(anchor, offset) for anchor, offset in facts["points"]]
