"""What the pictures show."""

import io

import numpy as np
import pytest
import scipy.ndimage
from dolfinx import fem
from matplotlib.text import Text
from scipy.spatial import Delaunay

from sfor_fem.meshes.boxes import box_domain
from sfor_fem.results import charts, plots
from sfor_fem.results.canvas import Window, line_canvas
from sfor_fem.results.charts import Chart, Curve
from sfor_fem.results.raster import Raster
from sfor_fem.results.sections import Section
from tests.problems import COMM
from tests.spaces import SHAPES, unit_mesh


@pytest.mark.parametrize("count", [0, 20, 5000])
def test_raster_holds_a_linear_field_exactly(count):
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], np.random.default_rng(0).random((count, 2))])
    window = Window(1e-9 * np.array([0.25, 0]), 1e-9 * np.array([0.75, 0.1]))
    image = Raster(1e-9 * points, Delaunay(points).simplices, window, 40, 20).image(points @ [1, 3])
    y, x = (np.mgrid[:20, :40] + 0.5) / [[[20]], [[40]]]
    np.testing.assert_allclose(image, 0.25 + x / 2 + 0.3 * y, atol=1e-9)


@pytest.mark.fails_without("results.raster._OVERLAP", 0.0)
def test_no_pixel_falls_between_two_triangles():
    # The centres of many pixels lie on the diagonals.
    canvas = Section(fem.functionspace(box_domain(COMM, [[0, 1]] * 2, [10]).mesh, ("P", 1))).canvas
    raster = Raster(canvas.points, canvas.pieces, canvas.whole, 520, 520)
    assert not np.isnan(raster.flat_image(canvas.cells)).any()


def test_raster_leaves_the_outside_empty():
    window = Window(np.zeros(2), np.ones(2))
    image = Raster(np.array([[0, 0], [1, 0], [0, 1.0]]), np.array([[0, 2, 1]]), window, 9, 9).image(
        np.ones(3)
    )
    assert (np.isnan(image) == (np.add.outer(range(9), range(9)) > 8)).all()


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [*((shape, "") for shape in SHAPES), ("interval", "x"), ("triangle", "xy"), ("tetrahedron", "xyz")],
)
@pytest.mark.ranks(2)
def test_section_covers_the_box_once_with_the_right_values(shape, periodic, degree):
    def hat(x):
        return np.interp(x, [0, 1 / 3, 1], [0, 1, 0])

    u = fem.Function(fem.functionspace(unit_mesh(COMM, shape, periodic=periodic), ("P", degree)))
    u.interpolate(lambda x: hat(x[0]))
    section = Section(u.function_space)
    (values,), canvas = section.values(u), section.canvas
    if COMM.rank == 0:
        np.testing.assert_allclose(values, hat(canvas.points[:, 0]), atol=1e-12)
        edges = canvas.points[canvas.pieces[:, 1:]] - canvas.points[canvas.pieces[:, :1]]
        assert np.abs(np.linalg.det(edges)).sum() / edges.shape[1] == pytest.approx(1)


def texts(panels):
    """All that is written in a picture. None of it may be set as a formula."""
    panels.figure.savefig(io.BytesIO(), format="png")
    found = [text for text in panels.figure.findobj(Text) if text.get_visible() and text.get_text()]
    assert not any("$" in text.get_text() and text.get_parse_math() for text in found)
    return {text.get_text() for text in found}


@pytest.mark.parametrize("shape", ["interval", "triangle"])
def test_each_field_is_drawn_under_its_own_name(shape):
    u = fem.Function(fem.functionspace(unit_mesh(COMM, shape), ("P", 1, (2,))))
    u.interpolate(lambda x: np.array([1 + 0 * x[0], 5 + 0 * x[0]]))
    section, names = Section(u.function_space, [r"_$\p$", "q"], "rz"), [r"_$\p$", "q"]
    panels = plots.field_picture("$title$", section.canvas, ["t = 1"], section.values(u)[:, None])
    assert {*names, "$title$", "r"} <= texts(panels)
    if shape == "interval":
        drawn = {axes.get_ylabel(): axes.lines[0].get_ydata().mean() for axes in panels.figure.axes}
    else:
        images = [image for axes in panels.figure.axes for image in axes.images]
        drawn = {image.colorbar.ax.get_ylabel(): image.get_array().mean() for image in images}
    assert drawn == pytest.approx(dict(zip(names, [1, 5], strict=True)))


def test_a_complex_curve_has_a_panel_for_each_part():
    t = np.linspace(0, 1, 50)
    pair = [
        Chart("t", r"$\b$", [Curve(t, np.exp(1j * t), "_first")]),
        Chart("t", "real one", [Curve(t, t + 0j)]),
    ]
    panels = charts.curves_picture("title", pair)
    drawn = {axes.get_ylabel(): axes.lines[0].get_ydata()[-1] for axes in panels.figure.axes}
    assert drawn == pytest.approx({r"real($\b$)": np.cos(1), r"imag($\b$)": np.sin(1), "real one": 1})
    assert "_first" in texts(panels)


def test_bode_and_nyquist_of_a_constant_phase_element():
    omega = np.logspace(-2, 2, 5)
    impedance = [Chart("ω", "Z", [Curve(omega, (1j * omega) ** -0.5)])]
    magnitude, phase = charts.bode_picture("title", impedance).figure.axes
    assert (magnitude.get_xscale(), magnitude.get_yscale(), phase.get_yscale()) == ("log", "log", "linear")
    assert magnitude.lines[0].get_ydata() == pytest.approx(omega**-0.5)
    assert phase.lines[0].get_ydata() == pytest.approx(-45)
    (plane,) = charts.nyquist_picture("title", impedance).figure.axes
    assert plane.get_ylabel() == "−imag(Z)"
    np.testing.assert_allclose(plane.lines[0].get_data(), [(2 * omega) ** -0.5] * 2)


@pytest.mark.fails_without("results.canvas._AT_REST", 0.0)
@pytest.mark.fails_without("results.canvas._CLOSE_UP", float("inf"))
@pytest.mark.parametrize("background", [0, 300])
def test_a_half_line_is_shown_where_something_happens(background):
    x = np.concatenate([[0], np.geomspace(1e-3, 1e6, 500)])
    canvas = line_canvas(x)
    (low,), (high,) = canvas.close_up(background + np.exp(-x / np.array([[[0.1], [1]]]))) or canvas.whole
    assert low == 0
    assert 5 < high < 10
    assert canvas.close_up(background + np.exp(-x / np.array([[[0.1], [1e5]]]))) is None


@pytest.mark.fails_without("results.canvas._FAINT", 0.0)
def test_a_frame_of_mere_rounding_does_not_spoil_a_close_up():
    x = np.linspace(0, 1000, 2001)
    noise = 1e-12 * np.random.default_rng(0).normal(size=len(x))
    assert line_canvas(x).close_up(np.array([[noise, np.exp(-x)]])) is not None


@pytest.mark.fails_without("results.plots._BOTH_SIGNS", 0.0)
def test_the_colours_are_centred_for_a_wave_and_not_for_an_undershoot():
    def limits(lowest):
        values = np.array([[[lowest, 1], [0, 0]]])
        picture = plots.space_time_picture("title", line_canvas(np.arange(2.0)), [0, 1], values)
        return picture.figure.axes[0].images[0].get_clim()

    assert (limits(-0.5), limits(-0.01)) == ((-1, 1), (-0.01, 1))


def test_the_picture_of_a_mesh_shows_its_cells():
    section = Section(fem.functionspace(box_domain(COMM, [[0, 4], [0, 3]], [2, 2]).mesh, ("P", 3)))
    values = np.zeros((1, 1, len(section.canvas.points)))
    pixels = plots.mesh_picture("title", section.canvas, values).figure.axes[0].images[0].get_array()
    is_inside = np.isclose(pixels, 2.5)
    assert is_inside.mean() > 0.97
    assert scipy.ndimage.label(is_inside)[1] == 8
