"""Dirichlet values that differ from the initial data, against the Laplace transform of the exact solution."""

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from sfor_fem import Dt
from sfor_fem.analysis.probes import Probes

from ..problems import COMM
from .discretised import discretised

V = fem.functionspace(mesh.create_unit_interval(COMM, 12), ("Lagrange", 4))
u, v, t = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
START, SPEED, END = 0.25, 0.5, 0.4


def cole_davidson(s):
    return (1 + s) ** 0.6 - 1


# Each operator, and its transform from that of its operand, which starts at START with the velocity SPEED.
KERNELS = {
    "Dt": (lambda f: Dt(f, 0.5), lambda s, f: s**0.5 * (f - START / s)),
    "whole": (Dt, lambda s, f: s * f - START),
    "RL": (lambda f: sf.RL(f, 0.4), lambda s, f: s**0.4 * f),
    "integral": (lambda f: sf.RL(f, -0.4), lambda s, f: s**-0.4 * f),
    "tempered": (lambda f: sf.tempered(f, 0.6, 2), lambda s, f: (s + 2) ** 0.6 * (f - START / (s + 2))),
    "prony": (lambda f: sf.prony(f, [2], [3]), lambda s, f: 2 / (s + 3) * (s * f - START)),
    "distributed": (
        lambda f: sf.distributed(f, 1, 0, 1),
        lambda s, f: (s - 1) / mpmath.log(s) * (f - START / s),
    ),
    "symbol": (lambda f: sf.memory(f, cole_davidson), lambda s, f: cole_davidson(s) * (f - START / s)),
    "above 1": (lambda f: Dt(f, 1.3), lambda s, f: s**1.3 * (f - START / s - SPEED / s**2)),
}


def left(x):
    return np.isclose(x[0], 0)


def exact(name, order, held, x):
    """D^order u = (u + K u / 2)'' with u(0, t) given, and no flux at x = 1."""
    remembered = KERNELS[name][1]

    def transform(s):
        rest = START / s + (order > 1) * SPEED / s**2
        rate = mpmath.sqrt(s**order / (1 + (remembered(s, 1) - remembered(s, 0)) / 2))
        return rest + (held(s) - rest) * mpmath.cosh(rate * (1 - x)) / mpmath.cosh(rate)

    return float(mpmath.invertlaplace(transform, END))


def solved(name, order, value, **options):
    flux = u.dx(0) + KERNELS[name][0](u.dx(0)) / 2
    equation = sf.Equation(
        (Dt(u, order) * v + flux * v.dx(0)) * ufl.dx,
        u,
        initial_value=START,
        initial_velocity=SPEED if order > 1 else None,
        bcs=[sf.DirichletBC(value, left)],
        time=t,
    )
    return Probes(V, [[0.3]])(sf.solve(equation, end=END, **options).u)[0]


@pytest.mark.parametrize("engine", ["condensed", "krylov"])
@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_feels_the_jump(name, engine):
    order = 1.5 if name == "above 1" else 1
    found = solved(name, order, 1, tolerance=1e-7, engine=engine)
    assert found == pytest.approx(exact(name, order, lambda s: 1 / s, 0.3), abs=1e-6)


@pytest.mark.parametrize("engine", ["mixed", "condensed", "krylov"])
@pytest.mark.parametrize(("scheme", "error"), [("l1", 2e-3), ("alikhanov", 2e-4), ("radau", 1e-5)])
@pytest.mark.parametrize("order", [0.8, 1.5])
def test_every_scheme_and_engine_feels_the_jump(order, scheme, error, engine):
    found = solved("Dt", order, 1, steps=30 if scheme == "radau" else 128, scheme=scheme, engine=engine)
    assert found == pytest.approx(exact("Dt", order, lambda s: 1 / s, 0.3), abs=error)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("engine", ["condensed", "krylov"])
@pytest.mark.parametrize("options", [{"tolerance": 1e-7}, {"steps": 256}], ids=["radau", "alikhanov"])
def test_a_slope_that_differs_from_the_velocity_is_felt(options, engine):
    found = solved("above 1", 1.5, START - 2 * t, engine=engine, **options)
    expected = exact("above 1", 1.5, lambda s: START / s - 2 / s**2, 0.3)
    assert found == pytest.approx(expected, abs=1e-6 if "tolerance" in options else 1e-3)


@pytest.mark.ranks(2)
def test_a_derivative_in_another_fields_equation_feels_the_jump():
    """A sponge is squeezed by 1. Its pressure obeys the heat equation, from the value 1, but for its mean."""
    W = fem.functionspace(V.mesh, ("Lagrange", 3, (2,)))
    both, (q, z) = fem.Function(W), ufl.TestFunctions(W)
    p, w = ufl.split(both)
    F = (Dt(w.dx(0)) * q + p.dx(0) * q.dx(0) + (w.dx(0) - p) * z.dx(0)) * ufl.dx
    bcs = [sf.DirichletBC((0, 0), left), sf.DirichletBC(-1, lambda x: x[0] > 0.99, component=1)]
    solution = sf.solve(sf.Equation(F, both, bcs=bcs), end=0.1, tolerance=1e-6)

    def transform(s):
        rate = mpmath.sqrt(s)
        return rate / mpmath.tanh(rate) * (1 - 1 / mpmath.cosh(rate)) / s

    expected = float(mpmath.invertlaplace(transform, 0.1))
    assert Probes(W, [[1.0]])(solution.u)[0, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("is_nonlinear", [False, True])
def test_a_plain_derivative_in_another_fields_equation_feels_the_jump(is_nonlinear):
    """b is insulated, and takes up all that a gains."""
    W = fem.functionspace(V.mesh, ("Lagrange", 2, (2,)))
    both, (p, q) = fem.Function(W), ufl.TestFunctions(W)
    a, b = ufl.split(both)
    share = 1 + 1e-30 * b if is_nonlinear else 1
    F = (Dt(a) * p + a.dx(0) * p.dx(0) + (Dt(b) - share * Dt(a)) * q + b.dx(0) * q.dx(0)) * ufl.dx
    solution = sf.solve(
        sf.Equation(F, both, bcs=[sf.DirichletBC(1, left, component=0)]), end=9, tolerance=1e-6
    )
    assert Probes(W, [[0.5]])(solution.u)[0] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.fails_without("spatial.boundary.SAME_VALUE", 0.0, case="0-False")
@pytest.mark.fails_without("spatial.initial._SAME_SLOPE", 0.0, case="0-False")
@pytest.mark.fails_without("spatial.boundary.SLOPE_STEP", 1e-3, case="0-False")
@pytest.mark.parametrize(("offset", "jumps"), [(0, False), (1e-3, True)])
def test_rounding_is_no_jump(offset, jumps):
    """A jump costs L1 and Alikhanov's formula their order, and released checkpoints their history."""
    (x,), held = ufl.SpatialCoordinate(V.mesh), sf.DirichletBC(ufl.exp(t) - 1 + offset)
    F = (Dt(u, 1.5) * v + Dt(u.dx(0), 1.2) * v.dx(0)) * ufl.dx
    equation = sf.Equation(F, u, initial_value=ufl.sin(np.pi * x), initial_velocity=1, bcs=[held], time=t)
    assert discretised(equation).initial.jumps == jumps


@pytest.mark.fails_without("spatial.boundary._UNSETTLED_SLOPE", 1e9)
def test_a_boundary_value_that_starts_with_no_slope_is_no_jump_in_the_velocity():
    """A difference quotient is not 0 there, but it does not settle."""
    F = (Dt(u, 1.5) * v + Dt(u.dx(0), 1.2) * v.dx(0)) * ufl.dx
    equation = sf.Equation(F, u, initial_value=0, bcs=[sf.DirichletBC(t**2)], time=t)
    assert not discretised(equation).initial.jumps
