"""Rewords the messages of the Python API, which start with a keyword, for the user of a case file."""

import re
from collections.abc import Mapping

from .schema import SolverTable, Tables, TimeTable

# Where each Python keyword stands in a case file.
_CASE_KEYS = {
    **{key: f"equation.{key}" for key in ("alpha", "source", "singular_source", "nonlinear", "lower_terms")},
    **{key: f"time.{key}" for key in TimeTable.model_fields},
    **{key: f"solver.{key}" for key in SolverTable.model_fields},
    "laplacian_power": "equation.laplacian_power",
    "stiffness": "equation.diffusion or reaction",
    "initial_value": "initial.value",
    "initial_velocity": "initial.velocity",
    "F": "equation",
    "Dt": "equation",
    "bcs": "boundary",
    "V": "domain",
    "omega": "frequency",
}


def in_case_terms(message: str, tables: Tables, parts: Mapping[str, tuple[int, ...]]) -> str:
    """With the file's keys and field names. `parts` has the sub-spaces of each field."""
    names = [name for name, own in parts.items() for _ in own] if tables.fields else []
    numbered = {f"field {index}": name for index, name in enumerate(names)}
    message = re.sub(r"\bfield \d+\b", lambda match: numbered.get(match[0], match[0]), message)
    match = re.match(r"(\w+)(?:\[(\d+)\])?(?=(?:\.\w+)?: )", message)
    if match is None or match[1] not in _CASE_KEYS:
        return message
    keyword, rest = match[1], message[match.end() :]
    key, index = _CASE_KEYS[keyword], None if match[2] is None else int(match[2])
    if keyword == "bcs" and index is not None:
        # An entry has become one condition for each sub-space of its fields.
        held = [number for number, entry in enumerate(tables.boundary) if entry.dirichlet]
        origins = [number for number in held for field in tables.fields_at(number) for _ in parts[field]]
        return f"boundary[{origins[index]}].dirichlet{rest}"
    if names and key.startswith(("initial.", "equation")):
        key = _field_key(key, index, names)
    elif index is not None:
        key += f"[{index}]"
    if keyword == "source" and any(entry.dirichlet is None for entry in tables.boundary):
        key += " or a boundary flux"
    return key + rest


def _field_key(key: str, index: int | None, names: list[str]) -> str:
    """Where a key of `[initial]` or `[equation]` stands under `[fields]`. A * is a field that is unknown."""
    name = names[0] if len(set(names)) == 1 else "*"
    if key.startswith("equation"):
        return f"fields.{name}.equation"
    return f"fields.{name if index is None else names[index]}.{key.removeprefix('initial.')}"
