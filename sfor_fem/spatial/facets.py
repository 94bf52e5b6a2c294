"""The boundary of a mesh.

On a line without ghost cells, DOLFINx 0.11 also counts the points where two ranks meet as boundary.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem.forms import get_integration_domains

from ..arrays import Indices
from ..errors import InputError
from ..parallel import collectively, on_any_rank


def exterior_facets(domain: Any) -> Indices:
    """The boundary facets that this rank owns. Every rank must call it."""
    topology = domain.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    if topology.dim > 1:
        return facets
    cells_at = la.vector(topology.index_map(0))
    ends = topology.connectivity(1, 0).array[: 2 * topology.index_map(1).size_local]
    cells_at.array[:] = np.bincount(ends, minlength=len(cells_at.array))
    cells_at.scatter_reverse(la.InsertMode.add)
    return facets[cells_at.array[facets] == 1]


def selected_facets(key: str, domain: Any, where: Any) -> Indices:
    """From indices, from a marker f(x) for boundary facets, or from None for all of those."""
    dimension, boundary = domain.topology.dim - 1, exterior_facets(domain)
    if where is None:
        return boundary
    facet_map = domain.topology.index_map(dimension)
    with collectively(domain.comm):
        if callable(where):
            facets = np.intersect1d(boundary, mesh.locate_entities_boundary(domain, dimension, where))
        else:
            facets = np.ravel(where)
        count = facet_map.size_local + facet_map.num_ghosts
        if facets.dtype.kind not in "iuf" or not ((facets >= 0) & (facets < count) & (facets % 1 == 0)).all():
            raise InputError(
                f"{key}: expected facets of the mesh, as from `domain.facets`, or a marker function f(x)"
            )
    return facets.astype(np.int32)


def cells_and_sides(domain: Any, facets: Indices) -> Indices:
    """A row for each facet, with a cell that it bounds, and which side of that it is."""
    topology = domain.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    adjacent = topology.connectivity(topology.dim - 1, topology.dim)
    cells = adjacent.array[adjacent.offsets[facets]]
    of_cells = topology.connectivity(topology.dim, topology.dim - 1).array
    candidates = of_cells.reshape(-1, domain.ufl_cell().num_facets)[cells]
    return np.column_stack([cells, (candidates == facets[:, None]).argmax(axis=1)]).astype(np.int32)


def facet_dofs(V: fem.FunctionSpace, facets: Indices) -> Indices:
    """A row for each facet, with the degrees of freedom of a scalar space on it and on its rim."""
    count, dimension = V.mesh.ufl_cell().num_facets, V.mesh.topology.dim - 1
    on_side = [V.dofmap.dof_layout.entity_closure_dofs(dimension, side) for side in range(count)]
    cells, sides = cells_and_sides(V.mesh, facets).T
    return V.dofmap.list[cells[:, None], np.array(on_side, dtype=np.int32)[sides]]


def covered_facets(domain: Any, integral: ufl.Integral, facets: Indices) -> Indices:
    """Those of these boundary facets that an integral covers, or whose cells it does."""
    if isinstance(integral.subdomain_id(), str):
        return facets
    kind, numbers = fem.IntegralType[integral.integral_type()], np.ravel(integral.subdomain_id()).tolist()
    sides, is_covered = cells_and_sides(domain, facets), np.zeros(len(facets), dtype=bool)
    # This makes one number of a cell and its side.
    code = np.array([domain.ufl_cell().num_facets, 1])
    for tag, entities in get_integration_domains(kind, integral.subdomain_data(), numbers):
        if tag in numbers and kind == fem.IntegralType.cell:
            is_covered |= np.isin(sides[:, 0], entities)
        elif tag in numbers:
            is_covered |= np.isin(sides @ code, np.reshape(entities, (-1, 2)) @ code)
    return facets[is_covered]


def require_true_boundary(domain: Any, forms: Iterable[ufl.Form]) -> None:
    """Refuse an integral over the whole boundary where DOLFINx would take in inner points."""
    integrals = (part for form in forms for part in form.integrals_by_type("exterior_facet"))
    if domain.topology.dim == 1 and any(part.subdomain_id() == "everywhere" for part in integrals):
        false_ends = len(exterior_facets(domain)) < len(mesh.exterior_facet_indices(domain.topology))
        if on_any_rank(domain.comm, false_ends):
            raise InputError(
                "V: on a 1D mesh without ghost cells, DOLFINx integrates ds over the points between ranks "
                "too; make the mesh with GhostMode.shared_facet, or tag the ends"
            )
