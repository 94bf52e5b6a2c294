"""What a picture shows of the fields: the line in 1D, the surface in 2D, a plane through the middle in 3D."""

import itertools
from collections.abc import Sequence
from typing import Final

import numpy as np
from dolfinx import fem

from ..analysis.sampling import fields_of
from ..arrays import Array, Indices
from ..meshes.reference_cuts import rows_of, small_simplices
from ..spatial.cells import extent, owned_cells
from .canvas import Canvas
from .sampled_mesh import OFF_MIDDLE, SampledMesh, highest_degree, smooth_steps

_NEARLY_THE_LONGEST: Final = 0.95


class Section:
    """Gathers a `canvas`, and the fields at its points, on rank 0. A vector shows its magnitude."""

    def __init__(
        self, V: fem.FunctionSpace, names: Sequence[str] | None = None, axis_names: Sequence[str] = "xyz"
    ) -> None:
        mesh, dimension, fields = V.mesh, V.mesh.topology.dim, fields_of(V, names)
        low, high = extent(mesh)
        axes, normal = _view(high - low, dimension)
        level = low[normal] + OFF_MIDDLE * (high - low)[normal]

        steps = smooth_steps(mesh, highest_degree(mesh, fields))
        crossed = None
        if dimension == 3:
            above = (mesh.geometry.x[:, normal] > level)[mesh.geometry.dofmaps[0][: owned_cells(mesh)]]
            crossed = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
        self._mesh = sampled = SampledMesh(V, fields, steps, crossed)
        corners = small_simplices(dimension, steps, of_simplex=mesh.ufl_cell().is_simplex)
        pieces = sampled.cells[:, rows_of(corners, steps * sampled.reference)].reshape(-1, dimension + 1)

        self._crossings: tuple[Indices, Array] | None = None
        caption = ""
        # For each piece of the canvas, the piece of the mesh that it comes from.
        origins: Indices = np.arange(len(pieces))
        if dimension == 3:
            caption = f"slice at {'xyz'[normal]} = {(low[normal] + high[normal]) / 2:.4g}"
            origins, ends, share = _cut(pieces, sampled.points[:, normal] - level)
            self._crossings, pieces = (ends, share), np.arange(len(share)).reshape(-1, 3)
        elif dimension == 2 and high[normal] > low[normal]:
            caption = f"seen from high {'xyz'[normal]}"
            # The nearest pieces come last, and so cover the others.
            origins = np.argsort(sampled.points[pieces, normal].sum(axis=1))
            pieces = pieces[origins]

        vertices = sampled.points[sampled.cells[:, : mesh.ufl_cell().num_vertices]]
        self.canvas = Canvas(
            names=[field.name if field.components == 1 else f"|{field.name}|" for field in fields],
            axes=[axis_names[axis] for axis in axes],
            points=np.column_stack([self._at_corners(sampled.points[:, axis]) for axis in axes]),
            pieces=pieces,
            cells=origins // len(corners),
            diameters=np.linalg.norm(np.ptp(vertices, axis=1), axis=1),
            caption=caption,
        )

    def values(self, u: fem.Function) -> Array:
        """A row for each field, with its values at the points of the canvas. Every rank must call it."""
        scalars = [
            components[:, 0] if components.shape[1] == 1 else np.linalg.norm(components, axis=1)
            for components in self._mesh.values(u)
        ]
        return np.array([self._at_corners(nodal) for nodal in scalars])

    def _at_corners(self, nodal: Array) -> Array:
        """From the points of the sampled mesh to those of the canvas."""
        if self._crossings is None:
            return nodal
        ends, share = self._crossings
        return nodal[ends[:, 0]] * (1 - share) + nodal[ends[:, 1]] * share


def _view(lengths: Array, dimension: int) -> tuple[Indices, int]:
    """The longest axes, which are shown, and the shortest. Of nearly equal ones, the earlier are shown."""
    shares = np.minimum(lengths / lengths.max(), _NEARLY_THE_LONGEST).round(12)
    by_length = np.argsort(-shares, kind="stable")
    return np.sort(by_length[: min(dimension, 2)]), by_length[2]


def _cut(tetrahedra: Indices, height: Array) -> tuple[Indices, Indices, Array]:
    """The triangles in which tetrahedra cross height 0.

    Returns the tetrahedron of each triangle, and for each of its corners an edge and a share of that.
    """
    tetrahedra = np.take_along_axis(tetrahedra, np.argsort(height[tetrahedra], axis=1), axis=1)
    below = (height[tetrahedra] <= 0).sum(axis=1)
    origins, corners = [], []
    for count in (1, 2, 3):
        edges = list(itertools.product(range(count), range(count, 4)))
        # Four edges make a quadrilateral, whose diagonal joins the middle two.
        triangles = edges if len(edges) == 3 else edges[:3] + edges[1:]
        origins.append(np.repeat(np.flatnonzero(below == count), len(triangles) // 3))
        corners.append(tetrahedra[below == count][:, triangles].reshape(-1, 2))
    ends = np.concatenate(corners)
    return np.concatenate(origins), ends, height[ends[:, 0]] / (height[ends[:, 0]] - height[ends[:, 1]])
