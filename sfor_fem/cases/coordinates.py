"""Cylindrical and spherical coordinates: the mesh is a section of a body that is symmetric about r = 0."""

import math
from typing import Any, Final

import numpy as np
import ufl
from dolfinx import mesh

from ..arrays import Indices
from ..errors import InputError
from ..meshes.domains import GroupedMesh
from ..spatial.cells import extent
from .case import CaseFile

_POWERS: Final = {"cylindrical": 1, "spherical": 2}
# A node of a mesh file may miss the axis by this share of the largest radius.
_ROUNDING = 1e-13


class Coordinates:
    """Those of a case on one mesh. Every rank must make them.

    Attributes:
        axes: The names of the axes; none for ODEs.
        power: That of r in the weight: 0, 1 or 2.
        weight: The factor in every integral: 1, 2πr or 4πr².
        axis_width: The largest r that lies on the axis.
    """

    def __init__(self, case: CaseFile, domain: GroupedMesh) -> None:
        table, self._domain = case.tables.domain, domain
        self.axes = () if table is None else case.axes[: domain.mesh.geometry.dim]
        self.power = 0 if table is None else _POWERS.get(table.coordinates or "", 0)
        self.weight: Any = 1
        self.axis_width = 0.0
        if self.power:
            self.weight = 2 * self.power * math.pi * ufl.SpatialCoordinate(domain.mesh)[0] ** self.power
            self._check_section(case.axes)

    def _check_section(self, axes: tuple[str, ...]) -> None:
        grid = self._domain.mesh
        if grid.geometry.dim > len(axes):
            raise InputError(
                f"domain.coordinates: their axes are {' and '.join(axes)}, "
                f"and the domain has {grid.geometry.dim}"
            )
        low, high = (ends[0] for ends in extent(grid))
        self.axis_width = _ROUNDING * high
        if low < -self.axis_width:
            raise InputError(
                f"domain.coordinates: the first axis is the radius, and the domain reaches r = {low:g}; "
                "give only the half with r ≥ 0"
            )

    def off_axis(self, facets: Indices) -> Indices:
        """Those of these facets that have an area in the body."""
        if not self.power:
            return facets
        grid = self._domain.mesh
        radii = mesh.compute_midpoints(grid, grid.topology.dim - 1, facets.astype(np.int32))[:, 0]
        return facets[radii > self.axis_width]
