"""Radau IIA, applied to the equation and to the exponential modes of its memory together.

This makes a one-step method that is stable for any sequence of steps. The idea is that of Guglielmi and
Hairer (arXiv:2506.04188).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .banks import banks_for
from .equations import Affine, Decoupling
from .kernels import Kernel
from .lattice import Lattice, lagrange_basis
from .tableau import Tableau


class RadauRecurrence:
    """Holds u, its velocity and the modes, and gives each memory term in the increments of a step.

    Attributes:
        u: The value after the last step.
        increments: Those of the last step, a row for each stage.
        arguments: u and each memory term at the stages of the step that was begun last.
        coasting: The increments that the velocity alone would give on the step that was begun last, or 0 if
            no order is above 1. The unknowns of a step are what its increments add to these, which keeps the
            rounding of a second derivative from growing into a false velocity.
    """

    def __init__(
        self, method: Tableau, kernels: Sequence[Kernel], value: Array, velocity: Array, lattice: Lattice
    ) -> None:
        self.method, self._terms, self._initial = method, len(kernels), value
        self.u, self._velocity = value.copy(), velocity.copy()
        self.increments = np.zeros((method.stages, len(value)))
        self._banks = banks_for(kernels, len(value), lattice)
        self._coasts = any(bank.level == 1 for bank in self._banks)

    def begin_step(self, step: float) -> tuple[list[Affine], Decoupling]:
        """u and each memory term at the stages.

        Nothing changes until `commit`, so a step may be tried again.
        """
        method, stages = self.method, self.method.stages
        self.coasting = (
            np.outer(step * method.nodes, self._velocity) if self._coasts else np.zeros((stages, 1))
        )
        self._levels = {bank.level: self._increments_of(bank.level, step) for bank in self._banks}
        # The last rate is the real one for preconditioners.
        rates = np.append(method.eigenvalues, np.abs(method.eigenvalues).mean()) / step
        symbols = np.zeros((1 + self._terms, len(rates)), dtype=complex)
        symbols[0] = 1
        terms: dict[int, Affine] = {}
        for bank in self._banks:
            weights, known = bank.begin_step(method, step, self._initial)
            level = self._levels[bank.level]
            known += weights @ level.known
            weights = weights @ level.weight
            symbols[1:][bank.terms] += bank.symbols(rates) * rates**bank.level
            for term, weight, rows in zip(bank.terms, weights, known, strict=True):
                earlier = terms.get(term)
                terms[term] = (
                    Affine(weight, rows)
                    if earlier is None
                    else Affine(earlier.weight + weight, earlier.known + rows)
                )
        value = Affine(np.eye(stages), self.u + self.coasting)
        self.arguments = [value, *(terms[term] for term in range(self._terms))]
        return self.arguments, Decoupling(method, symbols[:, :-1], symbols[:, -1].real)

    def _increments_of(self, level: int, step: float) -> Affine:
        """The increments at the stages of the velocity (level 1), of u (0), or of its integral (−1)."""
        method = self.method
        if level == 1:
            return Affine(method.differentiation / step, np.zeros((method.stages, 1)))
        if level == -1:
            return Affine(step * method.integration, step * method.integration @ (self.u + self.coasting))
        return Affine(np.eye(method.stages), self.coasting)

    def commit(self, increments: Array) -> None:
        """Finish the step that was begun last."""
        unknowns = increments - self.coasting
        changes = {
            level: affine.at(unknowns) if level else increments for level, affine in self._levels.items()
        }
        for bank in self._banks:
            bank.commit(changes[bank.level])
        if self._coasts:
            self._velocity = self._velocity + changes[1][-1]
        self.u, self.increments = self.u + increments[-1], increments

    def value_within(self, fraction: Any) -> Array:
        """u at a fraction of the last step, or at each of an array of them, from its polynomial."""
        weights = self.method.interpolation(np.ravel(fraction).clip(0, 1))
        weights[:, -1] -= 1
        return self.u + weights.reshape(*np.shape(fraction), -1) @ self.increments

    def terms_within(self, fraction: Any) -> Array:
        """The same for the memory terms, with a row for each, until another step is begun."""
        weights = lagrange_basis(self.method.nodes, np.ravel(fraction).clip(0, 1))
        weights, unknowns = weights.reshape(*np.shape(fraction), -1), self.increments - self.coasting
        return np.stack([weights @ term.at(unknowns) for term in self.arguments[1:]], axis=-2)

    def state(self) -> tuple[list[Any], dict[str, Array]]:
        """Everything that the next step depends on: JSON values, and arrays with a row for each vector."""
        banks = [bank.state() for bank in self._banks]
        vectors = {f"modes{index}": modes for index, (_, modes) in enumerate(banks)}
        fields = np.vstack([self.u, self._velocity, self.increments])
        return [fading for fading, _ in banks], {"fields": fields, **vectors}

    def restore(self, facts: list[Any], vectors: Mapping[str, Array]) -> None:
        fields = vectors["fields"]
        self.u, self._velocity, self.increments = fields[0], fields[1], fields[2:]
        for index, (bank, fading) in enumerate(zip(self._banks, facts, strict=True)):
            bank.restore(fading, vectors[f"modes{index}"])
