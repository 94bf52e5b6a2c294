"""Stated limits, set above real use, and the check against the machine's memory."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import InputError

MAX_STEPS = 10_000_000
MAX_CELLS = 200_000_000
MAX_DEGREE = 10
# For a mesh that the solver chooses: its unknowns by dimension, and the rounds of the search.
MAX_ADAPTED_UNKNOWNS = {1: 200_000, 2: 600_000, 3: 200_000}
MAX_ROUNDS = 40
FINEST_ACCURACY = 1e-12
# With a fractional derivative in space, whose matrix is dense.
MAX_DENSE_UNKNOWNS = 2_000
MAX_OUTPUT_TIMES = 1_000_000
MAX_FIELDS = 100
MAX_PROBES = 100_000
MAX_QUANTITIES = 1_000
MAX_SWEEP_RUNS = 10_000
MAX_BREAKS = 20_000
MAX_PERIODS = 1_000_000
MAX_CASE_BYTES = 4 * 2**20
MAX_MESH_BYTES = 8 * 2**30
MAX_DATA_BYTES = 64 * 2**20
MAX_DATA_LINES = 2_000_000
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 60

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Less than this is not worth asking about.
_TRIFLE_BYTES = 2**26


def machine_memory() -> int:
    """Bytes of memory on this machine, or the limit of a container or a batch job if that is lower."""
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_control_group_limits()])


def _control_group_limits() -> Iterator[int]:
    """A process is bound by its own group and by all those above it."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = _ALL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _ALL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((root / folder / name).read_text())


def _process_memory() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave to this process."""
    left = math.inf
    for kind, usage in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            import psutil

            used = getattr(psutil.Process().memory_info(), usage, 0)
            left = min(left, max(limit - used, 0))
    return left


def available_memory(comm: Any) -> float:
    """The bytes that all ranks together can take. Every rank must call it, and gets the same answer."""
    # The limits above are needed before MPI has started.
    from mpi4py import MPI

    machines = set(comm.allgather(MPI.Get_processor_name()))
    smallest_machine = comm.allreduce(machine_memory(), MPI.MIN)
    smallest_process = comm.allreduce(_process_memory(), MPI.MIN)
    return min(len(machines) * smallest_machine, comm.size * smallest_process)


def require_memory(comm: Any, total_bytes: float, what: str, advice: str) -> None:
    """Refuse, on every rank, an allocation that is spread over the ranks and cannot fit."""
    if total_bytes > _TRIFLE_BYTES and total_bytes > (available := available_memory(comm)):
        raise InputError(
            f"{what} would need about {total_bytes / 2**30:,.1f} GiB of memory, "
            f"and there are {available / 2**30:,.1f} GiB; {advice}"
        )
