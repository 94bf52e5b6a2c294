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


def entry(table: Any, name: str) -> Any:
    """The value of a key, however it is capitalised. None if it is absent, or if this is no table."""
    entries = table.items() if isinstance(table, dict) else ()
    return next((value for key, value in entries if key.strip().lower() == name), None)


def apply_overrides(tables: dict[str, Any], overrides: Iterable[str]) -> None:
    """Each is `table.key=VALUE`. Setting one of several alternatives drops the file's choice among them."""
    chosen: set[tuple[int, str]] = set()
    for override in overrides:
        path, equals, text = override.partition("=")
        *parents, key = re.split(r"[.\[\]]+", path.strip().rstrip("]"))
        if not equals or not key:
            raise InputError(f"--set {override}: expected table.key=VALUE")
        table: Any = tables
        for name in parents:
            table = _child(table, name, override)
        if isinstance(table, list) and len(table) == 1 and not key.isdecimal():
            table = table[0]
        if isinstance(table, list) and key.isdecimal() and int(key) < len(table):
            table[int(key)] = _value(text)
            continue
        if not isinstance(table, dict):
            raise InputError(
                f"--set {override}: {'.'.join(parents)} is not a table; number the entries of a list from 0"
            )
        if parents[:1] not in (["parameters"], ["quantities"]) and parents != ["fields"]:
            rivals = next((names for names in _ALTERNATIVES if key.lower() in names), {key.lower()})
            for name in [
                name for name in table if name.lower() in rivals and (id(table), name) not in chosen
            ]:
                del table[name]
        table[key] = _value(text)
        chosen.add((id(table), key))


def _child(parent: Any, name: str, override: str) -> Any:
    if isinstance(parent, list) and name.isdecimal() and int(name) < len(parent):
        return parent[int(name)]
    if isinstance(parent, list) and len(parent) == 1 and not name.isdecimal():
        parent = parent[0]
    if not isinstance(parent, dict):
        raise InputError(f"--set {override}: there is no entry {name!r}; number the entries of a list from 0")
    if name in parent:
        return parent[name]
    return parent.setdefault(next((key for key in parent if key.lower() == name.lower()), name), {})


def _value(text: str) -> Any:
    try:
        return _loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        return text.strip()
