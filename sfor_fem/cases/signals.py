"""The `[tables]` of a case: from their files to functions."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..datafiles.columns import DataFile
from ..errors import InputError
from ..expressions.functions import Site
from ..expressions.operators import OPERATORS
from ..formulas.tables import TableFunction, table_function
from ..limits import MAX_DATA_BYTES
from ..meshes.files import mesh_path
from ..parallel import on_root
from ..text import read_bytes
from .schema import Signal

# Compiled forms keep a function for good, and a fit builds its model again and again.
_LOADED: dict[tuple[Any, ...], TableFunction] = {}


def load_table(comm: MPI.Comm, folder: Path, name: str, entry: Signal) -> TableFunction:
    if name.lower() in OPERATORS:
        raise InputError(f"{name}(...) has a meaning already; choose another name")
    path = on_root(comm, lambda: mesh_path(folder, entry.file))
    content = on_root(comm, lambda: hashlib.sha256(read_bytes(path, MAX_DATA_BYTES)).digest())
    key = (comm.py2f(), name, content, tuple(entry.columns), entry.interpolation)
    if key not in _LOADED:
        rows = on_root(comm, lambda: _rows(DataFile(path), name, entry.columns))
        _LOADED[key] = table_function(name, *rows, linear=entry.interpolation == "linear")
    _LOADED[key].values.strayed = None
    return _LOADED[key]


def _rows(file: DataFile, name: str, columns: list[str | int]) -> tuple[Array, Array]:
    key, column = _columns(file, name, columns)
    keys, values, lines = file.series(key, [column])
    is_new = np.append(True, (np.diff(keys) != 0) | (np.diff(values[:, 0]) != 0))
    keys, values, lines = keys[is_new], values[is_new, 0], lines[is_new]
    if keys[0] == keys[-1]:
        raise InputError(f"{file.path}: a table needs rows at two or more different times or places")
    # Only the order of the rows tells which way a jump goes.
    is_in_order = len(set(np.sign(np.diff(lines)))) == 1
    doubtful = np.flatnonzero(keys[2:] == keys[:-2] if is_in_order else keys[1:] == keys[:-1])
    for row in doubtful[:1]:
        raise InputError(
            f"{file.path}: lines {lines[row]} and {lines[row + 1]} give different values at "
            f"{keys[row]:.15g}; keep one, or for a jump keep two, in a file whose rows are in order"
        )
    return keys, values


def _columns(file: DataFile, name: str, given: list[str | int]) -> tuple[int, int]:
    if given:
        places = [file.index(column) for column in given]
        key, column = places if len(places) == 2 else (0, places[0])
        if key == column:
            raise InputError(f"columns: expected two different columns of {file.path}")
        return key, column
    others = [index for index in range(1, len(file.names)) if not file.is_text(index)] or [1]
    if len(others) == 1:
        return 0, others[0]
    try:
        return _columns(file, name, [name])
    except InputError:
        example = [file.names[index] or index + 1 for index in (0, others[0])]
        raise InputError(
            f"{file.path} has {len(others)} columns of values; choose one, as in "
            f"{name} = {{ file = ..., columns = {example} }}"
        ) from None


def read_table(table: TableFunction, argument: Any, site: Site) -> Any:
    """What a call in an expression becomes."""
    if not isinstance(argument, float):
        return table(argument)
    if not table.values.covers(argument):
        raise InputError(table.outside(argument))
    return np.float64(table.values(argument))


def strayed_tables(tables: Mapping[str, Any]) -> str:
    """What to add to the message of a failed solve, if a table was read outside its range."""
    for table in reversed(_LOADED.values()):
        if table.name in tables and table.values.strayed is not None:
            return f"; also, {table.outside(table.values.strayed)}"
    return ""
