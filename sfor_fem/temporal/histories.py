"""The memory of a Caputo derivative: all past increments, or a few exponential modes of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Final

import numpy as np
from scipy.linalg.blas import dgemm

from ..arrays import Array
from .exponentials import DEAD, exponential_integrals, exponential_sum
from .schemes import Timeline
from .weights import caputo_weights, increment_weights

# Steps whose weights are computed, and whose increments are compressed, together. Checkpoints rely on it.
BLOCK: Final = 32


class WeightTable:
    """The weights of one derivative, a block of steps at a time. Fields of the same order share one."""

    def __init__(self, timeline: Timeline, order: float, *, compressed: bool) -> None:
        self.timeline = timeline
        self.order = order
        self.compressed = compressed
        self.offsets = timeline.offsets(order)
        self._weights = (-1, np.empty(0))
        self._transfer = (-1, (np.empty(0),) * 3)

    def first_kept(self, step: int) -> int:
        """The oldest increment that is still summed directly on this step."""
        return max(step - step % BLOCK - 1, 0) if self.compressed else 0

    def _block(self, step: int) -> range:
        start = step - step % BLOCK
        return range(start, min(start + BLOCK, len(self.timeline.grid)))

    def weights(self, step: int) -> Array:
        """The weights of the increments from `first_kept(step)` to `step`."""
        first = self.first_kept(step)
        if self._weights[0] != step // BLOCK:
            rows = caputo_weights(self.timeline, self.order, self.offsets, self._block(step), first)
            self._weights = step // BLOCK, rows
        return self._weights[1][step % BLOCK, : step - first + 1]

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        grid = self.timeline.grid
        if len(grid) <= BLOCK:
            return np.empty(0), np.empty(0)
        # The step before each block is never compressed, so no distance is shorter than such a step.
        return exponential_sum(self.order, grid.steps[BLOCK - 1 : -1 : BLOCK].min(), grid.end)

    def transfer(self, step: int) -> tuple[Array, ...]:
        """What happens to the live modes as the block that starts at `step` begins.

        Returns:
            Their decay since the last block, their intake from its increments, and their weights in the
            derivative on each step of the new block.
        """
        if self._transfer[0] != step:
            grid, block = self.timeline.grid, np.array(self._block(step))
            first, edge = self.first_kept(step - 1), step - 1
            distances = grid.between(block, edge) + (1 - self.offsets[block]) * grid.steps[block]
            rates, weights = self.modes
            live = np.searchsorted(rates, DEAD / distances[0]) + 1
            rates, weights = rates[:live], weights[:live]
            fading = np.exp(-np.outer(rates, grid.between(edge, np.arange(first, edge + 1))))
            means, moments = exponential_integrals(np.outer(rates, grid.steps[first:edge]))
            intake = increment_weights(self.timeline, first, fading[:, 1:] * means, fading[:, 1:] * moments)
            self._transfer = step, (fading[:, :1], intake, weights * np.exp(-np.outer(distances, rates)))
        return self._transfer[1]


class History(ABC):
    """Gives the derivative on step n as `weight * increment + known`.

    Attributes:
        block: Everything that is remembered, a row for each vector.
    """

    block: Array

    @abstractmethod
    def split(self, step: int) -> tuple[float, Array]:
        """The weight of the coming increment, and the sum over the past ones."""

    @abstractmethod
    def push(self, step: int, increment: Array) -> None:
        """Record the increment of a finished step."""

    def rows_in_use(self, step: int) -> Array:
        """The part of `block` that a checkpoint before this step must hold."""
        return self.block


class NoHistory(History):
    """A first derivative has no memory."""

    def __init__(self, table: WeightTable, size: int) -> None:
        self._steps = table.timeline.grid.steps
        self._zero = np.zeros(size)
        self.block = np.empty((0, size))

    def split(self, step: int) -> tuple[float, Array]:
        return 1 / self._steps[step], self._zero

    def push(self, step: int, increment: Array) -> None:
        """There is nothing to keep."""


class DirectHistory(History):
    """Every increment is kept, and the sum is one matrix-vector product."""

    def __init__(self, table: WeightTable, size: int) -> None:
        self._table = table
        self.block = np.zeros((len(table.timeline.grid), size))

    def split(self, step: int) -> tuple[float, Array]:
        weights = self._table.weights(step)
        return weights[-1], weights[:-1] @ self.block[:step]

    def push(self, step: int, increment: Array) -> None:
        self.block[step] = increment

    def rows_in_use(self, step: int) -> Array:
        return self.block[:step]


class CompressedHistory(History):
    """A window of recent increments, and exponential modes for everything before it.

    The modes are touched once a block, by two matrix products. Until a window row receives its increment,
    it holds the modes' share of the derivative on that step.
    """

    def __init__(self, table: WeightTable, size: int) -> None:
        self._table = table
        self.block = np.zeros((BLOCK + 1 + len(table.modes[0]), size))
        self._window, self._modes = self.block[: BLOCK + 1], self.block[BLOCK + 1 :]

    def split(self, step: int) -> tuple[float, Array]:
        weights = self._table.weights(step).copy()
        newest, weights[-1] = weights[-1], 1.0
        return newest, weights @ self._window[: len(weights)]

    def push(self, step: int, increment: Array) -> None:
        row = step - self._table.first_kept(step)
        self._window[row] = increment
        if (step + 1) % BLOCK == 0 and step + 1 < len(self._table.timeline.grid) and increment.size:
            self._compress(step + 1, self._window[: row + 1])

    def _compress(self, step: int, increments: Array) -> None:
        decay, intake, weights = self._table.transfer(step)
        live = self._modes[: len(decay)]
        live *= decay
        dgemm(1.0, increments.T, intake.T, beta=1.0, c=live.T, overwrite_c=True)
        # Dead modes come back to life, empty, when steps shrink after a break.
        self._modes[len(decay) :] = 0
        self._window[0] = increments[-1]
        np.matmul(weights, live, out=self._window[1 : len(weights) + 1])


HistoryFactory = Callable[[WeightTable, int], History]


def create_history(table: WeightTable, size: int) -> History:
    if table.order == 1:
        return NoHistory(table, size)
    return (CompressedHistory if table.compressed else DirectHistory)(table, size)
