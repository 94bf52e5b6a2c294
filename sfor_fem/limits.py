"""Stated limits, set above real use, and the check against the machine's memory."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from .errors import InputError

MAX_STEPS: Final = 10_000_000
MAX_CELLS: Final = 200_000_000
MAX_DEGREE: Final = 10
# For a mesh that the solver chooses: its unknowns by dimension, and the rounds of the search.
MAX_ADAPTED_UNKNOWNS: Final = {1: 200_000, 2: 600_000, 3: 200_000}
MAX_ROUNDS: Final = 40
FINEST_ACCURACY: Final = 1e-12
# With a fractional derivative in space, whose matrix is dense.
MAX_DENSE_UNKNOWNS: Final = 2_000
MAX_OUTPUT_TIMES: Final = 1_000_000
MAX_FIELDS: Final = 100
MAX_PROBES: Final = 100_000
MAX_QUANTITIES: Final = 1_000
MAX_SWEEP_RUNS: Final = 10_000
MAX_BREAKS: Final = 20_000
MAX_PERIODS: Final = 1_000_000
MAX_CASE_BYTES: Final = 4 * 2**20
MAX_MESH_BYTES: Final = 8 * 2**30
MAX_DATA_BYTES: Final = 64 * 2**20
MAX_DATA_LINES: Final = 2_000_000
MAX_EXPRESSION_LENGTH: Final = 20_000
MAX_EXPRESSION_DEPTH: Final = 60

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Any machine has this much, so a small run need not read the limits or ask the other ranks.
_TRIFLE_BYTES: Final = 2**26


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
