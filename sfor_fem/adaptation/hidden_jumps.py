"""Warns of a jump in a coefficient that runs so close beside a plane of nodes that no quadrature sees it.

Every degree then solves the problem with the jump on the nodes, and they all agree.
"""

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..meshes.domains import GroupedMesh
from ..parallel import largest
from ..spatial.cells import extent

# The quadrature may have no point within this share of a cell's width from its side.
_UNSEEN = 0.05


def warn_of_hidden_jumps(domain: GroupedMesh, planes: list[Array], accuracy: float) -> None:
    """`planes` has the places of the coefficients' jumps on each axis."""
    mesh = domain.mesh
    lengths = np.ptp(extent(mesh), axis=0)
    for axis, places in enumerate(planes):
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0], axis]
        low, high = corners.min(axis=1), corners.max(axis=1)
        for place in places:
            # How far the jump lies inside each cell that it crosses.
            depths = np.maximum(np.minimum(place - low, high - place), 0.0)
            is_hidden = largest(mesh.comm, depths / (high - low)) < _UNSEEN
            if is_hidden and largest(mesh.comm, depths) > accuracy * lengths[axis]:
                warn(
                    f"accuracy: a coefficient jumps at {'xyz'[axis]} = {place:g}, just beside the mesh's "
                    "nodes, and the estimate of the error may miss that; give the materials as regions"
                )
