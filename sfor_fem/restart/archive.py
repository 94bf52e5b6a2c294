"""The checkpoint file: a zip of `header.json` and NumPy arrays, written by rank 0 and replaced atomically."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Final

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import collectively, on_root
from .layout import Layout

FORMAT: Final = 3
_KIND = "sfor-fem checkpoint"


@contextmanager
def replacing(path: Path) -> Iterator[Any]:
    """A binary file that takes the place of `path` once it is whole and on the disk, or else vanishes."""
    draft = path.with_name(path.name + ".part")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        # Some network file systems cannot sync a folder.
        with suppress(OSError):
            os.fsync(folder)
    finally:
        os.close(folder)


def write_archive(
    comm: MPI.Comm, path: Path, layout: Layout, header: dict[str, Any], vectors: dict[str, Array]
) -> None:
    """Raises an OSError on every rank if the file cannot be written. The old file then stays."""
    counts = {name: len(rows) for name, rows in vectors.items()}
    # A row at a time, so that rank 0 never holds the history of all ranks.
    rows = (
        (f"{name}/{index}", layout.gather(row)) for name in vectors for index, row in enumerate(vectors[name])
    )
    with collectively(comm):
        try:
            if comm.rank == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
                    text = json.dumps({"kind": _KIND, "format": FORMAT, "rows": counts, **header})
                    archive.writestr("header.json", text)
                    _write_array(archive, "nodes", layout.nodes)
                    for name, row in rows:
                        _write_array(archive, name, row)
        finally:
            # Every rank takes part in every gather, even after the disk has filled.
            for _ in rows:
                pass


def _write_array(archive: zipfile.ZipFile, name: str, values: Array) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, values, allow_pickle=False)


class ArchiveReader(ExitStack):
    """Reads a checkpoint on rank 0. The zip's checksums expose any damage."""

    def __init__(self, comm: MPI.Comm, path: Path) -> None:
        super().__init__()
        self._comm, self._path = comm, path
        self.header: dict[str, Any] = on_root(comm, self._open)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise InputError(
                f"checkpoint: {self._path} is damaged or is not a checkpoint ({error})"
            ) from None

    def _open(self) -> dict[str, Any]:
        with self._refusing_damage():
            self._archive = self.enter_context(zipfile.ZipFile(self._path))
            header = json.loads(self._archive.read("header.json"))
            if header["kind"] != _KIND or self._archive.testzip() is not None:
                raise ValueError("its checksums do not match")
            version = int(header["format"])
        if version > FORMAT:
            raise InputError(f"checkpoint: {self._path} has format {version}, which needs a newer sfor-fem")
        return header

    def array(self, name: str) -> Array:
        """The array on rank 0, and nothing elsewhere."""
        values = np.empty(0)
        with collectively(self._comm):
            if self._comm.rank == 0:
                with self._refusing_damage(), self._archive.open(f"{name}.npy") as member:
                    values = np.lib.format.read_array(member, allow_pickle=False)
        return values

    def vectors(self, layout: Layout, size: int) -> dict[str, Array]:
        vectors = {name: np.empty((count, size)) for name, count in self.header["rows"].items()}
        for name, rows in vectors.items():
            for index, row in enumerate(rows):
                row[:] = layout.scatter(self.array(f"{name}/{index}"))
        return vectors
