"""Ordinary differential equations, as constants on one cell for each rank."""

from functools import cache

import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from tests.problems import COMM


@cache
def _space(fields):
    return fem.functionspace(mesh.create_unit_interval(COMM, COMM.size), ("DG", 0, (fields,)))


def on(test):
    return ufl.conditional(test, 1.0, 0.0)


def equation(residuals, start):
    """`residuals` takes the time and the fields."""
    V = _space(len(start))
    u, v, t = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    u.x.array.reshape(-1, len(start))[:] = start
    F = sum(residual * v[index] for index, residual in enumerate(residuals(t, *u))) * ufl.dx
    return sf.Equation(F, u, time=t)


def solved(residuals, start, **options):
    return sf.solve(equation(residuals, start), **options)


def attempts(solution):
    return solution.statistics["total_steps"]


def final(solution):
    return solution.u.x.array[: solution.u.function_space.dofmap.bs]
