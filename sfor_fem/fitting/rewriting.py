"""The fitted case file: the user's own text with other values, and its comments and layout as they were."""

import copy
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..cases import toml
from ..errors import InputError
from ..examples import BUNDLED
from ..text import resolved_path


def rewritten(text: str, wanted: dict[str, Any]) -> str:
    """A text that holds the `wanted` tables, and differs from `text` only where they do."""
    import tomlkit

    document = tomlkit.parse(toml.repaired(text))
    _update(document, document.unwrap(), wanted)
    edited = tomlkit.dumps(document)
    # Among dotted keys, the header of a new table would also claim the keys that follow it.
    with suppress(InputError):
        if toml.parsed(edited, "") == wanted:
            return edited
    return tomlkit.dumps(wanted)


def _update(container: Any, old: Any, new: Any) -> None:
    """`container` is a table or a list of the document, which holds `old` and is to hold `new`."""
    if isinstance(old, dict):
        for key in old.keys() - new.keys():
            del container[key]
    for key in new if isinstance(new, dict) else range(len(new)):
        before = old.get(key) if isinstance(old, dict) else old[key]
        if _have_one_shape(before, new[key]):
            _update(container[key], before, new[key])
        elif before != new[key] or type(before) is not type(new[key]):
            container[key] = new[key]


def _have_one_shape(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_have_one_shape, old, new))
    return isinstance(old, dict) and isinstance(new, dict)


def seen_from(folder: Path, home: Path, raw: dict[str, Any]) -> dict[str, Any]:
    """The tables of a case file in `home`, with its relative paths changed so that they hold in `folder`."""
    raw = copy.deepcopy(raw)
    domain, tables = toml.entry(raw, "domain") or {}, toml.entry(raw, "tables") or {}
    places = [(domain, toml.typed_key(domain, "file")), (domain, toml.typed_key(domain, "facets"))]
    for name, entry in tables.items():
        places.append((entry, toml.typed_key(entry, "file")) if isinstance(entry, dict) else (tables, name))
    for table, key in places:
        typed = table.get(key)
        if typed is not None and not typed.startswith((BUNDLED, "~")) and not os.path.isabs(typed):
            path = resolved_path(home, typed)
            table[key] = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    return raw
