"""Prints the table of docs/performance.md, a row at a time."""

import argparse
import importlib
import os
import subprocess
import sys
import time
import warnings

from .rows import HEADER

# Each section is a function of that name in one of these modules. It takes `trial`, and yields rows.
MODULES = {
    "whole_runs": ("answers", "units", "phases", "large", "square", "waves", "scaling", "ranks"),
    "total_error": ("total_error",),
    "solves": ("precision", "equation"),
    "versus_pycaputo": ("pycaputo", "plot"),
    "tolerance_matrix": ("radau", "alikhanov"),
}
SECTIONS = {section: module for module, sections in MODULES.items() for section in sections}


def print_rows(section: str, trial: bool) -> None:
    # The sections that judge errors judge those in time.
    warnings.filterwarnings("ignore", "the mesh is too coarse")
    module = importlib.import_module(f"benchmarks.{SECTIONS[section]}")
    for row in getattr(module, section)(trial):
        print(row, flush=True)


def run_apart(section: str, trial: bool) -> bool:
    """Each section has its own process, because one that has started MPI cannot call mpirun."""
    # pycaputo's assertions refuse systems with α > 1, and -O turns them off.
    flags = ["-O"] if SECTIONS[section] == "versus_pycaputo" else []
    code = f"from benchmarks.__main__ import print_rows; print_rows({section!r}, {trial})"
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    started = time.perf_counter()
    status = subprocess.run([sys.executable, *flags, "-c", code], env=one_thread, check=False).returncode
    outcome = "failed after" if status else "took"
    print(f"{section} {outcome} {time.perf_counter() - started:.0f} s", file=sys.stderr, flush=True)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--trial", action="store_true", help="tiny sizes, only to see that everything runs")
    options = parser.parse_args()
    if not SECTIONS.keys() >= set(options.sections):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    print(HEADER, flush=True)
    outcomes = [run_apart(section, options.trial) for section in options.sections or SECTIONS]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
