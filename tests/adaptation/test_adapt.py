"""`sf.adapt`, against closed forms. The cases are small, and each needs one part of the search."""

import json
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import quad
from scipy.special import erfc, j0, jn_zeros

import sfor_fem as sf
from sfor_fem.adaptation import loop, stopping
from sfor_fem.adaptation.rounds import restored_round
from sfor_fem.analysis.norms import Norms
from sfor_fem.meshing import Domain

from ..commands import MESHES
from ..problems import COMM

LINE, SQUARE = [[0, 1]], [[0, 1], [0, 1]]


def symbols(domain, degree):
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    return fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)


def stiffness(u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v))


def heated_end(domain, degree):
    u, v, _ = symbols(domain, degree)
    held = sf.DirichletBC(1, domain.facets("left"))
    return sf.Equation((sf.Dt(u) * v + stiffness(u, v)) * ufl.dx, u, bcs=[held])


def harmonic(function):
    """The steady problem that has this function of x and y for its solution."""

    def build(domain, degree):
        u, v, x = symbols(domain, degree)
        return sf.Equation(stiffness(u, v) * ufl.dx, u, bcs=[sf.DirichletBC(function(*x))])

    return build


def l2_error(solution, function):
    x = ufl.SpatialCoordinate(solution.u.function_space.mesh)
    return Norms(solution.u, function(*x))()[0] / Norms(solution.u)()[0]


def crack(x, y):
    return (x * x + y * y) ** 0.25 * ufl.cos(ufl.atan2(y, x) / 2)


@pytest.fixture
def rounds(monkeypatch):
    """Those of the searches in a test."""
    seen, answer = [], loop.MeshSearch.answer
    monkeypatch.setattr(loop.MeshSearch, "answer", lambda self, *_: answer(self, seen.append))
    return seen


@pytest.mark.ranks(2, 3)
def test_a_half_line_is_a_very_long_box():
    points, times = np.array([0.01, 0.5, 2]), np.array([1e-3, 1])
    domain, fluxes = sf.box_mesh([[0, 1e6]], 1), {"in": "left"}
    solution = sf.adapt(heated_end, domain, accuracy=1e-7, probes=points, end=1, save_at=times, fluxes=fluxes)
    error = np.abs(solution.at(points) - erfc(points / np.sqrt(4 * times[:, None]))).max()
    assert error < solution.space_error_estimate + solution.error_estimate < 1e-7
    np.testing.assert_allclose(solution.fluxes["in"], 1 / np.sqrt(np.pi * times), atol=1e-7 * 18)
    # Halving once a round would take thirty.
    assert solution.statistics["rounds"] <= 8
    assert solution.statistics["dofs"] < 500


@pytest.mark.ranks(2)
def test_a_layer_along_a_side_gets_slabs():
    solution = sf.adapt(heated_end, sf.box_mesh([[0, 100], [0, 1]], 1), accuracy=1e-4, end=1e-4)
    assert l2_error(solution, lambda x, y: 1 - ufl.erf(x / 0.02)) < 1e-4
    assert solution.statistics["dofs"] < 10_000


@pytest.mark.ranks(2)
def test_a_crack_is_refined_locally_and_keeps_its_sides(rounds):
    points = np.array([[1e-3, 1e-3], [0.5, 0.5]])
    solution = sf.adapt(harmonic(crack), sf.box_mesh([[-1, 1], [0, 1]], 2), accuracy=1e-6, probes=points)
    exact = np.hypot(*points.T) ** 0.5 * math.cos(np.pi / 8)
    assert np.abs(solution.at(points)[0] - exact).max() < 1e-6
    assert l2_error(solution, crack) < 1e-6
    assert len(rounds) <= 7 and solution.statistics["dofs"] < 25_000
    last = Domain(rounds[-1].domain)
    ds = ufl.Measure("ds", last.mesh, subdomain_data=last.facet_tags)
    lengths = [COMM.allreduce(fem.assemble_scalar(fem.form(1 * ds(side)))) for side in (1, 3)]
    assert rounds[-1].domain.ticks is None and lengths == pytest.approx([1, 2])
    cells = COMM.allgather(last.mesh.topology.index_map(2).size_local)
    assert max(cells) < 1.2 * min(cells)
    restored = restored_round(json.loads(json.dumps(rounds[-1].state())), rounds[0].domain)
    assert restored.state() == rounds[-1].state()


def test_a_probe_on_a_singular_point_is_not_trusted_too_soon():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (ufl.sqrt(x) * stiffness(u, v) - v) * ufl.dx - v * ufl.ds
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0, domain.facets("right"))])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, probes=[0])
    error = abs(solution.at([0])[0, 0] / (8 / 3) - 1)
    assert error < solution.space_error_estimate < 1e-3


def test_an_infinite_value_at_a_probe_gets_a_warning_and_the_best_run():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        F = (stiffness(u, v) - sf.delta(domain.mesh, [0.5, 0.5]) * v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0)])

    with pytest.warns(UserWarning, match=r"not reached.*a probe of.*\(0.5, 0.5\).*singular"):
        solution = sf.adapt(build, sf.box_mesh(SQUARE, 1), accuracy=1e-3, probes=[[0.5, 0.5]])
    modes = np.pi * np.arange(1, 60, 2)
    exact = (np.sin(modes / 2) ** 2 * np.sinh(modes / 4) / np.cosh(modes / 2) / modes).sum()
    assert solution.at([[0.5, 0.25]])[0, 0] == pytest.approx(exact, rel=1e-3)


def test_the_limit_on_unknowns_ends_the_search(monkeypatch):
    monkeypatch.setitem(stopping.MAX_ADAPTED_UNKNOWNS, 2, 3000)
    with pytest.warns(UserWarning, match="not reached.*limit of 3,000 unknowns"):
        solution = sf.adapt(harmonic(crack), sf.box_mesh([[-1, 1], [0, 1]], 2), accuracy=1e-6)
    assert solution.statistics["dofs"] <= 3200
    assert 1e-6 < solution.space_error_estimate < 0.1


def test_the_degree_rises_where_halving_would_pass_the_limit(monkeypatch):
    def exact(x, y):
        return ufl.exp(9 * x) * ufl.sin(9 * y)

    monkeypatch.setitem(stopping.MAX_ADAPTED_UNKNOWNS, 2, 2400)
    solution = sf.adapt(harmonic(exact), sf.box_mesh(SQUARE, 4), accuracy=1e-4)
    assert l2_error(solution, exact) < 1e-4 and solution.statistics["degree"] > 4


def test_no_accuracy_below_rounding_is_claimed():
    with pytest.warns(UserWarning, match="rounding") as caught:
        solution = sf.adapt(heated_end, sf.box_mesh([[0, 20]], 1), accuracy=1e-14, end=1)
    assert "no less than 1e-12" in str(caught[0].message)
    assert solution.at([1])[0, 0] == pytest.approx(erfc(0.5), abs=1e-12)


@pytest.mark.parametrize("wave", [ufl.sin, ufl.cos])
def test_terms_that_symmetry_cancels_do_not_hide_an_error(wave):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        held = sf.DirichletBC(wave(8 * np.pi * x) + x)
        source = 64 * np.pi**2 * wave(8 * np.pi * x)
        return sf.Equation((stiffness(u, v) - source * v) * ufl.dx, u, bcs=[held])

    solution = sf.adapt(build, sf.box_mesh(LINE, 8), accuracy=1e-9)
    assert l2_error(solution, lambda x: wave(8 * np.pi * x) + x) < 1e-9


def test_a_small_feature_in_a_huge_box_is_not_held_by_its_neighbour():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (sf.Dt(u) * v + stiffness(u, v)) * ufl.dx
        return sf.Equation(F, u, initial_value=1 + ufl.conditional(x < 0.7, 1, 0))

    solution = sf.adapt(build, sf.box_mesh([[0, 1e12]], 1), accuracy=1e-3, probes=[0], end=1)
    assert solution.at([0])[0, 0] == pytest.approx(1 + math.erf(0.35), abs=1e-3)


def test_a_curved_interface_that_both_degrees_miss_is_found():
    def exact(x, y):
        return x * ufl.conditional(x * x + y * y < 0.25, 2 / 11, 1 - 9 / 44 / (x * x + y * y))

    def build(domain, degree):
        u, v, x = symbols(domain, degree)
        F = ufl.conditional(ufl.dot(x, x) < 0.25, 10, 1) * stiffness(u, v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(exact(*x))])

    solution = sf.adapt(build, sf.box_mesh([[-1, 1], [-1, 1]], 1), accuracy=1e-3, probes=[[0.7, 0]])
    assert solution.at([[0.7, 0]])[0, 0] == pytest.approx(0.7 - 9 / 44 / 0.7, abs=0.43e-3)
    assert l2_error(solution, exact) < 1e-3


def test_an_output_at_the_start_is_accurate_or_gets_a_warning():
    def start_from(value):
        def build(domain, degree):
            u, v, x = symbols(domain, degree)
            return sf.Equation((sf.Dt(u) * v + stiffness(u, v)) * ufl.dx, u, initial_value=value(x[0]))

        return sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-8, probes=[0.31], end=1, save_at=[0, 1])

    assert start_from(lambda x: ufl.cos(40 * x)).at([0.31])[0, 0] == pytest.approx(math.cos(12.4), abs=1e-8)
    with pytest.warns(UserWarning, match="does not cover the output at t = 0"):
        start_from(lambda x: ufl.conditional(x < 0.3, 1, 0))


def test_an_easy_problem_takes_one_round():
    assert sf.adapt(heated_end, sf.box_mesh(LINE, 1), accuracy=1e-3, end=1).statistics["rounds"] == 1


def test_a_tolerance_far_below_the_accuracy_is_met_in_the_end():
    solution = sf.adapt(heated_end, sf.box_mesh([[0, 4]], 1), accuracy=1e-2, tolerance=1e-10, end=0.01)
    assert solution.error_estimate < 1e-10 and solution.statistics["rounds"] <= 4


def test_a_field_that_has_decayed_to_rounding_is_judged_by_what_it_was():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (sf.Dt(u) * v + stiffness(u, v)) * ufl.dx
        return sf.Equation(F, u, initial_value=ufl.sin(np.pi * x), bcs=[sf.DirichletBC(0)])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6, end=8)
    assert abs(solution.at([0.5])[0, 0]) < 1e-6 and solution.statistics["rounds"] <= 2


def test_a_jump_beside_a_cut_leaves_no_sliver(rounds):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (ufl.conditional(x < 0.5 + 1e-9, 1, 3) * stiffness(u, v) - v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0)])

    assert sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6).at([0.5])[0, 0] == pytest.approx(1 / 16)
    assert np.diff(rounds[0].domain.ticks[0]).min() > 0.1


def test_the_check_finds_an_error_in_time_that_only_a_probe_has():
    def build(domain, degree):
        (u, v, _), t = symbols(domain, degree), fem.Constant(domain.mesh, 0.0)
        inlet = sf.DirichletBC(1 + ufl.sin(20 * t), domain.facets("left"))
        return sf.Equation((sf.Dt(u) * v + stiffness(u, v)) * ufl.dx, u, initial_value=1, bcs=[inlet], time=t)

    solution = sf.adapt(build, sf.box_mesh([[0, 1e8]], 1), accuracy=1e-5, probes=[0.2], end=1)
    # Duhamel's integral, which the norm of a field that is 1 almost everywhere says nothing of.
    exact = 1 + quad(lambda s: 20 * math.cos(20 * (1 - s)) * erfc(0.1 / math.sqrt(s)), 0, 1, limit=200)[0]
    assert solution.at([0.2])[0, 0] == pytest.approx(exact, abs=1e-5)


def test_a_fixed_degree_stands():
    def exact(x, y):
        return ufl.exp(x) * ufl.sin(y)

    solution = sf.adapt(harmonic(exact), sf.box_mesh(SQUARE, 2), accuracy=1e-3, degree=1)
    assert solution.statistics["degree"] == solution.u.function_space.ufl_element().degree == 1
    assert (
        solution.space_error_estimate / 3 < l2_error(solution, exact) < solution.space_error_estimate < 1e-3
    )


@pytest.mark.parametrize("options", [{"steps": 4}, {"tolerance": 1e-2}])
def test_given_steps_stand_and_their_error_is_not_blamed_on_the_mesh(options):
    solution = sf.adapt(heated_end, sf.box_mesh(LINE, 1), accuracy=1e-8, end=0.1, **options)
    assert solution.steps < 25 and solution.space_error_estimate < 1e-8
    assert solution.statistics["dofs"] < 500


@pytest.mark.ranks(2)
@pytest.mark.parametrize(("name", "degree"), [("quadrilaterals", None), ("quadrilaterals-order-2", 2)])
def test_cells_that_cannot_be_halved_alone_get_a_higher_degree_or_are_all_halved(name, degree, rounds):
    def exact(x, y):
        return ufl.exp(4 * x) * ufl.sin(4 * y)

    solution = sf.adapt(harmonic(exact), sf.read_mesh(MESHES / f"{name}.msh"), accuracy=1e-4, degree=degree)
    assert l2_error(solution, exact) < 1e-4 and len(rounds) > 1
    assert (rounds[-1].degree > rounds[0].degree) == (degree is None)


def test_a_curved_disc_cools_by_its_bessel_mode():
    root = jn_zeros(0, 1)[0]

    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        start = fem.Function(u.function_space)
        start.interpolate(lambda x: j0(root * np.hypot(x[0], x[1])))
        F = (sf.Dt(u) * v + stiffness(u, v)) * ufl.dx
        return sf.Equation(F, u, initial_value=start, bcs=[sf.DirichletBC(0)])

    solution = sf.adapt(build, sf.read_mesh(MESHES / "disc-order-3.msh"), accuracy=1e-3, end=0.1)
    assert solution.at([[0, 0]])[0, 0] == pytest.approx(math.exp(-0.1 * root**2), abs=1e-3)


def test_a_problem_on_a_vector_space_from_a_bare_mesh():
    def build(domain, degree):
        V = fem.functionspace(domain.mesh, ("Lagrange", degree, (2,)))
        (x,) = ufl.SpatialCoordinate(domain.mesh)
        start = ufl.as_vector([ufl.sin(np.pi * x), ufl.sin(9 * np.pi * x)])
        return sf.Problem(V, 2, initial_value=start, bcs=[sf.DirichletBC(0)])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1).mesh, accuracy=1e-6, end=0.3)
    waves = np.pi * np.array([1, 9])
    np.testing.assert_allclose(solution.at([0.3])[0, 0], np.sin(0.3 * waves) * np.cos(0.3 * waves), atol=1e-6)


def test_a_problem_whose_nonlinear_part_hides_a_narrow_source():
    def build(domain, degree):
        def nonlinear(u, x, t):
            return 1e4 * ufl.exp(-(((x[0] - 0.3) / 1e-4) ** 2)) * (1 + 1e-30 * u * u)

        return sf.Problem(symbols(domain, degree)[0].function_space, 1, nonlinear=nonlinear)

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=0.1)
    total = COMM.allreduce(fem.assemble_scalar(fem.form(solution.u * ufl.dx)))
    assert total == pytest.approx(0.1 * math.sqrt(np.pi), rel=1e-3)


def test_a_blow_up_is_raised_with_the_outputs_before_it():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation(((sf.Dt(u) - u * u) * v + stiffness(u, v)) * ufl.dx, u, initial_value=1)

    with pytest.raises(sf.SolveError) as caught:
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=2, save_at=[0.5, 2])
    assert caught.value.time == pytest.approx(1, abs=1e-2)
    assert caught.value.solution.at([0.5])[0, 0] == pytest.approx(2, abs=1e-3)


def test_a_steady_problem_with_no_solution_fails_on_every_mesh():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation((stiffness(u, v) - 4 * ufl.exp(u) * v) * ufl.dx, u, bcs=[sf.DirichletBC(0)])

    with pytest.raises(sf.SolveError):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"accuracy": 2}, "accuracy: a relative error"),
        ({"build": lambda domain, degree: heated_end(sf.box_mesh(LINE, 2), degree)}, "build: it must return"),
        ({"domain": LINE}, "domain: expected"),
        ({"probes": [2]}, "probes: the point"),
        ({"fluxes": {"in": np.array([0])}}, "the mesh changes"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"build": heated_end, "domain": sf.box_mesh(LINE, 1), "accuracy": 1e-3, "end": 1} | change
    with pytest.raises(sf.InputError, match=message):
        sf.adapt(**arguments)
