"""The error of kinks that cross cells, as at a curved interface between materials.

No degree follows such a kink, so two degrees agree more closely than either is right. Its energy shows it.
"""

import numpy as np
import ufl.classes as nodes
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Mask
from ..formulas.numeric import NumericCall
from ..model.description import Description
from .indicators import ROUGH, Indicator, Indicators

# The error at a circular inclusion is this many times the energy of the highest terms.
_POLLUTION = 4
# Halving the cells of a kink lowers its energy to less than this share.
_FALLING = 0.9


def has_interfaces(description: Description) -> bool:
    """Whether a coefficient may jump inside a cell. Other kinks, as those of a wave, spoil nothing else."""
    integrands = (part.integrand() for form in description.operator_forms for part in form.integrals())
    parts = (node for integrand in integrands for node in unique_pre_traversal(integrand))
    switches = (node for node in parts if isinstance(node, nodes.Condition | NumericCall))
    return any(extract_type(node, nodes.SpatialCoordinate) for node in switches)


class Kinks:
    """Is shown the indicators of each round. Without `interfaces`, it finds no error.

    Attributes:
        indicator: That of the last round.
    """

    def __init__(self, *, interfaces: bool) -> None:
        self._before_halving: float | None = None
        self._is_harmless = not interfaces

    def observe(self, indicators: Indicators, is_open: Mask) -> None:
        """`is_open` leaves out the cells at singular points, whose errors follow their own orders."""
        energy = indicators.energy
        shares = np.where(is_open & (indicators.decays > ROUGH), energy.shares, 0.0)
        total = _POLLUTION * energy.total * shares.sum() / (energy.shares.sum() or 1.0)
        # An energy that does not fall is that of boundary values that jump along an edge, and does no harm.
        self._is_harmless |= self._before_halving is not None and total > _FALLING * self._before_halving
        self._before_halving = None
        self.indicator = Indicator(shares, 1, 0.0 if self._is_harmless else total, energy.decay)

    def expect_to_fall(self) -> None:
        """To be called if their cells are halved."""
        self._before_halving = self.indicator.total
