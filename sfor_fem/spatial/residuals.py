"""The residual of the discrete equations at an output. On the held rows, it is the boundary's reaction."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import rgamma

from ..arrays import Array
from ..errors import InputError
from ..temporal.kernels import PowerLaw
from .discretisation import Discretisation
from .loads import timed_load
from .timed import TimedVector

# The accuracy of a kernel that is fitted.
_KERNELS = 1e-10


class OutputResidual:
    """Its arguments are a row for u, and then one for each memory term."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._rest = space, space.rest()
        self._loads = [space.load, timed_load(space.cancelled_loads, space.V, space.clock, space.end)]

    def completed(self, time: float, arguments: Array) -> Array:
        """The arguments, with what the memory holds of the jumps that the steps started after."""
        if not time or not self._space.end:
            return arguments
        space = self._space
        responses = [
            _responses(term.kernel.laws_for(space.end, _KERNELS), time) for term in space.description.terms
        ]
        return arguments + np.array([(0.0, 0.0), *responses]) @ self._space.initial.past_jumps

    def __call__(self, time: float, arguments: Array) -> Array:
        space = self._space
        residual = -np.sum([load_at(load, time, space.size) for load in self._loads], axis=0)
        for (scale, operator), argument in zip(space.summands, arguments, strict=True):
            for amplitude, piece in operator.products:
                residual += scale * amplitude(time) * (piece @ argument)
        if self._rest is not None:
            self._rest.set(time, dict(enumerate(arguments[:, None])), 0)
            residual += self._rest.vector()
        return residual


def load_at(load: TimedVector, time: float, size: int) -> Array:
    """A load with no value at t = 0 counts as 0 there, as a memory term does."""
    if time:
        return load.at(time)
    with suppress(InputError):
        return load.at(time)
    return np.zeros(size)


def _responses(laws: list[PowerLaw], time: float) -> tuple[float, float]:
    """What the operator makes of a unit jump at t = 0 in its operand, and of one in its velocity."""
    to_value = to_velocity = 0.0
    for law in (law for law in laws if not law.from_zero):
        power = law.coefficient * math.exp(-law.shift * time) * time**-law.order * rgamma(1 - law.order)
        if law.level == 0:
            to_value += power
        elif law.level == 1:
            to_value -= (law.order / time + law.shift) * power
            to_velocity += power
    return to_value, to_velocity
