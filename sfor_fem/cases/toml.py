"""Reads TOML as people type it, and applies `--set`."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from ..errors import InputError

_STRINGS_AND_COMMENTS = re.compile(r'("""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#[^\n]*)')
_WORD_PROCESSOR = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "–": "-"})
# Typed forms that TOML forbids and that have only one meaning.
_REPAIRS = (
    (r"[^\S\n]|[\u200b\ufeff]", " "),
    (r"(?<![\w.\]])\.(?=\d)", "0."),
    (r"(?<=\d)\.(?![\w.])|(?<=\d)\.(?=[eE][-+]?\d)", ".0"),
    (r"(?i)\b(true|false)\b", lambda match: match[0].lower()),
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, not a comma"),
    (r'"[^"]*\\', "write paths with / or in single quotes, because \\ starts an escape"),
    (r"=[^\"'#]*[A-Za-zπ*/^]", "words and expressions need quotes"),
)
_ALTERNATIVES = (
    {"steps", "tolerance"},
    {"omega", "hertz"},
    {"dirichlet", "neumann", "robin"},
)


def parsed(text: str, source: object) -> dict[str, Any]:
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:200])), "")
        raise InputError(f"{source}: not valid TOML: {error}, in {line[:80]!r}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{source}: not valid TOML: lists nest too deeply, or a number is too long"
        ) from None


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_with_repairs(text))


def repaired(text: str) -> str:
    """A text that `parsed` takes, as valid TOML."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return _with_repairs(text)
    return text


def _with_repairs(text: str) -> str:
    parts = _STRINGS_AND_COMMENTS.split(text.translate(_WORD_PROCESSOR))
    for pattern, replacement in _REPAIRS:
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


def typed_key(table: Any, name: str) -> str | None:
    """A key as it was typed, in any letter case. None if it is absent, or if this is no table."""
    keys = table if isinstance(table, dict) else ()
    return next((key for key in keys if key.strip().lower() == name), None)


def entry(table: Any, *path: str) -> Any:
    """The value at the end of some keys, however they are capitalised, or None."""
    for name in path:
        key = typed_key(table, name)
        table = None if key is None else table[key]
    return table


def apply_overrides(tables: dict[str, Any], overrides: Iterable[str]) -> None:
    """Each is `table.key=VALUE`. Setting one of several alternatives drops the file's choice among them."""
    already_set: set[tuple[int, str]] = set()
    for override in overrides:
        path, equals, text = override.partition("=")
        *parents, key = re.split(r"[.\[\]]+", path.strip().rstrip("]"))
        if not equals or not key:
            raise InputError(f"--set {override}: expected table.key=VALUE")
        table: Any = tables
        for name in parents:
            table = _child(table, name, override)
        table, place = _place(table, key)
        if place is None:
            raise InputError(
                f"--set {override}: {'.'.join(parents)} is not a table; number the entries of a list from 0"
            )
        # The user's own names keep their letter case, and are no alternatives to each other.
        is_own_name = parents[:1] in (["parameters"], ["quantities"]) or parents == ["fields"]
        if isinstance(table, dict) and not is_own_name:
            rivals = next((names for names in _ALTERNATIVES if key.lower() in names), {key.lower()})
            for name in [*table]:
                if name.lower() in rivals and (id(table), name) not in already_set:
                    del table[name]
        table[place] = _value(text)
        already_set.add((id(table), key))


def _place(parent: Any, name: str) -> tuple[Any, Any]:
    """The list or the table that a name indexes, and the index or None. A list of one needs no number."""
    if isinstance(parent, list) and name.isdecimal():
        return parent, int(name) if int(name) < len(parent) else None
    if isinstance(parent, list) and len(parent) == 1:
        parent = parent[0]
    return parent, name if isinstance(parent, dict) else None


def _child(parent: Any, name: str, override: str) -> Any:
    parent, place = _place(parent, name)
    if place is None:
        raise InputError(f"--set {override}: there is no entry {name!r}; number the entries of a list from 0")
    if isinstance(parent, list) or name in parent:
        return parent[place]
    return parent.setdefault(typed_key(parent, name.lower()) or name, {})


def _value(text: str) -> Any:
    try:
        return _loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        return text.strip()
