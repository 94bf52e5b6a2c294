"""Prints the largest H1 distance between the fields of `auto` and `condensed` on square.toml.

python -m benchmarks.agreement CELLS
"""

import sys

from mpi4py import MPI

import ufl

import sfor_fem as sf
from sfor_fem.cases.build import build_domain, build_model
from sfor_fem.cases.case import read_case
from tests.problems import norm

from .processes import FOLDER

if __name__ == "__main__":
    case = read_case(MPI.COMM_WORLD, FOLDER / "square.toml", [f"domain.cells={sys.argv[1]}"])
    problem = build_model(case, build_domain(MPI.COMM_WORLD, case)).problem
    runs = (
        sf.solve(problem, save_at=case.times, engine=name, **case.options) for name in ("auto", "condensed")
    )
    print(max(norm(ufl.grad(a - b), problem.V) for a, b in zip(*(run.saved for run in runs), strict=True)))
