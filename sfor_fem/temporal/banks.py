"""The exponential modes that hold the past for Radau's method.

A mode of rate s obeys y' = −s y + q', where q is the quantity that the bank follows. Over a step h, with
Butcher's matrix A and the increments I of q at the stages, its stage values are (1 + s h A)⁻¹ (y + I).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from ..arrays import Array
from .kernels import Kernel, PowerLaw
from .lattice import Lattice
from .tableau import Tableau

# For each term that draws on a bank, its index and one of its power laws.
Shares = list[tuple[int, PowerLaw]]


class Bank:
    """Modes at given rates, which all terms on one quantity share. Its laws are of order 0 or 1.

    Attributes:
        level: Which quantity it follows, as in `PowerLaw`.
        terms: The terms that draw on it.
    """

    def __init__(self, shares: Shares, size: int) -> None:
        self._shares, self.level = shares, shares[0][1].level
        self.terms = sorted({term for term, _ in shares})
        self._rates = self._initial_rates()
        # The last row is the infinitely fast mode, which is the derivative of the quantity.
        self._modes = np.zeros((len(self._rates) + 1, size))
        # What is left in each mode of a unit jump at t = 0.
        self._fading = np.ones(len(self._rates) + 1)
        self._has_stepped = False
        self._tabulate_weights()

    def _initial_rates(self) -> Array:
        return np.unique([law.shift for _, law in self._shares if law.order == 0])

    def _weights_of(self, law: PowerLaw) -> Array:
        return np.append((self._rates == law.shift) & (law.order == 0), law.order == 1).astype(float)

    def _tabulate_weights(self) -> None:
        self._weights, self._jump_weights = np.zeros((2, len(self.terms), len(self._modes)))
        for term, law in self._shares:
            weights = law.coefficient * self._weights_of(law)
            self._weights[self.terms.index(term)] += weights
            self._jump_weights[self.terms.index(term)] += law.from_zero * weights

    def begin_step(self, method: Tableau, step: float, initial: Array) -> tuple[Array, Array]:
        """For each of `terms`, the matrix W and the rows H with which it is W I + H at the stages."""
        stages = method.stages
        self._resolvents = np.empty((len(self._modes), stages, stages))
        self._resolvents[:-1] = method.resolvents(step * self._rates)
        self._resolvents[-1] = method.differentiation / step
        responses = self._resolvents.sum(axis=2).T
        past = (self._weights[:, None, :-1] * responses[:, :-1]).reshape(len(self.terms) * stages, -1)
        known = (past @ self._modes[:-1]).reshape(len(self.terms), stages, -1)
        if self._jump_weights.any():
            # The derivative feels the jump on the first step only.
            fading = np.append(self._fading[:-1], not self._has_stepped)
            known += ((self._jump_weights * fading) @ responses.T)[:, :, None] * initial
        return np.tensordot(self._weights, self._resolvents, 1), known

    def symbols(self, rates: Any) -> Any:
        """For each of `terms`, the eigenvalue of W that belongs to each of these eigenvalues of (h A)⁻¹."""
        return self._weights @ np.vstack([rates / (rates + self._rates[:, None]), rates])

    def commit(self, increments: Array) -> None:
        """Finish the step that was begun last."""
        intake = self._resolvents[:, -1]
        decay = np.append(intake[:-1].sum(axis=1), 0.0)
        self._fading *= decay
        self._fading[-1] = 0.0 if self._has_stepped else intake[-1].sum()
        self._has_stepped = True
        if increments.size:
            self._modes *= decay[:, None]
            dgemm(1.0, increments.T, intake.T, beta=1.0, c=self._modes.T, overwrite_c=True)

    def state(self) -> tuple[list[float], Array]:
        return self._fading.tolist(), self._modes

    def restore(self, fading: list[float], modes: Array) -> None:
        self._fading, self._modes = np.array(fading), np.array(modes)
        self._has_stepped = fading[-1] != 1


class LatticeBank(Bank):
    """Modes for fractional power laws that share a shift. It gains faster modes when the steps shrink."""

    def __init__(self, shares: Shares, size: int, lattice: Lattice) -> None:
        self._shift, self._lattice = shares[0][1].shift, lattice
        super().__init__(shares, size)

    def _initial_rates(self) -> Array:
        return self._lattice.rates + self._shift

    def _weights_of(self, law: PowerLaw) -> Array:
        return self._lattice.weights(law.order)

    def _adopt(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._rates = self._initial_rates()
        self._tabulate_weights()

    def begin_step(self, method: Tableau, step: float, initial: Array) -> tuple[Array, Array]:
        old = self._lattice
        new = old.covering(np.abs(method.eigenvalues).max() / step + self._shift)
        if new is not old:
            kept = len(old.rates) - old.fast_modes
            extension = old.extension(new.rates[kept:])
            self._modes = np.vstack([self._modes[:kept], extension @ self._modes[kept:], self._modes[-1:]])
            fading = extension @ self._fading[kept:] if self._has_stepped else np.ones(len(extension))
            self._fading = np.concatenate([self._fading[:kept], fading, self._fading[-1:]])
            self._adopt(new)
        return super().begin_step(method, step, initial)

    def restore(self, fading: list[float], modes: Array) -> None:
        super().restore(fading, modes)
        lattice = self._lattice
        self._adopt(
            Lattice(lattice.end, lattice.accuracy, lattice.count + len(modes) - 1 - len(lattice.rates))
        )


def banks_for(kernels: Sequence[Kernel], size: int, lattice: Lattice) -> list[Bank]:
    """As few banks as can serve these terms."""
    groups: dict[tuple[int, float | None], Shares] = {}
    for term, kernel in enumerate(kernels):
        for law in kernel.laws_for(lattice.end, lattice.accuracy):
            shift = law.shift if 0 < law.order < 1 else None
            groups.setdefault((law.level, shift), []).append((term, law))
    return [
        Bank(shares, size) if shift is None else LatticeBank(shares, size, lattice)
        for (_, shift), shares in groups.items()
    ]
