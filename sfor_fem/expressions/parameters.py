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
        taken: The other names of the case.
    """

    def __init__(
        self, definitions: Mapping[str, Any], varied: Collection[str] = (), taken: Collection[str] = ()
    ) -> None:
        self.has_imaginary_unit = "i" not in (*definitions, *taken)
        self._definitions, self._varied = definitions, frozenset(varied)
        self._values: dict[str, float | complex] = {"pi": np.pi}
        if "e" not in definitions:
            self._values["e"] = np.e
        self._pending: list[str] = []

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._definitions

    def names(self) -> list[str]:
        return [*self._values, *self._definitions]

    def __getitem__(self, name: str) -> float | complex:
        if name in self._pending:
            raise InputError(f"{name!r} is defined in terms of itself")
        if isinstance(self._definitions.get(name), dict):
            raise _ByRegion(f"{name!r} is given by region, and cannot be used here")
        if name not in self._values:
            self._pending.append(name)
            try:
                if len(self._pending) > MAX_EXPRESSION_DEPTH:
                    raise RecursionError
                self._values[name] = self._evaluated(self._definitions[name])
            except RecursionError:
                raise InputError("the parameters are nested too deeply") from None
            finally:
                self._pending.pop()
        return self._values[name]

    def _evaluated(self, value: Any) -> float | complex:
        return translate(expression_of(value), self, {}, float)

    def number(self, value: Any) -> float:
        if isinstance(number := self._evaluated(value), complex):
            raise InputError(f"expected a real number, and {value!r} is complex")
        return number

    def resolved(self, definition: Any) -> Any:
        """A real number, or one for each region. What is complex or rests on regions stays text."""
        if isinstance(definition, dict):
            return {region: self._real_or_text(entry) for region, entry in definition.items()}
        try:
            return self._real_or_text(definition)
        except _ByRegion:
            return definition

    def _real_or_text(self, definition: Any) -> Any:
        number = self._evaluated(definition)
        return number if isinstance(number, float) else definition

    def by_region(self) -> list[str]:
        """Those that are given by region, or rest on such. Each comes after those that it uses."""
        sources = {name: self.sources(Node("name", text=name)) for name in self._definitions}
        regional = {name for name, given in self._definitions.items() if isinstance(given, dict)}
        # A parameter rests on more names than any that it uses.
        return sorted(
            (name for name in sources if sources[name] & regional), key=lambda name: len(sources[name])
        )

    def trees(self, name: str) -> list[Node]:
        """Those of a parameter's definition, unless that is a plain number."""
        given = self._definitions[name]
        entries = given.values() if isinstance(given, dict) else [given]
        return [expression_of(entry).tree for entry in entries if isinstance(entry, str)]

    def sources(self, tree: Node) -> set[str]:
        """The parameters that a tree names, and those that they rest on in turn."""
        found: set[str] = set()
        pending = [tree]
        while pending:
            for name in {spelling(typed, self) for typed in pending.pop().names()} - found:
                if name in self._definitions:
                    found.add(name)
                    pending += self.trees(name)
        return found

    def varies(self, tree: Node) -> bool:
        """Whether it rests on a parameter whose value must not shape a form."""
        return bool(self._varied and self._varied & self.sources(tree))
