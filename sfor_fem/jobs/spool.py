"""The fields that were output so far, in a file that only grows.

A killed run can leave HDF5 and ADIOS2 files torn. A resumed run writes them anew from this one.
"""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import collectively, on_root
from ..restart.layout import Layout


class Spool:
    """Holds fields in the order of the checkpoint's layout.

    Attributes:
        mark: The number of fields and their checksum, which a checkpoint records.
    """

    def __init__(self, comm: MPI.Comm, path: Path, layout: Layout, unknowns: int) -> None:
        self._comm, self._path, self._layout, self._bytes = comm, path, layout, 8 * unknowns
        self.mark = [0, 0]

    def append(self, values: Array) -> None:
        data = self._layout.gather(values).astype("<f8").tobytes()

        def write() -> int:
            with open(self._path, "r+b" if self.mark[0] else "wb") as file:
                file.seek(self.mark[0] * self._bytes)
                file.write(data)
            return zlib.crc32(data, self.mark[1])

        self.mark = [self.mark[0] + 1, on_root(self._comm, write)]

    def sync(self) -> None:
        def flush() -> None:
            with open(self._path, "ab") as file:
                os.fsync(file.fileno())

        on_root(self._comm, flush)

    def rewind(self, mark: list[int]) -> None:
        """Go back to a checkpoint's mark, if the file still holds those fields."""

        def verify() -> None:
            checksum = 0
            for index in range(mark[0] if self._path.exists() else 0):
                checksum = zlib.crc32(self._read(index), checksum)
            if checksum != mark[1]:
                raise InputError(
                    f"checkpoint: {self._path}, which holds the earlier outputs, is damaged or missing"
                )

        on_root(self._comm, verify)
        self.mark = mark

    def replay(self) -> Iterator[Array]:
        for index in range(self.mark[0]):
            data = b""
            with collectively(self._comm):
                if self._comm.rank == 0:
                    data = self._read(index)
            yield self._layout.scatter(np.frombuffer(data, "<f8"))

    def _read(self, index: int) -> bytes:
        with open(self._path, "rb") as file:
            file.seek(index * self._bytes)
            return file.read(self._bytes)
