"""The named numbers of a case."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..limits import MAX_EXPRESSION_DEPTH
from .names import spelling
from .syntax import expression_of
from .translation import translate
from .tree import Node


class _ByRegion(InputError):
    """One number is needed, and the parameter has one for each region."""


class Parameters:
    """They may refer to each other in any order.

    Args:
        definitions: For each name a number, an expression, or a dictionary with either for each region.
        varied: The names whose values must not shape a form, not even by being 0 or 2.
    """

    def __init__(self, definitions: Mapping[str, Any], varied: Collection[str] = ()) -> None:
        self._definitions, self.varied = definitions, frozenset(varied)
        self._values = {"pi": np.pi} | ({} if "e" in definitions else {"e": np.e})
        self._pending: list[str] = []

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._definitions

    def names(self) -> list[str]:
        return [*self._values, *self._definitions]

    def __getitem__(self, name: str) -> float:
        if name in self._pending:
            raise InputError(f"{name!r} is defined in terms of itself")
        if isinstance(self._definitions.get(name), dict):
            raise _ByRegion(f"{name!r} is given by region, and cannot be used here")
        if name not in self._values:
            self._pending.append(name)
            try:
                if len(self._pending) > MAX_EXPRESSION_DEPTH:
                    raise RecursionError
                self._values[name] = self.number(self._definitions[name])
            except RecursionError:
                raise InputError("the parameters are nested too deeply") from None
            finally:
                self._pending.pop()
        return self._values[name]

    def number(self, value: Any) -> float:
        return float(translate(expression_of(value), self, {}, float))

    def resolved(self, definition: Any) -> float | dict[str, float] | str:
        """A number; or one for each region; or the text of an expression that rests on such numbers."""
        if isinstance(definition, dict):
            return {region: self.number(entry) for region, entry in definition.items()}
        try:
            return self.number(definition)
        except _ByRegion:
            return definition

    def sources(self, tree: Node) -> set[str]:
        """The parameters that a tree names, and those that they rest on in turn."""
        found: set[str] = set()
        pending = [tree]
        while pending:
            for name in {spelling(typed, self) for typed in pending.pop().names()} - found:
                if name in self._definitions:
                    found.add(name)
                    given = self._definitions[name]
                    entries = given.values() if isinstance(given, dict) else [given]
                    pending += [expression_of(entry).tree for entry in entries if isinstance(entry, str)]
        return found

    def varies(self, tree: Node) -> bool:
        return bool(self.varied and self.varied & self.sources(tree))
