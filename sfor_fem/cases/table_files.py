"""The `[tables]` of a case: from their files to functions."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..datafiles.columns import Column
from ..datafiles.files import Chosen, open_table
from ..errors import InputError, naming, warn
from ..formulas.tables import TableFunction, table_function
from ..limits import MAX_DATA_BYTES
from ..parallel import on_root
from ..text import read_bytes, resolved_path
from .schema import TableFile

# Compiled forms keep a function for good, and a fit builds its model again and again.
_LOADED: dict[tuple[Any, ...], TableFunction] = {}


def load_tables(comm: MPI.Comm, folder: Path, entries: Mapping[str, TableFile]) -> dict[str, TableFunction]:
    tables = {}
    for name, entry in entries.items():
        with naming(f"tables.{name}"):
            tables[name] = _loaded(comm, folder, name, entry)
    return tables


def _loaded(comm: MPI.Comm, folder: Path, name: str, entry: TableFile) -> TableFunction:
    path = on_root(comm, lambda: resolved_path(folder, entry.file))
    content = on_root(comm, lambda: hashlib.sha256(read_bytes(path, MAX_DATA_BYTES)).digest())
    key = (comm.py2f(), name, content, tuple(entry.columns), entry.interpolation)
    if key not in _LOADED:
        keys, values, found = on_root(comm, lambda: _rows(open_table(path, entry.columns), name))
        for warning in found:
            warn(warning)
        _LOADED[key] = table_function(name, keys, values, linear=entry.interpolation == "linear")
    _LOADED[key].values.strayed = None
    return _LOADED[key]


def _rows(chosen: Chosen, name: str) -> tuple[Array, Array, list[str]]:
    file, (key, column) = chosen.table, _columns(chosen, name)
    keys, values, lines = file.series(key, [column])
    is_new = np.append(True, (np.diff(keys) != 0) | (np.diff(values[:, 0]) != 0))
    keys, values, lines = keys[is_new], values[is_new, 0], lines[is_new]
    if keys[0] == keys[-1]:
        raise InputError(f"{file.path}: a table needs rows at two or more different times or places")
    # Only the order of the rows tells which way a jump goes.
    is_in_order = len(set(np.sign(np.diff(lines)))) == 1
    clashes = np.flatnonzero(keys[2:] == keys[:-2] if is_in_order else keys[1:] == keys[:-1])
    for row in clashes[:1]:
        raise InputError(
            f"{file.path}: lines {lines[row]} and {lines[row + 1]} give different values at "
            f"{keys[row]:.15g}; keep one, or for a jump keep two, in a file whose rows are in order"
        )
    return keys, values, chosen.warnings


def _columns(chosen: Chosen, name: str) -> tuple[Column, Column]:
    file = chosen.table
    first, *others = file.usual_columns()
    columns = chosen.columns or others
    if not chosen.columns and len(others) > 1:
        try:
            columns = [file.column(name)]
        except InputError:
            example = [file.names[place] or place + 1 for place, _ in (first, others[0])]
            raise InputError(
                f"{file.path} has {len(others)} columns of values; choose one, as in "
                f"{name} = {{ file = ..., columns = {example} }}"
            ) from None
    key, column = columns if len(columns) == 2 else (first, columns[0])
    if key.place == column.place:
        raise InputError(f"columns: expected two different columns of {file.path}")
    return key, column


def strayed_tables(tables: Mapping[str, Any]) -> str:
    """What to add to the message of a failed solve, if a table was read outside its range."""
    for table in reversed(_LOADED.values()):
        if table.name in tables and table.values.strayed is not None:
            return f"; also, {table.outside(table.values.strayed)}"
    return ""
