"""From a case to its mesh, and to its model on a mesh."""

from typing import Final

from mpi4py import MPI

from ..errors import InputError, naming
from ..meshes.boxes import box_domain
from ..meshes.domains import GroupedMesh
from ..meshes.files import file_domain
from ..parallel import on_root
from ..text import resolved_path
from .case import CaseFile
from .formulas import Formulas
from .keyed import keyed_model
from .kinds import require_time_if_it_is_used
from .model import Model
from .typed.equations import typed_model

# The fewest that a periodic axis can have.
_CELLS_OF_A_RING: Final = 3


def build_domain(comm: MPI.Comm, case: CaseFile) -> GroupedMesh:
    """With an accuracy, this is the mesh to start from. A box without `cells` gets as few as it can."""
    table = case.tables.domain
    if table is None:
        # ODEs take the same path as PDEs, as constants on one cell of size 1.
        return box_domain(comm, [[0, 1]], [1])
    if table.file is None:
        assert table.box is not None
        cells = [_CELLS_OF_A_RING if table.periodic else 1] if table.cells is None else table.cells
        return box_domain(comm, table.box, cells, table.degree, periodic=table.periodic or ())
    folder = case.path.parent
    with naming("domain.file"):
        path = on_root(comm, lambda: resolved_path(folder, table.file or ""))
    with naming("domain.facets"):
        facets = on_root(comm, lambda: resolved_path(folder, table.facets) if table.facets else None)
    try:
        return file_domain(comm, path, table.degree, facets=facets)
    except InputError as error:
        key = "facets" if facets and str(error).startswith(f"{facets}:") else "file"
        raise InputError(f"domain.{key}: {error}") from None


def build_model(case: CaseFile, domain: GroupedMesh, degree: int | None = None) -> Model:
    """By default the degree is that of `[domain]`."""
    table = case.tables.domain
    formulas = Formulas(case, domain, 0 if table is None else degree or table.degree)
    require_time_if_it_is_used(formulas)
    return keyed_model(formulas) if case.tables.fields is None else typed_model(formulas)
