"""The syntax of an Abaqus or CalculiX input file: its cards, and which of them belong to the mesh."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Final, NamedTuple

from ...errors import InputError
from ...limits import MAX_MESH_BYTES
from ...text import decoded, read_bytes

_DEEPEST_INCLUDE: Final = 8
# How a line starts if it continues the options of its card.
_MORE_OPTIONS = re.compile(r"[a-z ]+=|(generate|internal|unsorted)\b", re.IGNORECASE)


class Card(NamedTuple):
    """A keyword, its options, and the entries of each line after it."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]]

    def option(self, key: str) -> str:
        """A value that is a name or a choice, which Abaqus reads in any letter case."""
        return self.options.get(key, "").upper()


class Deck(NamedTuple):
    """The cards of a file. Each instance numbers its nodes and elements from 1, and so does the assembly.

    Attributes:
        instances: For each, its own card and then those that it or its part holds. A flat file is one.
        assembly: The cards that stand outside them.
    """

    instances: list[list[Card]]
    assembly: list[Card]


def read_deck(data: bytes, folder: Path) -> Deck:
    cards = _cards(data, folder)
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    assembly: list[Card] = []
    scope = assembly
    for card in cards:
        if card.keyword == "PART":
            scope = parts[card.option("NAME")] = []
        elif card.keyword == "INSTANCE":
            scope = [card, *parts.get(card.option("PART"), [])]
            instances.append(scope)
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = assembly
        else:
            scope.append(card)
    unplaced = Card("INSTANCE", {}, [])
    if not instances:
        instances = [[unplaced, *part] for part in parts.values()]
    if any(card.keyword == "ELEMENT" for instance in instances for card in instance):
        return Deck(instances, assembly)
    return Deck([[unplaced, *cards]], [])


def _cards(data: bytes, folder: Path) -> list[Card]:
    cards = [Card("", {}, [])]
    may_continue = False
    for line in _lines(data, folder, _DEEPEST_INCLUDE):
        entries = _entries(line)
        if line.startswith("*"):
            cards.append(Card("".join(entries[0][1:].upper().split()), _options(entries[1:]), []))
        elif may_continue and _MORE_OPTIONS.match(line):
            cards[-1].options.update(_options(entries))
        else:
            cards[-1].rows.append(entries)
        may_continue = line.endswith(",") and not cards[-1].rows
    return cards


def _lines(data: bytes, folder: Path, depth: int) -> Iterator[str]:
    """Those that are no comments, with the lines of each file that a card names after that card."""
    for line in map(str.strip, decoded(data).split("\n")):
        if not line or line.startswith("**"):
            continue
        keyword = "".join(line.partition(",")[0].upper().split()) if line.startswith("*") else ""
        if keyword != "*INCLUDE":
            yield line
        if keyword in ("*INCLUDE", "*NODE", "*ELEMENT") and (name := _options(_entries(line)).get("INPUT")):
            if not depth:
                raise InputError(f"*INCLUDE is nested more than {_DEEPEST_INCLUDE} deep")
            included = read_bytes(folder / name.replace("\\", "/"), MAX_MESH_BYTES)
            yield from _lines(included, folder, depth - 1)


def _entries(line: str) -> list[str]:
    return [entry.strip().replace('"', "") for entry in line.rstrip(", \t").split(",")]


def _options(entries: list[str]) -> dict[str, str]:
    pairs = (entry.partition("=") for entry in entries)
    return {key.strip().upper(): value.strip() for key, _, value in pairs}
