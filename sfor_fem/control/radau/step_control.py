"""Clips the controller's steps to the data: to their breaks, their pace, their tables and the outputs."""

import bisect
from dataclasses import asdict, fields
from typing import Any, Final, NamedTuple

import numpy as np

from ...arrays import Array
from ...temporal.grids import Grid, Span
from ...temporal.survey import Survey
from ..run import COINCIDENT
from .allowance import Allowance
from .controller import PredictiveController
from .noisy_tables import NoisyTables

# An oscillation is dead after so many times its decay time.
_LIFETIMES = 30.0
# Where no bound on the frequencies is known, none is taken to be above this many periods to the next output.
_MOST_PERIODS = 1e7
# This share of the way to the next output is soon.
_SOON = 1e-3
# A step shorter than this share of the time is lost in its rounding.
_SHORTEST: Final = 1e-13
# From t = 0 there is no such rounding, and this share of the run still leaves step^(−2) in range.
_SHORTEST_FROM_ZERO: Final = 1e-100


class Verdict(NamedTuple):
    """How a step has turned out.

    Attributes:
        excess: Its estimate, over what is allowed.
        is_rough: Whether the nonlinear term is not smooth during it.
        switch: The fraction of the step at which that is so, if the excess comes from it.
    """

    excess: float
    is_rough: bool = False
    switch: float | None = None


class StepControl:
    """Proposes steps, and learns from each whether it was accepted.

    Args:
        survey: What the data demand.
        outputs: The output times, ascending, with the end of the run last.
        allowance: The error that each step may have.
        order: The power of the step's length that an estimate goes with.
        tables: Those that the steps average, if there are any.

    Attributes:
        unresolved: The relative error that rounding leaves after singular data. The judge sets it.
    """

    def __init__(
        self, survey: Survey, outputs: Array, allowance: Allowance, order: int, tables: NoisyTables | None
    ) -> None:
        self._survey, self._outputs, self.allowance, self.tables = survey, outputs.tolist(), allowance, tables
        self._edges = [0.0, *survey.breaks, allowance.end]
        self._controller = PredictiveController(order, 1 + min(allowance.dynamics.order, 1))
        # The stretch between breaks, the offset within it, and that of the last step that was not smooth.
        self._stretch, self._offset, self._rough_offset = 0, 0.0, 0.0
        self._points: list[tuple[float, float]] = []
        self.unresolved = 0.0

    @property
    def time(self) -> float:
        return self._edges[self._stretch] + self._offset

    @property
    def steps(self) -> int:
        return len(self._points)

    @property
    def is_finished(self) -> bool:
        return self._stretch == len(self._edges) - 1

    @property
    def shortest(self) -> float:
        if self._offset:
            return _SHORTEST * self._offset
        # Where every step counts, the first after a break may have to be shorter than the time can tell.
        of_time = 0.0 if self.allowance.everywhere else _SHORTEST * self.time
        return max(of_time, _SHORTEST_FROM_ZERO * self._edges[-1])

    @property
    def has_collapsed(self) -> bool:
        """Whether the accepted steps have shrunk to nothing."""
        return self._offset > 0 and self._controller.length < self.shortest

    @property
    def to_output(self) -> float:
        """The distance to the next output."""
        index = bisect.bisect_right(self._outputs, self.time * (1 + COINCIDENT), hi=len(self._outputs) - 1)
        return self._outputs[index] - self._edges[self._stretch] - self._offset

    @property
    def room(self) -> float:
        """The longest step that the data allow."""
        return min(self._to_break, self._survey.safe_step(self.time))

    @property
    def _to_break(self) -> float:
        return self._edges[self._stretch + 1] - self._edges[self._stretch] - self._offset

    def grid(self) -> Grid:
        """The accepted steps of a finished run."""
        anchors, offsets = np.array([*self._points, (self._edges[-2], self._edges[-1] - self._edges[-2])]).T
        return Grid(anchors, offsets, self._edges[-1])

    def span(self, length: float) -> Span:
        return Span(self._edges[self._stretch], self._offset, length, self._edges[self._stretch + 1])

    def allowed(self, span: Span) -> float:
        """The largest estimate that this step may have."""
        return self.allowance.of(span, self.to_output - span.length)

    def is_singular(self, span: Span) -> bool:
        """Whether the data or their slope may be unbounded after the step's break."""
        return span.anchor in self.allowance.singular

    def is_impulse(self, span: Span) -> bool:
        """Whether a wave's step is so soon after a singularity of the data that it is part of one impulse."""
        is_soon = span.offset + span.length < _SOON * self.to_output
        return is_soon and self.is_singular(span) and self.allowance.dynamics.order > 1

    def fading(self, span: Span, orders: Array, *, is_rough: bool) -> Array | float:
        """For fields of these orders, the share of an estimate that counts."""
        if not is_rough and not self._rough_offset:
            return 1.0
        since = span.length if is_rough else span.offset + span.length - self._rough_offset
        return self.allowance.fading(span, self.to_output - span.length, since, orders)

    def propose(self) -> Span:
        output, remaining = self.to_output, self._to_break
        length = self._next_length(output) if self._offset else self._first_length(output)
        ceiling = max(self._controller.ceiling, self.shortest / 2)
        length = min(length, ceiling, self._survey.safe_step(self.time))
        goal = output if length <= output < remaining else remaining
        if goal <= length:
            length = goal
        elif goal < 2 * length:
            # Two equal steps leave no sliver.
            length = goal / 2
        span = self.span(length)
        return span if self.tables is None else self.tables.shortened(span, output, self.shortest)

    def _first_length(self, output: float) -> float:
        damping, fastest = self.allowance.dynamics.damping, self.allowance.dynamics.fastest
        length = output * self.allowance.tolerance ** (1 / self._controller.first_order)
        # The first step cannot see an oscillation that it damps away, so it must be short beside any that
        # lasts.
        period = max(1 / fastest if fastest else np.inf, output / _MOST_PERIODS)
        harmless = max(period, damping * output / _LIFETIMES)
        return max(min(length, harmless), self.shortest)

    def _next_length(self, output: float) -> float:
        length = self._controller.longest(lambda length: self.allowed(self.span(min(length, output))))
        if length <= output:
            return length
        # End at the output, or pass it with a step that is accurate throughout, whichever gets farther.
        return max(output, self._controller.longest(lambda _: self.allowance.inside))

    def has_to_do(self, span: Span) -> bool:
        """Whether this is a first step that cannot be shortened."""
        return span.is_first and span.length <= self.shortest

    def accept(self, span: Span, verdict: Verdict) -> None:
        controller, estimate = self._controller, verdict.excess * self.allowed(span)
        self._points.append((span.anchor, span.offset))
        if span.length >= self._to_break:
            self._stretch, self._offset, self._rough_offset = self._stretch + 1, 0.0, 0.0
            self._controller = controller.restarted()
            return
        is_smooth = not (span.is_first or verdict.is_rough)
        controller.accept(span.length, span.offset, estimate, is_smooth=is_smooth)
        if verdict.is_rough:
            self._rough_offset = span.offset
        self._offset += span.length

    def reject(self, span: Span, verdict: Verdict | None) -> bool:
        """Shorten the step, which without a verdict has failed to be solved. False if it cannot be."""
        controller = self._controller
        if verdict is None:
            controller.fail(span.length)
        elif verdict.switch is None or span.is_first:
            controller.reject(span.length, min(verdict.excess, 1 / _SHORTEST))
        else:
            controller.approach(span.length, verdict.excess, verdict.switch)
        return span.length > self.shortest

    def state(self) -> dict[str, Any]:
        return {
            "position": [self._stretch, self._offset, self._rough_offset],
            "controller": asdict(self._controller),
            "points": self._points,
            "unresolved": self.unresolved,
            "tables": self.tables and [self.tables.response],
        }

    def restore(self, facts: dict[str, Any]) -> None:
        self._stretch, self._offset, self._rough_offset = facts["position"]
        stored = (facts["controller"][field.name] for field in fields(PredictiveController))
        self._controller, self.unresolved = PredictiveController(*stored), facts["unresolved"]
        self._points = [(anchor, offset) for anchor, offset in facts["points"]]
        if self.tables is not None:
            self.tables.response = facts["tables"][0]
