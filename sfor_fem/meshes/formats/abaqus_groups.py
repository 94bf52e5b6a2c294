"""The regions and boundaries that the sets and surfaces of an Abaqus or CalculiX input file stand for."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any, Final, NamedTuple, TypeVar

import numpy as np

from ...arrays import Indices, Mask
from ...errors import InputError
from ..raw import CELL_KINDS, Label
from .abaqus_cards import Card

T = TypeVar("T")
_NODES, _ELEMENTS = "NSET", "ELSET"
_SHELLS = re.compile(r"S\d|M3D")
# The vertices of the faces S1, S2, ...
_FACES: Final = {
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
    mesh = {_NODES: nodes, _ELEMENTS: elements}
    instance = _Scope(cards, mesh)
    regions, boundaries = {}, {}
    for scope in (_Scope(assembly, mesh, instance), instance):
        node_sets, regions[scope] = _sets_of(scope, tables)
        boundaries[scope] = _boundaries(scope, node_sets, tables)
    return _labelled(regions), _labelled(boundaries)


class _Scope:
    """The names of the meshed instance, or those of the assembly around it. Letter case does not matter.

    Args:
        cards: Those of this scope.
        mesh: For `_NODES` the place of each node, and for `_ELEMENTS` the nodes of each element, by number.
        instance: For the assembly, the scope of the meshed instance.

    Attributes:
        name: That of the instance.
        surfaces: The cards of the surfaces that list nodes or faces.
    """

    def __init__(
        self, cards: list[Card], mesh: dict[str, dict[int, Any]], instance: "_Scope | None" = None
    ) -> None:
        self.name = "" if instance else cards[0].options.get("NAME", "")
        # The members of each set, and its name as it was first typed, under that name in capitals.
        self._sets: dict[str, dict[str, list[int]]] = {kind: defaultdict(list) for kind in mesh}
        self._spellings: dict[str, str] = {}
        self.surfaces = [card for card in cards if _lists_members(card)]
        self._instance, self._mesh = instance, mesh
        # Reference points and connectors belong to the assembly itself, and reuse the mesh's numbers.
        self._foreign: dict[str, set[int]] = {kind: set() for kind in mesh}
        for card in cards:
            if card.keyword in ("NODE", "ELEMENT"):
                self._read_definitions(card)
        for card in cards:
            if card.keyword in (_NODES, _ELEMENTS):
                self._read_set(card)

    def members(self, kind: str, entry: str, instance: str = "") -> list[int]:
        """What an entry stands for: a number or a set, with or without its instance in front."""
        name, inner = entry.upper(), self._instance
        if inner is not None and instance:
            return inner.members(kind, entry) if instance == inner.name.upper() else []
        if name.isdecimal():
            return [] if int(name) in self._foreign[kind] else [int(name)]
        if name in self._sets[kind] or not name:
            return self._sets[kind].get(name, [])
        prefix, _, rest = entry.rpartition(".")
        if inner is not None:
            return self.members(kind, rest, prefix.upper()) if prefix else inner.members(kind, entry)
        if prefix:
            return self.members(kind, rest)
        raise InputError(f"the set {entry!r} is used before it is defined")

    def shown(self, kind: str) -> dict[str, Indices]:
        """The user's sets. CAE starts its own with an underscore, and also those picked with the mouse."""
        return {
            self._spellings[name]: np.array(members)
            for name, members in self._sets[kind].items()
            if members and (not name.startswith("_") or name.startswith("_PICKEDSET"))
        }

    def _read_definitions(self, card: Card) -> None:
        kind = _NODES if card.keyword == "NODE" else _ELEMENTS
        numbers = [int(row[0]) for row in card.rows if row[0]]
        if self._instance is not None:
            self._foreign[kind].update(numbers)
            numbers = []
        self._add(kind, card.options.get(kind), numbers)

    def _read_set(self, card: Card) -> None:
        kind, instance = card.keyword, card.option("INSTANCE")
        entries = [entry for row in card.rows for entry in row]
        if "GENERATE" in card.options:
            entries = [str(number) for row in card.rows for number in _generated(row, self._mesh[kind])]
        members = [number for entry in entries for number in self.members(kind, entry, instance)]
        if kind == _NODES and _ELEMENTS in card.options:
            elements = self.members(_ELEMENTS, card.options[_ELEMENTS], instance)
            members += [node for element in elements for node in self._mesh[_ELEMENTS].get(element, ())]
        self._add(kind, card.options.get(kind), members)

    def _add(self, kind: str, name: str | None, members: list[int]) -> None:
        if name:
            self._spellings.setdefault(name.upper(), name)
            self._sets[kind][name.upper()] += members


def _lists_members(card: Card) -> bool:
    """Other surfaces are analytic, or are made from surfaces."""
    is_derived = "COMBINE" in card.options or "CROP" in card.options
    return card.keyword == "SURFACE" and card.option("TYPE") in ("", "ELEMENT", "NODE") and not is_derived


def _generated(row: list[str], existing: Collection[int]) -> Iterable[int]:
    """Decks often give a range far wider than the mesh."""
    first, last, step = [*row, "", ""][:3]
    numbers = range(int(first), int(last or first) + 1, int(step or 1) or 1)
    return numbers if len(numbers) < len(existing) else [number for number in existing if number in numbers]


def _labelled(groups: dict[_Scope, dict[str, T]]) -> dict[Label, T]:
    """The assembly's names stand. Where the instance repeats one, its own name goes in front."""
    labelled: dict[Label, T] = {}
    taken: set[str] = set()
    for scope, own in groups.items():
        for name, members in own.items():
            labelled[Label(None, f"{scope.name}.{name}" if name.upper() in taken else name)] = members
        taken |= {name.upper() for name in own}
    return labelled


def _sets_of(scope: _Scope, tables: list[Elements]) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """The sets of nodes, and those of elements.

    CAE saves a set as both. Of a region the elements are kept, and of an edge or a face the nodes.
    """
    node_sets, element_sets = scope.shown(_NODES), scope.shown(_ELEMENTS)
    for name in node_sets.keys() & element_sets.keys():
        members = [table.nodes[np.isin(table.numbers, element_sets[name])] for table in tables]
        are_marked = [np.isin(nodes, node_sets[name]) for nodes in members]
        if all(own.all() for own in are_marked):
            del node_sets[name]
        elif all(own.any(axis=1).all() for own in are_marked):
            del element_sets[name]
    return node_sets, element_sets


def _boundaries(
    scope: _Scope, node_sets: dict[str, Indices], tables: list[Elements]
) -> dict[str, list[Indices]]:
    """The sets of nodes, and the surfaces. A row of a surface that names no elements stands for all."""
    boundaries = {name: [nodes] for name, nodes in node_sets.items()}
    surfaces: dict[str, list[Indices]] = defaultdict(list)
    for card in scope.surfaces:
        name = card.options["NAME"]
        if card.option("TYPE") == "NODE":
            nodes = [node for row in card.rows for node in scope.members(_NODES, row[0])]
            boundaries[name] = [np.array(nodes, dtype=np.int64)]
            continue
        by_face: dict[str, list[int]] = defaultdict(list)
        for entry, face in ([*row, ""][:2] for row in card.rows):
            if entry:
                by_face[face.upper()] += scope.members(_ELEMENTS, entry)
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


def _are_free(faces: list[Indices]) -> list[Mask]:
    """For each table of faces, which of them are listed only once among all."""
    keys = [[frozenset(face) for face in table.tolist()] for table in faces]
    counts = Counter(key for table in keys for key in table)
    return [np.array([counts[key] == 1 for key in table]) for table in keys]
