"""Puts off the slow imports, so that help, examples and mistyped keys are answered at once."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import environment

# What mpirun, mpiexec, srun and their kin put into the environment of a rank.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "MV2_COMM_", "PALS_", "ALPS_", "SLURM_STEP_")


def world() -> Any:
    """All ranks, or None for a process that is alone and has not started MPI yet."""
    if "mpi4py.MPI" not in sys.modules and not any(
        name.startswith(_LAUNCHER_VARIABLES) for name in os.environ
    ):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


def is_first_rank() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


@contextmanager
def importing_solver() -> Iterator[None]:
    """A command imports the modules that need DOLFINx inside this block."""
    is_first_time = "dolfinx" not in sys.modules
    # Imports make many objects and no garbage; looking through them is a fifth of the start-up.
    gc.disable()
    try:
        environment.prepare()
        # PETSc would report a crash when a pipe is closed, as by `head`. Python raises an error instead.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        yield
    finally:
        if is_first_time:
            gc.freeze()
        gc.enable()
