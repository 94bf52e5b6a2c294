"""Mistakes in an `Equation` are named before any step."""

import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem import Dt
from sfor_fem.model.describing import describe
from sfor_fem.model.formulations import FORMULATIONS
from sfor_fem.spatial.discretising import discretise
from sfor_fem.spatial.regularity import require_regular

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


def test_regular_systems_on_cells_of_very_different_sizes_are_not_refused():
    line = mesh.create_interval(V.mesh.comm, 46, [0, 46])
    line.geometry.x[:, 0] = 1e-3 * 2.0 ** (line.geometry.x[:, 0] - 46)
    both = fem.Function(fem.functionspace(line, ("Lagrange", 5, (2,))))
    (a, b), (p, q) = ufl.split(both), ufl.TestFunctions(both.function_space)
    held = sf.DirichletBC(0, lambda x: x[0] > 0.99e-3, component=1)
    F = (Dt(a) * p + inner(grad(b), grad(q))) * dx
    for form, bcs in ((F, [held]), (F + b * q * dx, [])):
        require_regular(discretised(sf.Equation(form, both, bcs=bcs)))
    with pytest.raises(sf.InputError, match="nothing fixes the level of field 1"):
        require_regular(discretised(sf.Equation(F, both)))


def discretised(equation):
    return discretise(describe(equation, None), FORMULATIONS["v"], 1.0, in_time=False)
