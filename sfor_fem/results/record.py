"""`run.json`: the resolved settings, the versions, and how the run ended."""

import functools
import importlib.metadata
import json
import math
import platform
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import petsc4py
import scipy
import ufl

from ..cases.case import CaseFile
from ..restart.archive import replacing

RECORD_FILE = "run.json"


@functools.cache
def versions() -> dict[str, str]:
    return {
        "sfor-fem": importlib.metadata.version("sfor-fem"),
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (dolfinx, ufl, petsc4py, np, scipy)},
        "mpi": " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split()),
    }


def resolved_settings(case: CaseFile) -> dict[str, Any]:
    """The case with its overrides and defaults filled in."""
    tables, settings = case.tables.model_dump(exclude_none=True), case.settings
    if settings.kind == "time":
        tables["time"] |= {"scheme": settings.scheme, "formulation": settings.formulation}
        tables["time"]["grading"] = settings.grading or "auto"
        tables["output"]["times"] = case.times.tolist()
    if case.fixed_degree is None:
        del tables["domain"]["degree"]
    tables["solver"] |= {"engine": settings.engine, "history": settings.history}
    if case.tables.fields is not None:
        del tables["initial"]
    return tables


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""

    def strict(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {key: strict(item) for key, item in entry.items()}
        if isinstance(entry, list | tuple):
            return [strict(item) for item in entry]
        return None if isinstance(entry, float) and not math.isfinite(entry) else entry

    try:
        return json.dumps(value, indent=indent, allow_nan=False)
    except ValueError:
        return json.dumps(strict(value), indent=indent)


def write_json(path: Path, value: Any, indent: int | None = None) -> None:
    with replacing(path) as file:
        file.write((to_json(value, indent) + "\n").encode())


def read_json(path: Path) -> dict[str, Any]:
    """Empty if there is no object that can be read."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def is_record_of(record: dict[str, Any], case: CaseFile) -> bool:
    """Whether a run solved this case, by whichever engine, and whatever files it was asked to write."""
    earlier, current = record.get("settings"), json.loads(to_json(resolved_settings(case)))
    if not isinstance(earlier, dict):
        return False
    if "time" in current and current["time"]["scheme"] == "auto":
        # Earlier releases recorded their own default.
        current["time"]["scheme"] = earlier.get("time", {}).get("scheme")
    for key in ("fields", "plot"):
        current["output"].pop(key, None)
        if key in earlier.get("output", {}):
            current["output"][key] = earlier["output"][key]
    return all(earlier.get(name) == current[name] for name in current.keys() - {"solver"})
