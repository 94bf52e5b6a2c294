"""Every engine and history gives the solution that mixed + direct defines, and `auto` says what it chose."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from tests.problems import COMM, distance, held, norm, peak, rough, sine, space, symbols

pytestmark = pytest.mark.ranks(2)

OTHERS = [
    ("mixed", "compressed"),
    *((e, h) for e in ("condensed", "krylov") for h in ("direct", "compressed")),
]


def assert_engines_agree(problem, others=OTHERS, **options):
    options = {"end": 1, "steps": 40, "save_at": [0.3, 1], **options}
    definition = sf.solve(problem, engine="mixed", history="direct", **options)
    for engine, history in others:
        solution = sf.solve(problem, engine=engine, history=history, **options)
        assert (solution.engine, solution.statistics["history"]) == (engine, history)
        assert distance(solution, definition) < 1e-8


def graded_line(cells, exponent):
    domain = mesh.create_unit_interval(COMM, cells)
    domain.geometry.x[:] **= exponent
    return fem.functionspace(domain, ("Lagrange", 1))


def driven(V, alpha, **data):
    """Every kind of separable data at once."""
    x, t, _, v = symbols(V)
    return sf.Problem(
        V,
        alpha,
        initial_value=ufl.conditional(x[0] < 1, 1, 0),
        initial_velocity=ufl.cos(x[0]) if alpha > 1 else None,
        singular_source=(1 + t) * x[0] if alpha < 2 else None,
        source=ufl.sin(2 * x[0] - 3 * t) * v * ufl.dx + t * v * ufl.ds,
        bcs=[sf.DirichletBC(ufl.sin(2 * t) + 0.5, lambda x: x[0] < 1e-9)],
        time=t,
        **data,
    )


@pytest.mark.parametrize("scheme", ["l1", "alikhanov"])
@pytest.mark.parametrize("formulation", ["v", pytest.param("z", marks=pytest.mark.ranks(2, 3)), "shifted"])
def test_engines_agree_for_each_formulation_and_scheme(formulation, scheme):
    assert_engines_agree(driven(space(1, 12), 1.4), formulation=formulation, scheme=scheme)


@pytest.mark.parametrize(
    ("alpha", "terms"),
    [(0.4, []), (1, []), (2, [(0.5, 0.1, "stiffness")]), (1.7, [(1.2, 0.5), (0.3, 0.2, "stiffness")])],
)
def test_engines_agree_for_each_family(alpha, terms):
    assert_engines_agree(driven(space(1, 12), alpha, lower_terms=terms), steps=80, breaks=[0.6])


@pytest.mark.fails_without("solvers.linear.TOLERANCE", 1e-5, case="2-40")
@pytest.mark.fails_without("solvers.petsc_options._ACCURACY", 1e-2, case="2-40")
@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize(("dimension", "cells"), [(2, 40), (3, 11)])
def test_engines_agree_where_iterations_and_a_basis_are_needed(dimension, cells):
    problem = rough(space(dimension, cells), 1.3)
    assert_engines_agree(problem, [("condensed", "compressed"), ("krylov", "compressed")], steps=6)
    assert sf.solve(problem, end=1, steps=6, engine="krylov").statistics["modes"] < 200


@pytest.mark.parametrize(
    ("alpha", "formulation", "terms"),
    [(1.5, "v", []), (1.9, "shifted", []), (1.9, "z", [(0.5, 0.1, "stiffness"), (1.2, 0.3)])],
)
def test_jumps_in_the_boundary_values_do_not_amplify_rounding(alpha, formulation, terms):
    V = space(1, 12)
    (x,), t, _, _ = symbols(V)
    value = ufl.conditional(ufl.And(t > 0, t < 0.5), 1 + t * x, 0)
    problem = sf.Problem(V, alpha, bcs=[sf.DirichletBC(value)], lower_terms=terms, time=t)
    assert_engines_agree(problem, OTHERS[2::2], formulation=formulation, breaks=[0.5], steps=150, grading=12)


@pytest.mark.parametrize(("cells", "boundary_value"), [(200, 0), (200, 1), (1500, 0)])
def test_engines_agree_on_a_strongly_graded_mesh(cells, boundary_value):
    problem = sf.Problem(graded_line(cells, 3), 0.8, source=1, bcs=[sf.DirichletBC(boundary_value)])
    assert_engines_agree(problem, OTHERS[2::2], steps=20)


@pytest.mark.parametrize(("cells", "exponent"), [(200, 3), (1500, 2)])
def test_fractional_power_on_a_strongly_graded_mesh(cells, exponent):
    # The steady state is close to x (1 − x) / 2, if no low eigenvalue is mistaken for 0.
    problem = held(graded_line(cells, exponent), 0.8, source=1, laplacian_power=0.999)
    assert peak(sf.solve(problem, end=1e9, scheme="exact").u.x.array) == pytest.approx(1 / 8, rel=0.01)


def test_stepping_engines_agree_where_modes_do_not_apply():
    V = space(1, 12, 2)
    (x,), t, u, v = symbols(V)
    problem = sf.Problem(
        V,
        1.6,
        initial_value=sine,
        stiffness=(1 + ufl.sin(x * t) ** 2) * u.dx(0) * v.dx(0) * ufl.dx + u.dx(0) * v * ufl.dx,
        mass=(1 + t) * u * v * ufl.dx,
        lower_terms=[sf.LowerTerm(0.5, x * t)],
        source=lambda x, t: np.cos(x[0] * t),
        nonlinear=lambda u: -ufl.sin(u),
        bcs=[sf.DirichletBC(ufl.sin(x * t))],
        time=t,
    )
    assert_engines_agree(problem, OTHERS[:3])


OBSTACLES = {
    "nonlinear: the problem is not linear": lambda x, t, u, v: {"nonlinear": ufl.sin},
    "source: the data are not a sum of products": lambda x, t, u, v: {"source": ufl.sin(x[0] * t)},
    "stiffness: the operator changes in time": lambda x, t, u, v: {"stiffness": (1 + t) * u * v * ufl.dx},
    "mass: the operator is not symmetric": lambda x, t, u, v: {"mass": (u + u.dx(0) / 99) * v * ufl.dx},
    r"lower_terms\[0\]: the operator is not a combination": lambda x, t, u, v: {"lower_terms": [(0.5, x[0])]},
}


@pytest.mark.parametrize("reason", OBSTACLES)
def test_krylov_says_why_it_cannot_apply_and_auto_steps(reason):
    V = space()
    x, t, u, v = symbols(V)
    problem = rough(V, 1.5, time=t, **OBSTACLES[reason](x, t, u, v))
    with pytest.raises(sf.InputError, match=reason):
        sf.solve(problem, end=1, steps=8, engine="krylov")
    solution = sf.solve(problem, end=1, steps=8)
    assert solution.engine == "condensed"
    assert solution.statistics["engine_reason"].startswith(reason.replace("\\", ""))


def test_auto_takes_modes_for_diffusion_and_gives_them_up_for_waves():
    V = space(2, 48)
    assert sf.solve(rough(V, 1.2), end=1, steps=600).engine == "krylov"
    waves = sf.solve(rough(V, 1.97), end=3, steps=600)
    assert waves.engine == "condensed"
    assert "converges too slowly" in waves.statistics["engine_reason"]


def test_krylov_by_name_fails_rather_than_return_an_unconverged_field(monkeypatch):
    monkeypatch.setattr("sfor_fem.engines.krylov.reduction.MOST_VECTORS", 60)
    with pytest.raises(sf.SolveError, match=r"converges too slowly.*vectors leave an estimated error"):
        sf.solve(rough(space(2, 40), 1.97), end=3, steps=100, engine="krylov")


def test_fractional_power_refuses_the_rest_by_name():
    V = space()
    for key, problem in {
        "nonlinear": held(V, 1.5, laplacian_power=0.5, nonlinear=ufl.sin),
        r"bcs\[0\]": sf.Problem(V, 1.5, laplacian_power=0.5, bcs=[sf.DirichletBC(1)]),
    }.items():
        with pytest.raises(sf.InputError, match=rf"^{key}: .*laplacian_power cannot be used"):
            sf.solve(problem, end=1, steps=4)
    with pytest.raises(sf.InputError, match="krylov engine only"):
        sf.solve(held(V, 1.5, laplacian_power=0.5), end=1, steps=4, engine="condensed")


def test_fractional_power_leaves_the_constant_of_a_neumann_problem_alone():
    V = space(1, 1500)
    problem = sf.Problem(V, 1, initial_value=lambda x: 2 + np.cos(2 * x[0]), laplacian_power=0.25)
    exact = fem.Function(V)
    exact.interpolate(lambda x: 2 + np.exp(-np.sqrt(2)) * np.cos(2 * x[0]))
    assert norm(sf.solve(problem, end=1, scheme="exact").u - exact, V) < 1e-6


@pytest.mark.parametrize("engine", ["mixed", "condensed", "krylov"])
def test_growth_that_the_step_cannot_follow_raises(engine):
    V = space()
    _, _, u, v = symbols(V)
    problem = sf.Problem(V, 1.5, initial_value=1, stiffness=-1e4 * u * v * ufl.dx)
    with pytest.raises(sf.SolveError, match="grows faster than this step can follow"):
        sf.solve(problem, end=10, steps=20, engine=engine)
