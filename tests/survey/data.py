"""Data on the unit square, and what a survey of them demands."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from sfor_fem.formulas import functions
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.tables import table_function
from sfor_fem.spatial.data import DataReader
from sfor_fem.survey.examination import examine

SQUARE = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
V = fem.functionspace(SQUARE, ("Lagrange", 1))
t, u, v = fem.Constant(SQUARE, 0.0), fem.Function(V), ufl.TestFunction(V)
X = ufl.SpatialCoordinate(SQUARE)
x, y = X


def table(values, keys):
    return table_function("table", np.array(keys, dtype=float), np.array(values, dtype=float), linear=True)


def on(test):
    return ufl.conditional(test, 1.0, 0.0)


def mod(value, period):
    return value - period * functions.FLOOR(value / period)


def surveyed(data, end=1.0, **options):
    clock = Clock(t)
    data = DataReader(V, clock, end, time_is_shared=True).expression("source", data)
    return examine([data * v], clock, SQUARE, end, unknowns=[u], **options)


def coarsest_grid(survey):
    times, end = [0.0], survey.edges[-1]
    while times[-1] < end:
        times.append(min(times[-1] + survey.safe_step(times[-1]), end))
    return np.union1d(times, survey.breaks)


def fewest_steps(survey):
    return len(coarsest_grid(survey)) - 1


def step_at(survey, time):
    grid = coarsest_grid(survey)
    return np.diff(grid)[np.searchsorted(grid, time) - 1]
