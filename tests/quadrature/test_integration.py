"""Integrals of awkward data against closed forms, and of every kind of form against FFCx."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from numpy import pi
from scipy.integrate import quad
from scipy.special import beta, erf, expn, gamma, j0, k0

from sfor_fem.expressions.parameters import Parameters
from sfor_fem.expressions.syntax import expression_of
from sfor_fem.expressions.translation import translate
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.tables import table_function
from sfor_fem.quadrature import estimates, refinement, screening
from sfor_fem.quadrature import integrator as integration
from sfor_fem.quadrature.integrator import integrator
from sfor_fem.vectors import assembled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPOT = "((x - 0.41)^2 + (y - 0.52)^2)/1e-6"
WAVES = ((1 - np.cos(34)) / 68 + (1 - np.cos(4)) / 8) * (1 - np.cos(17)) / 17


def unit_box(dimension, cells, **options):
    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)[dimension - 1]
    return create(MPI.COMM_WORLD, *[cells] * dimension, **options)


def load(grid, text, measure=ufl.dx, degree=1):
    """The integrator of a case-file expression against Lagrange elements, its space, and its clock."""
    V, clock = fem.functionspace(grid, ("Lagrange", degree)), Clock(fem.Constant(grid, 0.3))
    variables = dict(zip("xyz", ufl.SpatialCoordinate(grid), strict=False)) | {"t": clock.constant}
    data = translate(expression_of(text), Parameters({}), variables, lambda value: fem.Constant(grid, value))
    return integrator("source", data * ufl.TestFunction(V) * measure, V, clock), V, clock


def total(grid, text, measure=ufl.dx):
    return load(grid, text, measure)[0]().sum()


@pytest.mark.fails_without("quadrature.blind_spots._STEEP", {1: np.inf}, case="sech")
@pytest.mark.fails_without("quadrature.blind_spots._SINGULAR_MEAN", 0.0, case="pole")
@pytest.mark.fails_without("quadrature.blind_spots._out_to_zero", lambda *ends: ends, case="pole")
@pytest.mark.fails_without("quadrature.estimates._NOISY_RATE", 0.0, case="terms that cancel")
@pytest.mark.fails_without("quadrature.estimates._TINY_PIECE", 0.0, case="root past its zero")
@pytest.mark.fails_without("quadrature.splitting._ITERATIONS", 1, case="cubic")
@pytest.mark.fails_without("quadrature.splitting._ACCURACY", 1e-3, case="cubic")
@pytest.mark.fails_without("quadrature.rules.INSET", 0.0, case="jumps that meet")
@pytest.mark.fails_without("quadrature.ray_rule._LEAST_FACE_DEGREE", 1, case="moving disc")
@pytest.mark.fails_without(
    "quadrature.refinement._LIMITS", {2: refinement._Limits(1e-4, 1e-2, 1)}, case="disc"
)
@pytest.mark.fails_without("formulas.operations._HIGHEST_POLYNOMIAL_POWER", 10**4, case="high power")
@pytest.mark.parametrize(
    ("dimension", "text", "expected", "accuracy"),
    [
        (1, "1 + 1e7*exp(-(x - 0.31)^2/1e-14)", 1 + pi**0.5, 1e-10),
        pytest.param(1, "1/cosh((x - 0.31)/1e-5)^2", 2e-5, 1e-11, id="sech"),
        (1, "exp(-abs(x - 0.31)/1e-5)", 2e-5, 1e-11),
        (1, "exp(-((x - 0.31)/1e-5)^4)", 2e-5 * gamma(1.25), 1e-11),
        (1, "1/(1 + exp(((x - 0.31)/1e-4)^2))", 1e-4 * pi**0.5 * 0.6048986434216304, 1e-11),
        (1, "tanh((x - 0.31)/1e-6) - tanh((x - 0.3101)/1e-6)", 2e-4, 1e-11),
        (1, "max(0, 1 - ((x - 0.31)/1e-4)^2)", 4e-4 / 3, 1e-11),
        (1, "exp(-(x - 0.31)^2/1e-8)/sqrt(abs(x - 0.31))", 1e-2 * gamma(0.25), 1e-5),
        (1, "where(x > 0.51, sqrt(x - 0.51), 0)", 0.49**1.5 / 1.5, 1e-12),
        (1, "(x > 0.5) + 1e-21/((x - 0.31)^2 + 1e-14)^2", 0.5 + pi / 2, 1e-9),
        (1, "heaviside(floor(3*(0.6 - 2*x)))", 0.3 - 1 / 12, 1e-12),
        pytest.param(
            1,
            "max(exp(-9*x) < 0.1, x)",
            1 - np.log(10) / 9 + np.log(10) ** 2 / 162,
            1e-11,
            id="curved switch",
        ),
        (1, "1 + erfc(x/sqrt(t - 0.3))", 1, 1e-14),
        (1, "exp(-(x - 0.03)^2/(1e-8*x))/sqrt(x)", 1e-4 * pi**0.5, 1e-10),
        (1, "(x - 0.5)^floor(3*x)", 1 / 3 + (1 / 8 - 1 / 216) / 3, 1e-12),
        (1, "k0(1 + 1e8*(x - 0.31)^2)", 1e-4 * quad(lambda z: k0(1 + z * z), -7, 7, epsabs=0)[0], 1e-10),
        (1, "floor(3000*x)", 1499.5, 1e-12),
        pytest.param(1, "(x - 0.3)*(x - 0.31)*(x - 0.32) > 0", 0.69, 1e-11, id="cubic"),
        pytest.param(1, "sqrt(1 - 1e-9 - x)", (1 - 1e-9) ** 1.5 / 1.5, 1e-12, id="root past its zero"),
        pytest.param(1, "1e4*x^5000", 1e4 / 5001, 1e-11, id="high power"),
        pytest.param(1, "x^-0.9", 10, 1e-10, id="pole"),
        (1, "(1 - x)^-0.5", 2, 1e-7),
        (1, "sin(2000*pi*x)^2", 0.5, 1e-12),
        (1, "j1(300*x)", (1 - j0(300)) / 300, 1e-11),
        (1, "floor(1000*x) + mod(x, 0.01)", 499.505, 1e-12),
        (2, "1e8*exp(-(x - 0.31)^2/1e-8)*exp(-(y - 0.4)^2/1e-8)", pi, 1e-8),
        (2, "(abs(x - 0.41) < 1e-4)*(abs(y - 0.52) < 1e-4)", 4e-8, 1e-10),
        pytest.param(
            2,
            "1e5*(cosh(x)^2 - sinh(x)^2 - 1) + sin(19*x)*sin(17*y)*cos(15*x)",
            WAVES,
            1e-8,
            id="terms that cancel",
        ),
        (2, "x + 2*y < 0.777", 0.777**2 / 4, 1e-12),
        pytest.param(2, "(x - 0.4)^2 + (y - 0.5)^2 < 0.04", 0.04 * pi, 1e-6, id="disc"),
        (2, "1/where((x - 0.4)^2 + (y - 0.5)^2 < 0.04, 0.01, 1)", 1 + 3.96 * pi, 1e-6),
        pytest.param(2, "floor(3*(mod(x, 0.5) - y))", -1.25, 1e-10, id="jumps that meet"),
        (2, f"where({SPOT} < 1, exp(-1/(1 - {SPOT})), 0)", 1e-6 * pi * expn(2, 1), 1e-6),
        (2, f"max(0, 1 - {SPOT})^1.5", 1e-6 * pi / 2.5, 1e-6),
        pytest.param(2, "(x - t)^2 + (y - 0.5)^2 < 0.04", 0.04 * pi, 1e-5, id="moving disc"),
        (2, "sqrt((x - 0.41)^2 + (y - 0.52)^2) < 1e-4", 1e-8 * pi, 1e-6),
        (2, "(x*(1 - x)*y*(1 - y))^-0.3", beta(0.7, 0.7) ** 2, 1e-6),
        (2, "1/sqrt(x^2 + y^2)", 2 * np.arcsinh(1), 1e-7),
        (2, "(sin(12*pi*x)*sin(12*pi*y))^2", 0.25, 1e-8),
        (2, "atan2(y - 0.5, x - 0.4) + 1", 1, 1e-8),
        (3, "1e12*exp(-((x - 0.3)^2 + (y - 0.4)^2 + (z - 0.45)^2)/1e-8)", pi**1.5, 1e-6),
        (3, "(x + y + z < 0.777)*(x < 0.41)", (0.777**3 - 0.367**3) / 6, 1e-12),
        (3, "(x - 0.4)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.09", 0.036 * pi, 1e-4),
    ],
)
def test_awkward_data_deliver_their_integral(dimension, text, expected, accuracy):
    assert total(unit_box(dimension, 7), text) == pytest.approx(expected, rel=accuracy, abs=0)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_gaussian_of_any_width_and_place_has_its_mass_and_its_centre(dimension):
    random, grid = np.random.default_rng(dimension), unit_box(dimension, 5)
    for _ in range(12):
        centre, width = random.uniform(0.2, 0.8, dimension), 10 ** random.uniform(-6, -1.6)
        distance = " + ".join(f"({axis} - {place})^2" for axis, place in zip("xy", centre, strict=False))
        integrate, V, _ = load(grid, f"x + exp(-({distance})/{width}^2)/({width}*sqrt(pi))^{dimension}")
        vector = integrate()
        assert vector.sum() == pytest.approx(1.5, rel=1e-8)
        assert vector @ V.tabulate_dof_coordinates()[:, 0] == pytest.approx(1 / 3 + centre[0], rel=1e-8)


@pytest.mark.parametrize("shape", ["exp(-{})/sqrt(pi)", "({} < 1)/2", "0.75*max(0, 1 - {})"])
def test_a_spot_in_a_curved_coordinate_is_found_next_to_a_vertex(shape):
    for offset in (-1e-2, -1e-3, -1e-4, 1e-4, 1e-3, 1e-2):
        spot = shape.format(f"(exp(x) - exp(0.4 + {offset}))^2/1e-12")
        assert total(unit_box(1, 5), f"1e6*exp(x)*{spot}") == pytest.approx(1, rel=1e-8)


def test_a_moving_source_is_right_at_each_time_whatever_came_before():
    integrate, _, clock = load(unit_box(1, 10), "exp(-(x - t)^2/1e-4)*(x < 2*t - 0.3)")
    vectors = []
    for time in (0.29, 0.31, 0.7, 0.3001, 0.29):
        clock.set(time)
        vectors.append(integrate())
        assert vectors[-1].sum() == pytest.approx(0.005 * pi**0.5 * (1 + erf(100 * (time - 0.3))), rel=1e-12)
    assert np.array_equal(vectors[0], vectors[-1])


@pytest.mark.parametrize(
    ("dimension", "cell_type", "expected"),
    [
        (1, None, 0),
        (2, "triangle", 1e-4 * pi**0.5),
        (3, "tetrahedron", 1e-8 * pi),
        (3, "hexahedron", 1e-8 * pi),
    ],
)
def test_a_narrow_flux_delivers_its_integral(dimension, cell_type, expected):
    grid = unit_box(dimension, 3, **({"cell_type": mesh.CellType[cell_type]} if cell_type else {}))
    distance = " + ".join(["(x - 1)^2", "(y - 0.4)^2", "(z - 0.45)^2"][:dimension])
    assert total(grid, f"exp(-({distance})/1e-8)", ufl.ds) == pytest.approx(expected or 1, rel=1e-8, abs=0)


@pytest.fixture
def pieces(monkeypatch):
    """The sizes of the batches that have been integrated in NumPy."""
    sizes, start = [], estimates.BatchEstimate.__init__

    def counted(self, integrand, samples, rule):
        sizes.append(len(samples.pieces))
        start(self, integrand, samples, rule)

    monkeypatch.setattr(estimates.BatchEstimate, "__init__", counted)
    return sizes


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_compiled_form_takes_the_plain_cells(cell_type, monkeypatch, pieces):
    monkeypatch.setattr(integration, "_LARGE", 0)
    grid, text = unit_box(2, 40, cell_type=mesh.CellType[cell_type]), "sin(x)*(x <= 0.5)*(y < 0.41)"
    assert total(grid, text + " + (y > 0.5)*exp(-(x - 0.31)^2/1e-8)") == pytest.approx(
        0.41 * (1 - np.cos(0.5)) + 0.5e-4 * pi**0.5, rel=1e-8
    )
    pieces.clear()
    assert total(grid, text) == pytest.approx(0.41 * (1 - np.cos(0.5)), rel=1e-10)
    assert sum(pieces) < 300


def test_a_jump_along_the_faces_of_tetrahedra_needs_no_refinement(monkeypatch, pieces):
    monkeypatch.setattr(integration, "_LARGE", 0)
    assert total(unit_box(3, 6), "exp(x)*(y <= 0.5)") == pytest.approx((np.e - 1) / 2, rel=1e-8)
    assert not pieces


def test_a_jump_where_a_moving_source_vanishes_costs_nothing(pieces):
    grid, source = unit_box(2, 16), "exp(-((x - t)^2 + (y - 0.6)^2)/0.05^2)"
    total(grid, source)
    plain = sum(pieces)
    total(grid, source + "*(y > 0.1)")
    assert sum(pieces) < 2.1 * plain


@pytest.mark.fails_without("quadrature.estimates._NOISE", 0.0, case="cancellation")
@pytest.mark.fails_without("formulas.steepness._SLOW_CHANGE", 0.0, case="slow function")
@pytest.mark.fails_without("quadrature.splitting._RESOLUTION", 0.0, case="pole")
@pytest.mark.fails_without("quadrature.refinement._UNRESOLVED_SHARE", 0.0, case="sech")
@pytest.mark.fails_without("quadrature.rules._SPARE_DEGREES", {1: 8}, case="wave")
@pytest.mark.fails_without("quadrature.blind_spots._ROUNDING", 0.0, case="tiny disc")
@pytest.mark.fails_without("quadrature.splitting._WEIGHT_OF_LENGTH", 1e3, case="front")
@pytest.mark.fails_without("quadrature.blind_spots._STEEP_EXPONENT", 3.0, case="bell")
@pytest.mark.fails_without("quadrature.integrator._LARGE", np.inf, case="large mesh")
@pytest.mark.fails_without("formulas.profiles.VANISHED", np.inf, case="product of bells")
@pytest.mark.fails_without("quadrature.refinement._MOVING_LIMITS", refinement._LIMITS, case="moving disc")
@pytest.mark.fails_without(
    "quadrature.sampled_ranges.SampledRanges.keep_to_one_side", lambda *_: None, case="function of a disc"
)
@pytest.mark.fails_without("quadrature.rules.SLACK", 0.0, case="moving disc")
@pytest.mark.fails_without(
    "quadrature.blind_spots.BlindSpots._short_of_poles", lambda self, node, *ends: ends, case="bump"
)
@pytest.mark.fails_without("quadrature.integrator._MOVING_LARGE", np.inf, case="moving bell")
@pytest.mark.fails_without("quadrature.screening._leeway", lambda _: 1.0, case="moving bell")
@pytest.mark.parametrize(
    ("dimension", "cells", "text", "most"),
    [
        (1, 7, "1 + erfc(x/sqrt(t - 0.3))", 7),
        pytest.param(1, 7, "(1 - cos(1e-4*x))*1e8", 7, id="cancellation"),
        pytest.param(1, 7, "erfcx(100 + 1000*x)", 7, id="slow function"),
        pytest.param(1, 7, "(1 - x)^-0.5", 1000, id="pole"),
        pytest.param(1, 7, "1/cosh((x - 0.31)/1e-5)^2", 400, id="sech"),
        pytest.param(1, 7, "sin(20*x)", 7, id="wave"),
        pytest.param(2, 7, "(x - 0.41)^2 + (y - 0.52)^2 < 1e-12", 5000, id="tiny disc"),
        pytest.param(2, 7, "exp(-((x - 0.41)^2 + (y - 0.52)^2)/1e-6)", 1200, id="bell"),
        pytest.param(2, 200, "sin(x + y)", 0, id="large mesh"),
        pytest.param(2, 7, "1e8*exp(-(x - 0.31)^2/1e-8)*exp(-(y - 0.4)^2/1e-8)", 2000, id="product of bells"),
        (2, 7, "exp(-(x - 0.31)^2/1e-5)", 6500),
        pytest.param(2, 7, "tanh((x + y - 0.77)/1e-3)", 15_000, id="front"),
        pytest.param(2, 7, "(x - t)^2 + (y - 0.5)^2 < 0.04", 1000, id="moving disc"),
        pytest.param(
            2, 7, "1/where((x - 0.4)^2 + (y - 0.5)^2 < 0.04, 0.01, 1)", 6000, id="function of a disc"
        ),
        pytest.param(2, 4, "sin(pi*x)*sin(pi*y) > 0.5", 5000, id="curved jump"),
        pytest.param(2, 7, f"where({SPOT} < 1, exp(-1/(1 - {SPOT})), 0)", 10_000, id="bump"),
        pytest.param(2, 60, "exp(-((x - t)^2 + (y - 0.52)^2)/1e-2)", 0, id="moving bell"),
    ],
)
def test_awkward_data_cost_few_pieces(dimension, cells, text, most, pieces):
    total(unit_box(dimension, cells), text)
    assert sum(pieces) <= most


@pytest.mark.fails_without("quadrature.splitting._SLICES", 2)
def test_a_narrow_peak_on_a_line_takes_few_rounds(pieces):
    total(unit_box(1, 7), "exp(-(x - 0.31)^2/1e-14)")
    assert len(pieces) <= 10


@pytest.mark.fails_without("quadrature.rules._DEGREE_TO_SEE_CUBICS", 0)
@pytest.mark.fails_without("quadrature.sampled_ranges._MARGIN", 0.0)
def test_a_cubic_switch_is_not_taken_for_the_quadratic_through_its_roots():
    roots = np.sort(np.roots([1, -1.5, 0.5, -0.01]))
    assert total(unit_box(1, 1), "x*(x - 0.5)*(x - 1) > 0.01") == pytest.approx(
        roots[1] - roots[0], rel=1e-11
    )


@pytest.mark.fails_without(
    "quadrature.estimates.BatchEstimate._without_singular_points",
    lambda _, values: values,
    case="singularity",
)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param("log(abs(x - 0.5))", -1 - np.log(2), id="singularity"),
        ("(x > 0.2) + 1e12*exp(-(x - 0.5)^2/1e-44)", 0.8 + 1e-10 * pi**0.5),
    ],
)
def test_a_gauss_point_may_hit_a_singularity_or_a_peak(text, expected):
    assert load(unit_box(1, 1), text, degree=2)[0]().sum() == pytest.approx(expected, rel=1e-9)


@pytest.mark.fails_without("quadrature.screening._TIERS", {2: [screening._Tier(4, np.inf)]})
def test_a_power_of_a_wave_is_not_screened_as_the_wave():
    found = total(unit_box(2, 20), "sin(36*x*t/0.3)^8")
    assert found == pytest.approx(quad(lambda x: np.sin(36 * x) ** 8, 0, 1, limit=200)[0], rel=1e-7)


@pytest.mark.fails_without("quadrature.refinement._BUDGET_FOR_EACH", 0)
def test_the_budget_grows_with_the_cells_that_need_it(monkeypatch):
    monkeypatch.setattr(refinement, "_BUDGET", 100)
    assert total(unit_box(2, 30), "mod(7*x + 5*y + 0.123, 1) < 0.5") == pytest.approx(0.5, rel=1e-10)


@pytest.mark.fails_without("quadrature.refinement._MOVING_BUDGET", 400_000)
def test_data_that_move_are_given_up_sooner(pieces):
    with pytest.warns(UserWarning, match="at t = 0.3 may be off"):
        total(unit_box(1, 7), "sin(1e9*x*t)^2")
    assert sum(pieces) < 100_000


@pytest.mark.fails_without("quadrature.refinement._BUDGET", np.inf)
def test_steady_data_are_given_up_too(monkeypatch, pieces):
    monkeypatch.setattr(refinement, "_MOST_ROUNDS", 6)
    with pytest.warns(UserWarning, match="may be off"):
        total(unit_box(1, 7), "sin(1e9*x)^2")
    assert sum(pieces) < 1_000_000


@pytest.mark.fails_without("quadrature.refinement._SHARE_FOR_A_ROUND", 1.0)
def test_a_ripple_does_not_spend_the_budget_before_a_peak_is_found(monkeypatch):
    monkeypatch.setattr(refinement, "_BUDGET", 4000)
    with pytest.warns(UserWarning, match="may be off"):
        found = total(unit_box(2, 4), "sin(30*pi*x)^2 + 1e8*exp(-((x - 0.3)^2 + (y - 0.4)^2)/1e-8)")
    assert found == pytest.approx(0.5 + pi, rel=1e-3)


@pytest.mark.parametrize(
    ("dimension", "cells", "text", "released"),
    [
        (2, 16, "(x - t)^2 + (y - 0.5)^2 < 0.04", 0.03270746152998342),
        (3, 4, "(x - t)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.04", 0.0006521936090475331),
    ],
)
def test_rough_integrals_stay_those_that_stored_checkpoints_hold(dimension, cells, text, released):
    """Across a curved jump, another path through the pieces changes more digits than a fingerprint allows."""
    integrate, V, _ = load(unit_box(dimension, cells), text)
    weights = np.cos(V.tabulate_dof_coordinates() @ [1, 2, 0.5])
    assert integrate() @ weights == pytest.approx(released, abs=1e-9)


@pytest.mark.fails_without("quadrature.refinement._CLASSES_ALIKE", 127)
def test_the_far_field_of_a_sphere_leaves_the_centre_its_digits():
    grid = unit_box(1, 22)
    grid.geometry.x[:, 0] = 2.0 ** np.round(22 * grid.geometry.x[:, 0]) - 1
    integrate, V, _ = load(grid, "x^2*(1 + (x < 0.7))")
    centre = V.tabulate_dof_coordinates()[:, 0] == 0
    assert integrate()[centre] == pytest.approx(1 / 12 + 0.7**3 / 3 - 0.7**4 / 4, rel=1e-11)


@pytest.mark.fails_without("quadrature.samples._FINEST", 0.0)
def test_cells_at_the_limit_of_their_coordinates_are_not_split_for_rounding(pieces):
    grid = unit_box(1, 80)
    steps = np.round(80 * grid.geometry.x[:, 0]) - 40
    grid.geometry.x[:, 0] = 0.37 + np.sign(steps) * 2 ** (np.abs(steps) - 40)
    assert total(grid, "sqrt(abs(x - 0.37))") == pytest.approx(4 / 3, rel=1e-12)
    assert sum(pieces) < 300


@pytest.mark.fails_without("quadrature.rules._PLAIN_DEGREE", 99)
@pytest.mark.parametrize(("dimension", "degree", "accuracy"), [(2, 7, 1e-12), (3, 5, 1e-8)])
def test_a_space_of_high_degree_gets_more_digits(dimension, degree, accuracy):
    """The top modes of each cell are the ones that a rule gets wrong."""

    def top_mode(x):
        return np.polynomial.Legendre.basis(degree)(4 * abs(x - 0.5) - 1)

    integrate, V, _ = load(unit_box(dimension, 2), "sin(5*x)", degree=degree)
    expected, _ = quad(lambda x: np.sin(5 * x) * top_mode(x), 0, 1, points=[0.5], epsabs=1e-14)
    assert integrate() @ top_mode(V.tabulate_dof_coordinates()[:, 0]) == pytest.approx(expected, abs=accuracy)


def test_a_table_is_cut_at_a_jump_between_level_rows():
    table = table_function("table", np.array([0, 0.37, 0.37, 1]), np.array([1.0, 1, 2, 2]), linear=True)
    V = fem.functionspace(unit_box(1, 7), ("Lagrange", 1))
    form = table(ufl.SpatialCoordinate(V.mesh)[0]) * ufl.TestFunction(V) * ufl.dx
    assert integrator("source", form, V, Clock(fem.Constant(V.mesh, 0.0)))().sum() == pytest.approx(
        1.63, 1e-12
    )


def test_a_table_is_cut_at_its_rows():
    rows = np.concatenate([[0], np.sort(np.random.default_rng(0).random(3000)), [1]])
    heights = np.random.default_rng(1).random(len(rows))
    table = table_function("table", rows, heights, linear=True)
    V = fem.functionspace(unit_box(1, 7), ("Lagrange", 1))
    form = table(ufl.SpatialCoordinate(V.mesh)[0]) * ufl.TestFunction(V) * ufl.dx
    vector = integrator("source", form, V, Clock(fem.Constant(V.mesh, 0.0)))()
    assert vector.sum() == pytest.approx(np.diff(rows) @ (heights[1:] + heights[:-1]) / 2, rel=1e-12)


@pytest.mark.fails_without("quadrature.integrator._ACCEPTABLE", np.inf, case="root")
@pytest.mark.fails_without("quadrature.refinement._MOST_ROUNDS", 10**4, case="pole")
@pytest.mark.parametrize("text", ["1/x", "(1 - x)^-0.9"], ids=["pole", "root"])
def test_what_cannot_be_integrated_is_warned_of_once(text):
    integrate = load(unit_box(1, 7), text)[0]
    with pytest.warns(UserWarning, match="^source: the integral .* may be off") as caught:
        integrate(), integrate()
    assert len(caught) == 1


@pytest.mark.fails_without("quadrature.rules._HIGHEST_DEGREE", {3: 100})
def test_a_polynomial_of_high_degree_takes_few_points(monkeypatch):
    rules, make = [], integration.rule_for
    monkeypatch.setattr(integration, "rule_for", lambda *given: rules.append(make(*given)) or rules[-1])
    assert total(unit_box(3, 2), "x^8*y^8*z^8") == pytest.approx(9.0**-3, rel=1e-6)
    assert rules[0].count < 500


def test_data_that_are_not_real_stay_so():
    assert np.isnan(total(unit_box(1, 7), "sqrt(x - 0.01)"))


def test_a_degree_of_the_users_own_is_respected():
    assert total(unit_box(1, 1), "x^2", ufl.dx(degree=1)) == pytest.approx(0.25)


def shuffled(grid, degree=1):
    """The mesh with its vertices in any order, so that faces meet in every way; curved if degree > 1."""
    V = fem.functionspace(grid, ("Lagrange", degree))
    order = np.random.default_rng(0).permutation(V.dofmap.index_map.size_local)
    points = V.tabulate_dof_coordinates()[:, : grid.geometry.dim]
    points = (points + 0.05 * np.sin(3 * points[:, ::-1] + points))[np.argsort(order)]
    element = basix.ufl.element("Lagrange", grid.basix_cell(), degree, shape=points.shape[1:])
    return mesh.create_mesh(MPI.COMM_WORLD, order[V.dofmap.list], ufl.Mesh(element), points)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 2), (3, 1)])
def test_any_element_and_measure_agree_with_a_compiled_form(dimension, degree, pieces):
    grid = shuffled(unit_box(dimension, 2), degree)
    cell = grid.basix_cell()
    parts = [("RT", 2, None), ("N1curl", 2, None), ("Lagrange", 3, None), ("DG", 0, (dimension,))]
    elements = [basix.ufl.element(family, cell, order, shape=shape) for family, order, shape in parts]
    V = fem.functionspace(grid, basix.ufl.mixed_element(elements))
    known, x, n = fem.Function(V), ufl.SpatialCoordinate(grid), ufl.FacetNormal(grid)
    known.x.array[:] = np.random.default_rng(0).random(len(known.x.array))
    (flux, field, v, w), (a, b, c, d) = ufl.TestFunctions(V), ufl.split(known)
    marked = mesh.meshtags(grid, dimension, np.array([1, 2, 5]), np.array([7, 7, 8], dtype=np.int32))

    def form(**metadata):
        dx, ds = ufl.dx(subdomain_data=marked, metadata=metadata), ufl.ds(metadata=metadata)
        inside = ufl.dot(b, flux) + ufl.dot(ufl.sin(x[0]) * a, field) + ufl.dot(d, ufl.grad(v))
        if degree == 1:
            inside += ufl.CellVolume(grid) / ufl.CellDiameter(grid) * ufl.MinCellEdgeLength(grid) * v
        return inside * dx + c * ufl.div(flux) * dx(7) + x[1] * ufl.dot(w + flux, n) * ds

    found = integrator("source", form(), V, Clock(fem.Constant(grid, 0.0)))()
    expected = assembled(fem.form(form(quadrature_degree=10)), V)
    assert len(pieces) >= 3
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.fails_without("quadrature.integrator._SPARE_DEGREES", 0)
def test_what_numpy_cannot_evaluate_is_compiled_with_a_fine_rule():
    V = fem.functionspace(unit_box(2, 1), ("Lagrange", 1))
    x, v = ufl.SpatialCoordinate(V.mesh), ufl.TestFunction(V)
    form = ufl.avg(ufl.exp(3 * x[0]) * v) * ufl.dS + v * ufl.dx
    found = integrator("source", form, V, Clock(fem.Constant(V.mesh, 0.0)))().sum()
    assert found == pytest.approx(1 + 2**0.5 * np.expm1(3) / 3, rel=1e-7)
