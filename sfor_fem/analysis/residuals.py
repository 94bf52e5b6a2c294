"""The residual of the discrete equations at an output. On the held rows, it is the boundary's reaction."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.special import rgamma

from ..arrays import Array
from ..errors import InputError, SolveError
from ..parallel import on_any_rank
from ..spatial.discretisation import Discretisation
from ..spatial.loads import timed_load
from ..spatial.timed import TimedVector
from ..temporal.kernels import Kernel, PowerLaw

# The accuracy of a kernel that is a fit. It acts here on a jump in the cells next to the boundary alone.
_KERNEL_ACCURACY = 1e-10
# One that cannot be fitted so closely is taken at this.
_ROUGH_KERNEL_ACCURACY = 1e-6


class OutputResidual:
    """Its arguments are a row for u, and then one for each memory term.

    The steps may have started after a jump of the held values, as `spatial/initial.py` explains. The free
    rows do not feel that, but the held ones do.
    """

    def __init__(self, space: Discretisation) -> None:
        self._space, self._rest = space, space.rest()
        self._loads = [space.load, timed_load(space.cancelled_loads, space.V, space.clock, space.end)]
        self._has_past_jumps = on_any_rank(space.comm, any(gap.any() for gap in space.initial.gaps))

    def completed(self, time: float, arguments: Array) -> Array:
        """The arguments, with what the memory holds of the jumps that the steps started after."""
        if not time or not self._has_past_jumps:
            return arguments
        responses = [_responses(laws, time) for laws in self._laws]
        return arguments + np.array([(0.0, 0.0), *responses]) @ self._space.initial.past_jumps

    @cached_property
    def _laws(self) -> list[list[PowerLaw]]:
        return [_laws_of(term.kernel, self._space.end) for term in self._space.description.terms]

    def __call__(self, time: float, arguments: Array) -> Array:
        space = self._space
        residual = -np.sum([load_at(load, time) for load in self._loads], axis=0)
        for (scale, operator), argument in zip(space.summands, arguments, strict=True):
            for amplitude, piece in operator.products:
                residual += scale * amplitude(time) * (piece @ argument)
        if self._rest is not None:
            self._rest.set(time, dict(enumerate(arguments[:, None])), 0)
            residual += self._rest.vector()
        return residual


def load_at(load: TimedVector, time: float) -> Array:
    """A load with no value at t = 0 counts as 0 there, as a memory term does."""
    if time:
        return load.at(time)
    with suppress(InputError):
        return load.at(time)
    return np.zeros(load.size)


def _laws_of(kernel: Kernel, end: float) -> list[PowerLaw]:
    try:
        return kernel.laws_for(end, _KERNEL_ACCURACY)
    except SolveError:
        return kernel.laws_for(end, _ROUGH_KERNEL_ACCURACY)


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
