"""The Dirichlet nodes and their values over time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem, mesh

from ..arrays import Array, Indices
from ..compiling import compiled_expression
from ..errors import InputError
from ..formulas.clock import Amplitude, Clock
from ..formulas.evaluation import NotEvaluable, evaluate
from ..model.conditions import DirichletBC, is_absent
from ..model.points import deltas_in
from ..parallel import collectively, on_any_rank
from ..vectors import owned_size
from .data import DataReader
from .facets import exterior_facets
from .separation import separate_expression
from .timed import TimedVector


class _Target(NamedTuple):
    """What one condition holds in one space that can be interpolated into.

    Attributes:
        dofs: The held degrees of freedom, in V's numbering.
        own_dofs: The same in the numbering of `space`.
        entries: Where the condition's value is that of a whole mixed space, the entries for this part.
    """

    space: Any
    dofs: Indices
    own_dofs: Indices
    entries: range | None = None


class Boundary:
    """All Dirichlet conditions as one.

    Attributes:
        fixed: The owned degrees of freedom that are held.
        values: Their values.
        expressions: The UFL expressions that the values come from.
    """

    def __init__(self, V: fem.FunctionSpace, bcs: Sequence[Any], clock: Clock, reader: DataReader) -> None:
        self._V, self._clock, self._reader = V, clock, reader
        targets = [self._targets(f"bcs[{index}]", bc) for index, bc in enumerate(bcs)]
        holder = np.full(owned_size(V), -1)
        for index, parts in enumerate(targets):
            for part in parts:
                holder[part.dofs[part.dofs < len(holder)]] = index
        self.fixed: Indices = np.flatnonzero(holder >= 0).astype(np.int32)
        self.values = TimedVector(V.mesh.comm, clock, len(self.fixed))
        self.expressions: list[Any] = []
        for index, (bc, parts) in enumerate(zip(bcs, targets, strict=True)):
            key, held = f"bcs[{index}]", holder[self.fixed] == index
            if not isinstance(bc, DirichletBC):
                self._add_native(key, bc, held)
            elif not is_absent(bc.value):
                self._add_ours(key, bc, parts, held)

    def initial_velocity(self, end: float) -> Array:
        """The slope of the values at t = 0, or 0 where they have none.

        Any choice gives the same limit. This one keeps the auxiliary field smooth at the boundary.
        """
        slope = self.amplitude_slopes(end) @ self.values.vectors
        if self.values.others:
            slope += _settled_slope(end, lambda times: np.array([*map(self.values.others_at, times)]))
        return slope

    def amplitude_slopes(self, end: float) -> Array:
        return _settled_slope(end, self.values.amplitudes)

    def _targets(self, key: str, bc: Any) -> list[_Target]:
        V = self._V
        if not isinstance(bc, DirichletBC):
            if not V._cpp_object.contains(bc.function_space):
                raise InputError(f"{key}: the condition was made for another function space than V")
            return [_Target(V, bc.dof_indices()[0], np.empty(0, dtype=np.int32))]
        if bc.component is not None and bc.component not in range(max(V.num_sub_spaces, 1)):
            raise InputError(f"{key}: V has no component {bc.component!r}")
        part = V if bc.component is None or not V.num_sub_spaces else V.sub(bc.component)
        targets = list(self._targets_in(part, self._facets(key, bc.where), None))
        if not on_any_rank(V.mesh.comm, any(len(target.dofs) for target in targets)):
            weakly = "; a discontinuous space takes its boundary values weakly, in the form"
            is_discontinuous = not part.ufl_element().is_mixed and part.ufl_element().discontinuous
            raise InputError(f"{key}: `where` selects no boundary node" + weakly * is_discontinuous)
        return targets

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

    def _targets_in(self, part: Any, facets: Indices, first: int | None) -> Iterator[_Target]:
        """`first` is where this part's entries begin in the condition's value, or None if it has them all."""
        dimension = part.mesh.topology.dim - 1
        if part.ufl_element().is_mixed:
            first = first or 0
            for inner in map(part.sub, range(part.num_sub_spaces)):
                yield from self._targets_in(inner, facets, first)
                first += math.prod(inner.value_shape)
        elif part is self._V:
            block = part.dofmap.index_map_bs
            nodes = fem.locate_dofs_topological(part, dimension, facets)
            dofs = (nodes[:, None] * block + np.arange(block)).ravel()
            yield _Target(part, dofs, dofs)
        else:
            space = part.collapse()[0]
            entries = None if first is None else range(first, first + math.prod(space.value_shape))
            dofs, own_dofs = fem.locate_dofs_topological((part, space), dimension, facets)
            yield _Target(space, dofs, own_dofs, entries)

    def _add_native(self, key: str, bc: Any, held: Any) -> None:
        def values() -> Array:
            return np.where(held, native_values(self._V, bc)[self.fixed], 0.0)

        if bc.g is self._clock.constant._cpp_object:
            self.values.add_product(key, Amplitude(self._clock.constant, self._clock), held.astype(float))
        else:
            self.values.add_product(key, Amplitude(), values())

    def _add_ours(self, key: str, bc: DirichletBC, targets: list[_Target], held: Any) -> None:
        whole = self._V if bc.component is None else self._V.sub(bc.component) if len(targets) > 1 else None
        value = self._reader.expression(key, bc.value, targets[0].space if whole is None else whole)
        if deltas_in(value):
            raise InputError(f"{key}: a boundary value cannot hold a delta")
        self.expressions.append(value)
        for space, dofs, own_dofs, entries in targets:
            expression = value
            if entries is not None:
                expression = ufl.as_tensor(
                    np.reshape([*map(value.__getitem__, entries)], space.value_shape).tolist()
                )
            own = held & np.isin(self.fixed, dofs)
            order = np.argsort(dofs)
            places = own_dofs[order[np.searchsorted(dofs[order], self.fixed[own])]]
            interpolator = partial(self._interpolator, space=space, dofs=places, held=own)
            products = separate_expression(expression, self._clock)
            if products is None:
                self.values.others.append((key, interpolator(expression)))
            for amplitude, factor in products or ():
                self.values.add_product(key, amplitude, interpolator(factor)())

    def _interpolator(self, expression: Any, *, space: Any, dofs: Indices, held: Any) -> Callable[[], Array]:
        def spread(values: Any) -> Array:
            result = np.zeros(len(held))
            result[held] = values
            return result

        if isinstance(expression, fem.Function) and expression.function_space == space:
            return lambda: spread(expression.x.array[dofs])
        if not space.value_shape and space.element.interpolation_ident:
            points = {ufl.SpatialCoordinate(space.mesh): space.tabulate_dof_coordinates()[dofs].T}
            try:
                evaluate(expression, points)
                return lambda: spread(evaluate(expression, points))
            except NotEvaluable:
                pass
        function = fem.Function(space)
        compiled = compiled_expression(expression, space.element.interpolation_points, space.mesh.comm)
        touched = np.isin(space.dofmap.list, dofs // space.dofmap.index_map_bs).any(axis=1)
        cells = np.flatnonzero(touched).astype(np.int32)

        def interpolate() -> Array:
            function.interpolate(compiled, cells)
            return spread(function.x.array[dofs])

        return interpolate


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
