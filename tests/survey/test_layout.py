"""A mesh that is refined as the data demand holds their features, and has few cells elsewhere."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import And, atan2, conditional, cos, exp, max_value, pi, sin, sqrt, tanh

from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.functions import ERFC, FLOOR
from sfor_fem.formulas.tables import table_function
from sfor_fem.survey import resolution
from sfor_fem.survey.layout import DataLayout

SQUARE = mesh.create_rectangle(MPI.COMM_WORLD, [[-1, 0], [1, 1]], [2, 1])
V = fem.functionspace(SQUARE, ("Lagrange", 1))
t, u, v = fem.Constant(SQUARE, 0.0), fem.Function(V), ufl.TestFunction(V)
x, y = ufl.SpatialCoordinate(SQUARE)
SPIKE = table_function(
    "spike", np.array([-1, 0.3, 0.301, 0.302, 1]), np.array([0, 0, 1, 0, 0.0]), linear=True
)
ROWS = np.linspace(-1, 1, 20001)
LOG = table_function("log", ROWS, ROWS**2 + np.exp(-(((ROWS - 0.3) / 3e-3) ** 2)), linear=True)


def on(test):
    return conditional(test, 1.0, 0.0)


def squared(a, b):
    return (x - a) ** 2 + (y - b) ** 2


def layout(data, end=1.0):
    return DataLayout([data], Clock(t), SQUARE, end, [u])


def refined(data, degree=5):
    """Boxes, by end, axis and box, that have been halved until none is too wide."""
    found, boxes = layout(data), np.array([[[-1.0], [0.0]], [[1.0], [1.0]]])
    while (wide := found.too_wide(boxes, degree, 1e-6)).any():
        for axis in range(2):
            halves, middles = boxes[:, :, wide[axis]], boxes[:, axis, wide[axis]].mean(axis=0)
            halves[0, axis] = boxes[1, axis, wide[axis]] = middles
            boxes, wide = np.concatenate([boxes, halves], axis=2), np.hstack([wide, wide[:, wide[axis]]])
        assert boxes.shape[2] < 10_000 and np.ptp(boxes, axis=0).min() > 1e-9
    return boxes


@pytest.mark.fails_without("survey.resolution._STEPS_PER_DEGREE", 5.0, case="ripple")
@pytest.mark.fails_without("survey.sampled_layout._MISFIT", 0.0, case="sampled wave")
@pytest.mark.fails_without("survey.sampled_layout._SAMPLES", 256, case="sampled spot")
@pytest.mark.fails_without("survey.sampled_layout._SHARES_OF_THE_RUN", (0.0,), case="sampled pulsing ridge")
@pytest.mark.parametrize(
    ("data", "point", "widths", "most"),
    [
        (exp(-squared(0.31, 0.57) / 1e-6) * v, (0.31, 0.57), (1e-3, 1e-3), 150),
        pytest.param(sin(pi * x) + 0.01 * sin(96 * pi * x), (0.3, 0.3), (5e-3, 1), 200, id="ripple"),
        (exp(400 * (cos(2 * pi * y) - 1)), (0.3, 0.001), (2, 0.01), 30),
        (exp(-((x - 0.31) ** 2) / 1e-6 - (y - 0.57) ** 2), (0.31, 0.57), (1e-3, 1), 40),
        (tanh((x - 0.2) / 0.01) * u * v, (0.2, 0.3), (0.01, 1), 20),
        (1 / (squared(0.31, 0.57) + 1e-8), (0.31, 0.57), (1e-4, 1e-4), 300),
        (on(squared(0.31, 0.57) < 1e-6), (0.3109, 0.57), (5e-4, 1e-3), 150),
        (max_value(0, 1 - squared(0.31, 0.57) / 1e-6), (0.3109, 0.57), (5e-4, 1e-3), 150),
        (on(And(x > 0.3, x < 0.301)), (0.3001, 0.5), (5e-4, 1), 20),
        (FLOOR(50 * y), (0.3, 0.5), (2, 0.01), 100),
        (SPIKE(x), (0.301, 0.5), (1e-3, 1), 20),
        (LOG(x), (0.301, 0.5), (3e-3, 1), 60),
        (exp(-squared(t - 0.5, 0.2 + t / 2) / 1e-4), (0.21, 0.555), (0.01, 0.01), 1500),
        (exp(-(((t - 0.3) / 1e-5) ** 2) - (x - t) ** 2 / 1e-6), (0.3, 0.5), (1e-3, 1), 40),
        pytest.param(sin(100 / (x + 2) + 1 / x), (-0.9, 0.5), (0.02, 1), 300, id="wave beside a pole"),
        (exp(-((x - 0.3) ** 2) / 1e-6) / y, (0.3, 0.0), (1e-3, 1), 100),
        pytest.param(
            lambda p, t: np.sin(2 * pi * t) * np.exp(-((p[0] - 0.31) ** 2) / 1e-4),
            (0.31, 0.57),
            (0.02, 0.01),
            400,
            id="sampled pulsing ridge",
        ),
        (sin(100 * x * t), (0.3, 0.5), (0.015, 1), 70),
        pytest.param(lambda p: np.sin(40 * p[0]), (0.3, 0.5), (0.05, 0.05), 600, id="sampled wave"),
        pytest.param(
            lambda p, t: np.exp(-((p[0] - 0.31) ** 2 + (p[1] - 0.57) ** 2) / 1e-4),
            (0.31, 0.57),
            (0.02, 0.01),
            60,
            id="sampled spot",
        ),
    ],
)
def test_cells_are_as_wide_as_the_feature_in_them(data, point, widths, most):
    boxes = refined(data)
    at = np.array(point)[:, None]
    found = np.ptp(boxes, axis=0)[:, ((boxes[0] <= at) & (at <= boxes[1])).all(axis=0)][:, 0]
    assert (found / widths > 0.4).all() and (found / widths < 5).all()
    assert boxes.shape[2] <= most


@pytest.mark.fails_without("survey.resolution._NEAR", 0, case="angle")
@pytest.mark.fails_without("survey.resolution._SMALL", 0.0, case="corner")
@pytest.mark.fails_without("survey.resolution._MOST_CUTS", 1000, case="heat kernel")
@pytest.mark.fails_without("survey.sampled_layout._FINEST", 0, case="sampled jump")
@pytest.mark.parametrize(
    ("data", "most"),
    [
        (x * y * sin(200 * t), 1),
        (3 + 1e-9 * sin(1000 * x), 1),
        (on(x + 0.3 * y < 0.37), 4),
        (on(squared(0, 0.5) < 0.16), 40),
        (abs(x - 0.37) ** -0.5 + 1 / sqrt(squared(0, 0)), 4),
        pytest.param(squared(0, 0.5) ** (1 / 3) * cos(2 / 3 * atan2(y - 0.5, x)), 30, id="corner"),
        pytest.param(cos(5 * atan2(y - 0.4, x - 0.1)), 200, id="angle"),
        pytest.param(lambda p: 1.0 * (p[0] + p[1] < 0.37), 200, id="sampled jump"),
        (sin(9 * FLOOR(x + 0.3)), 4),
        (ERFC((x + 1) / sqrt(t)), 12),
        pytest.param(exp(-((x - 0.3) ** 2) / (4 * t + 1e-14)), 50, id="heat kernel"),
    ],
)
def test_jumps_singular_points_and_faint_ripples_need_few_cells(data, most):
    assert refined(data).shape[2] <= most


@pytest.mark.fails_without("survey.planes._MOST_BOXES", 0, case="points")
@pytest.mark.parametrize(
    ("data", "planes"),
    [
        (conditional(x < 0.37, 1, 0.02) * u * v, ([0.37], [])),
        (on(And(abs(x + 0.4) < 0.1, 3 * y > 0.9)) * sin(t), ([-0.5, -0.3], [0.3])),
        (abs(x) + on(y > 0) + on(x < 1), ([0.0], [])),
        (on(x < t) + on(x + y < 0.5) + on(3 * y + 0.3 > 0.1 + 0.2), ([], [])),
        (SPIKE(x) + FLOOR(4 * y), ([0.3, 0.301, 0.302], [0.25, 0.5, 0.75])),
        (FLOOR(1e9 * x), ([], [])),
        pytest.param(
            ufl.ln(squared(0.31, 0.57)) + atan2(x, y - 0.25) + sqrt(squared(t, 0.4)),
            ([0, 0.31], [0.25, 0.57]),
            id="points",
        ),
        (on(sqrt(squared(0.31, 0.57)) < 0.1) + abs(x - y) ** 0.5, ([], [])),
    ],
)
def test_planes_are_where_they_were_typed(data, planes):
    for found, expected in zip(layout(data).planes(), planes, strict=True):
        assert found.tolist() == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.fails_without("survey.resolution._MOST_SPANS", np.inf)
def test_a_fast_orbit_is_not_followed_through_every_turn(monkeypatch):
    start = resolution._BoxBounds.__init__

    def checked(self, of, boxes, span=None):
        assert boxes.shape[2] < 500_000
        start(self, of, boxes, span)

    monkeypatch.setattr(resolution._BoxBounds, "__init__", checked)
    orbit = layout(exp(-squared(0.4 * cos(1e7 * t), 0.5 + 0.4 * sin(1e7 * t)) / 1e-4))
    centre_and_rim = np.array([[[-0.1, 0.3], [0.4, 0.4]], [[0.1, 0.5], [0.6, 0.6]]])
    assert orbit.too_wide(centre_and_rim, 5, 1e-6).any(axis=0).tolist() == [False, True]


@pytest.mark.fails_without("survey.resolution._ON_A_FACE", 0.0)
def test_a_thin_band_between_two_planes_needs_nothing_more():
    found = layout(on(abs(x - 0.3) < 1e-6))
    cuts = np.array([-1, *found.planes()[0], 1])
    boxes = np.array([[cuts[:-1], [0] * 3], [cuts[1:], [1] * 3]])
    assert not found.too_wide(boxes, 5, 1e-6).any()


def test_a_singular_point_keeps_its_digits_in_a_long_box():
    strip = mesh.create_rectangle(MPI.COMM_WORLD, [[0, -1], [1e6, 1]], [1, 1])
    along, across = ufl.SpatialCoordinate(strip)
    data = ufl.ln((along - 1 / 3) ** 2 + across**2)
    planes = DataLayout([data], Clock(fem.Constant(strip, 0.0)), strip, 1.0).planes()
    assert np.concatenate(planes) == pytest.approx([1 / 3, 0], rel=1e-13, abs=0)


def test_a_callable_on_a_line_has_its_jumps_and_kinks():
    bar = mesh.create_interval(MPI.COMM_WORLD, 2, [-1, 1])
    data = [lambda p: (p[0] < 0.375) + abs(p[0] + 0.5), lambda p, t: 1.0 * (p[0] < t)]
    (found,) = DataLayout(data, Clock(fem.Constant(bar, 0.0)), bar, 1.0).planes()
    assert found == pytest.approx([-0.5, 0.375], abs=1e-12)


@pytest.mark.ranks(2)
def test_another_mesh_is_judged_by_its_cells_or_by_some_facets():
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [[-1, 0], [1, 1]], [4, 4], mesh.CellType.quadrilateral)
    left = mesh.locate_entities_boundary(grid, 1, lambda p: p[0] < -0.99)
    found = layout([exp(-((y - 0.6) ** 2) / 1e-6) + sin(100 * x), exp(-squared(t / 10 + 0.2, 0.1) / 1e-6)])
    counts = [grid.comm.allreduce(found.too_coarse(grid, 5, 1e-6, on).sum(axis=1)) for on in (None, left)]
    assert np.array_equal(counts, [[16, 5], [0, 1]])
