"""The Dirichlet nodes and their values over time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh

from ..arrays import Array, Indices, Mask
from ..errors import InputError
from ..formulas.clock import Amplitude, Clock
from ..model.conditions import DirichletBC, is_absent
from ..model.points import deltas_in
from ..parallel import collectively, on_any_rank
from ..vectors import owned_size, unrolled
from .data import DataReader
from .facets import exterior_facets
from .interpolation import interpolator
from .separation import separate_expression
from .timed import TimedVector

# Values that are no products a(t) b(x) are looked at after these shares of the run.
_SAMPLE_TIMES = np.array([0.0137, 0.382, 1.0])


class Boundary:
    """All Dirichlet conditions as one.

    Attributes:
        fixed: The owned degrees of freedom that are held.
        values: Their values.
        expressions: The UFL expressions that the values come from.
    """

    def __init__(self, V: fem.FunctionSpace, bcs: Sequence[Any], clock: Clock, reader: DataReader) -> None:
        self._V, self._clock, self._reader = V, clock, reader
        self._kink: Amplitude | None = None
        holder = np.full(owned_size(V), -1)
        for index, bc in enumerate(bcs):
            dofs = self._held_by(f"bcs[{index}]", bc)
            holder[dofs[dofs < len(holder)]] = index
        self.fixed: Indices = np.flatnonzero(holder >= 0).astype(np.int32)
        self.values = TimedVector(V.mesh.comm, clock, len(self.fixed))
        self.expressions: list[Any] = []
        for index, bc in enumerate(bcs):
            key, held = f"bcs[{index}]", holder[self.fixed] == index
            if not isinstance(bc, DirichletBC):
                self._add_native(key, bc, held)
            elif not is_absent(bc.value):
                self._add_ours(key, bc, held)

    def samples(self) -> Array:
        """Rows that are all 0 at a node whose value is always 0."""
        times = self._reader.end * _SAMPLE_TIMES if self.values.others else ()
        rows = np.vstack([self.values.vectors, *map(self.values.others_at, times)])
        self._clock.set(0.0)
        return rows

    def begin_with_jump(self, jump: Array) -> None:
        """Let the values be less by `jump` until the run starts, t = 0 included."""
        until_start = ufl.conditional(self._clock.constant > 0, 0, 1)
        self.values.add_product("initial_value", Amplitude(until_start, self._clock), -jump)
        self.expressions.append(until_start)

    def begin_with_kink(self, jump: Array) -> None:
        """The same for their slope."""
        self._kink = Amplitude(ufl.min_value(self._clock.constant, 0), self._clock)
        self.values.add_product("initial_velocity", self._kink, -jump)

    def initial_velocity(self, end: float) -> Array:
        """The slope of the values at t = 0, or 0 where they have none."""
        slope = self.amplitude_slopes(end) @ self.values.vectors
        if self.values.others:
            slope += _settled_slope(end, lambda times: np.array([*map(self.values.others_at, times)]))
        return slope

    def amplitude_slopes(self, end: float) -> Array:
        """The slope with which each product of the values comes into t = 0."""
        is_kink = [product.amplitude is self._kink for product in self.values.products]
        return np.where(is_kink, 1.0, _settled_slope(end, self.values.amplitudes))

    def _held_by(self, key: str, bc: Any) -> Indices:
        V = self._V
        if not isinstance(bc, DirichletBC):
            if not V._cpp_object.contains(bc.function_space):
                raise InputError(f"{key}: the condition was made for another function space than V")
            return bc.dof_indices()[0]
        if bc.component is not None and bc.component not in range(max(V.num_sub_spaces, 1)):
            raise InputError(f"{key}: V has no component {bc.component!r}")
        part = self._part(bc)
        nodes = fem.locate_dofs_topological(part, V.mesh.topology.dim - 1, self._facets(key, bc.where))
        if not on_any_rank(V.mesh.comm, len(nodes)):
            weakly = "; a discontinuous space takes its boundary values weakly, in the form"
            is_discontinuous = not part.ufl_element().is_mixed and part.ufl_element().discontinuous
            raise InputError(f"{key}: `where` selects no boundary node" + weakly * is_discontinuous)
        return unrolled(part, nodes).ravel()

    def _part(self, bc: DirichletBC) -> fem.FunctionSpace:
        return self._V if bc.component is None or not self._V.num_sub_spaces else self._V.sub(bc.component)

    def _facets(self, key: str, where: Any) -> Indices:
        domain = self._V.mesh
        dimension, facets = domain.topology.dim - 1, exterior_facets(domain)
        facet_map = domain.topology.index_map(dimension)
        with collectively(domain.comm):
            if callable(where):
                facets = np.intersect1d(facets, mesh.locate_entities_boundary(domain, dimension, where))
            elif where is not None:
                facets = np.asarray(where, dtype=np.int32).ravel()
                if ((facets < 0) | (facets >= facet_map.size_local + facet_map.num_ghosts)).any():
                    raise InputError(f"{key}: `where` holds indices that are not facets of the mesh")
        return facets

    def _add_native(self, key: str, bc: Any, held: Any) -> None:
        def values() -> Array:
            return np.where(held, native_values(self._V, bc)[self.fixed], 0.0)

        if bc.g is self._clock.constant._cpp_object:
            self.values.add_product(key, Amplitude(self._clock.constant, self._clock), held.astype(float))
        else:
            self.values.add_product(key, Amplitude(), values())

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


def native_values(V: fem.FunctionSpace, bc: Any) -> Array:
    """The values of a DOLFINx condition, as a vector that is 0 elsewhere."""
    index_map = V.dofmap.index_map
    values = np.zeros((index_map.size_local + index_map.num_ghosts) * V.dofmap.index_map_bs)
    bc.set(values)
    return values


def _settled_slope(end: float, sample: Callable[[Array], Array]) -> Array:
    times = np.array([0.0, 1e-7, 4e-7]) * end
    values = sample(times)
    near, far = (values[1:] - values[0]) / times[1:, None]
    return np.where(np.abs(far - near) <= 0.1 * np.abs(near), near, 0.0)
