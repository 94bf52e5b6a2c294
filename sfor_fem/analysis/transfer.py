"""Carries functions of any space to the same kind of space on another mesh."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..errors import InputError
from ..parallel import largest, on_any_rank
from ..spatial.cells import diameters, extent
from ..vectors import fill


class Transfer:
    """Interpolation from V to `target`, which is exact if the mesh of `target` refines that of V."""

    def __init__(self, V: fem.FunctionSpace, target: fem.FunctionSpace) -> None:
        self._source, self._target = fem.Function(V), fem.Function(target)
        self._meshes = [V.mesh] if V.mesh is target.mesh else [V.mesh, target.mesh]
        low, high = extent(V.mesh)
        # A power of two, so that scaling by it and back changes no digit.
        self._scale = 2.0 ** -math.frexp((high - low).max())[1]
        self._cells = np.arange(len(target.dofmap.list), dtype=np.int32)
        self._parts = []
        with self._at_unit_size():
            for source, part in zip(_parts(self._source), _parts(self._target), strict=True):
                between = _go_between(part)
                located = self._located(between.function_space, source.function_space)
                self._parts.append((source, between, part, located))

    def _located(self, target: fem.FunctionSpace, V: fem.FunctionSpace) -> Any:
        """The cell of V for each node of `target`. DOLFINx would give 0 to a node for which it finds none."""
        # A coarse mesh cuts off a curved boundary. The wide search that reaches there is the slower one.
        for padding in (0.0, largest(V.mesh.comm, diameters(V.mesh))):
            located = fem.create_interpolation_data(target, V, self._cells, padding=padding)
            if not on_any_rank(V.mesh.comm, (np.asarray(located.src_owner) < 0).any()):
                return located
        raise InputError("problem: the meshes of a study must cover the same domain")

    def __call__(self, values: Array) -> Array:
        """From the owned entries in V to the entries in `target`, with its ghosts after them."""
        fill(self._source, values)
        with self._at_unit_size():
            for source, between, part, located in self._parts:
                between.interpolate_nonmatching(source, self._cells, located)
                if between is not part:
                    part.interpolate(between)
        return self._target.x.array

    @contextmanager
    def _at_unit_size(self) -> Iterator[None]:
        """DOLFINx's search has an absolute tolerance, which picks wrong cells on a mesh of micrometres."""
        for mesh in self._meshes:
            mesh.geometry.x[:] *= self._scale
        try:
            yield
        finally:
            for mesh in self._meshes:
                mesh.geometry.x[:] /= self._scale


def _parts(u: fem.Function) -> list[fem.Function]:
    if not u.ufl_element().is_mixed:
        return [u]
    return [part for index in range(u.function_space.num_sub_spaces) for part in _parts(u.sub(index))]


def _go_between(part: fem.Function) -> Any:
    """A field that jumps has two values on a facet, so it is carried through points inside the cells."""
    V, element = part.function_space, part.function_space.element.basix_element
    if element.sobolev_space == basix.SobolevSpace.H1:
        return part
    inner_points = basix.LagrangeVariant.gl_centroid
    shape = tuple(V.value_shape) or None
    lagrange = basix.ufl.element(
        "DG", V.mesh.basix_cell(), element.embedded_superdegree, inner_points, shape=shape
    )
    return fem.Function(fem.functionspace(V.mesh, lagrange))
