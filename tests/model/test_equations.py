"""`Equation` on every kind of space, with every scheme and engine. It all works on any number of ranks."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem.solvers import systems

from ..problems import space
from ..references import by_mittag_leffler, fitted_order
from .discretised import discretised
from .linear_systems import System, element, error, gathered, mixed_diffusion, space_of, system

NAMES = ["two orders", "H(div)", "H(curl)", "DG", "dynamic boundary"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.ranks(2)
def test_tolerance_on_every_space(name):
    case = system(name)
    before, exact = gathered(case.u), case.exact(1.0)
    solution = sf.solve(case.equation(), end=1, tolerance=1e-8)
    assert error(solution.u, exact) < 1e-8
    assert (solution.engine == "krylov") == (name in ("H(curl)", "DG"))
    np.testing.assert_array_equal(gathered(case.u), before)


@pytest.mark.parametrize(
    ("name", "scheme", "order", "size"),
    [
        ("two orders", "l1", 1.3, 3e-3),
        ("H(div)", "l1", 1.3, 3e-3),
        ("H(div)", "alikhanov", 2, 2e-4),
        ("H(curl)", "l1", 1.4, 3e-4),
        ("H(curl)", "alikhanov", 2, 2e-5),
    ],
)
def test_order_in_time(name, scheme, order, size):
    """The flux of H(div) has no derivative."""
    case, counts = system(name), [32, 64, 128]
    exact = case.exact(1.0)
    errors = [error(sf.solve(case.equation(), end=1, steps=n, scheme=scheme).u, exact) for n in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.12)
    assert errors[-1] < size


@pytest.mark.parametrize(
    ("name", "scheme"), [("two orders", "l1"), ("two orders", "radau"), ("H(div)", "alikhanov")]
)
@pytest.mark.ranks(2)
def test_engines_agree(name, scheme):
    first, second = (
        sf.solve(system(name).equation(), end=1, steps=8, scheme=scheme, engine=engine).u
        for engine in ("mixed", "condensed")
    )
    assert error(first, gathered(second)) < 1e-10


def test_formulations_share_their_limit():
    equation = system("two orders").equation(initial_velocity=(lambda x: x[0], None))
    exact = gathered(sf.solve(equation, end=1, tolerance=1e-8).u)
    for name in ("v", "z"):
        assert error(sf.solve(equation, end=1, steps=256, scheme="l1", formulation=name).u, exact) < 2e-3


def test_alikhanov_says_where_it_would_lose_its_order():
    equation = system("two orders").equation()
    with pytest.raises(sf.InputError, match="differ in their leading order"):
        sf.solve(equation, end=1, steps=8, scheme="alikhanov")
    assert sf.solve(equation, end=1, steps=4).statistics["scheme"] == "radau"


def has_mass(case):
    return discretised(case.equation()).has_mass


def coupled(D, w, test):
    """The leading matrix is singular, though its diagonal is positive."""
    return (D(w[0] + w[1], 0.7) * (test[0] + test[1]) + inner(w, test)) * dx


def only_under_dt(D, w, test):
    return (inner(D(w, 0.7), test) + w[0] * (test[0] + test[1])) * dx


@pytest.mark.fails_without("spatial.masses._RECOVERED", np.inf, case="coupled")
@pytest.mark.parametrize("form", [coupled, only_under_dt])
def test_fields_that_share_an_operand(form):
    case = System(system("two orders").V, form)
    assert has_mass(case) == (form is only_under_dt)
    assert error(sf.solve(case.equation(), end=1, tolerance=1e-8).u, case.exact(1.0)) < 1e-8


@pytest.mark.fails_without("spatial.masses._TRIAL_TOLERANCE", 0.1)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mass_that_couples_the_fields_is_recognised(sign):
    def form(D, w, test):
        return (
            sign * (D(2 * w[0] + w[1], 0.7) * test[0] + D(w[0] + w[1], 0.7) * test[1] + inner(w, test)) * dx
        )

    case = System(system("two orders").V, form)
    assert error(sf.solve(case.equation(), end=1, tolerance=1e-8).u, case.exact(1.0)) < 1e-8
    assert has_mass(case)


def test_a_form_whose_derivatives_were_expanded_keeps_its_memory():
    case = system("dynamic boundary")
    equation = sf.Equation(ufl.algorithms.expand_derivatives(case.equation().F), case.u)
    assert error(sf.solve(equation, end=1, tolerance=1e-7).u, case.exact(1.0)) < 1e-7


@pytest.mark.parametrize("engine", ["auto", "condensed"])
@pytest.mark.parametrize("small", [1e-9, 0.0])
def test_each_field_has_its_own_scale(small, engine):
    w = fem.Function(system("two orders").V)
    test, rates = ufl.TestFunction(w.function_space), np.array([0.01, 30])
    F = inner(sf.Dt(w, 0.7) + ufl.as_vector([rates[0] * w[0], rates[1] * w[1]]), test) * dx
    equation = sf.Equation(F, w, initial_value=(1, small))
    values = gathered(sf.solve(equation, end=1, tolerance=1e-8, engine=engine).u).reshape(-1, 2)
    exact = by_mittag_leffler(0.7, rates, [1], value=np.array([1, small]))
    assert (np.abs(values - exact).max(axis=0) <= 1e-8 * np.array([1, small])).all()


def test_energies_and_a_capacity_that_depends_on_u():
    V = space_of(element(1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    c = ufl.variable(u)
    F = (c * sf.Dt(c, 0.5) + ufl.diff(c**3 / 6, c)) * v * dx + ufl.derivative(u**3 / 6 * dx, u, v)
    solution = sf.solve(sf.Equation(F, u, initial_value=2), end=1, tolerance=1e-8)
    assert error(solution.u, by_mittag_leffler(0.5, [1], [1], value=2)[0]) < 1e-8


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("options", [{"steps": 4}, {"steps": 4, "scheme": "l1"}, {"tolerance": 1e-6}])
@pytest.mark.ranks(2)
def test_moving_conditions_on_a_mixed_space(whole, options):
    """The solution is linear in x and t, so that every scheme is exact, and b = 2a has no derivative."""
    W = space_of(element(1, degree=2), element(1))
    w, t, (x,) = fem.Function(W), fem.Constant(W.mesh, 0.0), ufl.SpatialCoordinate(W.mesh)
    (a, b), (p, q), exact = ufl.split(w), ufl.TestFunctions(W), (1 + x) * (1 + t)
    F = ((sf.Dt(a) - 1 - x) * p + inner(grad(b), grad(p)) + (b - 2 * a) * q + inner(grad(a), grad(q))) * dx
    bcs = [
        sf.DirichletBC(exact, component=0),
        sf.DirichletBC(lambda x, t: 2 * (1 + x[0]) * (1 + t), component=1),
    ]
    bcs = [sf.DirichletBC((exact, 2 * exact))] if whole else bcs
    equation = sf.Equation(F, w, initial_value=(1 + x, None), bcs=bcs, time=t)
    solution = sf.solve(equation, end=1, save_at=[0, 1], **options)
    for time, saved in zip(solution.times, solution.saved, strict=True):
        for index, part in enumerate(each.collapse() for each in saved.split()):
            nodes = part.function_space.tabulate_dof_coordinates()[:, 0]
            np.testing.assert_allclose(part.x.array, (1 + index) * (1 + nodes) * (1 + time), rtol=1e-7)


@pytest.mark.parametrize("options", [{"steps": 8}, {"steps": 8, "scheme": "radau"}, {"tolerance": 1e-5}])
def test_stepper_resumes_on_a_mixed_space(shared_folder, options):
    equation, path = system("H(div)").equation(), shared_folder / "run.zip"
    whole = sf.Stepper(equation, end=1, **options)
    for step in whole:
        if step.index == 3:
            whole.save_checkpoint(path)
    resumed = list(sf.Stepper(equation, end=1, checkpoint=path, resume=True, **options))
    assert resumed[0].index == 4
    assert error(resumed[-1].u, gathered(step.u)) < 1e-10


def test_a_linear_equation_runs_as_its_problem_does():
    V = space(2, 64, length=1)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    F = (sf.Dt(u, 0.7) * v + inner(grad(u), grad(v)) - x[0] * v) * dx
    data = {"initial_value": x[0] * (1 - x[0]) * x[1] * (1 - x[1]), "bcs": [sf.DirichletBC(0)]}
    own, same = (
        sf.solve(each, end=1, steps=200)
        for each in (sf.Equation(F, u, **data), sf.Problem(V, 0.7, source=x[0], **data))
    )
    assert own.engine == same.engine == "krylov"
    assert error(own.u, gathered(same.u)) < 1e-12


def test_a_saddle_point_past_the_small_size_is_factored(monkeypatch):
    chosen, defaults = [], systems.default_methods
    monkeypatch.setattr(
        systems, "default_methods", lambda *a, **k: chosen.extend(defaults(*a, **k)) or chosen
    )
    elements = system("H(div)").V.ufl_element()
    case = System(fem.functionspace(space(2, 20).mesh, elements), mixed_diffusion)
    assert sf.solve(case.equation(), end=1, steps=2).statistics["dofs"] > 2000
    assert {method.options["ksp_type"] for method in chosen} == {"preonly"}


def test_converge_takes_an_equation():
    study = sf.converge(system("H(curl)").equation(), end=1, steps=[32, 64, 128])
    assert study.l2_orders[-1] == pytest.approx(2, abs=0.15)


@pytest.mark.fails_without("spatial.masses.with_plain_mass", lambda description: description)
def test_the_l2_product_has_one_matrix_however_it_is_written():
    w = fem.Function(system("two orders").V)
    (a, b), (p, q) = ufl.split(w), ufl.TestFunctions(w.function_space)
    discretisation = discretised(sf.Equation((sf.Dt(b) * q + a * b * p) * dx + p * sf.Dt(a) * dx, w))
    assert discretisation.has_mass
    assert discretisation.mass is discretisation.l2


def test_one_operator_on_fields_of_different_leading_orders():
    def form(D, w, test):
        return (
            D(w[0], 1.5) * test[0] + inner(D(w, 0.5), test) + (w[0] + w[1]) * test[1] + w[0] * test[0]
        ) * dx

    case = System(system("two orders").V, form)
    assert error(sf.solve(case.equation(), end=1, tolerance=1e-8).u, case.exact(1.0)) < 1e-8
