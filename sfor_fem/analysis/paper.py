"""The experiments of Cen, Ou and Vong, under the conventions that reproduce their tables."""

import csv
import math
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any, Final, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

from ..control.settings import checked_settings
from ..control.simulation import Simulation
from ..errors import InputError
from ..model.conditions import DirichletBC
from ..model.problem import Problem
from .comparison import all_times, errors_against_run, on_own_grid

TABLES = range(1, 8)
# The paper's mesh, and the steps of its reference solutions.
_CELLS: Final = 100
_REFERENCE_STEPS: Final = {"l1": 2560, "alikhanov": 128}
# The paper prints five digits.
_PRINTED_ACCURACY: Final = 1e-4


class Entry(NamedTuple):
    """One number of one table. `order` is against the entry with half the steps."""

    table: int
    example: int
    formulation: str
    scheme: str
    norm: str
    alpha: float
    grading: float
    steps: int
    error: float
    order: float | None
    printed: float

    @property
    def agrees(self) -> bool:
        return math.isclose(self.error, self.printed, rel_tol=_PRINTED_ACCURACY)


def example_problem(comm: MPI.Comm, example: int, alpha: float) -> Problem:
    """Linear elements on 100 cells, with all data interpolated."""

    def hat(x: Any) -> Any:
        return np.minimum(x[0], np.pi - x[0])

    def left_half(x: Any) -> Any:
        margin = np.pi / _CELLS / 2
        return (x[0] > margin) & (x[0] < np.pi / 2 + margin)

    return Problem(
        fem.functionspace(mesh.create_interval(comm, _CELLS, [0, np.pi]), ("Lagrange", 1)),
        alpha,
        initial_value=hat,
        initial_velocity=hat if example == 1 else left_half,
        singular_source=lambda x: np.sin(x[0]),
        bcs=[DirichletBC(0)],
    )


def reproduce(comm: MPI.Comm, tables: Sequence[int]) -> Iterator[Entry]:
    for table in set(tables) - set(TABLES):
        raise InputError(f"TABLE: the paper has tables 1 to 7, not {table}")
    lines = resources.files(__package__).joinpath("printed_errors.csv").read_text().splitlines()
    for column in csv.DictReader(line for line in lines if not line.startswith("#")):
        if int(column["table"]) in tables:
            yield from _column(comm, column)


def _column(comm: MPI.Comm, column: dict[str, str]) -> Iterator[Entry]:
    example, alpha, grading = int(column["example"]), float(column["alpha"]), float(column["grading"])
    formulation, scheme = column["formulation"], column["scheme"]
    printed = [float(value) for value in column["printed"].split()]
    steps = [int(column["first_steps"]) * 2**level for level in range(len(printed))]
    problem = example_problem(comm, example, alpha)
    options = {"end": 1, "formulation": formulation, "scheme": scheme, "grading": grading}
    runs = [on_own_grid(problem, checked_settings({**options, "steps": count})) for count in steps]
    fine = checked_settings({**options, "steps": _REFERENCE_STEPS[scheme]})
    reference = Simulation(problem, fine, all_times(runs))
    # What the paper calls the H1 norm is the seminorm.
    norm, index = ("h1_semi", 1) if example == 1 else ("l2", 0)
    errors = [float(fields[0][index]) for fields in errors_against_run(runs, reference)]
    labels = int(column["table"]), example, formulation, scheme, norm, alpha, grading
    for level, error in enumerate(errors):
        order = math.log2(errors[level - 1] / error) if level else None
        yield Entry(*labels, steps[level], error, order, printed[level])
