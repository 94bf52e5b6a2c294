"""Helpers that keep the ranks in step, above all when only one of them fails."""

import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

import numpy as np

from .arrays import Array

T = TypeVar("T")


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1 and on_any_rank(comm, failure is not None):
        shared = comm.allgather(None if failure is None else _portable(failure))
        failure = failure or next(error for error in shared if error is not None)
    if failure is not None:
        raise failure


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give its result or its error to every rank."""
    result = None
    with collectively(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def on_any_rank(comm: MPI.Comm, flag: object) -> bool:
    return bool(comm.allreduce(bool(flag), MPI.LOR) if comm.size > 1 else flag)


def summed(comm: MPI.Comm, local: Array | float) -> Array:
    """The entrywise sum over all ranks."""
    total = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, total)
    return total


def maxima(comm: MPI.Comm, local: Array) -> Array:
    """The entrywise maximum over all ranks."""
    most = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, most, MPI.MAX)
    return most


def largest(comm: MPI.Comm, local: Array) -> float:
    """The largest magnitude on any rank; infinite if any entry is not finite."""
    size = float(np.abs(local).max(initial=0.0))
    size = np.inf if math.isnan(size) else size
    return comm.allreduce(size, MPI.MAX) if comm.size > 1 else size


def length(comm: MPI.Comm, vector: Array) -> float:
    """The Euclidean norm over all ranks, safe where squares would underflow or overflow."""
    scale = largest(comm, vector)
    if not 0 < scale < np.inf:
        return scale
    unit = vector / scale
    return scale * float(np.sqrt(summed(comm, unit @ unit)))
