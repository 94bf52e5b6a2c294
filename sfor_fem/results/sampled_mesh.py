"""The mesh as pictures and field files show it: evenly spaced points in every cell, gathered on rank 0."""

from collections.abc import Sequence
from typing import Any, Final

import basix.ufl
import numpy as np
from dolfinx import fem

from ..analysis.sampling import FieldReader
from ..arrays import Array, Indices
from ..meshes.reference_cuts import lattice_points
from ..spatial.cells import extent, geometry_weights, global_cells, is_periodic, owned_cells, positions

# A hair off the middle of a box, where no node lies.
OFF_MIDDLE: Final = 0.500000123
# By dimension: how many pieces across a mesh look smooth even if it is graded, and how many on one edge are
# worth their cost.
_PIECES_ACROSS: Final = {1: 4000, 2: 200, 3: 60}
_MOST_STEPS: Final = {1: 16, 2: 12, 3: 6}


def highest_degree(mesh: Any, fields: Sequence[FieldReader]) -> int:
    return max(mesh.geometry.cmaps[0].degree, *(field.degree for field in fields))


def smooth_steps(mesh: Any, degree: int) -> int:
    """Into how many pieces an edge is cut: as many as its degree, and more on a coarse mesh."""
    if degree == 1:
        return 1
    dimension = mesh.topology.dim
    cells_across = global_cells(mesh) ** (1 / dimension)
    return max(degree, min(int(_PIECES_ACROSS[dimension] / cells_across), _MOST_STEPS[dimension]))


class SampledMesh:
    """Cells share their points, unless a field jumps between them or a periodic seam parts them.

    Args:
        V: The space of the fields.
        fields: What `values` gives.
        degree: The number of steps along each edge.
        cells: This rank's cells to show; by default all.

    Attributes:
        reference: The points of the reference cell.
        points: On rank 0, the x, y and z of each point.
        cells: On rank 0, the points of each cell, in the order of `reference`.
    """

    def __init__(
        self, V: fem.FunctionSpace, fields: Sequence[FieldReader], degree: int, cells: Indices | None = None
    ) -> None:
        mesh, self._comm = V.mesh, V.mesh.comm
        cells = np.arange(owned_cells(mesh)) if cells is None else cells
        self.reference = lattice_points(mesh.basix_cell(), degree)
        weights, width = geometry_weights(mesh, self.reference), len(self.reference)
        if all(field.continuous for field in fields):
            labels = _shared_labels(V, degree, cells, weights)
        else:
            start = mesh.topology.index_map(mesh.topology.dim).local_range[0]
            labels = (start + cells.astype(np.int64))[:, None] * width + np.arange(width)

        # Each point is read from one of its cells, on one of its ranks.
        places, local_points = _distinct(labels.ravel())
        homes, slots = cells[places // width], places % width
        self._cells, self._places = cells, places
        self._bases = [(field, field.basis(self.reference)) for field in fields]
        on_earlier_ranks = sum(self._comm.allgather(len(places))[: self._comm.rank])
        self._chosen, merged = _distinct(self._gathered(labels.ravel()[places]))
        self.cells = merged[self._gathered(local_points + on_earlier_ranks)].reshape(-1, width)
        self.points = self._gathered(positions(mesh, homes, weights[slots]))[self._chosen]

    def values(self, u: fem.Function) -> list[Array]:
        """On rank 0, the components of each field at `points`. Every rank must call it."""
        own = [
            field.in_cells(u, self._cells, basis).reshape(-1, field.components)
            for field, basis in self._bases
        ]
        return [self._gathered(values[self._places])[self._chosen] for values in own]

    def _gathered(self, own: Any) -> Any:
        return own if self._comm.size == 1 else np.concatenate(self._comm.gather(own) or [own[:0]])


def _shared_labels(V: fem.FunctionSpace, degree: int, cells: Indices, weights: Array) -> Indices:
    """For each point of each cell, a number that is the same in all cells that hold it in the same place."""
    mesh = V.mesh
    periodic = is_periodic(mesh)
    if degree == mesh.geometry.cmaps[0].degree <= 2 and not periodic:
        index_map, nodes = mesh.geometry.index_map(), mesh.geometry.dofmaps[0]
    else:
        element = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, basix.LagrangeVariant.equispaced)
        dofmap = fem.functionspace(mesh, element).dofmap
        index_map, nodes = dofmap.index_map, dofmap.list
    labels = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])[nodes[cells]]
    if periodic:
        # A point on a periodic seam has a copy in each half of the box. The halves part where no point lies.
        low, high = extent(mesh)
        for axis, divide in enumerate((low + OFF_MIDDLE * (high - low))[: mesh.geometry.dim]):
            coordinates = mesh.geometry.x[:, axis][mesh.geometry.dofmaps[0][cells]] @ weights.T
            labels = 2 * labels + (coordinates > divide)
    return labels


def _distinct(labels: Indices) -> tuple[Indices, Indices]:
    """The index and the inverse that `np.unique` gives, but quicker, as the labels leave few gaps."""
    labels = labels - labels.min(initial=np.iinfo(np.int64).max)
    places = np.full(labels.max(initial=-1) + 1, -1)
    places[labels] = np.arange(len(labels))
    used = places >= 0
    return places[used], (np.cumsum(used) - 1)[labels]
