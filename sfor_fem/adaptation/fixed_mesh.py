"""The error of a given mesh, to an order of magnitude, from the fields of the run itself.

Above degree 1, the terms of the next degree are foretold from the decay of the last two. At degree 1, they
show in how the gradient turns from cell to cell.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Final

import numpy as np
from dolfinx import fem, la

from ..arrays import Array, Indices
from ..control.run import Output
from ..errors import warn
from ..parallel import largest, summed
from ..spatial.cells import global_cells, owned_cells
from ..spatial.locating import locate
from .expansions import CellShapes, Expansions, OrthonormalBasis, mean_squares
from .gauge import NEGLIGIBLE

# An estimate above this gets a warning.
TOO_COARSE = 0.01
# So many evenly spaced outputs are looked at, and the largest.
_OUTPUTS = 3
# On a large mesh, so many cells stand for all the others, beside as many of the steepest.
_CELLS = 512
# Those two kinds bring their neighbours, and so make about this many times as many cells.
_WITH_NEIGHBOURS: Final = 20
# The error of a parabola's chord, over the width times the turn of the slope to the mean at a vertex.
_CHORD = 0.2
# A vertex is on the boundary if the directions to its cells have a mean this long.
_ONE_SIDED = 0.35


class CoarseMeshWarning(UserWarning):
    """The error in space is large. It has a class so that studies on coarse meshes can filter it."""


class FixedMeshError:
    """Takes the outputs of a run as they come. All ranks use it together.

    Args:
        V: The space.
        count: How many outputs there will be.
        parts: The sub-spaces of each field, as `Expansions` takes them.
        probes: A row for each point.
        weight: That of the coordinates.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        count: int,
        parts: Sequence[tuple[int, ...]] = (),
        probes: Array | None = None,
        weight: Any = 1,
    ) -> None:
        self._V, self._parts, self._weight = V, parts, weight
        self._probes = np.empty((0, V.mesh.geometry.dim)) if probes is None else probes
        self._stride, self._seen = max(count // (_OUTPUTS - 1), 1), 0
        self._peak, self._peak_index = 0.0, 0
        # By the index of their output: the evenly spaced ones, the largest and the latest.
        self._kept: dict[int, Array] = {}

    def add(self, output: Output, *, is_initial: bool = False) -> None:
        """An initial value is no result, and is passed over."""
        if is_initial:
            return
        size = largest(self._V.mesh.comm, output.values)
        if size > self._peak:
            self._peak, self._peak_index = size, self._seen
        lasting = (index for index in self._kept if index % self._stride == 0 or index == self._peak_index)
        self._kept = {index: self._kept[index] for index in lasting}
        self._kept[self._seen] = output.values.copy()
        self._seen += 1

    def estimate(self, advice: str) -> float | None:
        """Relative, as an accuracy is. Warns, and ends with `advice`, if it is large."""
        if not self._kept or not self._V.ufl_element().embedded_superdegree:
            return None
        sizes, in_l2, at_probes = np.reshape([*self._field_errors()], (-1, 3)).T
        counts = sizes > NEGLIGIBLE * sizes.max(initial=0.0)
        in_l2, at_probes = in_l2[counts].max(initial=0.0), at_probes[counts].max(initial=0.0)
        estimate = float(max(in_l2, at_probes))
        if estimate > TOO_COARSE:
            place = "at a probe" if at_probes > in_l2 else "in L2"
            message = f"the mesh is too coarse: its error is roughly {estimate:.0%} {place}; {advice}"
            warn(message, CoarseMeshWarning)
        return estimate

    def _field_errors(self) -> Iterator[tuple[float, float, float]]:
        """For each field that is not 0: its norm, and its relative error in L2 and at the probes."""
        mesh, comm, rows = self._V.mesh, self._V.mesh.comm, np.array([*self._kept.values()])
        probe_cells, references = locate(mesh, self._probes)
        probe_cells, references = probe_cells[probe_cells >= 0], references[probe_cells >= 0]
        cells, counts = self._sample(rows, probe_cells)
        shapes, expansions = CellShapes(mesh, cells, self._weight), Expansions(self._V, self._parts, cells)
        volumes, probed = counts * shapes.volumes, np.searchsorted(cells, probe_cells)
        volume = summed(comm, volumes.sum())
        for index, basis in enumerate(expansions.bases):
            if not basis.degree:
                continue
            field = expansions.coefficients(index, rows)
            if basis.degree == 1:
                squares = _turns(mesh, shapes, basis, field)
            else:
                squares = _foretold(comm, basis, field, volumes)
            norms = np.sqrt(summed(comm, np.array([mean_squares(field), squares]) @ volumes))
            size, error = norms.max(axis=1)
            at_probes = largest(comm, basis.magnitudes(field[:, probed], references))
            error_at_probes = largest(comm, np.sqrt(squares[:, probed]))
            if size > 0:
                yield size, error / size, error_at_probes / max(at_probes, size / np.sqrt(volume))

    def _sample(self, rows: Array, probe_cells: Indices) -> tuple[Indices, Array]:
        """Some cells with their neighbours, ascending, and for how many cells each one stands."""
        mesh = self._V.mesh
        owned, total = owned_cells(mesh), global_cells(mesh)
        stride = total // _CELLS
        if stride < _WITH_NEIGHBOURS:
            return np.arange(owned), np.ones(owned)
        counts = np.zeros(owned)
        chosen = np.random.default_rng(0).choice(owned, owned // stride, replace=False)
        counts[chosen] = stride
        # The error may all lie in a few cells, and the first output is the roughest.
        nodal = _with_ghosts(self._V, np.abs(rows[0]))[self._V.dofmap.list[:owned].T]
        spread = nodal.max(axis=0) - nodal.min(axis=0)
        counts[np.argpartition(spread, -min(_CELLS, owned))[-_CELLS:] if owned else []] = 1
        vertices = _vertices(mesh)[:owned]
        is_near = np.zeros(vertices.max(initial=0) + 1, dtype=bool)
        is_near[vertices[counts > 0]] = is_near[vertices[probe_cells]] = True
        cells = np.flatnonzero(is_near[vertices.T].any(axis=0))
        return cells, counts[cells]


def _with_ghosts(V: fem.FunctionSpace, values: Array) -> Array:
    """The largest entry of each block."""
    vector = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    vector.array[: len(values)] = values
    vector.scatter_forward()
    return vector.array.reshape(-1, V.dofmap.index_map_bs).max(axis=1)


def _vertices(mesh: Any) -> Indices:
    return mesh.topology.connectivity(mesh.topology.dim, 0).array.reshape(-1, mesh.ufl_cell().num_vertices)


def _foretold(comm: Any, basis: OrthonormalBasis, field: Array, volumes: Array) -> Array:
    """The mean square of the error, by output and cell. The rate of decay is read where the error is."""
    tails = basis.tails(field)
    tops, others = tails[..., -1], np.sqrt(tails[..., -1] * tails[..., -2])
    top, other = summed(comm, np.array([tops, others]) @ volumes)
    return tops * (top / np.where(other > 0, other, 1))[:, None] ** 2


def _turns(mesh: Any, shapes: CellShapes, basis: OrthonormalBasis, field: Array) -> Array:
    """The same at degree 1. A cell counts by its smoothest inner vertex, which leaves out interfaces."""
    vertices, widths = _vertices(mesh)[shapes.cells], np.ptp(shapes.corners, axis=1)
    # These are by cell, vertex, output, component and axis.
    gradients = shapes.gradients(basis, field)[..., 0].transpose(1, 0, 2, 3)[:, None]
    # A single cell has no turn to show, and is as wrong as it is steep.
    turns = _means_at(mesh, vertices, gradients) - gradients if global_cells(mesh) > 1 else gradients
    squares = (np.abs(_CHORD * widths[:, None, None, None] * turns) ** 2).sum(axis=(3, 4))
    inwards = shapes.corners.mean(axis=1, keepdims=True) - shapes.corners
    inwards /= np.where(widths > 0, widths, 1)[:, None]
    inwards /= np.linalg.norm(inwards, axis=2, keepdims=True)
    is_inner = np.linalg.norm(_means_at(mesh, vertices, inwards), axis=2) < _ONE_SIDED
    least = np.where(is_inner[..., None], squares, np.inf).min(axis=1)
    return np.where(np.isfinite(least), least, squares.max(axis=1)).T


def _means_at(mesh: Any, vertices: Indices, values: Array) -> Array:
    """Values by cell and vertex, each replaced by the mean over all cells at that vertex."""
    if np.iscomplexobj(values):
        return _means_at(mesh, vertices, values.real) + 1j * _means_at(mesh, vertices, values.imag)
    shape, size = (*vertices.shape, *values.shape[2:]), math.prod(values.shape[2:])
    columns = [*np.broadcast_to(values, shape).reshape(vertices.size, size).T, np.ones(vertices.size)]
    sums = la.vector(mesh.topology.index_map(0), len(columns))
    totals = sums.array.reshape(-1, len(columns))
    for total, column in zip(totals.T, columns, strict=True):
        total[:] = np.bincount(vertices.ravel(), column, len(total))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    around = totals[vertices]
    return (around[..., :-1] / around[..., -1:]).reshape(shape)
