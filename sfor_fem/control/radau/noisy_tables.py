"""What tables of many rows demand of the steps, which average them instead of following them.

What a step leaves out of a table matters only through the equation's response to it at the next output. That
response is smooth in the time of the cause, the more so the longer ago it was. So the steps may be long, but
must shrink geometrically towards each output, and end there.
"""

import math
from typing import Final

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...formulas.averages import TERMS
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Span
from ..rough_data import Factor
from .allowance import Allowance
from .truncation import Truncation

# What a step leaves out may cost this share of the tolerance, and its square this share.
_SHARE, _SQUARE_SHARE = 0.1, 0.5
# Just after a kink, the end of a step is hardly more accurate than its inside. Its estimate gets this share.
_NOISY_SHARE = 0.2
# A step that does not suit the tables is tried again this much shorter.
_SHORTENING = 0.75
# The share of a step that is sure to stop short of its end, in spite of rounding.
_NEARLY: Final = 1 - 1e-9
# A step with no more rows than this is shortened to one of them.
_FEW_ROWS = 4
# The solution's highest terms may be this many times those of the data.
_FORGIVEN = 3.0
# After so many steps that noise has cut short, the user is told why the run is slow.
_MANY_STEPS: Final = 2000


class NoisyTables:
    """Shortens the proposed steps as far as the tables demand, and forgives the estimates their noise.

    Args:
        factors: From `rough_factors`.
        space: The problem.
        allowance: The errors that its steps may have.
        stages: How many they have.

    Attributes:
        response: The solution's share of a load's noise on the last step, over a power of its length.
    """

    def __init__(
        self, factors: list[Factor], space: Discretisation, allowance: Allowance, stages: int
    ) -> None:
        dynamics, self._tolerance = allowance.dynamics, allowance.tolerance
        self._factors, self._stages = factors, stages
        self._is_nonlinear = space.nonlinear is not None
        self._highest_order = max(space.description.order, 1.0)
        # Waves carry what a step leaves out to the output, unless they die first or the step resolves them.
        self._damping = -math.cos(math.pi / self._highest_order) if self._highest_order > 1 else math.inf
        if space.global_size == len(space.description.fields) and dynamics.fastest < math.inf:
            self._damping = min(self._damping, dynamics.damping)
        self._resolving = self._stages / 4 / dynamics.fastest if dynamics.fastest else math.inf
        self.response, self._cut_short, self._output = 0.0, 0, 0.0

    def shortened(self, span: Span, output: float, shortest: float) -> Span:
        """`output` is the distance to the next output."""
        self._output = output
        while span.length > shortest and not self._suits(span):
            rows = self._rows(span)
            length = rows[-1] - span.ends[0] if len(rows) <= _FEW_ROWS else _SHORTENING * span.length
            limit = output if output < _NEARLY * span.length else _NEARLY * span.length
            span = span._replace(length=min(length, limit))
        return span

    def _rows(self, span: Span) -> Array:
        return np.unique(np.concatenate([factor.averages.rows(*span.ends) for factor in self._factors]))

    def _suits(self, span: Span) -> bool:
        weights = self._weights(span)
        for factor in self._factors:
            if not len(factor.averages.rows(*span.ends)):
                continue
            terms, _, largest, square = factor.relative(*span.ends)
            left_out = terms[self._stages :]
            if left_out @ weights[self._stages : -1] + largest * weights[-1] > _SHARE * self._tolerance:
                return False
            # Where noise meets noise in a product, its mean square acts, and no run here would show that.
            square += float(np.sum(left_out**2 / (2 * np.arange(self._stages, TERMS) + 1)))
            if factor.role == "load":
                square *= min(self.response * span.length**self._highest_order, 1.0)
            is_multiplied = self._is_nonlinear or factor.role == "coefficient"
            if is_multiplied and square > _SQUARE_SHARE * self._tolerance:
                self._warn_if_slow(factor, square)
                return False
        return True

    def _weights(self, span: Span) -> Array:
        """For each Legendre term of the data, about how much of it reaches the next output."""
        gap = max(self._output / span.length - 1, 0.0)
        degrees = np.arange(TERMS + 1)
        # The response is analytic within the ellipse through the output whose foci are the step's ends.
        weights = np.exp(-degrees * math.acosh(1 + 2 * gap))
        if self._damping < math.inf and span.length > self._resolving:
            return np.maximum(weights, np.exp(-degrees * self._damping * gap))
        return weights

    def without_noise(self, span: Span, norms: Truncation, scales: Array, allowed: float) -> Array:
        """Each field's estimate, less what noise adds to it."""
        noise = sum(self._noise(factor, span) for factor in self._factors)
        if not noise:
            return norms.omitted
        # The projection jumps from one step to the next, as data do at a break.
        estimates = np.minimum(norms.omitted, norms.inner)
        # The solution's share of a load's noise grows no faster than this power of the step.
        self.response = float((estimates / scales).max()) / noise / span.length**self._highest_order
        noisy = np.minimum(estimates, _FORGIVEN * noise * scales)
        # That part counts as far as it reaches the output, whatever else the step is allowed.
        weight = self._weights(span)[self._stages] * allowed / (_NOISY_SHARE * self._tolerance)
        return estimates - noisy + weight * noisy

    def _noise(self, factor: Factor, span: Span) -> float:
        """The size of a factor's high terms on a step, which is extended backwards until it has a row."""
        anchor, (start, end) = span.anchor, span.ends
        while not len(factor.averages.rows(start, end)) and start > anchor:
            start = max(end - 8 * (end - start), anchor)
        if not len(factor.averages.rows(start, end)):
            return 0.0
        return float(np.linalg.norm(factor.relative(start, end).coefficients[self._stages :]))

    def _warn_if_slow(self, factor: Factor, square: float) -> None:
        self._cut_short += 1
        if self._cut_short == _MANY_STEPS:
            warn(
                f"tolerance: the noise of the table {factor.name!r} acts through its square here, so the "
                "steps must follow its rows, which is slow; smooth the table, or loosen the tolerance to "
                f"about {2 * square / _SQUARE_SHARE:.0e}"
            )
