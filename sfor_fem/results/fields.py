"""Streams the fields to a file for ParaView."""

import ctypes
import errno
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from ..analysis.sampling import Field, fields_of
from ..arrays import Array
from ..errors import InputError
from ..parallel import collectively
from ..spatial.cells import is_periodic
from .lattice import Lattice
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
    """XDMF holds degree 2 at most, so higher degrees are sampled at those nodes."""

    def __init__(self, path: Path, V: fem.FunctionSpace, fields: Sequence[Field]) -> None:
        mesh, self._comm, self._series = V.mesh, V.mesh.comm, None
        degree = min(max(mesh.geometry.cmaps[0].degree, *(field.degree for field in fields)), 2)
        self._lattice = lattice = Lattice(V, fields, degree)
        order = np.argsort(dolfinx.cpp.io.perm_vtk(mesh.topology.cell_type, len(lattice.reference)))
        points, names = lattice.points[:, : max(mesh.geometry.dim, 2)], [field.name for field in fields]
        with collectively(self._comm):
            if self._comm.rank == 0:
                shape = mesh.topology.cell_name()
                self._series = TimeSeries(path, shape, degree, points, lattice.cells[:, order], names)

    def write(self, time: float, u: fem.Function) -> None:
        fields = self._lattice.values(u)
        with collectively(self._comm):
            if self._series is not None:
                self._series.write(time, [_in_three_dimensions(values) for values in fields])

    def close(self) -> None:
        with collectively(self._comm):
            if self._series is not None:
                self._series.close()


def _in_three_dimensions(values: Array) -> Array:
    """Viewers know vectors of three components only."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1] == 2 else values


class _Vtx:
    """VTX keeps any degree, and each rank writes its own part. All fields share one Lagrange element."""

    def __init__(self, path: Path, V: fem.FunctionSpace, fields: Sequence[Field]) -> None:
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
            self._copies.append((copy, field.sampler(cells, field.basis(points)[slots])))
        functions, reuse = [copy for copy, _ in self._copies], dolfinx.io.VTXMeshPolicy.reuse
        self._file = dolfinx.io.VTXWriter(mesh.comm, path, functions, "BP4", reuse)

    def write(self, time: float, u: fem.Function) -> None:
        for copy, sample in self._copies:
            copy.x.array[:] = sample(u).ravel()
        self._file.write(time)

    def close(self) -> None:
        self._file.close()
