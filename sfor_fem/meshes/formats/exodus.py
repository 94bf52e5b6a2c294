"""Reads an Exodus file with its blocks, side sets and node sets.

meshio leaves out the blocks and the side sets, and takes a block of "TETRA" to be linear whatever it holds.
"""

from pathlib import Path
from typing import Any, Final

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ..raw import CELL_KINDS, Block, Label, RawMesh, facet_blocks, kind_with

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
    raw = RawMesh(np.vstack(axes).T.astype(float), [])
    first_edges = []
    for place, label in _labels(variables, "eb", "connect").items():
        name, nodes = variables[f"connect{place}"].elem_type.upper(), variables[f"connect{place}"][:] - 1
        kind = _kind(name, nodes.shape[1])
        raw.blocks.append(Block(kind, nodes, {label: np.arange(len(nodes))}))
        # A shell, and any triangle in space, counts its two faces before its edges.
        is_shell = "SHELL" in name or (CELL_KINDS[kind].shape == "triangle" and raw.points.shape[1] == 3)
        first_edges.append(3 if is_shell else 1)
    cell_blocks = list(zip(raw.blocks, first_edges, strict=True))
    side_sets = _labels(variables, "ss", "elem_ss")
    for place, label in side_sets.items():
        facets = _facets(cell_blocks, variables[f"elem_ss{place}"][:] - 1, variables[f"side_ss{place}"][:])
        if facets is None:
            cause = "it holds faces of shells, and not only edges"
            raw.warnings.append(f"the side set {label.name or label.number} is left out: {cause}")
        else:
            raw.blocks += facet_blocks(label, facets)
    # Meshers repeat a side set as a node set with the same number.
    taken = {label.number for label in side_sets.values()}
    for place, label in _labels(variables, "ns", "node_ns").items():
        if label.number not in taken:
            raw.node_sets[label] = variables[f"node_ns{place}"][:] - 1
        elif label.name:
            raw.node_sets[label._replace(number=None)] = variables[f"node_ns{place}"][:] - 1
    return raw


def _kind(name: str, nodes: int) -> str:
    shape = next((shape for shape, starts in _SHAPES.items() if name.startswith(starts)), "")
    kind = kind_with(shape, nodes)
    # Exodus has an order of its own for the nodes of these.
    if kind is None or kind in ("hexahedron27", "line4", "triangle10", "quad16", "tetra20"):
        raise InputError(f"cells of type {name} with {nodes} nodes are not supported")
    return kind


def _facets(blocks: list[tuple[Block, int]], cells: Indices, sides: Indices) -> list[Indices] | None:
    """The vertices of these sides of these cells, or None if some are no facets.

    Each block comes with the number of its first side that is a facet. The cells count through all blocks.
    """
    facets, start = [], 0
    for block, first_side in blocks:
        vertices = np.array(_SIDES[CELL_KINDS[block.kind].shape])
        own = (start <= cells) & (cells < start + len(block.nodes))
        if not np.isin(sides[own] - first_side, range(len(vertices))).all():
            return None
        if own.any():
            facets.append(block.nodes[cells[own, None] - start, vertices[sides[own] - first_side]])
        start += len(block.nodes)
    return facets


def _labels(variables: Any, kind: str, prefix: str) -> dict[int, Label]:
    """The number and name of each block or set of one kind, by its place in the file, which counts from 1."""
    places = sorted(int(name.removeprefix(prefix)) for name in variables if name.startswith(prefix))
    labels = {}
    for place in places:
        number = int(variables[f"{kind}_prop1"][place - 1]) if f"{kind}_prop1" in variables else place
        name = variables[f"{kind}_names"][place - 1].tobytes() if f"{kind}_names" in variables else b""
        labels[place] = Label(number, name.partition(b"\0")[0].decode(errors="replace").strip() or None, kind)
    return labels
