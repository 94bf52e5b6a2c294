"""Which facets each `[[boundary]]` entry covers, and for which fields."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

from ..arrays import Indices
from ..errors import InputError, naming
from ..expressions.tree import ZERO
from ..meshes.domains import Domain
from ..parallel import on_any_rank
from ..spatial.facets import exterior_facets
from .case import CaseFile
from .coordinates import Coordinates

_MOST_LISTED_GROUPS = 12


class BoundaryParts:
    """Checks that no facet has two conditions for one field.

    Attributes:
        facets: Those of each entry, on this rank.
        ds: The measure of the whole boundary.
    """

    def __init__(self, case: CaseFile, domain: Domain, coordinates: Coordinates) -> None:
        self._coordinates = coordinates
        self._case, self._domain, self._comm = case, domain, domain.mesh.comm
        if not case.tables.boundary and case.tables.fields is None and domain.has_boundary:
            raise InputError(
                "boundary: at least one [[boundary]] is required; for no flux, give on = 'all', neumann = 0"
            )
        self._exterior = coordinates.off_axis(domain.exterior_facets())
        facet_map = domain.mesh.topology.index_map(domain.mesh.topology.dim - 1)
        self._owned_facets = facet_map.size_local
        # For each field and facet, the entry that gives its condition.
        self._entries = np.full(
            (len(case.field_names), facet_map.size_local + facet_map.num_ghosts), -1, np.int32
        )
        self._dirichlet_entries = [
            index for index, entry in enumerate(case.tables.boundary) if entry.dirichlet
        ]
        self.facets = [*map(self._claim, range(len(case.tables.boundary)))]
        self._combinations, self.ds = self._tagged()

    def measure(self, index: int) -> Any:
        """That of one entry."""
        return self.ds(tuple(tag for tag, entries in enumerate(self._combinations) if index in entries))

    def holds(self, field: int, facets: Indices) -> bool:
        """Whether the field has a Dirichlet condition on all of these facets."""
        return not on_any_rank(
            self._comm, not np.isin(self._entries[field, facets], self._dirichlet_entries).all()
        )

    def unheld(self, field: int) -> Indices:
        """The boundary facets on which a field has no Dirichlet condition."""
        return self._exterior[~np.isin(self._entries[field, self._exterior], self._dirichlet_entries)]

    def unnamed(self, field: int) -> str | None:
        """Words for the parts on which a field has no condition, if there are any."""
        free = self._exterior[self._entries[field, self._exterior] < 0]
        if not on_any_rank(self._comm, len(free)):
            return None
        groups = self._domain.boundaries if len(self._domain.boundaries) <= _MOST_LISTED_GROUPS else []
        labels = [
            group.label for group in groups if on_any_rank(self._comm, np.isin(group.locate(), free).any())
        ]
        return "Parts of the boundary that no [[boundary]] names" + f" ({', '.join(labels)})" * bool(labels)

    def _claim(self, index: int) -> Indices:
        entry, fields = self._case.tables.boundary[index], self._case.fields_at(index)
        with naming(f"boundary[{index}].on"):
            facets = np.unique(np.concatenate([self._named(name, index) for name in entry.on])).astype(
                np.int32
            )
            claimed = np.ix_(fields, facets)
            if (earlier := self._comm.allreduce(int(self._entries[claimed].max(initial=-1)), MPI.MAX)) >= 0:
                for_each = " for each field, and name the field with field = NAME" * (len(self._entries) > 1)
                raise InputError(
                    f"this part overlaps boundary[{earlier}]; give each part one condition{for_each}"
                )
            inside = np.setdiff1d(facets[facets < self._owned_facets], self._exterior)
            if entry.dirichlet is None and on_any_rank(self._comm, len(inside)):
                raise InputError("this part lies inside the domain, where only dirichlet can be given")
        self._entries[claimed] = index
        return facets

    def _named(self, name: str, index: int) -> Indices:
        """A group's facets. The axis is left out, unless it is named alone and held at 0, as for a swirl."""
        entry, facets = self._case.tables.boundary[index], self._domain.boundary(name).locate()
        if not on_any_rank(self._comm, len(facets)):
            raise InputError(f"the group {name!r} holds no facet of the mesh")
        off_axis = self._coordinates.off_axis(facets)
        if name.lower() == "all" or on_any_rank(self._comm, len(off_axis)):
            return off_axis
        data = entry.dirichlet or entry.neumann
        if data is not None and data.tree == ZERO:
            return off_axis if entry.dirichlet is None else facets
        raise InputError(
            f"{name!r} lies at r = 0, which has no area and needs no condition; for a well or a wire, start "
            "the domain at its radius, or put delta(r) into the equation"
        )

    def _tagged(self) -> tuple[list[tuple[int, ...]], Any]:
        """A form takes one tag for each facet, so each combination of entries gets a tag of its own.

        The whole boundary is all the tags. On a line, a bare `ds` takes in the points between ranks too.
        """
        domain = self._domain.mesh
        claimed = np.flatnonzero((self._entries >= 0).any(axis=0))
        facets = np.union1d(claimed, exterior_facets(domain)).astype(np.int32)
        own, which = np.unique(self._entries[:, facets].T, axis=0, return_inverse=True)
        combinations = sorted({tuple(row) for rows in self._comm.allgather(own.tolist()) for row in rows})
        numbers = np.array([combinations.index(tuple(row)) for row in own.tolist()], dtype=np.int32)
        tags = mesh.meshtags(domain, domain.topology.dim - 1, facets, numbers[which.ravel()])
        whole = tuple(range(len(combinations)))
        return combinations, ufl.Measure("ds", domain=domain, subdomain_id=whole, subdomain_data=tags)
