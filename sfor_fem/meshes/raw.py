"""A mesh as a file holds it, whatever the format."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask

# The start of a file, by which its format is told.
HEAD_BYTES: Final = 4096


class CellKind(NamedTuple):
    """`shape` is DOLFINx's name, and `order` that of the geometry."""

    shape: str
    dimension: int
    vertices: int
    order: int

    @property
    def nodes(self) -> int:
        if self.vertices == self.dimension + 1:
            return math.comb(self.order + self.dimension, self.order)
        return (self.order + 1) ** self.dimension


_SHAPES = {
    ("point", 0, 1): ("vertex",),
    ("interval", 1, 2): ("line", "line3", "line4"),
    ("triangle", 2, 3): ("triangle", "triangle6", "triangle10"),
    ("quadrilateral", 2, 4): ("quad", "quad9", "quad16"),
    ("tetrahedron", 3, 4): ("tetra", "tetra10", "tetra20"),
    ("hexahedron", 3, 8): ("hexahedron", "hexahedron27"),
}
# By meshio's names. It lists nodes in VTK's order up to order 2, and in Gmsh's above that.
CELL_KINDS = {
    name: CellKind(*shape, order) for shape, names in _SHAPES.items() for order, name in enumerate(names, 1)
}
# The kind of a facet, by the number of its vertices.
FACET_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
# VTK's cells of any order are the usual ones up to this many nodes.
_LAGRANGE_CELLS = {
    "VTK_LAGRANGE_CURVE": ("interval", 3),
    "VTK_LAGRANGE_TRIANGLE": ("triangle", 6),
    "VTK_LAGRANGE_QUADRILATERAL": ("quadrilateral", 9),
    "VTK_LAGRANGE_TETRAHEDRON": ("tetrahedron", 10),
    "VTK_LAGRANGE_HEXAHEDRON": ("hexahedron", 8),
}
# Cell data with more different values than this are numbers of cells, not tags.
_MOST_TAGS = 10_000


class Label(NamedTuple):
    """What a file calls a group. A file may hold several sets of tags, each with its own numbers."""

    number: int | None
    name: str | None = None
    tag_set: str = ""


class Block(NamedTuple):
    """Elements of one kind, and for each group the rows that belong to it."""

    kind: str
    nodes: Indices
    groups: dict[Label, Indices]


@dataclass
class RawMesh:
    """Nodes and elements.

    Attributes:
        node_sets: Groups of nodes, by which some formats mark boundaries.
        modelled_dimension: That of the geometry from which the mesh was made, if the file says.
        periodic: Whether the file declares periodic sides.
        warnings: What the reader had to leave out.
    """

    points: Array
    blocks: list[Block]
    node_sets: dict[Label, Indices] = field(default_factory=dict)
    modelled_dimension: int | None = None
    periodic: bool = False
    warnings: list[str] = field(default_factory=list)


def kind_with(shape: str, nodes: int) -> str | None:
    """The name of the kind of cell that has this shape and so many nodes."""
    return next(
        (name for name, kind in CELL_KINDS.items() if (kind.shape, kind.nodes) == (shape, nodes)), None
    )


def usual_kind(name: str, nodes: int) -> str:
    """The kind that one of VTK's cells of any order is, if it is one. Other names stay as they are."""
    shape, most = _LAGRANGE_CELLS.get(name, ("", 0))
    kind = kind_with(shape, nodes) if nodes <= most else None
    return kind or name


def rows_by_tag(tags: Indices) -> dict[int, Indices]:
    """For each value, the rows that have it."""
    order = np.argsort(tags, kind="stable")
    numbers, starts = np.unique(tags[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False))


def tag_sets(cell_data: Mapping[str, np.ndarray]) -> dict[str, Indices]:
    """The cell data that are tags: Gmsh's physical groups, or else all that hold one whole number a cell."""
    whole = {
        name: values.ravel()
        for name, values in cell_data.items()
        if values.size == len(values) and np.isfinite(values).all() and (values == np.round(values)).all()
    }
    if len(whole) > 1:
        # Gmsh's geometrical entities serve as tags only if the file has no others.
        whole.pop("gmsh:geometrical", None)
    physical = [name for name in whole if "physical" in name.lower()]
    integers = [name for name in whole if whole[name].dtype.kind in "iu"]
    chosen = {name: whole[name].astype(np.int64) for name in physical or integers or whole}
    counts = {name: len(np.unique(tags)) for name, tags in chosen.items()}
    # Data with another value for every cell are more likely their numbers than tags.
    repeating = [name for name in chosen if counts[name] < len(chosen[name])]
    return {name: chosen[name] for name in repeating or chosen if counts[name] <= _MOST_TAGS}


def groups_from_tags(tags: Mapping[str, Indices], rows: Indices | slice) -> dict[Label, Indices]:
    """The groups of a block that takes these rows of each set of tags."""
    return {
        Label(number, None, name): members
        for name, values in tags.items()
        for number, members in rows_by_tag(values[rows]).items()
    }


def facet_blocks(label: Label, facets: Iterable[Indices]) -> list[Block]:
    """A group of facets that are given by their vertices."""
    return [Block(FACET_KINDS[rows.shape[1]], rows, {label: np.arange(len(rows))}) for rows in facets]


def are_among(facets: Indices, others: Indices) -> Mask:
    """Which facets have the vertices of one of the others, in any order."""
    known = {frozenset(row) for row in others.tolist()}
    return np.array([frozenset(row) in known for row in facets.tolist()], dtype=bool)


def extend(groups: dict[Label, Indices], label: Label, entries: Indices) -> None:
    """Add members to a group, which may be new."""
    groups[label] = np.concatenate([groups[label], entries]) if label in groups else entries
