"""The mesh that a fit holds while it varies the parameters, because two meshes would differ by noise.

In a box, its cuts follow the parameters that move a side, a jump in the data or a point source. A cut that
stayed behind would leave the kink inside a cell, where the solution's derivative is wrong.
"""

from typing import NamedTuple

import numpy as np

from ..adaptation.start import data_planes
from ..arrays import Array
from ..cases.case import CaseFile
from ..cases.model import Model
from ..control.horizon import described
from ..meshes.boxes import graded_box
from ..meshes.distribution import distributed, gathered
from ..meshes.domains import GroupedMesh

# Positions that agree to this share are one.
_SAME = 1e-12

# For each axis of a box, its ends and the planes between them that the mesh has cuts on.
Anchors = list[Array]


class HeldMesh(NamedTuple):
    """A mesh and a degree that met the accuracy at some values, and the tolerance that went with them.

    Attributes:
        anchors: At those values. None if no parameter moves them, so that trials need not look for them.
    """

    domain: GroupedMesh
    degree: int
    tolerance: float | None
    anchors: Anchors | None

    def moved_to(self, new: Anchors) -> GroupedMesh:
        """The cells, stretched evenly between the anchors. If one has come or gone, only the ends count."""
        domain, old = self.domain, self.anchors
        if old is None or are_the_same(old, new):
            return domain

        def along(axis: int, positions: Array) -> Array:
            kept = slice(None) if len(old[axis]) == len(new[axis]) else [0, -1]
            return np.interp(positions, old[axis][kept], new[axis][kept])

        comm = domain.mesh.comm
        if domain.ticks is not None:
            ticks = [along(axis, cuts) for axis, cuts in enumerate(domain.ticks)]
            return graded_box(comm, ticks, periodic=domain.periodic, ghosts=domain.ghosts)
        whole = gathered(domain)
        whole.points = np.column_stack([along(axis, column) for axis, column in enumerate(whole.points.T)])
        return distributed(comm, whole, ghosts=domain.ghosts)


def anchors_of(case: CaseFile, model: Model) -> Anchors:
    assert case.tables.domain is not None and case.tables.domain.box is not None
    end = case.settings.end
    planes = data_planes(described(model.problem, end or 1.0), end)
    anchors = []
    for (low, high), own in zip(case.tables.domain.box, planes, strict=True):
        positions = np.unique([low, *own[(low < own) & (own < high)], high])
        anchors.append(positions[np.diff(positions, prepend=-np.inf) > _SAME * np.abs(positions)])
    return anchors


def are_the_same(first: Anchors, second: Anchors) -> bool:
    return all(map(np.array_equal, first, second))
