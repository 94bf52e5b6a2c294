"""The checks and the clean-up that a mesh needs, whatever its format."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from .raw import CELL_KINDS, Block, CellKind, Label, RawMesh, extend

# An extent below this fraction of the largest is rounding.
_FLAT = 1e-12
# A cell is degenerate if its volume is below this share of the product of its edges.
_NO_VOLUME = 1e-10


@dataclass
class CleanMesh:
    """Distinct cells of one kind over the nodes that they use.

    Attributes:
        level: The trailing coordinates that all nodes share, and that `points` leaves out.
        cell_groups: For each group, the rows of `cells`.
        facet_groups: For each group, the vertices of its facets. For a set of nodes, a flat list of them.
    """

    kind: CellKind
    points: Array
    cells: Indices
    level: tuple[float, ...] = ()
    cell_groups: dict[Label, Indices] = field(default_factory=dict)
    facet_groups: dict[Label, Indices] = field(default_factory=dict)


def cell_kind(raw: RawMesh) -> CellKind:
    """That of the cells of the highest dimension. Refuses what cannot be made into a mesh."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    kind = _top_kind({block.kind for block in blocks})
    for block in blocks:
        if (count := block.nodes.shape[1]) != CELL_KINDS[block.kind].nodes:
            raise InputError(f"cells of type {block.kind} with {count} nodes are not supported")
    require_nodes(blocks, len(raw.points))
    return kind


def require_nodes(blocks: list[Block], count: int) -> None:
    if any(block.nodes.min(initial=0) < 0 or block.nodes.max(initial=-1) >= count for block in blocks):
        raise InputError("an element refers to a node that the file does not hold")


def cleaned(raw: RawMesh, kind: CellKind) -> CleanMesh:
    """`kind` is the mesh's `cell_kind`."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    listed = np.concatenate([block.nodes for block in blocks if CELL_KINDS[block.kind] == kind])
    kept, row_of = _distinct_cells(listed[:, : kind.vertices])
    used = np.unique(listed)
    renumbered = np.full(len(raw.points), -1)
    renumbered[used] = np.arange(len(used))
    points, level = _coordinates(raw.points[used], kind)
    mesh = CleanMesh(kind, points, renumbered[listed[kept]], level)
    _require_volume(mesh)

    start = 0
    for block in blocks:
        own = CELL_KINDS[block.kind]
        if own == kind:
            for label, rows in block.groups.items():
                extend(mesh.cell_groups, label, row_of[start + rows])
            start += len(block.nodes)
        elif own.dimension == kind.dimension - 1:
            for label, rows in block.groups.items():
                extend(mesh.facet_groups, label, renumbered[block.nodes[rows, : own.vertices]])
    for label, nodes in raw.node_sets.items():
        if not _repeats_a_group(mesh, label.name, renumbered[nodes]):
            mesh.facet_groups[label] = renumbered[nodes]
    mesh.cell_groups, mesh.facet_groups = _told_apart(mesh.cell_groups), _told_apart(mesh.facet_groups)
    return mesh


def _distinct_cells(vertices: Indices) -> tuple[Indices, Indices]:
    """Gmsh 2.2 lists a cell once for each group that it is in.

    Returns the first listing of each cell, in their order, and for each listing its place among those.
    """
    corners = np.ascontiguousarray(np.sort(vertices, axis=1))
    # As strings of bytes, rows are compared much faster than along an axis.
    keys = corners.view(f"V{corners[0].nbytes}").ravel()
    _, first, cell_of = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[cell_of])


def _repeats_a_group(mesh: CleanMesh, name: str | None, nodes: Indices) -> bool:
    """Exporters repeat each group of elements as a set of its nodes, under the same name."""
    if name is None:
        return False
    regions = (rows for label, rows in mesh.cell_groups.items() if label.name == name)
    is_region = any(np.isin(mesh.cells[rows], nodes).all() for rows in regions)
    return is_region or any(label.name == name for label in mesh.facet_groups)


def _told_apart(groups: dict[Label, Indices]) -> dict[Label, Indices]:
    """In order, with `set:number` for the name where sets of tags give one number to different groups."""
    by_number = defaultdict(list)
    for label in sorted(groups, key=lambda label: (label.number is None, label.number or 0)):
        by_number[label.number].append(label)
    result: dict[Label, Indices] = {}
    for number, labels in by_number.items():
        if number is not None and len(labels) > 1 and _are_equal([groups[label] for label in labels]):
            del labels[1:]
        is_shared = number is not None and len(labels) > 1
        for label in labels:
            shown = Label(None, label.name or f"{label.tag_set}:{number}") if is_shared else label
            result[shown] = groups[label]
    return result


def _are_equal(groups: list[Indices]) -> bool:
    """Whether they have the same members, in any order."""
    return len({np.unique(np.sort(members, axis=-1), axis=0).tobytes() for members in groups}) == 1


def _top_kind(present: set[str]) -> CellKind:
    if present & {"quad8", "hexahedron20"}:
        raise InputError(
            "incomplete second-order cells are not supported; set Mesh.SecondOrderIncomplete = 0"
        )
    if unknown := present - CELL_KINDS.keys():
        has_solids = any(CELL_KINDS[name].dimension == 3 for name in present - unknown)
        mixed = "the mesh mixes cell types, and " if has_solids else ""
        raise InputError(
            f"{mixed}cells of type {', '.join(sorted(unknown))} are not supported; "
            "use lines, triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    dimension = max((CELL_KINDS[name].dimension for name in present), default=0)
    if dimension == 0:
        raise InputError("the file holds no cells; mesh the geometry before saving")
    top = sorted(name for name in present if CELL_KINDS[name].dimension == dimension)
    if len(top) > 1:
        raise InputError(f"the mesh mixes cell types ({' and '.join(top)}); mesh it with one type only")
    return CELL_KINDS[top[0]]


def _coordinates(points: Array, kind: CellKind) -> tuple[Array, tuple[float, ...]]:
    """Without the trailing axes along which the mesh is flat, such as the z column of a 2D mesh."""
    if not np.isfinite(points).all():
        raise InputError("a node has coordinates that are not finite")
    extents = np.ptp(points, axis=0)
    rounding = _FLAT * extents.max()
    axes = max(1 + np.flatnonzero(extents > rounding).max(initial=0), kind.dimension)
    level = np.where(np.abs(points[0, axes:]) > rounding, points[0, axes:], 0.0)
    return np.ascontiguousarray(points[:, :axes], dtype=float), tuple(level.tolist())


def _require_volume(mesh: CleanMesh) -> None:
    neighbours = {"quadrilateral": [1, 3], "hexahedron": [1, 3, 4]}
    axes = neighbours.get(mesh.kind.shape, range(1, mesh.kind.vertices))
    edges = mesh.points[mesh.cells[:, list(axes)]] - mesh.points[mesh.cells[:, :1]]
    # By Cauchy and Binet, which also serves a surface in space. A Gram matrix would lose half the digits.
    planes = itertools.combinations(range(mesh.points.shape[1]), mesh.kind.dimension)
    volumes = np.sqrt(sum(np.linalg.det(edges[..., plane]) ** 2 for plane in planes))
    flat = volumes <= _NO_VOLUME * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        where = ", ".join(f"{value:g}" for value in mesh.points[mesh.cells[flat.argmax(), 0]])
        raise InputError(f"{flat.sum()} cell(s) have no volume, one of them at ({where})")
