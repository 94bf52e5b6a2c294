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
from ..parallel import on_any_rank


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


class ExteriorFacets:
    """The boundary facets that this rank owns, and what lies at them.

    Attributes:
        all: Their indices, ascending.
    """

    def __init__(self, domain: Any) -> None:
        self._domain, self.all = domain, exterior_facets(domain)
        topology = domain.topology
        topology.create_connectivity(topology.dim, topology.dim - 1)
        sides = fem.compute_integration_domains(fem.IntegralType.exterior_facet, topology, self.all)
        self._sides = np.reshape(sides, (-1, 2))

    def checked(self, facets: Indices | None) -> Indices:
        """Those among these that this rank owns. None stands for all."""
        if facets is None:
            return self.all
        topology, facets = self._domain.topology, np.asarray(facets, dtype=np.int32)
        owned = np.unique(facets[facets < topology.index_map(topology.dim - 1).size_local])
        if on_any_rank(self._domain.comm, not np.isin(owned, self.all).all()):
            raise InputError("flux: some of these facets do not lie on the boundary")
        return owned

    def sides(self, facets: Indices) -> Indices:
        """A row for each facet, with its cell and its side of that."""
        return self._sides[np.searchsorted(self.all, facets)]

    def dofs(self, V: fem.FunctionSpace, facets: Indices) -> Indices:
        """A row for each facet, with the degrees of freedom of a scalar space on it and on its rim."""
        cell, dimension = self._domain.ufl_cell(), self._domain.topology.dim - 1
        on_side = [
            V.dofmap.dof_layout.entity_closure_dofs(dimension, side) for side in range(cell.num_facets)
        ]
        cells, sides = self.sides(facets).T
        return V.dofmap.list[cells[:, None], np.array(on_side, dtype=np.int32)[sides]]

    def covered_by(self, integral: ufl.Integral, facets: Indices) -> Indices:
        """Those of the facets that an integral covers, or whose cells it does."""
        if isinstance(number := integral.subdomain_id(), str):
            return facets
        kind, numbers = fem.IntegralType[integral.integral_type()], np.ravel(number).tolist()
        sides, is_covered = self.sides(facets), np.zeros(len(facets), dtype=bool)
        for tag, entities in get_integration_domains(kind, integral.subdomain_data(), numbers):
            if tag in numbers and kind == fem.IntegralType.cell:
                is_covered |= np.isin(sides[:, 0], entities)
            elif tag in numbers:
                code = np.array([self._domain.ufl_cell().num_facets, 1])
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
