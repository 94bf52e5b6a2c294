"""Generated problems whose Dirichlet values differ from their initial data, against the Laplace transform.

`python -m tests.model.test_generated_mismatch FIRST LAST` tries a range of seeds.
"""

import sys
import warnings

from mpi4py import MPI

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from sfor_fem.analysis.probes import Probes

V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 16), ("Lagrange", 5))
u, v, t = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
POINT = 0.37


def number(value):
    return fem.Constant(V.mesh, float(value))


def kernel(random, order):
    """An operator below this order, its symbol, and what it takes off for a unit value and velocity."""
    a, rate, high = random.uniform(0.1, 0.9) * min(order, 1), random.uniform(0.1, 5), min(order, 1)
    b = random.uniform(0.5, 1) * order

    def spread(s):
        return (s**high - 1) / mpmath.log(s)

    return [
        (lambda f: sf.Dt(f, b), lambda s: (s**b, s ** (b - 1), (b > 1) * s ** (b - 2))),
        (lambda f: sf.Dt(f, order), lambda s: (s**order, s ** (order - 1), (order > 1) * s ** (order - 2))),
        (lambda f: sf.RL(f, a), lambda s: (s**a, 0, 0)),
        (lambda f: sf.tempered(f, a, rate), lambda s: ((s + rate) ** a, (s + rate) ** (a - 1), 0)),
        (lambda f: sf.prony(f, [1], [rate]), lambda s: (s / (s + rate), 1 / (s + rate), 0)),
        (lambda f: sf.distributed(f, 1, 0, high), lambda s: (spread(s), spread(s) / s, 0)),
    ][random.integers(6)]


def error_over_tolerance(seed):
    """For D^order u = (u + c K u)'', from a straight line, with u held at x = 0 and no flux at x = 1."""
    random = np.random.default_rng(seed)
    order, c = random.choice([1, random.uniform(0.3, 1.5)]), 10 ** random.uniform(-2, 0.5)
    (operator, transforms), end = kernel(random, order), 10 ** random.uniform(-1, 0.3)
    start, tilt, held, slope, speed = random.uniform(-1, 1, 5) * [1, 1, 1, 1, order > 1]
    flux = u.dx(0) + number(c) * operator(u.dx(0))
    equation = sf.Equation(
        (sf.Dt(u, order) * v + flux * v.dx(0)) * ufl.dx,
        u,
        initial_value=number(start) + number(tilt) * ufl.SpatialCoordinate(V.mesh)[0],
        initial_velocity=number(speed) if order > 1 else None,
        bcs=[sf.DirichletBC(number(held) + number(slope) * t, lambda x: x[0] < 1e-9)],
        time=t,
    )

    def transform(s):
        symbol, of_value, _ = transforms(s)
        rate, rest = mpmath.sqrt(s**order / (1 + c * symbol)), start / s + speed / s**2
        at_left, at_right = held / s + slope / s**2 - rest, c * of_value * tilt / (1 + c * symbol) - tilt / s
        waves = at_left * mpmath.cosh(rate * (1 - POINT)) + at_right * mpmath.sinh(rate * POINT) / rate
        return rest + tilt * POINT / s + waves / mpmath.cosh(rate)

    tolerance, engine = 10.0 ** -random.integers(3, 8), random.choice(["auto", "condensed", "mixed"])
    solution = sf.solve(equation, end=end, tolerance=tolerance, engine=engine)
    error = abs(Probes(V, [[POINT]])(solution.u)[0] - float(mpmath.invertlaplace(transform, end)))
    return error / (tolerance * max(abs(start), abs(start + tilt), abs(held), abs(held + slope * end)))


@pytest.mark.parametrize("seed", range(4))
def test_tolerance_is_met(seed):
    assert error_over_tolerance(seed) < 1


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            print(seed, f"{error_over_tolerance(seed):.2g}", flush=True)
        except (sf.SolveError, sf.InputError, UserWarning) as failure:
            print(seed, failure, flush=True)
