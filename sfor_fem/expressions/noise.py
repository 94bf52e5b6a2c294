"""Random fields that do not depend on how a mesh is shared out or numbered."""

import hashlib
from typing import Any, Final

import numpy as np
from dolfinx import fem, la, mesh

# Each value is a whole multiple of 1 over this. Sums of a few thousand such multiples are exact.
_STEPS: Final = 2**40


def _generator(label: str) -> np.random.PCG64:
    """The raw bits of this generator are the same in every version of NumPy."""
    return np.random.PCG64(int.from_bytes(hashlib.sha256(label.encode()).digest()[:16], "little"))


def random_number(label: str) -> float:
    return int(_generator(label).random_raw()) % _STEPS / _STEPS


def random_field(domain: Any, label: str) -> fem.Function:
    """Independent values, uniform in [0, 1), at the vertices of a UFL domain, and linear between them.

    Each corner of each cell draws a whole number, by the cell's place in the mesh as it was given.
    A vertex takes the sum of its corners, which is exact in any order and wraps round a periodic box.
    """
    grid = mesh.Mesh(domain.ufl_cargo(), domain)
    field = fem.Function(fem.functionspace(grid, ("Lagrange", 1)))
    cells = grid.topology.index_map(grid.topology.dim)
    corners = field.function_space.dofmap.list[: cells.size_local]
    draws = _generator(label).random_raw((cells.size_global, corners.shape[1])) % _STEPS
    own = draws[grid.topology.original_cell_index[: cells.size_local]]
    field.x.array[:] = np.bincount(corners.ravel(), own.ravel().astype(float), len(field.x.array))
    field.x.scatter_reverse(la.InsertMode.add)
    field.x.array[:] = field.x.array % _STEPS / _STEPS
    field.x.scatter_forward()
    return field
