"""Streams the fields to a file for ParaView."""

import ctypes
import errno
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from ..analysis.sampling import FieldReader, fields_of
from ..arrays import Array, Indices
from ..errors import InputError
from ..meshes.reference_cuts import lattice_points, rows_of, small_copies
from ..parallel import collectively
from ..spatial.cells import is_periodic
from .sampled_mesh import SampledMesh, highest_degree, smooth_steps
from .xdmf import TimeSeries

FIELD_FILES = {"xdmf": "fields.xdmf", "vtx": "fields.bp"}


class FieldWriter:
    """Writes functions on any space. `names` has one for each of its sub-spaces, or one for all."""

    def __init__(
        self,
        folder: Path,
        kind: str,
        V: fem.FunctionSpace,
        names: Sequence[str] | None = None,
        stem: str = "fields",
    ) -> None:
        self._path = folder / (stem + Path(FIELD_FILES[kind]).suffix)
        with self._reporting_failure():
            self._file = (_Vtx if kind == "vtx" else _Xdmf)(self._path, V, fields_of(V, names))

    def write(self, time: float, u: fem.Function) -> None:
        with self._reporting_failure():
            self._file.write(time, u)

    def close(self) -> None:
        with self._reporting_failure():
            self._file.close()

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            # After a failed write, the destructor of ADIOS2 would abort the process. So it must never run.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
            cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().partition("\n")[0]
            raise OSError(errno.EIO, cause, str(self._path)) from None


class _Xdmf:
    """XDMF holds degree 2 at most, so a cell of a higher degree is cut into several."""

    def __init__(self, path: Path, V: fem.FunctionSpace, fields: Sequence[FieldReader]) -> None:
        mesh, self._comm, self._series = V.mesh, V.mesh.comm, None
        degree, cuts = _degree_and_cuts(mesh, highest_degree(mesh, fields))
        self._mesh = sampled = SampledMesh(V, fields, degree * cuts)
        nodes = lattice_points(mesh.basix_cell(), degree)
        copies = small_copies(nodes, cuts, of_simplex=mesh.ufl_cell().is_simplex)
        cells = sampled.cells[:, rows_of(degree * copies, degree * cuts * sampled.reference)]
        cells = cells.reshape(-1, len(nodes))
        if mesh.topology.dim == 3:
            cells = _right_handed(cells, sampled.points, degree * nodes)
        order = np.argsort(dolfinx.cpp.io.perm_vtk(mesh.topology.cell_type, len(nodes)))
        points, names = sampled.points[:, : max(mesh.geometry.dim, 2)], [field.name for field in fields]
        with collectively(self._comm):
            if self._comm.rank == 0:
                shape = mesh.topology.cell_name()
                self._series = TimeSeries(path, shape, degree, points, cells[:, order], names)

    def write(self, time: float, u: fem.Function) -> None:
        fields = self._mesh.values(u)
        with collectively(self._comm):
            if self._series is not None:
                self._series.write(time, [_in_three_dimensions(values) for values in fields])

    def close(self) -> None:
        with collectively(self._comm):
            if self._series is not None:
                self._series.close()


def _degree_and_cuts(mesh: Any, highest: int) -> tuple[int, int]:
    """The degree of the cells in the file, and how many of them lie along an edge of the mesh."""
    if highest <= 2:
        return highest, 1
    steps = smooth_steps(mesh, highest)
    # VTK cannot integrate along curved lines.
    return (1, steps) if mesh.topology.dim == 1 else (2, min(math.ceil(steps / 2), highest))


def _right_handed(cells: Indices, points: Array, nodes: Array) -> Indices:
    """Mirror the other cells, whose volume a viewer would count as negative. `nodes` are whole numbers."""
    edges = points[cells[:, rows_of(nodes.max() * np.eye(3), nodes)]] - points[cells[:, :1]]
    mirrored = cells[:, rows_of(nodes[:, [1, 0, 2]], nodes)]
    return np.where(np.linalg.det(edges)[:, None] < 0, mirrored, cells)


def _in_three_dimensions(values: Array) -> Array:
    """Viewers know vectors of three components only."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1] == 2 else values


class _Vtx:
    """VTX keeps any degree, and each rank writes its own part. All fields share one Lagrange element."""

    def __init__(self, path: Path, V: fem.FunctionSpace, fields: Sequence[FieldReader]) -> None:
        if not dolfinx.has_adios2:
            raise InputError("output.fields: this DOLFINx was built without ADIOS2; use 'xdmf'")
        mesh, degree = V.mesh, max(1, *(field.degree for field in fields))
        # DOLFINx gives each node one position, so the cells at a periodic seam need their own nodes.
        apart = is_periodic(mesh) or not all(field.continuous for field in fields)
        scalar = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, discontinuous=apart)
        points = scalar.basix_element.points
        self._copies = []
        for field in fields:
            shape = (field.components,)
            element = scalar if field.components == 1 else basix.ufl.blocked_element(scalar, shape=shape)
            copy = fem.Function(fem.functionspace(mesh, element), name=field.name)
            # Each node is read from one of its cells.
            places = np.unique(copy.function_space.dofmap.list, return_index=True)[1]
            cells, slots = np.divmod(places, len(points))
            self._copies.append((copy, field, cells, field.basis(points)[slots]))
        functions, reuse = [copy for copy, *_ in self._copies], dolfinx.io.VTXMeshPolicy.reuse
        self._file = dolfinx.io.VTXWriter(mesh.comm, path, functions, "BP4", reuse)

    def write(self, time: float, u: fem.Function) -> None:
        for copy, field, cells, basis in self._copies:
            copy.x.array[:] = field.at_points(u.x.array[:, None], cells, basis).ravel()
        self._file.write(time)

    def close(self) -> None:
        self._file.close()
