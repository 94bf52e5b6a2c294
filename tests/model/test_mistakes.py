"""Mistakes in an `Equation` are named before any step."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem import Dt
from sfor_fem.spatial import regularity

from .discretised import discretised
from .linear_systems import element, space_of

V, W = space_of(element(1)), space_of(element(1), element(1))
u, v, w, t = fem.Function(V), ufl.TestFunction(V), fem.Function(W), fem.Constant(V.mesh, 0.5)
(a, b), (p, q) = ufl.split(w), ufl.TestFunctions(W)

MISTAKES = {
    "bilinear form": lambda: sf.Equation(Dt(ufl.TrialFunction(V)) * v * dx, u),
    "the residual itself": lambda: sf.Equation(Dt(u) * v * dx == v * dx, u),
    "not linear in u; give it a field": lambda: sf.Equation(Dt(u**2) * v * dx, u),
    "another memory operator": lambda: sf.Equation(Dt(Dt(u)) * v * dx, u),
    "changes in time": lambda: sf.Equation(Dt(t * u) * v * dx, u, time=t),
    "holds the test function": lambda: sf.Equation(Dt(u * v) * dx, u),
    "the time itself": lambda: sf.Equation(Dt(u, t) * v * dx, u, time=t),
    "but not on u": lambda: sf.Equation(Dt(u, u / 2) * v * dx, u),
    "use ufl.split": lambda: sf.Equation((Dt(a) * p + (b - w.sub(0)) * q) * dx, w),
    "field 1 appears nowhere": lambda: sf.Equation((Dt(a) * p + a * q) * dx, w),
    "field 1 has no equation": lambda: sf.Equation((Dt(a) + b) * p * dx, w),
    "initial_velocity: a field with no order": lambda: sf.Equation(Dt(u) * v * dx, u, initial_velocity=1),
    r"initial_velocity\[1\]": lambda: sf.Equation(
        (Dt(w, 1.5)[0] * p + b * q) * dx, w, initial_velocity=(1, 2)
    ),
    r"in \(0, 2\], got 2.5": lambda: Dt(u, 2.5),
    "only in the residual of an Equation": lambda: fem.form(Dt(u) * v * dx),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_in_the_residual(message):
    with pytest.raises(sf.InputError, match=message):
        MISTAKES[message]()


@pytest.mark.parametrize(
    ("message", "F"),
    [
        ("singular: nothing fixes the level of field 1", (Dt(a) * p + inner(grad(b), grad(q))) * dx),
        ("singular: the equations leave a part", Dt(a + b) * (p + q) * dx),
        ("hold the test function once", (Dt(a) * p + b * q + a) * dx),
        ("runs from 0.5 to 1.5", (Dt(a, 0.5 + t) * p + b * q) * dx),
    ],
)
@pytest.mark.ranks(2)
def test_mistake_that_needs_the_run(message, F):
    with pytest.raises(sf.InputError, match=message):
        sf.Stepper(sf.Equation(F, w, time=t), end=1, steps=4)


@pytest.mark.fails_without("spatial.regularity._WIDEST_SIZE_RATIO", np.inf)
@pytest.mark.fails_without("spatial.operators.CANCELLED", 0.0)
def test_regular_systems_on_cells_of_very_different_sizes_are_not_refused():
    line = mesh.create_interval(V.mesh.comm, 46, [0, 46])
    line.geometry.x[:, 0] = 1e-3 * 2.0 ** (line.geometry.x[:, 0] - 46)
    both = fem.Function(fem.functionspace(line, ("Lagrange", 5, (2,))))
    (a, b), (p, q) = ufl.split(both), ufl.TestFunctions(both.function_space)
    held = sf.DirichletBC(0, lambda x: x[0] > 0.99e-3, component=1)
    F = (Dt(a) * p + inner(grad(b), grad(q))) * dx
    for form, bcs in ((F, [held]), (F + b * q * dx, [])):
        discretised(sf.Equation(form, both, bcs=bcs))
    with pytest.raises(sf.InputError, match="nothing fixes the level of field 1"):
        discretised(sf.Equation(F, both))


@pytest.mark.fails_without("spatial.regularity._REFINEMENTS", 0)
def test_a_system_that_is_singular_but_for_rounding_is_refused():
    (x,) = ufl.SpatialCoordinate(W.mesh)
    F = Dt(a / 3 + b / 7) * (p / 11 + q / 13) * (1 + x) * dx
    with pytest.raises(sf.InputError, match="leave a part of the solution free"):
        discretised(sf.Equation(F, w))


REGULAR = {
    "vanishing": (Dt(a) * p + ufl.sin(t * (1 + ufl.SpatialCoordinate(W.mesh)[0])) * b * q) * dx,
    "degenerate": (Dt(a) * p + (b**3 - a) * q) * dx,
    "insulated": (1e-18 * Dt(a) * p + inner(grad(a), grad(p)) + b * q) * dx,
}


@pytest.mark.fails_without("spatial.timed.SOME_TIME", 0.0, case="vanishing")
@pytest.mark.fails_without("spatial.regularity._NUDGE", 0.0, case="degenerate")
@pytest.mark.fails_without("spatial.regularity._INERTIAS", (1.0,), case="insulated")
@pytest.mark.parametrize("name", REGULAR)
def test_a_system_that_is_singular_only_at_the_start_or_on_long_steps_is_taken(name):
    discretised(sf.Equation(REGULAR[name], w, time=t))


@pytest.mark.fails_without("spatial.regularity._LARGEST_FACTORED", np.inf)
def test_one_large_field_is_not_factored_for_the_check(monkeypatch):
    factored, pivoting = [], regularity.pivoting
    monkeypatch.setattr(regularity, "pivoting", lambda matrix: factored.append(matrix) or pivoting(matrix))
    for cells in (100, 20_000):
        space = fem.functionspace(mesh.create_unit_interval(V.mesh.comm, cells), ("Lagrange", 1))
        u, v = fem.Function(space), ufl.TestFunction(space)
        discretised(sf.Equation((Dt(u.dx(0)) * v.dx(0) + u * v) * dx, u))
    assert [matrix.size[0] for matrix in factored] == [101]
