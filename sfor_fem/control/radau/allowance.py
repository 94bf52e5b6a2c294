"""How large an error estimate each step of Radau's method may have.

An estimate is the size of the terms that the step's polynomial leaves out, relative to the solution. That is
about the error between the grid points, and far more than the error at them. An error also counts for less
the longer the equation has to forget it before the next output.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...temporal.grids import Span
from ..run import COINCIDENT
from .dynamics import Dynamics

# The estimate that a step may have, in tolerances: if it holds an output, and if only its end counts.
_INSIDE_SHARE, _END_SHARE = 0.12, 4.0
# Within a step, the memory terms are about this much less accurate than u.
_TERMS_SHARE = 0.01
# Waves that die more slowly than this add up the errors of many steps, each of which then gets this share.
_LASTING, _WAVE_SHARE = 0.4, 0.8
# More stages barely help on a first step with singular data, so the check cannot measure its error, which
# must therefore be negligible.
SINGULAR_SHARE = 5e-4
# However much will be forgotten, a step must follow the solution this closely.
_LOOSEST = 0.02


@dataclass(frozen=True)
class Allowance:
    """In its methods, `gap` is the time from the end of the step to the next output.

    Attributes:
        tolerance: The relative error to aim at.
        singular: The times after which the data may be unbounded.
        end: That of the run.
        everywhere: Whether every time counts as an output.
        with_terms: Whether the outputs hold the memory terms.
    """

    tolerance: float
    dynamics: Dynamics
    singular: tuple[float, ...]
    end: float
    everywhere: bool = False
    with_terms: bool = False

    @property
    def inside(self) -> float:
        """For a step with an output inside it."""
        return _INSIDE_SHARE * (_TERMS_SHARE if self.with_terms else 1.0) * self.tolerance

    def of(self, span: Span, gap: float) -> float:
        if self.everywhere or gap < -COINCIDENT * span.end:
            return self.inside
        gap = max(gap, 0.0)
        if span.is_first and span.anchor in self.singular:
            return SINGULAR_SHARE * self.tolerance / self.weight_of_impulse(span, gap)
        is_lasting_wave = self.dynamics.order > 1 and self.dynamics.damping < _LASTING
        share = _WAVE_SHARE if is_lasting_wave and not span.is_first else _END_SHARE
        return min(share * self.tolerance / self._weight(span, gap), max(_LOOSEST, self.tolerance))

    def _weight(self, span: Span, gap: float) -> float:
        """The share of the step's error that is left at the next output."""
        dynamics, elapsed = self.dynamics, span.offset + span.length
        progress = elapsed / (elapsed + gap)
        if span.is_first:
            return progress
        if span.anchor in self.singular:
            weight = progress ** (1 - dynamics.order)
        elif dynamics.is_dissipative:
            weight = progress
        else:
            weight = progress ** max(1 - dynamics.order, 0.0)
        of_oscillation = math.exp(-dynamics.damping * gap / span.length)
        return max(weight, of_oscillation)

    def weight_of_impulse(self, span: Span, gap: float) -> float:
        """The same for a first step over singular data, whose effect goes as t^(order − 1)."""
        order = self.dynamics.order
        # Above order 1 it grows, and is largest at the end of the run.
        age = self.end - span.anchor if order > 1 else span.length + max(gap, 0.0)
        return (span.length / age) ** (1 - order)

    def fading(self, span: Span, gap: float, since: float, orders: Array) -> Array:
        """How much less an error counts in fields of these orders, if the step ends `since` a switch.

        Errors fade after a switch as they do after a break, which is all that `of` knows.
        """
        if self.everywhere or gap <= 0:
            return np.ones(len(orders))
        elapsed = span.offset + span.length
        return (since / (since + gap) * (elapsed + gap) / elapsed) ** np.clip(1 - orders, 0, 1)
