"""Reads an Exodus file with its blocks, side sets and node sets.

meshio leaves out the blocks and the side sets, and takes a block of "TETRA" to be linear whatever it holds.
"""

from pathlib import Path
from typing import Any, Final

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ..raw import Block, Label, RawMesh, facet_blocks, kind_with

# By the first letters of an element's name.
_SHAPES = {
    "point": ("SPH", "CIR"),
    "interval": ("BAR", "BEA", "EDG", "TRU"),
    "triangle": ("TRI",),
    "quadrilateral": ("QUA", "SHE"),
    "tetrahedron": ("TET",),
    "hexahedron": ("HEX",),
}
# The vertices of the sides 1, 2, ...
_SIDES: Final = {
    "point": [[0]],
    "interval": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "hexahedron": [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}


def read_exodus(path: Path) -> RawMesh:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _mesh(file.variables)


def _mesh(variables: Any) -> RawMesh:
    axes = [variables[name][:] for name in ("coord", "coordx", "coordy", "coordz") if name in variables]
    points, side_sets = np.vstack(axes).T.astype(float), _labels(variables, "ss", "elem_ss")
    blocks, start = [], 0
    facets: dict[Label, list[Indices]] = {label: [] for label in side_sets.values()}
    unusable = set()
    for place, label in _labels(variables, "eb", "connect").items():
        name, nodes = variables[f"connect{place}"].elem_type.upper(), variables[f"connect{place}"][:] - 1
        shape = next((shape for shape, starts in _SHAPES.items() if name.startswith(starts)), "")
        kind = kind_with(shape, nodes.shape[1])
        # Exodus has an order of its own for the nodes of these.
        if kind in (None, "hexahedron27", "line4", "triangle10", "quad16", "tetra20"):
            raise InputError(f"cells of type {name} with {nodes.shape[1]} nodes are not supported")
        blocks.append(Block(str(kind), nodes, {label: np.arange(len(nodes))}))
        # A shell, and any triangle in space, counts its two faces before its edges.
        first_edge = 3 if "SHELL" in name or (shape == "triangle" and points.shape[1] == 3) else 1
        for number, side_set in side_sets.items():
            cells = variables[f"elem_ss{number}"][:] - 1 - start
            own = (cells >= 0) & (cells < len(nodes))
            sides = variables[f"side_ss{number}"][:][own] - first_edge
            if not np.isin(sides, range(len(_SIDES[shape]))).all():
                unusable.add(side_set)
            elif own.any():
                facets[side_set].append(nodes[cells[own, None], np.array(_SIDES[shape])[sides]])
        start += len(nodes)
    warnings = []
    for side_set, tables in facets.items():
        if side_set in unusable:
            called = side_set.name or side_set.number
            warnings.append(
                f"the side set {called} is left out: it holds faces of shells, and not only edges"
            )
        else:
            blocks += facet_blocks(side_set, tables)
    # Meshers repeat a side set as a node set with the same number.
    taken = {label.number for label in side_sets.values()}
    node_sets = {
        label._replace(number=None) if label.number in taken else label: variables[f"node_ns{place}"][:] - 1
        for place, label in _labels(variables, "ns", "node_ns").items()
        if label.name or label.number not in taken
    }
    return RawMesh(points, blocks, node_sets, warnings=warnings)


def _labels(variables: Any, kind: str, prefix: str) -> dict[int, Label]:
    """The number and name of each block or set of one kind, by its place in the file, which counts from 1."""
    places = sorted(int(name.removeprefix(prefix)) for name in variables if name.startswith(prefix))
    labels = {}
    for place in places:
        number = int(variables[f"{kind}_prop1"][place - 1]) if f"{kind}_prop1" in variables else place
        name = variables[f"{kind}_names"][place - 1].tobytes() if f"{kind}_names" in variables else b""
        labels[place] = Label(number, name.partition(b"\0")[0].decode(errors="replace").strip() or None, kind)
    return labels
