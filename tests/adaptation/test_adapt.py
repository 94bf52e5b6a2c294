"""`sf.adapt`, against closed forms. The cases are small, and each needs one part of the search."""

import json
import math
import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.special import erfc, j0, jn_zeros

import sfor_fem as sf
from sfor_fem.adaptation import trial
from sfor_fem.adaptation.rounds import restored_round
from sfor_fem.meshing import Domain

from ..commands import MESHES
from ..problems import COMM, space
from .models import (
    LINE,
    SQUARE,
    crack,
    harmonic,
    heated_end,
    l2_error,
    stiffness,
    symbols,
    two_fields,
    warm_patch,
)


@pytest.mark.ranks(2, 3)
@pytest.mark.fails_without("adaptation.marking._LONGEST_LEAP", 99)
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
@pytest.mark.fails_without("adaptation.indicators._LEADING_AXES", 0)
@pytest.mark.fails_without("adaptation.refining._MINORITY", 0)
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


@pytest.mark.fails_without("adaptation.checking._MARGIN", 0)
@pytest.mark.fails_without("adaptation.loop._ACCEPTED", math.inf)
@pytest.mark.fails_without("adaptation.marking._OVERSHOOT", 1)
@pytest.mark.fails_without("adaptation.singularities._SLOW", 0)
def test_a_probe_on_a_singular_point_is_not_trusted_too_soon():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (ufl.sqrt(x) * stiffness(u, v) - v) * ufl.dx - v * ufl.ds
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0, domain.facets("right"))])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, probes=[0])
    error = abs(solution.at([0])[0, 0] / (8 / 3) - 1)
    assert error < solution.space_error_estimate < 1e-3
    assert solution.statistics["rounds"] <= 4


@pytest.mark.fails_without(
    "adaptation.indicators._top_squares", lambda tails: tails[..., -1].copy(), case="cos"
)
@pytest.mark.parametrize("wave", [ufl.sin, ufl.cos])
def test_terms_that_symmetry_cancels_do_not_hide_an_error(wave):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        held = sf.DirichletBC(wave(8 * np.pi * x) + x)
        source = 64 * np.pi**2 * wave(8 * np.pi * x)
        return sf.Equation((stiffness(u, v) - source * v) * ufl.dx, u, bcs=[held])

    solution = sf.adapt(build, sf.box_mesh(LINE, 8), accuracy=1e-9)
    assert l2_error(solution, lambda x: wave(8 * np.pi * x) + x) < 1e-9


@pytest.mark.fails_without("adaptation.start._GROWTH", 1e30)
def test_a_small_feature_in_a_huge_box_is_not_held_by_its_neighbour():
    solution = sf.adapt(warm_patch, sf.box_mesh([[0, 1e12]], 1), accuracy=1e-3, probes=[0], end=1)
    assert solution.at([0])[0, 0] == pytest.approx(1 + math.erf(0.35), abs=1e-3)


@pytest.mark.fails_without("adaptation.estimating._POLLUTION", 0)
@pytest.mark.fails_without("adaptation.indicators.ROUGH", math.inf)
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


@pytest.mark.fails_without("adaptation.rounds._WORTHWHILE", 1)
def test_an_easy_problem_takes_one_round():
    assert sf.adapt(heated_end, sf.box_mesh(LINE, 1), accuracy=1e-3, end=1).statistics["rounds"] == 1


def test_a_tolerance_far_below_the_accuracy_is_met_in_the_end():
    solution = sf.adapt(heated_end, sf.box_mesh([[0, 4]], 1), accuracy=1e-2, tolerance=1e-10, end=0.01)
    assert solution.error_estimate < 1e-10 and solution.statistics["rounds"] <= 4


@pytest.mark.fails_without("adaptation.gauge._DECAYED", 0)
def test_a_field_that_has_decayed_to_rounding_is_judged_by_what_it_was(limit):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (sf.Dt(u) * v + stiffness(u, v)) * ufl.dx
        return sf.Equation(F, u, initial_value=ufl.sin(np.pi * x), bcs=[sf.DirichletBC(0)])

    limit(1000)
    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6, end=8)
    assert abs(solution.at([0.5])[0, 0]) < 1e-6 and solution.statistics["rounds"] <= 2


@pytest.mark.fails_without("adaptation.start._NEAR", 0)
@pytest.mark.fails_without("adaptation.start._SAME_PLANE", 0)
def test_a_jump_beside_a_cut_or_another_jump_leaves_no_sliver(rounds):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (ufl.conditional(x < 0.5 + 1e-9, 1, 3) * stiffness(u, v) - v) * ufl.dx
        guess = ufl.conditional(x < 0.5 + 1e-9 + 1e-14, 1, 0)
        return sf.Equation(F, u, initial_value=guess, bcs=[sf.DirichletBC(0)])

    assert sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6).at([0.5])[0, 0] == pytest.approx(1 / 16)
    assert np.diff(rounds[0].domain.ticks[0]).min() > 0.1


@pytest.mark.fails_without("adaptation.checking._LOOSER_CHECK", 1, case="1e-05")
@pytest.mark.fails_without("adaptation.loop._IN_TIME", 1, case="1e-06")
@pytest.mark.parametrize(("accuracy", "length", "most_rounds"), [(1e-5, 1e10, 4), (1e-6, 1e8, 3)])
def test_the_check_finds_an_error_in_time_that_only_a_probe_has(accuracy, length, most_rounds):
    """The norm of a field that is 1 almost everywhere says nothing of it."""
    solution = sf.adapt(warm_patch, sf.box_mesh([[0, length]], 1), accuracy=accuracy, probes=[0], end=1)
    assert solution.at([0])[0, 0] == pytest.approx(1 + math.erf(0.35), rel=accuracy)
    assert solution.statistics["rounds"] <= most_rounds


@pytest.mark.fails_without("adaptation.rounds._LOOSEST", 0)
def test_rounds_on_a_poor_mesh_take_few_stages(monkeypatch):
    runs, simulation_for = [], trial.simulation_for

    def recorded(*arguments, **keywords):
        runs.append(simulation_for(*arguments, **keywords))
        return runs[-1]

    monkeypatch.setattr(trial, "simulation_for", recorded)
    sf.adapt(heated_end, sf.box_mesh([[0, 1e3]], 1), accuracy=1e-9, end=1)
    stages = [facts["total_steps"] * facts["stages"] for facts in (run.statistics() for run in runs)]
    assert sum(stages[:-2]) < stages[-2]


@pytest.mark.fails_without("adaptation.rounds._TIGHTEST", 0)
def test_the_finest_accuracy_asks_no_more_of_a_solve_than_rounding_allows():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        return sf.Equation((1e-2 * stiffness(u, v) + (u + 1e6 - (1e6 + x)) * v) * ufl.dx, u)

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-12)
    assert solution.at([0])[0, 0] == pytest.approx(0.1 * math.tanh(5), abs=1e-12)


@pytest.mark.fails_without("adaptation.trial._OFF_BEAT", 0)
def test_a_string_that_is_flat_at_every_round_time_is_judged_by_its_swing():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (sf.Dt(u, 2) * v + stiffness(u, v)) * ufl.dx
        return sf.Equation(F, u, initial_velocity=ufl.sin(np.pi * x), bcs=[sf.DirichletBC(0)])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=16)
    assert abs(solution.at([0.5])[0, 0]) < 1e-3 / np.pi and solution.statistics["rounds"] == 1


@pytest.mark.fails_without("adaptation.gauge._ATTENUATED", 0)
def test_a_flux_that_dies_out_with_the_frequency_needs_no_digits_there(limit):
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        bcs = [sf.DirichletBC(1, domain.facets("left")), sf.DirichletBC(0, domain.facets("right"))]
        return sf.Equation((sf.Dt(u) * v + stiffness(u, v)) * ufl.dx, u, bcs=bcs)

    limit(1000)
    omega = np.array([1, 1e4])
    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6, omega=omega, fluxes={"out": "right"})
    k = np.sqrt(1j * omega)
    np.testing.assert_allclose(solution.fluxes["out"], -k / np.sinh(k), rtol=1e-6, atol=1e-9)


@pytest.mark.fails_without("adaptation.gauge.NEGLIGIBLE", 0)
def test_a_field_that_is_only_rounding_is_not_judged(limit):
    def build(domain, degree):
        both, (u, w), (v, z), x = two_fields(domain, degree)
        F = (stiffness(u, v) + (w - u.dx(0) + 1) * z) * ufl.dx
        return sf.Equation(F, both, bcs=[sf.DirichletBC(ufl.as_vector([x, 0]))])

    limit(1000)
    with pytest.warns(UserWarning, match="field 1 is within the rounding of the other fields"):
        assert sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-6).statistics["rounds"] == 1


@pytest.mark.fails_without("adaptation.gauge._NOISY", 0)
def test_a_field_in_tiny_units_gets_its_digits():
    def build(domain, degree):
        both, (u, w), (v, z), x = two_fields(domain, degree)
        F = (stiffness(u, v) + 1e-4 * stiffness(w, z) + w * z) * ufl.dx
        return sf.Equation(F, both, bcs=[sf.DirichletBC(ufl.as_vector([x, 1e-15]))])

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-8, probes=[0.01])
    assert solution.at([0.01])[0, 0, 1] / 1e-15 == pytest.approx(math.exp(-1), rel=1e-8)


@pytest.mark.fails_without("control.radau.ringing._MANY_STEPS", 0)
@pytest.mark.fails_without("adaptation.loop._FAINT", 0)
def test_a_beam_does_not_follow_the_ringing_of_its_mesh(limit):
    def build(domain, degree):
        both, (u, w), (v, z), x = two_fields(domain, degree)
        F = (sf.Dt(u, 2) * v - stiffness(w, v) + w * z + stiffness(u, z)) * ufl.dx
        start = ufl.as_vector([ufl.sin(np.pi * x), 0])
        return sf.Equation(F, both, initial_value=start, bcs=[sf.DirichletBC(0)])

    limit(100)
    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-2, end=0.03, degree=2)
    assert solution.at([0.5])[0, 0, 0] == pytest.approx(math.cos(0.03 * np.pi**2), abs=1e-2)
    assert solution.steps < 100


def test_a_faint_oscillation_of_the_equation_itself_is_followed():
    def build(domain, degree):
        both, (u, w), (v, z), _ = two_fields(domain, degree)
        F = (sf.Dt(u, 2) * v + (sf.Dt(w, 2) + 1e4 * (w - u)) * z) * ufl.dx
        return sf.Equation(F, both, initial_value=ufl.as_vector([1, 1.005]))

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=5)
    assert solution.at([0.5])[0, 0, 1] == pytest.approx(1 + 0.005 * math.cos(500), abs=1e-3)


@pytest.mark.fails_without("adaptation.marking._SYMMETRIC", 1 - 1e-15)
def test_a_symmetric_problem_gets_a_symmetric_mesh(rounds):
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation((1e-4 * stiffness(u, v) + u * v) * ufl.dx, u, bcs=[sf.DirichletBC(1)])

    for accuracy in (1e-5, 1e-6):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=accuracy, degree=2)
        (cuts,) = rounds[-1].domain.ticks
        assert cuts == pytest.approx(1 - cuts[::-1])


@pytest.mark.fails_without("adaptation.refining._DEARER", 1)
def test_a_layer_along_part_of_a_side_keeps_its_slabs():
    def build(domain, degree):
        u, v, (_, y) = symbols(domain, degree)
        held = sf.DirichletBC(ufl.exp(-400 * (y - 0.4) ** 2), domain.facets("left"))
        return sf.Equation((1e-5 * stiffness(u, v) + u * v) * ufl.dx, u, bcs=[held])

    facts = sf.adapt(build, sf.box_mesh(SQUARE, 1), accuracy=1e-3).statistics
    assert facts["rounds"] <= 5 and facts["dofs"] < 10_000


@pytest.mark.fails_without("adaptation.refining._STRETCHED", math.inf)
def test_long_cells_are_not_halved_one_by_one(limit):
    """A well that reaches half way down a wide, leaky aquifer."""

    def build(domain, degree):
        u, v, (_, y) = symbols(domain, degree)
        held = sf.DirichletBC(ufl.conditional(y > 0.5, 1, 0), domain.facets("left"))
        return sf.Equation((stiffness(u, v) + 1e-2 * u * v) * ufl.dx, u, bcs=[held])

    limit(30_000)
    solution = sf.adapt(build, sf.box_mesh([[0, 1e4], [0, 1]], 1), accuracy=1e-3, probes=[[0.3, 0.7]])
    assert solution.at([[10, 0.5]])[0, 0] == pytest.approx(math.exp(-1) / 2, abs=1e-3)


@pytest.mark.fails_without("adaptation.estimating._FALLING", math.inf)
def test_boundary_values_that_jump_are_not_taken_for_an_interface(limit):
    def build(domain, degree):
        u, v, (x, y) = symbols(domain, degree)
        stripes = sf.DirichletBC(ufl.conditional(ufl.sin(60 * y) > 0, 1, 0), domain.facets("left"))
        F = ufl.conditional(x < 0.5, 1, 3) * stiffness(u, v) * ufl.dx
        return sf.Equation(F, u, bcs=[stripes, sf.DirichletBC(1, domain.facets("right"))])

    limit(30_000)
    solution = sf.adapt(build, sf.box_mesh(SQUARE, 1), accuracy=1e-2)
    warm = 10 * np.pi / 60
    assert solution.at([[0.5, 0.5]])[0, 0] == pytest.approx(1 - (1 - warm) / 4, abs=1e-2)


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


@pytest.mark.ranks(2)
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_jump_beside_the_nodes_of_a_bare_box_is_not_missed(dimension):
    def build(domain, degree):
        u, v, x = symbols(domain, degree)
        F = ufl.conditional(x[0] < 0.501, 1, 0.01) * stiffness(u, v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(x[0], lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-12)])

    solution = sf.adapt(build, space(dimension, 8, length=1.0).mesh, accuracy=1e-6)
    assert solution.at([[0.9] * dimension])[0, 0] == pytest.approx(1 - 10 / (0.501 + 49.9), abs=1e-6)


@pytest.mark.ranks(2)
@pytest.mark.fails_without("adaptation.hidden_jumps._UNSEEN", 0, case="0.501")
@pytest.mark.parametrize("place", [0.5, 0.501])
def test_such_a_jump_on_another_structured_mesh_is_reported(place):
    def build(domain, degree):
        u, v, x = symbols(domain, degree)
        F = ufl.conditional(x[0] < place, 1, 0.01) * stiffness(u, v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(x[0], lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-12)])

    crossed = mesh.create_unit_square(COMM, 4, 4, diagonal=mesh.DiagonalType.crossed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = sf.adapt(build, crossed, accuracy=1e-6)
    exact = 1 - 10 / (place + 100 * (1 - place))
    is_right = solution.at([[0.9, 0.9]])[0, 0] == pytest.approx(exact, abs=1e-6)
    assert is_right == (place == 0.5)
    assert [f"jumps at x = {place}" in str(each.message) for each in caught] == [True] * (not is_right)


@pytest.mark.fails_without("adaptation.start.refined_towards", lambda *_: None)
def test_a_point_source_inside_a_cell_is_refined_towards_at_once():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        F = (stiffness(u, v) - sf.delta(domain.mesh, [0.4, 0.3]) * v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0)])

    crossed = mesh.create_unit_square(COMM, 3, 3, diagonal=mesh.DiagonalType.crossed)
    solution = sf.adapt(build, crossed, accuracy=1e-3, probes=[[0.7, 0.8]])
    k = np.pi * np.arange(1, 40)
    exact = 2 * np.sin(0.4 * k) * np.sin(0.7 * k) * np.sinh(0.3 * k) * np.sinh(0.2 * k) / np.sinh(k) / k
    assert solution.at([[0.7, 0.8]])[0, 0] == pytest.approx(exact.sum(), rel=1e-3)
    assert solution.statistics["rounds"] <= 3


def test_a_problem_whose_nonlinear_part_hides_a_narrow_source():
    def build(domain, degree):
        def nonlinear(u, x, t):
            return 1e4 * ufl.exp(-(((x[0] - 0.3) / 1e-4) ** 2)) * (1 + 1e-30 * u * u)

        return sf.Problem(symbols(domain, degree)[0].function_space, 1, nonlinear=nonlinear)

    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=0.1)
    total = COMM.allreduce(fem.assemble_scalar(fem.form(solution.u * ufl.dx)))
    assert total == pytest.approx(0.1 * math.sqrt(np.pi), rel=1e-3)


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
