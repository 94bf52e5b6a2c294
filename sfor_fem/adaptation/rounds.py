"""What one round hands to the next, which is also all that an interrupted run needs to go on."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..meshes.boxes import graded_box
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import distributed, gathered, kind_of
from ..meshes.domains import Domain
from ..meshes.raw import Label
from ..meshes.subdivision import subdivided

# So many times between the outputs are watched. An equation that does not forget its errors needs the most.
WATCHES, MOST_WATCHES = 16, 128


@dataclass(frozen=True)
class Round:
    """A solve that is about to start.

    Attributes:
        degree: The higher of the two degrees that are compared.
        target: What the indicators should fall to.
        tolerance: The one in time that an answer needs.
        watches: How many times between the outputs are looked at.
        last_error: The estimate of the round before.
        negligible: An oscillation up to this size is damped if it holds the steps back, and counts as an
            error in space. It is most likely a mode that only the mesh has.
        last_damped: The size of the one that the round before damped.
    """

    domain: Domain
    degree: int
    target: float
    tolerance: float
    watches: int
    number: int = 1
    last_error: float | None = None
    negligible: float = 0.03
    last_damped: float = 0.0

    def state(self) -> dict[str, Any]:
        """As JSON values. All ranks call it together."""
        numbers = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "domain"}
        return {**numbers, "mesh": _mesh_state(self.domain)}


def node_count(domain: Domain, degree: int) -> int:
    """About how many unknowns a scalar field has."""
    topology = domain.mesh.topology
    per_brick = math.factorial(topology.dim) if domain.mesh.ufl_cell().is_simplex else 1
    return _cell_count(domain) * degree**topology.dim // per_brick + 1


def restored_round(state: dict[str, Any], start: Domain) -> Round:
    """`start` is the domain that the first round was made from."""
    numbers = {name: value for name, value in state.items() if name != "mesh"}
    return Round(_restored_domain(state["mesh"], start), **numbers)


def _cell_count(domain: Domain) -> int:
    return domain.mesh.topology.index_map(domain.mesh.topology.dim).size_global


def _mesh_state(domain: Domain) -> dict[str, Any]:
    if domain.ticks is not None:
        return {"ticks": [cuts.tolist() for cuts in domain.ticks]}
    if not domain.is_refinable:
        return {"count": _cell_count(domain)}
    whole = gathered(domain)
    regions, boundaries = (
        [[label.number, label.name, members.tolist()] for label, members in groups.items()]
        for groups in (whole.cell_groups, whole.facet_groups)
    )
    points, cells = whole.points.tolist(), whole.cells.tolist()
    return {"points": points, "cells": cells, "regions": regions, "boundaries": boundaries}


def _restored_domain(state: dict[str, Any], start: Domain) -> Domain:
    comm, dimension = start.mesh.comm, start.mesh.topology.dim
    if "ticks" in state:
        ticks = [np.array(cuts) for cuts in state["ticks"]]
        return graded_box(comm, ticks, periodic=start.periodic, ghosts=start.ghosts)
    if "count" in state:
        while _cell_count(start) < state["count"]:
            start = subdivided(start)
        return start
    regions, boundaries = (
        {Label(number, name): np.array(rows, np.int64).reshape(shape) for number, name, rows in state[key]}
        for key, shape in (("regions", -1), ("boundaries", (-1, dimension)))
    )
    points, cells = np.array(state["points"]), np.array(state["cells"])
    whole = CleanMesh(kind_of(start.mesh), points, cells, start.level, regions, boundaries)
    return distributed(comm, whole, ghosts=start.ghosts)
