"""Adds to a round's indicators what no degree can follow: singular points, and kinks that cross cells.

At those, two degrees agree more closely than either is right.
"""

import math
from typing import NamedTuple

import numpy as np
import ufl.classes as nodes
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Mask
from ..formulas.numeric import NumericCall
from ..model.description import Description
from .indicators import ROUGH, Indicator, Indicators
from .rounds import Round
from .singularities import STALLED, Singularities, SingularityFinder

# An energy this many times the error is that of boundary values that jump, which do not pollute.
_HARMLESS = 100
# The error at a circular inclusion is this many times the energy of the highest terms.
_POLLUTION = 4
# Halving the cells of a kink lowers its energy to less than this share.
_FALLING = 0.9


class Estimate(NamedTuple):
    """Where the error of a round lies, and how it would fall.

    Attributes:
        kinks: The error that comes from the cells which an interface between materials crosses.
    """

    degree: int
    indicators: Indicators
    singularities: Singularities
    kinks: Indicator

    @property
    def error(self) -> float:
        """At the worst output, at one degree less."""
        return max(self.indicators.error, self.kinks.total)

    @property
    def singular_error(self) -> float:
        """The largest that any indicator has at a singular point."""
        return max((each.error for each in self.singularities.points), default=0.0)

    def blames_kinks(self, target: float) -> bool:
        """Whether their error is the largest, and above this target."""
        return self.kinks.total > max(self.indicators.error, target)

    def decay(self, error: float) -> float:
        """The factor by which one degree more lowers an error of this size.

        At a singular point it goes like (h / degree²)^order, so one degree gains little.
        """
        indicators = self.indicators
        in_cells = indicators.l2.mean(indicators.decays)
        if indicators.energy.total < _HARMLESS * error:
            in_cells = max(in_cells, indicators.energy.mean(indicators.decays))
        order = min((each.order for each in self.singularities.points), default=math.inf)
        at_points, slowest = ((1 - 1 / self.degree) ** (2 * each) for each in (order, STALLED))
        # Terms that decay more slowly than at any singular point are noise, and foretell nothing.
        return max(min(in_cells, slowest), at_points)


class Estimator:
    """Is shown each round in turn, since only the way in which an error falls tells what it comes from."""

    def __init__(self, description: Description) -> None:
        self._finder, self._minds_kinks = SingularityFinder(), _has_interfaces(description)
        self._last: Estimate | None = None

    def estimate(self, this: Round, indicators: Indicators) -> Estimate:
        singularities = self._finder.found(this, indicators)
        kinks = _kinks(indicators, singularities.is_regular)
        # An energy that halving does not lower is that of boundary values that jump, and does no harm.
        last = self._last
        if last is not None and last.blames_kinks(this.target) and len(kinks.shares) > len(last.kinks.shares):
            self._minds_kinks = kinks.total <= _FALLING * last.kinks.total
        if not (self._minds_kinks and this.domain.is_refinable):
            kinks = kinks._replace(total=0.0)
        self._last = Estimate(this.degree, indicators, singularities, kinks)
        return self._last


def _kinks(indicators: Indicators, is_regular: Mask) -> Indicator:
    """The energy of the rough cells. Those at singular points are left out, and follow their own orders."""
    energy = indicators.energy
    shares = np.where(is_regular & (indicators.decays > ROUGH), energy.shares, 0.0)
    return Indicator(shares, 1, _POLLUTION * energy.total * shares.sum() / (energy.shares.sum() or 1.0))


def _has_interfaces(description: Description) -> bool:
    """Whether a coefficient may jump inside a cell. Other kinks, as those of a wave, spoil nothing else."""
    integrands = (part.integrand() for form in description.operator_forms for part in form.integrals())
    parts = (node for integrand in integrands for node in unique_pre_traversal(integrand))
    switches = (node for node in parts if isinstance(node, nodes.Condition | NumericCall))
    return any(extract_type(node, nodes.SpatialCoordinate) for node in switches)
