"""What can be told of an equation beforehand: how fast it forgets an error, and whether it can oscillate."""

import math
from typing import Final, NamedTuple

import numpy as np

from ...parallel import largest
from ...spatial.discretisation import Discretisation
from ...temporal.kernels import Caputo

# For linear elements on a line, the largest eigenvalue is this many times a row's sum over the diagonal of
# the mass. It is about as much for others.
_EIGENVALUE_FACTOR: Final = 2.0


class Dynamics(NamedTuple):
    """Bounds on how an equation behaves.

    Attributes:
        order: The lowest leading order of a field. The solution starts no worse than that power of t.
        damping: An oscillation of frequency ω dies at least like exp(−damping ω t).
        is_dissipative: Whether it is linear and symmetric, so that early errors fade as fast as they can.
        fastest: A bound on its frequencies, or infinity where none is known.
        may_regrow: Whether its rates change, so that what has decayed may grow again.
    """

    order: float
    damping: float
    is_dissipative: bool
    fastest: float
    may_regrow: bool


def dynamics_of(space: Discretisation) -> Dynamics:
    description = space.description
    orders = [field.order for field in description.fields if field.order > 0] or [1.0]
    is_linear = space.nonlinear is None and all(operator.moving is None for operator in space.operators)
    is_symmetric = is_linear and space.has_mass and all(operator.is_symmetric for operator in space.operators)
    # An integral of the stiffness raises the order of the whole equation.
    order = max(orders) - min(0.0, *(term.kernel.order for term in description.terms))
    # A mode of eigenvalue λ goes like exp(s t) with s^order = −λ, and λ is positive or has a positive real
    # part.
    angle = (math.pi if is_symmetric else math.pi / 2) / order
    damping = max(-math.cos(min(angle, math.pi)), 0.0)
    is_plain = is_linear and space.has_mass and all(type(term.kernel) is Caputo for term in description.terms)
    is_constant = all(operator.is_constant for operator in space.operators)
    fastest = _fastest_rate(space) if is_plain and is_constant and damping < 1 else math.inf
    lowest = min(orders + description.varying_orders)
    may_regrow = space.nonlinear is not None or not is_constant
    return Dynamics(lowest, damping if damping > 1e-12 else 0.0, is_symmetric, fastest, may_regrow)


def _fastest_rate(space: Discretisation) -> float:
    """From the sums of the rows, which do not depend on the numbering of the unknowns."""
    sums = np.zeros(space.size)
    for piece in space.summands[0].operator.pieces:
        starts, _, values = piece.matrix.getValuesCSR()
        sums += np.diff(np.append(0.0, np.cumsum(np.abs(values)))[starts])
    eigenvalue = _EIGENVALUE_FACTOR * largest(space.comm, sums / space.mass.diagonal())
    with np.errstate(over="ignore"):
        return float(np.float64(eigenvalue) ** (1 / space.description.order))
