"""Which facets each `[[boundary]]` entry covers, and for which fields."""

from typing import Any, Final

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

from ..arrays import Indices
from ..errors import InputError, naming
from ..expressions.tree import ZERO
from ..parallel import on_any_rank
from .formulas import Formulas
from .schema import BoundaryTable

_MOST_LISTED_GROUPS: Final = 12


class BoundaryParts:
    """Checks that no facet has two conditions for one field.

    Attributes:
        facets: Those of each entry, on this rank.
        ds: The measure of the whole boundary.
    """

    def __init__(self, formulas: Formulas) -> None:
        self._tables, self._domain, self._comm = formulas.case.tables, formulas.domain, formulas.comm
        self._coordinates, entries = formulas.coordinates, self._tables.boundary
        if not entries and self._tables.fields is None and self._domain.has_boundary:
            raise InputError(
                "boundary: at least one [[boundary]] is required; for no flux, give on = 'all', neumann = 0"
            )
        exterior, topology = self._domain.exterior_facets(), self._domain.mesh.topology
        self._exterior = self._coordinates.off_axis(exterior)
        facet_map = topology.index_map(topology.dim - 1)
        self._owned_facets, count = facet_map.size_local, facet_map.size_local + facet_map.num_ghosts
        # For each field and facet, the entry that gives its condition, or −1.
        self._entries = {field: np.full(count, -1, np.int32) for field in formulas.case.field_names}
        self._dirichlet_entries = [index for index, entry in enumerate(entries) if entry.dirichlet]
        self.facets = []
        for index in range(len(entries)):
            with naming(f"boundary[{index}].on"):
                self.facets.append(self._claim(index))
        self._combinations, self.ds = self._tagged(exterior)

    def measure(self, index: int) -> Any:
        """That of an entry with neumann or robin."""
        return self.ds(tuple(tag for tag, entries in enumerate(self._combinations) if index in entries))

    def holds(self, field: str, facets: Indices) -> bool:
        """Whether the field has a Dirichlet condition on all of these facets."""
        return not on_any_rank(self._comm, len(self._unheld(field, facets)))

    def unheld(self, field: str) -> Indices:
        """The boundary facets on which a field has no Dirichlet condition."""
        return self._unheld(field, self._exterior)

    def _unheld(self, field: str, facets: Indices) -> Indices:
        return facets[~np.isin(self._entries[field][facets], self._dirichlet_entries)]

    def unnamed(self, field: str) -> str | None:
        """Words for the parts on which a field has no condition, if there are any."""
        free = self._exterior[self._entries[field][self._exterior] < 0]
        if not on_any_rank(self._comm, len(free)):
            return None
        groups = self._domain.boundaries if len(self._domain.boundaries) <= _MOST_LISTED_GROUPS else []
        labels = [
            group.label for group in groups if on_any_rank(self._comm, np.isin(group.locate(), free).any())
        ]
        return "Parts of the boundary that no [[boundary]] names" + f" ({', '.join(labels)})" * bool(labels)

    def _claim(self, index: int) -> Indices:
        entry, fields = self._tables.boundary[index], self._tables.fields_at(index)
        facets = np.unique(np.concatenate([self._named(name, entry) for name in entry.on])).astype(np.int32)
        earlier = max(self._entries[field][facets].max(initial=-1) for field in fields)
        if (earlier := self._comm.allreduce(int(earlier), MPI.MAX)) >= 0:
            for_each = " for each field, and name the field with field = NAME" * (len(self._entries) > 1)
            raise InputError(
                f"this part overlaps boundary[{earlier}]; give each part one condition{for_each}"
            )
        inside = np.setdiff1d(facets[facets < self._owned_facets], self._exterior)
        if entry.dirichlet is None and on_any_rank(self._comm, len(inside)):
            raise InputError("this part lies inside the domain, where only dirichlet can be given")
        for field in fields:
            self._entries[field][facets] = index
        return facets

    def _named(self, name: str, entry: BoundaryTable) -> Indices:
        """A group's facets. The axis is left out, unless it is named alone and held at 0, as for a swirl."""
        facets = self._domain.boundary(name).locate()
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

    def _tagged(self, exterior: Indices) -> tuple[list[tuple[int, ...]], Any]:
        """A form takes one tag for each facet, so each combination of entries gets a tag of its own.

        The whole boundary is all the tags. On a line, a bare `ds` takes in the points between ranks too.
        """
        domain = self._domain.mesh
        by_facet = np.column_stack([entries[exterior] for entries in self._entries.values()])
        own, which = np.unique(by_facet, axis=0, return_inverse=True)
        combinations = sorted({tuple(row) for rows in self._comm.allgather(own.tolist()) for row in rows})
        numbers = np.array([combinations.index(tuple(row)) for row in own.tolist()], dtype=np.int32)
        tags = mesh.meshtags(
            domain, domain.topology.dim - 1, exterior.astype(np.int32), numbers[which.ravel()]
        )
        whole = tuple(range(len(combinations)))
        return combinations, ufl.Measure("ds", domain=domain, subdomain_id=whole, subdomain_data=tags)
