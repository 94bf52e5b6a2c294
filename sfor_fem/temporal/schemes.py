"""The discrete Caputo formulas. A scheme only says where it evaluates and how it interpolates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .grids import Grid


@dataclass(frozen=True)
class Scheme:
    """The Caputo derivative of a piecewise polynomial through the computed values.

    Attributes:
        name: The word for it in case files.
        offset: A derivative of order γ is evaluated `offset * γ` of a step before the step's end.
        quadratic: Whether finished steps are interpolated by parabolas rather than lines.
        largest_step_ratio: The ratio of a step to the next up to which stability is proved.
    """

    name: str
    offset: float
    quadratic: bool
    largest_step_ratio: float

    def convergence_order(self, derivative_order: float) -> float:
        return 2.0 if self.quadratic else 2.0 - derivative_order


L1 = Scheme("l1", offset=0.0, quadratic=False, largest_step_ratio=np.inf)
ALIKHANOV = Scheme("alikhanov", offset=0.5, quadratic=True, largest_step_ratio=7 / 4)
SCHEMES = {scheme.name: scheme for scheme in (ALIKHANOV, L1)}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A scheme laid over a grid.

    Attributes:
        order: The order β of the leading discrete derivative. It fixes where the equation is imposed.
        damped_steps: How many steps after the start and each break use L1, whatever the scheme.
    """

    grid: Grid
    scheme: Scheme
    order: float
    damped_steps: int = 0

    @cached_property
    def _undamped(self) -> Any:
        index = np.arange(len(self.grid))
        return index - np.maximum.accumulate(np.where(self.grid.starts, index, 0)) >= self.damped_steps

    def offsets(self, order: float) -> Array:
        """θ for each step, for a derivative of this order."""
        return self.scheme.offset * order * self._undamped

    @cached_property
    def curved(self) -> Any:
        """Whether each step is interpolated by a parabola through the next time. None spans a break."""
        return self.scheme.quadratic & self._undamped & np.append(~self.grid.starts[1:], False)

    @cached_property
    def implicitness(self) -> Array:
        """1 − θ: the weight of the new value in the average at which the equation is imposed."""
        return 1 - self.offsets(self.order)

    def spacing(self, step: int) -> float:
        """The distance between the times at which this step and the one before it impose the equation."""
        steps, implicitness = self.grid.steps, self.implicitness
        return implicitness[step] * steps[step] + (1 - implicitness[step - 1]) * steps[step - 1]

    @cached_property
    def equation_times(self) -> Array:
        """t_(n−θ) for each step."""
        grid = self.grid
        return grid.inside(grid.anchors[:-1] + (grid.offsets[:-1] + self.implicitness * grid.steps))

    @cached_property
    def boundary_times(self) -> Array:
        """The end of each step, where Dirichlet values are read."""
        return self.grid.inside(self.grid.times[1:])
