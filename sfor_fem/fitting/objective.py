"""The residuals of a model as a function of its parameters, and their derivatives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..errors import InputError, SolveError
from .measurements import MeasuredData

# What building or solving a model may raise when the values, and not the program, are at fault.
FAILURES = (SolveError, ValueError, ArithmeticError)
# A grid serves while no parameter moves by more than this share of its size, so the last steps are smooth.
_NEAR = 0.05
# A difference must be this many times the solver's noise, and may be this many times its ideal size.
_MARGIN = 100.0
# How often, and by how much at most, the step of a difference is changed until it suits.
_ATTEMPTS = 5
_RESCALING = 1e4


class FittedModel(Protocol):
    """What is fitted.

    Attributes:
        noise: How much of the model's values, on one grid, is not a smooth function of the parameters.
        tolerance: What its latest grid was found for, or 0.
        accuracy: What its mesh is chosen for. None if that is given.
        mesh_advice: What to do about a mesh that is too coarse.
    """

    noise: float
    tolerance: float
    accuracy: float | None
    mesh_advice: str

    def choose_mesh(self, values: Array) -> None:
        """One that meets the accuracy at these values, for all that follows."""

    def finer(self, values: Array, grid: Any) -> Array | None:
        """The prediction with a much smaller error in space, if it can be had."""

    def rough_mesh_error(self, values: Array, grid: Any) -> float:
        """The relative error in space, to an order of magnitude."""

    def predict(self, values: Array, grid: Any) -> tuple[Array, Any]:
        """The model in the shape of the data, and the grid that it ran on. None asks for a new grid."""

    def refusal(self, values: Array) -> str | None:
        """Why these values make no valid model, if that can be told without solving."""


@dataclass(frozen=True)
class Evaluation:
    """One evaluation of the model.

    Attributes:
        residuals: Those that count, in a row, on a scale on which the data have length 1.
        origin: The values for which `grid` was found.
        is_replayed: Whether the grid was given to the model.
    """

    values: Array
    model: Array
    residuals: Array
    grid: Any
    origin: Array
    is_replayed: bool

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True)
class Slopes:
    """The Jacobian at a point, and for each parameter a size by which it may sensibly change."""

    point: Evaluation
    jacobian: Array
    sizes: Array


class Objective:
    """Evaluates a model, and remembers the best point.

    Args:
        names: Those of the parameters.
        report: Called after each evaluation.
    """

    def __init__(
        self, model: FittedModel, data: MeasuredData, names: list[str], report: Callable[["Objective"], None]
    ) -> None:
        self.model, self.data, self.names, self._report = model, data, names, report
        if (count := int(data.used.sum())) <= len(names):
            raise InputError(f"data: {len(names)} parameters need more than {count} measured values")
        weighted = np.abs(data.values / data.units)[data.used]
        peak = weighted.max()
        self._scale = float(peak * np.linalg.norm(weighted / peak)) if peak else 1.0
        self.evaluations = 0
        self.best: Evaluation | None = None

    @property
    def step(self) -> float:
        """The relative step of a difference, which is also the relative accuracy of a derivative."""
        return float(np.sqrt(self.model.noise))

    @property
    def measurable(self) -> float:
        """The least relative change that stands clear of the solver's noise."""
        return _MARGIN * self.model.noise

    def rms(self, point: Evaluation) -> float:
        return self._scale * float(np.sqrt(point.cost / len(point.residuals)))

    def scaled(self, residuals: Array) -> Array:
        """From the shape of the data to that of an `Evaluation`."""
        return residuals[self.data.used] / self._scale

    def at(self, values: Array, grid_of: Evaluation | None = None) -> Evaluation:
        """Evaluate the model on the grid of another point, or else on one of its own."""
        self.evaluations += 1
        given = grid_of.grid if grid_of else None
        model, grid = self.model.predict(values, given)
        is_replayed = given is not None and grid is given
        origin = grid_of.origin if grid_of and is_replayed else values
        with np.errstate(all="ignore"):
            residuals = self.scaled(self.data.residuals(model))
            point = Evaluation(values, model, residuals, grid, origin, is_replayed)
            if not np.isfinite(point.cost):
                raise SolveError("the model's values are not finite")
        if self.best is None or point.cost < self.best.cost:
            self.best = point
        self._report(self)
        return point

    def trial(self, values: Array, slopes: Slopes) -> Evaluation:
        is_near = (np.abs(values - slopes.point.values) <= _NEAR * slopes.sizes).all()
        return self.at(values, slopes.point if is_near else None)

    def refreshed(self, point: Evaluation, sizes: Array) -> Evaluation:
        """The same point, on a new grid if it has drifted too far from where its own was found."""
        if (np.abs(point.values - point.origin) > _NEAR * sizes).any():
            with suppress(*FAILURES):
                return self.at(point.values)
        return point

    def slopes(self, point: Evaluation, lower: Array, upper: Array) -> Slopes:
        """Differences on the point's own grid. Those across two adaptive grids would be mostly noise."""
        if point.grid is not None and not point.is_replayed:
            point = self.at(point.values, point)
        found = [self._derivative(point, index, lower[index], upper[index]) for index in range(len(lower))]
        columns, sizes = zip(*found, strict=True)
        return Slopes(point, np.column_stack(columns), np.array(sizes))

    def _derivative(self, point: Evaluation, index: int, low: float, high: float) -> tuple[Array, float]:
        """A column of the Jacobian, and a size by which its parameter may sensibly change.

        The step is a small share of the value. A value at or near 0 suggests no size, so there the step is
        rescaled until its effect is above the noise and still small, and that tells the size.
        """
        value, ideal = point.values[index], self.step
        least, most = self.measurable, np.inf if value else _MARGIN * ideal
        size = min(abs(value) or 1.0, high - low)
        step, has_grown, failure = self.step * size, False, None
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                slope = self._difference(point, index, step, low, high)
            except FAILURES as error:
                if has_grown:
                    break
                step, failure = step / _MARGIN, error
                continue
            change = float(np.linalg.norm(slope)) * step
            if change < least:
                # The parameter may just be weak, so the step grows little more than it must.
                has_grown = True
                step *= min(np.sqrt(_MARGIN) * least / change, _RESCALING) if change else _RESCALING
            elif change > most and attempt < _ATTEMPTS:
                step /= min(change / ideal, _RESCALING)
            elif has_grown or not value:
                return slope, min(step / change, high - low)
            else:
                return slope, size
        if not has_grown:
            raise SolveError(
                f"{self.names[index]} cannot be varied from {value:g} in either direction: {failure}"
            ) from failure
        return np.zeros(len(point.residuals)), size

    def _difference(self, point: Evaluation, index: int, step: float, low: float, high: float) -> Array:
        """Backwards if possible, because a start at order 1 then keeps its kind of equation."""
        failure: Exception = InputError("its bounds are too close")
        for moved in (point.values[index] - step, point.values[index] + step):
            if low <= moved <= high:
                values = point.values.copy()
                values[index] = moved
                try:
                    change = self.at(values, point).residuals - point.residuals
                    return change / (moved - point.values[index])
                except FAILURES as error:
                    failure = error
        raise failure
