"""Checks that the installed DOLFINx is usable, and makes MPI runs safe."""

import functools
import os
import sys
import time
from types import TracebackType
from typing import Final

_ADVICE = (
    "sfor-fem needs DOLFINx 0.11 with real, double-precision PETSc. In a new environment on Linux x86-64 "
    'with Python 3.12 or later, install this package with its extra: pip install ".[bundled]". Otherwise use '
    "conda (conda install -c conda-forge fenics-dolfinx=0.11 'petsc=*=real*') or the Docker image "
    "ghcr.io/fenics/dolfinx/dolfinx:v0.11.0 (source dolfinx-real-mode)."
)

# An abort ends the launcher too, which needs a moment to pass the traceback on.
_FORWARDING_SECONDS: Final = 0.3


@functools.cache
def prepare() -> None:
    """Import DOLFINx in a working order, or raise an ImportError that says what to install."""
    try:
        from mpi4py import MPI

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"DOLFINx cannot be imported ({error}). {_ADVICE}") from None
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        raise ImportError(f"This PETSc was built for {scalar.name} scalars. {_ADVICE}")
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise ImportError(f"DOLFINx {dolfinx.__version__} is too old. {_ADVICE}")
    if MPI.COMM_WORLD.size > 1:
        _abort_all_ranks_on_uncaught_errors()
        _use_one_blas_thread()


def _abort_all_ranks_on_uncaught_errors() -> None:
    from mpi4py import MPI

    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        previous(kind, error, traceback)
        sys.stderr.flush()
        time.sleep(_FORWARDING_SECONDS)
        # The other ranks may be waiting for this one in a collective call.
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = hook


def _use_one_blas_thread() -> None:
    """Ranks already fill the cores; BLAS threads on top of them spin against each other."""
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & os.environ.keys():
        import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that the limit reaches it
        import threadpoolctl

        threadpoolctl.threadpool_limits(1)
