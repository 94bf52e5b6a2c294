"""Notices when a user's loop changes a `Constant`, a `Function`, or anything that a callable reads."""

import numpy as np
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from ..parallel import collectively, on_any_rank
from .discretisation import Discretisation


class DataWatch:
    """Keeps a copy of all the data of a discretisation. Every rank must make it, and ask it."""

    def __init__(self, space: Discretisation) -> None:
        self._comm, self._clock, self._boundary = space.comm, space.clock, space.boundary
        terminals = {terminal for part in space.expressions() for terminal in traverse_unique_terminals(part)}
        terminals |= set(space.description.parameters)
        terminals -= {self._clock.constant, *space.unknowns, *self._clock.sampled}
        self._constants = [each for each in terminals if isinstance(each, fem.Constant)]
        self._functions = [each for each in terminals if isinstance(each, fem.Function)]
        self._seen = [array.copy() for array in self._arrays()]

        self._time = float(self._clock.constant.value)
        self._returned = {}
        for interpolant in self._clock.interpolants:
            with collectively(self._comm):
                values, again = interpolant.at_nodes(self._time), interpolant.at_nodes(self._time)
            # A callable that draws random numbers differs from itself, which is no change of the data.
            if not on_any_rank(self._comm, _differ(values, again)):
                self._returned[interpolant] = values

    def _arrays(self) -> list[Array]:
        return [
            *(constant.value for constant in self._constants),
            *(function.x.array for function in self._functions),
            *(read() for read in self._boundary.native_values),
        ]

    def changed(self) -> bool:
        """Whether anything has changed. Callables are asked again about the time of the last call."""
        changes = list(map(_differ, self._arrays(), self._seen))
        then, self._time = self._time, float(self._clock.constant.value)
        with collectively(self._comm):
            for interpolant, values in self._returned.items():
                changes.append(_differ(interpolant.at_nodes(then), values))
                if interpolant.function in self._clock.sampled:
                    self._returned[interpolant] = interpolant.at_nodes(self._time)
        return on_any_rank(self._comm, any(changes))


def _differ(first: Array, second: Array) -> bool:
    return not np.array_equal(first, second, equal_nan=True)
