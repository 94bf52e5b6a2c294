"""The Dirichlet nodes and their values over time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array, Indices, Mask
from ..errors import InputError
from ..formulas.clock import Amplitude
from ..model.conditions import DirichletBC, is_absent
from ..model.points import deltas_in
from ..parallel import largest, on_any_rank
from ..vectors import owned_size, unrolled
from .data import DataReader
from .facets import selected_facets
from .interpolation import interpolator
from .separation import separate_expression
from .timed import SOME_TIME, TimedVector

# Values that differ by less than this share of the largest are the same but for rounding, as sin(π) is 0.
SAME_VALUE = 1e-12
# The slope at t = 0 is a difference quotient over this share of the run.
SLOPE_STEP = 1e-7
# Values have no slope, as √t has none, if a longer step changes that quotient by more than this share.
_UNSETTLED_SLOPE = 0.1
# Values that are no products a(t) b(x) are looked at after these shares of the run.
_SAMPLE_TIMES = (0.0137, SOME_TIME, 1.0)


class Boundary:
    """All Dirichlet conditions as one. Where they overlap, the later one holds.

    Attributes:
        fixed: The owned degrees of freedom that are held.
        values: Their values.
        expressions: The UFL expressions that the values come from.
        native_values: For each condition of DOLFINx's own, what reads the values that it holds now.
    """

    def __init__(self, bcs: Sequence[Any], reader: DataReader) -> None:
        self._V, self._clock, self._reader = reader.V, reader.clock, reader
        self._kink: Amplitude | None = None
        holder = np.full(owned_size(self._V), -1)
        for index, bc in enumerate(bcs):
            dofs = self._held_by(f"bcs[{index}]", bc)
            holder[dofs[dofs < len(holder)]] = index
        self.fixed: Indices = np.flatnonzero(holder >= 0).astype(np.int32)
        self.values = TimedVector(self._V.mesh.comm, self._clock, len(self.fixed))
        self.expressions: list[Any] = []
        self.native_values: list[Callable[[], Array]] = []
        for index, bc in enumerate(bcs):
            key, held = f"bcs[{index}]", holder[self.fixed] == index
            if not isinstance(bc, DirichletBC):
                self._add_native(key, bc, held)
            elif not is_absent(bc.value):
                self._add_ours(key, bc, held)

    def held_at_zero(self) -> Indices:
        """Those of `fixed` whose value is always 0."""
        times = [self._reader.end * share for share in _SAMPLE_TIMES] if self.values.others else []
        sizes = np.abs(np.vstack([self.values.vectors, *map(self.values.others_at, times)]))
        self._clock.set(0.0)
        limits = [SAME_VALUE * largest(self._V.mesh.comm, row) for row in sizes]
        return self.fixed[(limits >= sizes.T).all(axis=1)]

    def begin_with_jump(self, jump: Array) -> None:
        """Let the values be less by `jump` until the run starts, t = 0 included."""
        until_start = ufl.conditional(self._clock.constant > 0, 0, 1)
        self.values.add_product("initial_value", Amplitude(until_start, self._clock), -jump)
        self.expressions.append(until_start)

    def begin_with_kink(self, jump: Array) -> None:
        """The same for their slope."""
        self._kink = Amplitude(ufl.min_value(self._clock.constant, 0), self._clock)
        self.values.add_product("initial_velocity", self._kink, -jump)

    def initial_velocity(self) -> Array:
        """The slope of the values at t = 0, or 0 where they have none."""
        slope = self.amplitude_slopes() @ self.values.vectors
        if self.values.others:
            slope += self._slope(lambda times: np.array([*map(self.values.others_at, times)]))
        return slope

    def amplitude_slopes(self) -> Array:
        """The slope with which each product of the values comes into t = 0."""
        is_kink = [product.amplitude is self._kink for product in self.values.products]
        return np.where(is_kink, 1.0, self._slope(self.values.amplitudes))

    def _slope(self, rows_at: Callable[[Array], Array]) -> Array:
        times = SLOPE_STEP * np.array([0, 1, 4]) * self._reader.end
        values = rows_at(times)
        near, far = (values[1:] - values[0]) / times[1:, None]
        return np.where(np.abs(far - near) <= _UNSETTLED_SLOPE * np.abs(near), near, 0.0)

    def _held_by(self, key: str, bc: Any) -> Indices:
        V = self._V
        if not isinstance(bc, DirichletBC):
            if not V._cpp_object.contains(bc.function_space):
                raise InputError(f"{key}: the condition was made for another function space than V")
            return bc.dof_indices()[0]
        if bc.component is not None and bc.component not in range(max(V.num_sub_spaces, 1)):
            raise InputError(f"{key}: V has no component {bc.component!r}")
        part, facets = self._part(bc), selected_facets(key, V.mesh, bc.where)
        nodes = fem.locate_dofs_topological(part, V.mesh.topology.dim - 1, facets)
        if not on_any_rank(V.mesh.comm, len(nodes)):
            message = f"{key}: `where` selects no boundary node"
            if not part.ufl_element().is_mixed and part.ufl_element().discontinuous:
                message += "; a discontinuous space takes its boundary values weakly, in the form"
            raise InputError(message)
        return unrolled(part, nodes).ravel()

    def _part(self, bc: DirichletBC) -> fem.FunctionSpace:
        return self._V if bc.component is None or not self._V.num_sub_spaces else self._V.sub(bc.component)

    def _add_native(self, key: str, bc: Any, held: Mask) -> None:
        if bc.g is self._clock.constant._cpp_object:
            self.values.add_product(key, Amplitude(self._clock.constant, self._clock), held.astype(float))
        else:
            read = partial(_native_values, self._V, bc)
            self.values.add_product(key, Amplitude(), np.where(held, read()[self.fixed], 0.0))
            self.native_values.append(read)

    def _add_ours(self, key: str, bc: DirichletBC, held: Mask) -> None:
        part = self._part(bc)
        value = self._reader.expression(key, bc.value, part)
        if deltas_in(value):
            raise InputError(f"{key}: a boundary value cannot hold a delta")
        self.expressions.append(value)

        def on_all_nodes(expression: Any) -> Callable[[], Array]:
            interpolate = interpolator(expression, part, self.fixed[held])

            def values() -> Array:
                result = np.zeros(len(held))
                result[held] = interpolate()
                return result

            return values

        products = separate_expression(value, self._clock)
        if products is None:
            self.values.others.append((key, on_all_nodes(value)))
        for amplitude, factor in products or ():
            self.values.add_product(key, amplitude, on_all_nodes(factor)())


def _native_values(V: fem.FunctionSpace, bc: Any) -> Array:
    """The values of a DOLFINx condition, as a vector that is 0 elsewhere."""
    index_map = V.dofmap.index_map
    values = np.zeros((index_map.size_local + index_map.num_ghosts) * V.dofmap.index_map_bs)
    bc.set(values)
    return values
