"""The regions and boundaries that the sets and surfaces of an Abaqus or CalculiX input file stand for."""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Indices
from .abaqus_cards import Card
from .abaqus_sets import ELEMENTS, NODES, Scope
from .raw import CELL_KINDS, Label

T = TypeVar("T")
_SHELLS = re.compile(r"S\d|M3D")
# The vertices of the faces S1, S2, ...
_FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


class Elements(NamedTuple):
    """Those of one card: their type by Abaqus's name and by ours, their numbers, and their nodes."""

    name: str
    kind: str
    numbers: Indices
    nodes: Indices


def named_groups(
    cards: list[Card], assembly: list[Card], nodes: dict[int, Any], tables: list[Elements]
) -> tuple[dict[Label, Indices], dict[Label, list[Indices]]]:
    """The elements of each region, and for each boundary a list of nodes or tables of facets' vertices."""
    elements: dict[int, Any] = {}
    for table in tables:
        elements.update(zip(table.numbers.tolist(), table.nodes, strict=True))
    mesh = {NODES: nodes, ELEMENTS: elements}
    instance = Scope(cards, mesh)
    scopes = Scope(assembly, mesh, instance), instance
    sets = {scope: _without_twins(scope, tables) for scope in scopes}
    regions = _labelled({scope: sets[scope][ELEMENTS] for scope in scopes})
    return regions, _labelled({scope: _boundaries(scope, sets[scope][NODES], tables) for scope in scopes})


def _labelled(groups: dict[Scope, dict[str, T]]) -> dict[Label, T]:
    """The assembly's names stand. Where the instance repeats one, its own name goes in front."""
    labelled: dict[Label, T] = {}
    taken: set[str] = set()
    for scope, own in groups.items():
        for name, members in own.items():
            labelled[Label(None, f"{scope.name}.{name}" if name.upper() in taken else name)] = members
        taken |= {name.upper() for name in own}
    return labelled


def _shown(scope: Scope, kind: str) -> dict[str, Indices]:
    """CAE starts its helping sets with an underscore, and also those that were picked with the mouse."""
    return {
        scope.spellings[name]: np.array(members)
        for name, members in scope.sets[kind].items()
        if members and (not name.startswith("_") or name.startswith("_PICKEDSET"))
    }


def _without_twins(scope: Scope, tables: list[Elements]) -> dict[str, dict[str, Indices]]:
    """CAE saves a set as nodes and as elements. A region is the elements, and an edge or a face the nodes."""
    shown = {kind: _shown(scope, kind) for kind in (NODES, ELEMENTS)}
    for name in shown[NODES].keys() & shown[ELEMENTS].keys():
        nodes, members = shown[NODES][name], shown[ELEMENTS][name]
        marked = [np.isin(table.nodes[np.isin(table.numbers, members)], nodes) for table in tables]
        if all(own.all() for own in marked):
            del shown[NODES][name]
        elif all(own.any(axis=1).all() for own in marked):
            del shown[ELEMENTS][name]
    return shown


def _boundaries(
    scope: Scope, node_sets: dict[str, Indices], tables: list[Elements]
) -> dict[str, list[Indices]]:
    boundaries = {name: [nodes] for name, nodes in node_sets.items()}
    surfaces: dict[str, list[Indices]] = defaultdict(list)
    for card in scope.surfaces:
        name = card.options["NAME"]
        if card.option("TYPE") == "NODE":
            nodes = [node for row in card.rows for node in scope.members(NODES, row[0])]
            boundaries[name] = [np.array(nodes, dtype=np.int64)]
            continue
        by_face: dict[str, list[int]] = defaultdict(list)
        for entry, face in ([*row, ""][:2] for row in card.rows):
            if entry:
                by_face[face.upper()] += scope.members(ELEMENTS, entry)
            else:
                by_face[""] += [number for table in tables for number in table.numbers]
        for face, members in by_face.items():
            surfaces[name] += _faces(tables, members, face)
    boundaries |= surfaces
    return {name: parts for name, parts in boundaries.items() if sum(map(len, parts))}


def _faces(tables: list[Elements], members: list[int], face: str) -> list[Indices]:
    """The vertices of one face of these elements. With no face named, those of all their free faces."""
    found, is_member = [], []
    for table in tables:
        chosen = np.isin(table.numbers, members)
        for side, vertices in enumerate(_FACES.get(CELL_KINDS[table.kind].shape, []), 1):
            # Abaqus calls the edges of a shell E1, E2, ... CalculiX counts its two faces first.
            names = (f"E{side}", f"S{side + 2}") if _SHELLS.match(table.name) else (f"E{side}", f"S{side}")
            if not face or face in names:
                found.append(table.nodes[:, vertices])
                is_member.append(chosen)
    if not face:
        is_member = [own & free for own, free in zip(is_member, _are_free(found), strict=True)]
    return [faces[own] for faces, own in zip(found, is_member, strict=True) if own.any()]


def _are_free(faces: list[Indices]) -> list[np.ndarray]:
    """For each table of faces, which of them are listed only once among all."""
    keys = [[frozenset(face) for face in table.tolist()] for table in faces]
    counts = Counter(key for table in keys for key in table)
    return [np.array([counts[key] == 1 for key in table]) for table in keys]
