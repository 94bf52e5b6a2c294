"""Notices when a field that the steps no longer follow becomes unstable.

A field that rests at a value other than 0 has a change that falls below what any step follows.
"""

import math
from typing import Final

import numpy as np

from ...arrays import Array
from ...parallel import summed
from ...temporal.equations import Affine
from ...temporal.grids import Span
from ..march import State
from .steps import RadauSteps

# The equation is differentiated by a change of this share of a field's size, about the root of its rounding.
_NUDGE: Final = 1e-7
# A field whose step is longer than this share of its size has left the state in which it was stable.
_AT_REST = 1e-3
# A field is tested no more often than this in a run.
_MOST_TESTS = 100
# A step follows growth by a factor with up to this logarithm.
_FOLLOWED_GROWTH = 3.0
_OVERFLOWING_GROWTH: Final = 700.0


class Regrowth:
    """Watches each field along the direction in which it was last seen to move.

    Attributes:
        missed: For each field, what the growth that was not followed might have come to.
        seeds: What it started from.
    """

    def __init__(self, steps: RadauSteps) -> None:
        self._steps, self._engine = steps, steps.engine
        self._orders = np.array([field.order for field in steps.engine.space.description.fields])
        self._directions = np.zeros(len(steps.engine.value))
        self.missed, self.seeds, self._growth, self._untested = np.zeros((4, len(self._orders)))
        self._was_stable = np.zeros(len(self._orders), dtype=bool)
        self._is_alone = steps.engine.space.global_size == 1

    def observe(self, span: Span, increments: Array, lost: Array, scales: Array) -> None:
        """Take up the step that was solved last. `lost` is how much of each field it has not followed."""
        engine, is_followed = self._engine, lost == 0
        is_renewed = (engine.per_field(1.0 * is_followed) > 0) | (self._directions == 0)
        self._directions = np.where(is_renewed, increments[-1], self._directions)
        self.seeds = np.where(is_followed | (self._growth == 0), lost, self.seeds)
        self._untested += span.length
        self._growth[is_followed] = self._untested[is_followed] = 0
        if self._was_stable.any():
            self._was_stable &= engine.rough_norms(increments[-1:])[0] < _AT_REST * scales
        is_due = (self._untested > engine.space.end / _MOST_TESTS) & (self._orders > 0)
        if not is_due.any():
            return
        self._directions[engine.held] = 0
        (lengths,) = engine.rough_norms(self._directions[None])
        for field in np.flatnonzero(is_due & (lengths > 0)):
            # Back towards where it came from, since beyond its rest the equation may not hold.
            factors = -_NUDGE * scales[field] / lengths[field] * (np.arange(len(scales)) == field)
            rates = self._rates(engine.per_field(factors) * self._directions, increments, self._orders[field])
            # A field that others hold in check looks unstable all along, so only a change to that counts.
            counts = np.logical_or.accumulate(rates == 0) | self._was_stable[field] | self._is_alone
            self._was_stable[field] = counts[-1]
            self._growth[field] += (
                self._steps.method.integration[-1] @ (counts * rates) * self._untested[field]
            )
            if self._growth[field] > _FOLLOWED_GROWTH:
                self.missed[field] = self.seeds[field] * math.exp(
                    min(self._growth[field], _OVERFLOWING_GROWTH)
                )
        self._untested[is_due] = 0

    def _rates(self, nudge: Array, increments: Array, order: float) -> Array:
        """How fast a nudge to one field grows at each stage, by Rayleigh's quotient, or 0 if it does not."""
        engine, equations = self._engine, self._steps.equations
        unknowns = increments - self._steps.recurrence.coasting
        orders = [0.0, *(term.kernel.order for term in engine.space.description.terms)]

        def work(nudged_order: float | None) -> Array:
            arguments = [
                Affine(weight, known + nudge * (own == nudged_order))
                for (weight, known), own in zip(equations.arguments, orders, strict=True)
            ]
            engine.load(equations._replace(arguments=arguments))
            return summed(engine.comm, engine.residual(unknowns) @ nudge)

        stiffness, inertia = np.array([work(0.0), work(order)]) - work(None)
        return (-stiffness / np.where(stiffness * inertia < 0, inertia, np.inf)).clip(min=0) ** (1 / order)

    def state(self) -> State:
        numbers = np.array([self.missed, self.seeds, self._growth, self._untested, self._was_stable])
        return State({"numbers": numbers.tolist()}, {"directions": self._directions[None]})

    def restore(self, state: State) -> None:
        self.missed, self.seeds, self._growth, self._untested, was_stable = np.array(state.facts["numbers"])
        self._was_stable, (self._directions,) = was_stable > 0, state.vectors["directions"]
