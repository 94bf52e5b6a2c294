"""From a case to its mesh, and to its model on a mesh."""

from mpi4py import MPI

from ..errors import InputError, naming
from ..meshes.boxes import box_domain
from ..meshes.domains import Domain
from ..meshes.files import file_domain, mesh_path
from ..parallel import on_root
from .case import CaseFile
from .model import Model
from .template import template_model
from .typed import typed_model

_CELLS_OF_A_RING = 3


def build_domain(comm: MPI.Comm, case: CaseFile) -> Domain:
    """With an accuracy, this is the mesh to start from. A box without `cells` gets as few as it can."""
    table = case.tables.domain
    if table is None:
        # ODEs take the same path as PDEs, as constants on one cell of size 1.
        return box_domain(comm, [[0, 1]], [1])
    if table.file is None:
        assert table.box is not None
        cells = [_CELLS_OF_A_RING if table.periodic else 1] if table.cells is None else table.cells
        return box_domain(comm, table.box, cells, table.degree, periodic=table.periodic or ())
    with naming("domain.file"):
        path = on_root(comm, lambda: mesh_path(case.path.parent, table.file or ""))
    with naming("domain.facets"):
        facets = on_root(comm, lambda: mesh_path(case.path.parent, table.facets) if table.facets else None)
    try:
        return file_domain(comm, path, table.degree, facets=facets)
    except InputError as error:
        key = "facets" if facets and str(error).startswith(f"{facets}:") else "file"
        raise InputError(f"domain.{key}: {error}") from None


def build_model(case: CaseFile, domain: Domain, degree: int | None = None) -> Model:
    """By default the degree is that of `[domain]`."""
    table = case.tables.domain
    degree = 0 if table is None else degree or table.degree
    return (template_model if case.tables.fields is None else typed_model)(case, domain, degree)
