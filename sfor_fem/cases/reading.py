"""From a file to its tables. Nothing here needs NumPy or MPI, so that a mistyped key is answered at once."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

from pydantic import ValidationError

from ..errors import InputError
from ..limits import MAX_CASE_BYTES
from ..text import decoded, read_bytes
from . import toml
from .schema import MisplacedKey, Tables

# A file for the exact scheme names no steps. Another scheme that is set in its place must be as accurate.
_EXACT_ACCURACY: Final = 1e-8


def read_tables(path: Path, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """The file's tables with the overrides applied. Their keys are checked, and their values not yet."""
    raw = toml.parsed(decoded(read_bytes(path, MAX_CASE_BYTES)), path)
    was_exact = _is_exact(raw)
    toml.apply_overrides(raw, overrides)
    sizes = (toml.entry(raw, *key.split(".")) for key in ("time.steps", "time.tolerance", "output.accuracy"))
    if was_exact and not _is_exact(raw) and all(size is None for size in sizes):
        toml.apply_overrides(raw, [f"time.tolerance={_EXACT_ACCURACY}"])
    try:
        Tables.model_validate(raw)
    except ValidationError as error:
        for problem in error.errors():
            if isinstance(_cause(problem), MisplacedKey):
                raise InputError(_worded(problem)) from None
    return raw


def _is_exact(raw: dict[str, Any]) -> bool:
    return str(toml.entry(raw, "time", "scheme")).strip().lower() == "exact"


def checked_tables(raw: dict[str, Any], parameters: Any) -> Tables:
    """`parameters.number` works out each number that is given as an expression."""
    try:
        return Tables.model_validate(raw, context=parameters)
    except ValidationError as error:
        # A wrong value may explain a missing one.
        problem = min(error.errors(), key=lambda problem: problem["type"] == "missing")
        raise InputError(_worded(problem)) from None


def _cause(problem: Any) -> Exception | None:
    return problem.get("ctx", {}).get("error")


def _worded(problem: Any) -> str:
    cause = _cause(problem)
    parts = [*problem["loc"], *([cause.key] if isinstance(cause, MisplacedKey) else [])]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    if problem["type"] == "missing":
        return f"{key}: this {'table' if len(parts) == 1 else 'key'} is required"
    return f"{key}: {cause or problem['msg'][0].lower() + problem['msg'][1:]}"
