"""Drives SciPy's trust-region least squares to the optimum, and decides when it is there."""

from contextlib import suppress
from typing import Final

import numpy as np

from ..arrays import Array
from .objective import FAILURES, Evaluation, Objective, Slopes
from .ranges import LOWER, UPPER, Ranges
from .uncertainty import Directions

# The search ends when the optimum is this many standard errors away.
_CLOSE = 0.01
# If it can get no further, this many will do.
_CLOSE_ENOUGH = 0.3
# A standard error counts as at least this many times the solver's noise.
_FINEST_ERROR = 1000.0
# A round is one call of SciPy, with the parameters scaled anew. After this many, the search has stalled.
_ROUNDS = 40
# SciPy moves a start that lies on a bound by less than this.
_NUDGE: Final = 1e-9
# A step towards 0 stops at this share of the value, unless the model is linear up to there.
_SHORT_OF_ZERO = 0.1
# It counts as linear if the Jacobian foresees its change to within this share.
_LINEAR = 0.1
# A step is cut back if the least sum of squares along it seems to lie within this share of its length.
_OVERSHOT = 0.8


class _EndOfRound(Exception):
    """Leaves SciPy's search, because it has arrived, or because what it remembers no longer holds."""


class LeastSquares:
    """Minimises an objective within ranges.

    Attributes:
        slopes: At the point that has been reached.
        converged: Whether that point is the optimum.
        reached: The bounds, as (side, parameter), that hold the optimum back.
        failure: Why the last trial that failed did so.
    """

    def __init__(self, objective: Objective, ranges: Ranges, start: Evaluation) -> None:
        self._objective, self._ranges = objective, ranges
        self.reached: list[tuple[int, int]] = []
        self.failure: str | None = None
        self._move_to(start)

    def run(self) -> None:
        for _ in range(_ROUNDS):
            before, ends = self.slopes, self._ranges.ends.copy()
            if not self.converged:
                with suppress(_EndOfRound):
                    self._round()
            margins = self._objective.step * self.slopes.sizes
            self._ranges.widen(self.slopes.point.values, self.reached, margins)
            self._judge(_CLOSE)
            if (self.converged or self.slopes is before) and (ends == self._ranges.ends).all():
                break
        self._judge(_CLOSE_ENOUGH)

    @property
    def variance(self) -> float:
        """That of one residual."""
        point = self.slopes.point
        return point.cost / (len(point.residuals) - len(point.values))

    def final_point(self) -> Evaluation:
        """The optimum on a grid of its own, and exactly on the bounds that it has reached, if it may be."""
        point = self.slopes.point
        values = point.values.copy()
        for side, index in self.reached if self.converged else ():
            values[index] = self._ranges.ends[side, index]
        for candidate in (values, point.values):
            if (candidate == point.values).all() and (candidate == point.origin).all():
                break
            with suppress(*FAILURES):
                return self._objective.at(candidate)
        return point

    def _round(self) -> None:
        from scipy.optimize import least_squares

        # SciPy sees every parameter as 1 at the start, and its first step changes each by about its size.
        start, sizes, (lower, upper) = self.slopes.point, self.slopes.sizes, self._ranges.ends
        latest = start

        def residuals(scaled: Array) -> Array:
            nonlocal latest
            if np.abs(scaled - 1).max() > _NUDGE:
                values = np.clip(start.values + (scaled - 1) * sizes, lower, upper)
                if (point := self._trial(values)) is None:
                    return np.full(len(start.residuals) + len(sizes), np.inf)
                latest = point
            return np.pad(latest.residuals, (0, len(sizes)))

        def jacobian(_: Array) -> Array:
            # SciPy asks for it only at a trial that it has just accepted.
            point = self._objective.refreshed(self._best_on_the_way(latest), sizes)
            if (point.values != self.slopes.point.values).any() or point is not latest:
                self._move_to(point)
            # At another point or on a new grid, the sum of squares is no longer the one that SciPy remembers.
            if self.converged or point is not latest:
                raise _EndOfRound
            lengths = self.directions.lengths * sizes
            return self._restrained * np.where(self.directions.is_idle, lengths.max(), lengths)

        bounds = 1 + (self._ranges.ends - start.values) / sizes
        with np.errstate(all="ignore"):
            least_squares(residuals, np.ones(len(sizes)), jacobian, bounds, ftol=None, gtol=None)

    def _trial(self, values: Array) -> Evaluation | None:
        """None for a trial that fails. SciPy then tries a shorter step."""
        try:
            if not self._may_go_to(values):
                return None
            return self._objective.trial(values, self.slopes)
        except FAILURES as error:
            self.failure = str(error)
        if self._ranges.narrow(self.slopes.point.values, values):
            raise _EndOfRound
        return None

    def _may_go_to(self, values: Array) -> bool:
        """A rate or a diffusivity spans decades, and at 0 the model may be flat or mean nothing."""
        here, sizes = self.slopes.point, self.slopes.sizes
        step = values - here.values
        is_own_size = np.abs(here.values) >= sizes
        fall = (-step[is_own_size] / here.values[is_own_size]).max(initial=0.0)
        if fall <= 1 - _SHORT_OF_ZERO:
            return True
        step *= (1 - _SHORT_OF_ZERO) / fall
        short = self._objective.trial(here.values + step, self.slopes)
        foreseen = self.slopes.jacobian @ step
        if np.linalg.norm(short.residuals - here.residuals - foreseen) <= _LINEAR * np.linalg.norm(foreseen):
            return True
        if short.cost < here.cost:
            self._move_to(short)
            raise _EndOfRound
        return False

    def _best_on_the_way(self, end: Evaluation) -> Evaluation:
        """Large residuals make Gauss-Newton steps swing about the optimum. A parabola finds the middle."""
        here = self.slopes.point
        step = end.values - here.values
        descent = -2 * here.residuals @ self.slopes.jacobian @ step
        curvature = end.cost - here.cost + descent
        if not 0 < descent < 2 * _OVERSHOT * curvature:
            return end
        with suppress(*FAILURES):
            middle = self._objective.trial(here.values + step * descent / (2 * curvature), self.slopes)
            return middle if middle.cost < end.cost else end
        return end

    def _move_to(self, point: Evaluation) -> None:
        self.slopes: Slopes = self._objective.slopes(point, *self._ranges.ends)
        self.directions = Directions(self.slopes.jacobian, self._objective.step)
        # The scaled Jacobian, with a further row for each direction that the data do not determine.
        self._restrained = np.vstack(
            [self.slopes.jacobian / self.directions.lengths, self.directions.restraints()]
        )
        self._judge(_CLOSE)

    def _judge(self, distance: float) -> None:
        """The Gauss-Newton step within the bounds tells how far the optimum is, in standard errors."""
        from scipy.optimize import lsq_linear

        point = self.slopes.point
        length = np.sqrt(point.cost) or 1.0
        target = -np.pad(point.residuals, (0, len(point.values))) / length
        room = (self._ranges.ends - point.values) * self.directions.lengths / length
        step = lsq_linear(self._restrained, target, room, method="bvls")
        gain = point.cost * (1 - 2 * step.cost)
        unit = max(np.sqrt(self.variance), _FINEST_ERROR * self._objective.model.noise)
        self.converged = bool(gain <= (distance * unit) ** 2)
        self.reached = [
            (UPPER if side > 0 else LOWER, index) for index, side in enumerate(step.active_mask) if side
        ]
