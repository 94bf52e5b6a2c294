"""What one round hands to the next, which is also all that an interrupted run needs to go on."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..meshes.boxes import graded_box
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import distributed, gathered, kind_of
from ..meshes.domains import GroupedMesh
from ..meshes.raw import Label
from ..meshes.refinement import subdivided
from ..spatial.cells import global_cells

# So many times between the outputs are watched at first ...
WATCHES = 16
# ... and at most, as for a nonlinear equation, which need not forget its errors.
MOST_WATCHES = 128
# A round that will not be the last gets the square of the last error for a tolerance, or else this ...
_LOOSEST = 1e-3
# ... provided that this is so many times looser than that of an answer.
_WORTHWHILE = 50
# Rounding allows no tighter one.
_TIGHTEST = 1e-13


@dataclass(frozen=True)
class Round:
    """A solve that is about to start.

    Attributes:
        degree: The higher of the two degrees that are compared.
        target: What the indicators should fall to.
        tolerance: The one in time that an answer needs.
        watches: How many times between the outputs are looked at.
        negligible: An oscillation up to this size is damped if it holds the steps back, and counts as an
            error in space. It is most likely a mode that only the mesh has.
        last_error: The estimate of the round before.
        last_damped: The size of the oscillation that the round before damped.
        may_be_last: Whether this mesh has already looked good enough, at a looser tolerance.
    """

    domain: GroupedMesh
    degree: int
    target: float
    tolerance: float
    watches: int
    negligible: float
    number: int = 1
    last_error: float | None = None
    last_damped: float = 0.0
    may_be_last: bool = False

    @property
    def _enough_for_marking(self) -> float:
        return _LOOSEST if self.last_error is None else min(self.last_error**2, _LOOSEST)

    @property
    def is_loose(self) -> bool:
        """Whether the mesh is still so far from good that a tolerance fit for an answer would be wasted."""
        return not self.may_be_last and self._enough_for_marking > _WORTHWHILE * self.tolerance

    @property
    def working_tolerance(self) -> float:
        """The one in time to which this round is solved."""
        return max(self._enough_for_marking if self.is_loose else self.tolerance, _TIGHTEST)

    def state(self) -> dict[str, Any]:
        """As JSON values. All ranks call it together."""
        numbers = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "domain"}
        return {**numbers, "mesh": _mesh_state(self.domain)}


def node_count(domain: GroupedMesh, degree: int) -> int:
    """About how many unknowns a scalar field has."""
    topology = domain.mesh.topology
    per_brick = math.factorial(topology.dim) if domain.mesh.ufl_cell().is_simplex else 1
    return global_cells(domain.mesh) * degree**topology.dim // per_brick + 1


def restored_round(state: dict[str, Any], start: GroupedMesh) -> Round:
    """`start` is the domain that the first round was made from."""
    numbers = {name: value for name, value in state.items() if name != "mesh"}
    return Round(_restored_domain(state["mesh"], start), **numbers)


def _mesh_state(domain: GroupedMesh) -> dict[str, Any]:
    if domain.ticks is not None:
        return {"ticks": [cuts.tolist() for cuts in domain.ticks]}
    if not domain.is_refinable:
        return {"count": global_cells(domain.mesh)}
    whole = gathered(domain)
    regions, boundaries = (
        [[label.number, label.name, members.tolist()] for label, members in groups.items()]
        for groups in (whole.cell_groups, whole.facet_groups)
    )
    points, cells = whole.points.tolist(), whole.cells.tolist()
    return {"points": points, "cells": cells, "regions": regions, "boundaries": boundaries}


def _restored_domain(state: dict[str, Any], start: GroupedMesh) -> GroupedMesh:
    comm, dimension = start.mesh.comm, start.mesh.topology.dim
    if "ticks" in state:
        ticks = [np.array(cuts) for cuts in state["ticks"]]
        return graded_box(comm, ticks, periodic=start.periodic, ghosts=start.ghosts)
    if "count" in state:
        while global_cells(start.mesh) < state["count"]:
            start = subdivided(start)
        return start
    regions, boundaries = (
        {Label(number, name): np.array(rows, np.int64).reshape(shape) for number, name, rows in state[key]}
        for key, shape in (("regions", -1), ("boundaries", (-1, dimension)))
    )
    points, cells = np.array(state["points"]), np.array(state["cells"])
    whole = CleanMesh(kind_of(start.mesh), points, cells, start.level, regions, boundaries)
    return distributed(comm, whole, ghosts=start.ghosts)
