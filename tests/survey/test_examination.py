"""The examination finds what is in the data, and asks for no more steps than they need."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import And, conditional, cos, exp, ln, max_value, min_value, pi, sin, sqrt, tanh

import sfor_fem as sf
from sfor_fem.formulas import functions
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.tables import table_function
from sfor_fem.spatial.data import DataReader
from sfor_fem.survey import pace
from sfor_fem.survey.examination import examine
from sfor_fem.survey.extremes import bounds
from sfor_fem.survey.sampling import sample_times

SQUARE = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
V = fem.functionspace(SQUARE, ("Lagrange", 1))
t, u, v = fem.Constant(SQUARE, 0.0), fem.Function(V), ufl.TestFunction(V)
X = ufl.SpatialCoordinate(SQUARE)
x, y = X
ROWS = np.linspace(0, 1, 20001)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))


def table(values, keys=ROWS):
    return table_function("table", np.array(keys, dtype=float), np.array(values, dtype=float), linear=True)


def on(test):
    return conditional(test, 1.0, 0.0)


def mod(value, period):
    return value - period * functions.FLOOR(value / period)


def surveyed(data, end=1.0, **options):
    clock = Clock(t)
    data = DataReader(V, clock, end, time_is_shared=True).expression("source", data)
    return examine([data * v], clock, SQUARE, end, unknowns=[u], **options)


def coarsest_grid(survey):
    times, end = [0.0], survey.edges[-1]
    while times[-1] < end:
        times.append(min(times[-1] + survey.safe_step(times[-1]), end))
    return np.union1d(times, survey.breaks)


def step_at(survey, time):
    grid = coarsest_grid(survey)
    return np.diff(grid)[np.searchsorted(grid, time) - 1]


@pytest.mark.parametrize(
    ("data", "end", "breaks", "jumps", "singular"),
    [
        (x, 1, (), (), ()),
        (on(t < 1), 86400, (1.0,), (1.0,), ()),
        (on(3 * t > 0.9) * x, 1, (0.3,), (0.3,), ()),
        (on(And(t > 0.5, t < 0.500000001)), 1, (0.5, 0.500000001), (0.5, 0.500000001), ()),
        (on(t < 1), 1, (), (), ()),
        (min_value(t, 0.68), 1, (0.68,), (), ()),
        (conditional(t < 0.3, t, 0.3), 1, (0.3,), (), ()),
        (max_value(t - 0.3, 0) ** 0.3, 1, (0.3,), (), (0.3,)),
        (((t - 0.5) ** 2) ** 0.25, 1, (0.5,), (), (0.5,)),
        (conditional(t > 0.3, (t - 0.3) ** -0.5, 0), 1, (0.3,), (0.3,), (0.3,)),
        (ln(t) + t**2.5, 1, (), (), (0.0,)),
        (ufl.sign(sin(4 * pi * t)), 1, (0.25, 0.5, 0.75), (0.25, 0.5, 0.75), ()),
        (abs(mod(t, 0.5) - 0.25), 1, (0.25, 0.5, 0.75), (), ()),
        (on(t < 0.6) * abs(sin(2 * pi * t)), 1e7, (0.5, 0.6), (0.6,), ()),
        (u**3 * on(t > 0.25), 1, (0.25,), (0.25,), ()),
        (min_value(t, 1 - exp(-t)), 1, (), (), ()),
        (conditional(t < 0.3, 1, sqrt(t)), 1, (0.3,), (0.3,), ()),
        (on(3 * (x + 0.1) < 0.3 + t), 1, (), (), ()),
        (on(t < 0.3) * on(x < 2 * t), 1, (0.3,), (0.3,), ()),
        (on((x - t + 0.5) ** 2 + (y - 0.5) ** 2 < 0.0625), 1, (0.25,), (0.25,), ()),
        (table([0, 1, 0, 2, 1], [0, 0.2, 0.5, 0.6, 1])(t), 1, (0.2, 0.5, 0.6), (), ()),
        (lambda x, t: 1.0 * (t < 1e-5), 1, (1e-5,), (1e-5,), ()),
        (lambda x, t: 1.0 * (0.5 <= t < 0.5003), 1, (0.5, 0.5003), (0.5, 0.5003), (0.5,)),
        (lambda x, t: (1000 <= t < 1001) * x[0], 3600, (1000.0, 1001.0), (1000.0, 1001.0), (1000.0,)),
        (lambda x, t: np.full(3 * 128, t < 0.3), 1, (0.3,), (0.3,), ()),
        (lambda x, t: (t - 0.3) ** -0.5 if t >= 0.3 else 0, 1, (0.3,), (0.3,), (0.3,)),
        (lambda x, t: t < 1, 86400, (1.0,), (1.0,), ()),
        (lambda x, t: min(t, 0.68) + np.sin(t), 1, (0.68,), (), ()),
        (lambda x, t: max(t - 0.68, 0) ** 0.5, 1, (0.68,), (), (0.68,)),
    ],
)
def test_breaks_are_the_numbers_that_were_typed(data, end, breaks, jumps, singular):
    survey = surveyed(data, end)
    assert (survey.breaks, survey.jumps, survey.singular) == (breaks, jumps, singular)
    assert (survey.resolution is None) == isinstance(data, ufl.core.expr.Expr)


def test_declared_breaks_take_the_place_of_those_found():
    survey = surveyed(on(t < 0.1 + 0.2) + min_value(t, 0.7), declared=[0.3 + 1e-13, 0.5])
    assert (survey.breaks, survey.jumps) == ((0.3 + 1e-13, 0.5, 0.7), (0.3 + 1e-13, 0.5))


@pytest.mark.parametrize(
    ("data", "end", "most"),
    [
        (t**2, 1e9, 1),
        (t**-0.1 / sqrt(x), 1, 1),
        (sin(t) * x, 1, 1),
        (t**-0.5 * cos(t), 1, 1),
        (exp(-(x**2) / (4 * t)) / sqrt(t), 1, 2),
        (functions.ERFC(x / sqrt(t)), 1, 1),
        (functions.MITTAG_LEFFLER(0, 0.5, 1, -sqrt(t)), 1e4, 1),
        (t * (t - 1) / ln(t), 1, 1),
        (sin(10 * (t - 1)) / (t - 1) * x, 2, 12),
        (exp(-t), 1e9, 10),
        (exp(-t) * sin(t), 1e9, 20),
        (abs(sin(30 * t)) ** -0.5, 1, 100),
        (exp(-sqrt((x - t) ** 2 + (y - 0.5) ** 2) / 0.01), 1, 150),
        (on(t < 0.3) * u * sin(1000 * t), 1, 150),
        (1 / (1 + ((t - 0.5) / 1e-6) ** 2), 1, 28),
        (table(np.sin(3 * ROWS) + 1e-3 * NOISE * (1 + 100 * (np.arange(len(ROWS)) % 8 == 0)))(t), 1, 500),
        (lambda x, t: t**0.3 * x[0], 1, 1),
        (lambda x, t: np.sin(t), 1, 1),
    ],
)
def test_smooth_data_cost_few_steps(data, end, most):
    assert len(coarsest_grid(surveyed(data, end))) - 1 <= most


@pytest.mark.parametrize(
    "pulse",
    [
        lambda z: exp(-z * z),
        lambda z: 1 / (1 + z**2),
        lambda z: tanh(z + 1) - tanh(z - 1),
        lambda z: 1 / (1 + exp(-z)),
        lambda z: ufl.erf(z),
        functions.SECH,
        lambda z: functions.ERFCX(z * z),
    ],
)
def test_no_pulse_hides_on_a_large_ramp(pulse):
    random = np.random.default_rng(9)
    for _ in range(20):
        end = 10 ** random.uniform(-9, 9)
        centre = end * 10 ** random.uniform(-6, 0)
        width = centre * 10 ** random.uniform(-6, -1)
        survey = surveyed(1e6 * t / end + pulse((t - centre) / width) * x, end)
        assert step_at(survey, centre) < 3 * width
        assert len(coarsest_grid(survey)) < 45


@pytest.mark.parametrize(
    ("data", "time", "scale"),
    [
        (sin(3 * x - 2 * pi * 64 * t), 0.5, 1 / 192),
        (sin(u - 200 * t), 0.5, 0.0105),
        (sin(100 * t * t), 0.9, 0.0116),
        (functions.BESSEL_J(0, 200 * t), 0.5, 0.0105),
        (sin(200 * t * ufl.CellDiameter(SQUARE)), 0.5, 0.059),
        (on(abs(x - 100 * (t - 0.6)) < 0.1), 0.605, 0.001),
        (on(And(x > t, x < t + 0.01)), 0.5, 0.005),
        (on(mod(x - t, 0.5) < 0.01), 0.4, 0.01),
        (on(sqrt((x - 10 * t + 2) ** 2 + (y - 0.5) ** 2) < 0.01), 0.25, 0.001),
        (exp(-1e4 * ufl.inner(X - ufl.as_vector([t, 0.5]), X - ufl.as_vector([t, 0.5]))), 0.5, 0.01),
        (ufl.atan2(1e-4, t - 0.5), 0.5, 2e-4),
        (sin(3 * t) ** 200, 0.52, 0.05),
        (functions.FLOOR(50 * (x - t)), 0.51, 0.007),
        (functions.MITTAG_LEFFLER(0, 1.9, 1, -((200 * t) ** 1.9)), 0.5, 0.0105),
        (table([0, 0, 1, 0, 0], [-2, 0, 0.001, 0.002, 2])(x - t), 0.5, 0.001),
        (table(np.sin(3 * ROWS) + 1e-3 * NOISE + 2e-3 * np.exp(-(((ROWS - 0.7) / 3e-3) ** 2)))(t), 0.7, 0.01),
        (table(np.tanh((ROWS - 0.5) / 2e-3) + 1e-2 * NOISE)(t), 0.5, 0.002),
        (lambda x, t: np.sin(2 * pi * 8192 * t), 0.5, 2e-4),
        (lambda x, t: np.sqrt(t) + np.exp(-1e6 * t), 1e-6, 5e-4),
        (lambda x, t: (t + 1e-300) ** -0.7 * (1 + 1e-3 * np.sin(300 * t)), 0.5, 0.02),
        (lambda x, t: np.sin(100 * t) * x[0], 0.5, 0.021),
        (lambda x, t: 1000 * t + np.exp(-(((t - 0.6) / 1e-3) ** 2)), 0.6, 0.001),
    ],
)
def test_steps_follow_waves_and_moving_sources(data, time, scale):
    assert scale / 5 < step_at(surveyed(data), time) < 1.6 * scale


@pytest.mark.parametrize(
    ("data", "start"),
    [
        (exp(-1e6 * t), 0.0),
        (conditional(t > 0.5, exp(-1e6 * (t - 0.5)), 0), 0.5),
        (conditional(t > 0.5, sqrt(abs(t - 0.5)) + exp(-1e6 * (t - 0.5)), 0), 0.5),
    ],
)
def test_tightening_shortens_the_step_over_a_transient_after_any_break(data, start):
    survey = surveyed(data)
    assert survey.tightened(1).safe_step(start) == survey.safe_step(start) < 2e-5
    assert survey.tightened(0.5).safe_step(start) == pytest.approx(survey.safe_step(start) / 2)


def test_a_steady_wave_is_measured_in_few_ranges(monkeypatch):
    sizes, measure = [], pace._Meter.measure
    monkeypatch.setattr(pace._Meter, "measure", lambda *given: sizes.append(len(given[1])) or measure(*given))
    assert surveyed(sin(1e4 * t)).safe_step(0.5) == pytest.approx(2 * pi / 3e4)
    assert sum(sizes) < 250


def test_the_rounding_of_a_callable_is_not_searched_for_kinks():
    times = []
    assert surveyed(lambda x, t: times.append(t) or min(t, 0.68) + np.sin(t)).breaks == (0.68,)
    assert len(times) < 1.1 * len(sample_times(1.0))


def test_a_pole_that_cancels_hides_no_pulse_in_the_same_denominator():
    assert step_at(surveyed(sin(t - 1) / ((t - 1) * ((t - 1.5) ** 2 + 1e-10)), 2), 1.5) < 1e-4


def test_a_moving_source_has_breaks_where_it_enters_and_leaves():
    survey = surveyed(on(abs(x - 100 * (t - 0.6)) < 0.1))
    assert survey.breaks == (0.599, 0.601, 0.609, 0.611)
    assert len(coarsest_grid(survey)) < 25


def test_a_long_noisy_table_has_breaks_only_where_it_stands_out():
    rows = np.linspace(0, 1, 100_001)
    values = np.sin(3 * rows) + (rows > 0.4) + 0.01 * np.exp(-(((rows - 0.7) / 3e-4) ** 2))
    values += 1e-3 * np.random.default_rng(1).normal(size=len(rows))
    survey = surveyed(table(values, rows)(t))
    assert survey.breaks == pytest.approx((0.4, 0.40001))
    assert step_at(survey, 0.7) < 1e-3
    assert len(coarsest_grid(survey)) < 100


@pytest.mark.parametrize(("data", "words"), [(sin(1e9 * t), "periods"), (on(sin(1e9 * t) > 0), "jump")])
def test_data_past_the_limits_are_refused(data, words):
    with pytest.raises(sf.InputError, match=f"end: .*{words}.*limit"):
        surveyed(data)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (0.5 + 0.3 * sin(3 * t) * x, (0.5, 0.8)),
        (t * (1 - t) + y, (0, 1.25)),
        (conditional(x < 0.5, 0.3, 1), (0.3, 1)),
        (1 - 0.5 * exp(-t), (0.5, 1 - 0.5 / np.e)),
    ],
)
def test_bounds_are_tight(expression, expected):
    assert bounds(expression, Clock(t), SQUARE, 1.0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.ranks(2)
def test_bounds_on_cells_leave_out_the_corners_of_the_box():
    disc = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    points = 2 * disc.geometry.x[:, :2] - 1
    radii = np.maximum(np.linalg.norm(points, axis=1), 1e-300)
    disc.geometry.x[:, :2] = points * (np.abs(points).max(axis=1) / radii)[:, None]
    time, place = fem.Constant(disc, 0.0), ufl.SpatialCoordinate(disc)
    order = 0.5 + 2 * time * (1 - time) * sqrt(1 - ufl.dot(place, place) / 2) * ufl.dot(place, place)
    assert bounds(order, Clock(time), disc, 0.9, on_cells=True) == pytest.approx((0.5, 0.5 + 0.5**1.5))
