"""Reads the mesh, the sets and the surfaces of an Abaqus or CalculiX input file.

meshio's reader gives sets to the wrong elements when a name is used twice, or when only some blocks have one,
and it knows none of the elements for heat and diffusion.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...arrays import Array, Indices
from ...errors import InputError
from ..raw import CELL_KINDS, Block, RawMesh, facet_blocks
from .abaqus_cards import Card, read_deck
from .abaqus_groups import Elements, named_groups

# Patterns of element names, which end in the number of nodes, and the kind for each such number.
_FAMILIES = {
    r"(?:[A-Z]*C3D|COH3D|[FQ]3D|SC|CSS)(\d+)": {4: "tetra", 10: "tetra10", 8: "hexahedron"},
    r"(?:T[23]D|R[2B]\d?D|RAX|[A-Z]*C1D)(\d)": {2: "line", 3: "line3"},
    r"(?:B[23]|PIPE[23]|D?SAX|MAX)(\d)": {1: "line", 2: "line3", 3: "line"},
    r"(?:CPEG?|CPS|[A-Z]*CG?AX|[A-Z]*C2D|COH2D|(?:M|R|SFM)3D|STRI|DS|S)(\d)": {
        3: "triangle",
        6: "triangle6",
        4: "quad",
        9: "quad9",
    },
}
# Elements that fill no space.
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|DGAP|DCOUP|JOINT|ITS|D$")
_FLATTEN = "merge the parts into one, and write that as a flat input file"


def read_abaqus(data: bytes, folder: Path) -> RawMesh:
    deck = read_deck(data, folder)
    cards = _meshed_instance([[_one_row_each(card) for card in cards] for cards in deck.instances])
    nodes = _nodes(cards)
    tables = [_elements(card) for card in cards if _kind(card)]

    points = _placed(np.array([*nodes.values()], dtype=np.float64).reshape(-1, 3), cards[0])
    row_of = defaultdict(lambda: -1, zip(nodes, range(len(nodes)), strict=True))
    rows = np.vectorize(row_of.__getitem__, otypes=[np.int64])
    regions, boundaries = named_groups(cards, deck.assembly, nodes, tables)
    blocks = []
    for table in tables:
        cells = _ends_first(rows(table.nodes), points) if table.kind == "line3" else rows(table.nodes)
        groups = {label: np.flatnonzero(np.isin(table.numbers, own)) for label, own in regions.items()}
        blocks.append(Block(table.kind, cells, {label: own for label, own in groups.items() if len(own)}))
    node_sets = {}
    for label, parts in boundaries.items():
        if parts[0].ndim == 1:
            node_sets[label] = np.setdiff1d(rows(parts[0]), [-1])
        else:
            blocks += facet_blocks(label, map(rows, parts))
    return RawMesh(points, blocks, node_sets)


def _meshed_instance(instances: list[list[Card]]) -> list[Card]:
    """The one with cells of the highest dimension. The others are rigid tools or reference points."""
    dimensions = [
        max((CELL_KINDS[kind].dimension for card in cards if (kind := _kind(card))), default=0)
        for cards in instances
    ]
    meshed = [cards for cards, own in zip(instances, dimensions, strict=True) if own == max(dimensions)]
    if len(meshed) > 1:
        raise InputError(f"the file has more than one *INSTANCE or *PART with a mesh; {_FLATTEN}")
    for card in meshed[0]:
        is_moved = card.keyword == "SYSTEM" and card.rows
        is_polar = card.keyword == "NODE" and card.option("SYSTEM") not in ("", "R")
        if is_moved or is_polar or card.keyword in ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"):
            raise InputError(
                f"*{card.keyword} turns or generates the mesh, which is not supported; {_FLATTEN}"
            )
    return meshed[0]


def _nodes(cards: list[Card]) -> dict[int, list[float]]:
    rows = (row for card in cards if card.keyword == "NODE" for row in card.rows if row[0])
    return {int(row[0]): _reals(row[1:], 3) for row in rows}


def _reals(entries: list[str], count: int) -> list[float]:
    """The first few. One that is blank or left out is 0."""
    padded = (entries + [""] * count)[:count]
    return [float(entry.upper().replace("D", "E") or 0) for entry in padded]


def _placed(points: Array, instance: Card) -> Array:
    """An instance is shifted by its first row, and then turned about the axis in its second."""
    if instance.rows:
        points = points + _reals(instance.rows[0], 3)
    if len(instance.rows) > 1:
        from scipy.spatial.transform import Rotation

        start, end, (degrees,) = np.split(_reals(instance.rows[1], 7), [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - start)
    return points


def _kind(card: Card) -> str | None:
    """That of the cells that a card defines, if it defines any."""
    name = card.option("TYPE")
    if card.keyword != "ELEMENT" or not card.rows or _DISCRETE.match(name):
        return None
    if name.startswith("B33") and len(card.rows[0]) == 4:
        return "line3"  # That is how meshio writes them.
    for pattern, kinds in _FAMILIES.items():
        if (match := re.match(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])]
    raise InputError(
        f"elements of type {name} are not supported; "
        "use lines, triangles, tetrahedra, or linear quadrilaterals or hexahedra"
    )


def _one_row_each(card: Card) -> Card:
    """An element may go on over several lines. Entries after its nodes, as for a beam's axis, are dropped."""
    if (kind := _kind(card)) is None:
        return card
    width = 1 + CELL_KINDS[kind].nodes
    rows: list[list[str]] = []
    for row in card.rows:
        entries = [entry for entry in row if entry]
        if rows and len(rows[-1]) < width:
            rows[-1] += entries
        elif entries:
            rows.append(entries[:width])
    for row in rows:
        if len(row) != width:
            raise InputError(
                f"element {row[0]} does not list the {width - 1} nodes of a {card.option('TYPE')}"
            )
    return card._replace(rows=rows)


def _elements(card: Card) -> Elements:
    table = np.array(card.rows, dtype=np.int64)
    return Elements(card.option("TYPE"), str(_kind(card)), table[:, 0], table[:, 1:])


def _ends_first(lines: Indices, points: Array) -> Indices:
    """Abaqus lists the middle of a line second, and meshio writes it last."""
    second, third = (np.linalg.norm(points[lines[:, node]] - points[lines[:, 0]], axis=1) for node in (1, 2))
    return np.where((second < third)[:, None], lines[:, [0, 2, 1]], lines)
