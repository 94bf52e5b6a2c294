"""The sets and surfaces of an Abaqus or CalculiX input file, as numbers of the mesh's nodes and elements."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from ..errors import InputError
from .abaqus_cards import Card

NODES, ELEMENTS = "NSET", "ELSET"


class Scope:
    """The names of the meshed instance, or those of the assembly around it. Letter case does not matter.

    Args:
        cards: Those of this scope.
        mesh: For `NODES` the place of each node, and for `ELEMENTS` the nodes of each element, by number.
        instance: For the assembly, the scope of the meshed instance.

    Attributes:
        sets: For `NODES` and for `ELEMENTS`, the members of each set, under its name in capitals.
        spellings: Each such name as it was first typed.
        surfaces: The cards of the surfaces that list nodes or faces.
    """

    def __init__(
        self, cards: list[Card], mesh: dict[str, dict[int, Any]], instance: "Scope | None" = None
    ) -> None:
        self.name = "" if instance else cards[0].options.get("NAME", "")
        self.sets: dict[str, dict[str, list[int]]] = {NODES: defaultdict(list), ELEMENTS: defaultdict(list)}
        self.spellings: dict[str, str] = {}
        self.surfaces = [card for card in cards if _lists_members(card)]
        self._instance, self._mesh = instance, mesh
        # Reference points and connectors belong to the assembly itself, and reuse the mesh's numbers.
        self._foreign: dict[str, set[int]] = {NODES: set(), ELEMENTS: set()}
        for card in cards:
            if card.keyword in ("NODE", "ELEMENT"):
                self._read_definitions(card)
        for card in cards:
            if card.keyword in (NODES, ELEMENTS):
                self._read_set(card)

    def members(self, kind: str, entry: str, instance: str = "") -> list[int]:
        """What an entry stands for: a number or a set, with or without its instance in front."""
        name, inner = entry.upper(), self._instance
        if inner is not None and instance:
            return inner.members(kind, entry) if instance == inner.name.upper() else []
        if name.isdecimal():
            return [] if int(name) in self._foreign[kind] else [int(name)]
        if name in self.sets[kind] or not name:
            return self.sets[kind].get(name, [])
        prefix, _, rest = entry.rpartition(".")
        if inner is not None:
            return self.members(kind, rest, prefix.upper()) if prefix else inner.members(kind, entry)
        if prefix:
            return self.members(kind, rest)
        raise InputError(f"the set {entry!r} is used before it is defined")

    def _read_definitions(self, card: Card) -> None:
        kind = NODES if card.keyword == "NODE" else ELEMENTS
        numbers = [int(row[0]) for row in card.rows if row[0]]
        if self._instance is not None:
            self._foreign[kind].update(numbers)
        self._add(kind, card.options.get(kind), numbers if self._instance is None else [])

    def _read_set(self, card: Card) -> None:
        kind, instance = card.keyword, card.option("INSTANCE")
        entries = [entry for row in card.rows for entry in row]
        if "GENERATE" in card.options:
            entries = [str(number) for row in card.rows for number in _generated(row, self._mesh[kind])]
        members = [number for entry in entries for number in self.members(kind, entry, instance)]
        if kind == NODES and ELEMENTS in card.options:
            elements = self.members(ELEMENTS, card.options[ELEMENTS], instance)
            members += [node for element in elements for node in self._mesh[ELEMENTS].get(element, ())]
        self._add(kind, card.options.get(kind), members)

    def _add(self, kind: str, name: str | None, members: list[int]) -> None:
        if name:
            self.spellings.setdefault(name.upper(), name)
            self.sets[kind][name.upper()] += members


def _lists_members(card: Card) -> bool:
    """Other surfaces are analytic, or are made from surfaces."""
    is_derived = "COMBINE" in card.options or "CROP" in card.options
    return card.keyword == "SURFACE" and card.option("TYPE") in ("", "ELEMENT", "NODE") and not is_derived


def _generated(row: list[str], existing: Collection[int]) -> Iterable[int]:
    """Decks often give a range far wider than the mesh."""
    first, last, step = [*row, "", ""][:3]
    numbers = range(int(first), int(last or first) + 1, int(step or 1) or 1)
    return numbers if len(numbers) < len(existing) else [number for number in existing if number in numbers]
