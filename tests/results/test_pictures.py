"""What the pictures show."""

import matplotlib.image
import numpy as np
import pytest
from dolfinx import fem
from scipy.spatial import Delaunay

from sfor_fem.results.plots import plot_field, plot_probes
from sfor_fem.results.raster import Raster
from sfor_fem.results.sections import Section
from tests.problems import COMM
from tests.spaces import SHAPES, random_function, space, unit_mesh


@pytest.mark.parametrize("count", [0, 20, 5000])
def test_raster_holds_a_linear_field_exactly(count):
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], np.random.default_rng(0).random((count, 2))])
    image = Raster(1e-9 * points, Delaunay(points).simplices, 40, 20).image(points @ [1, 3])
    y, x = (np.mgrid[:20, :40] + 0.5) / [[[20]], [[40]]]
    np.testing.assert_allclose(image, x + 3 * y, atol=1e-9)


def test_raster_leaves_the_outside_empty():
    image = Raster(np.array([[0, 0], [1, 0], [0, 1.0]]), np.array([[0, 2, 1]]), 9, 9).image(np.ones(3))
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
    (values,) = section.values(u)
    if COMM.rank == 0:
        np.testing.assert_allclose(values, hat(section.points[:, 0]), atol=1e-12)
        edges = section.points[section.pieces[:, 1:]] - section.points[section.pieces[:, :1]]
        assert np.abs(np.linalg.det(edges)).sum() / edges.shape[1] == pytest.approx(1)


def coloured(path):
    return (np.ptp(matplotlib.image.imread(path)[..., :3], axis=2) > 0.1).sum()


@pytest.mark.parametrize("shape", ["interval", "triangle"])
def test_each_field_is_drawn_under_its_own_name(tmp_path, shape):
    u = random_function(space(unit_mesh(COMM, shape), "Taylor-Hood"))
    areas = []
    for V, names in ((u.function_space.sub(1), [r"_$\p$"]), (u.function_space, [r"$\v$", "p"])):
        section = Section(V, names)
        frames = [section.values(u)] * 2
        if COMM.rank == 0:
            plot_field(tmp_path, "title", section, [0, 1], frames)
            areas.append(coloured(tmp_path / ("space_time.png" if shape == "interval" else "snapshots.png")))
    assert COMM.rank > 0 or areas[1] > 1.1 * areas[0] > 1e5


@pytest.mark.parametrize("points", [np.empty((1, 0)), np.eye(2)])
def test_probes_of_several_fields(tmp_path, points):
    times = np.linspace(0, 1, 50)
    values = np.sin(np.multiply.outer(times, np.arange(1, 4 * len(points) + 1))).reshape(50, len(points), 4)
    plot_probes(tmp_path, "title", points, times, values, ["_a", r"$\b$", "c", "d"])
    assert coloured(tmp_path / "probes.png") > 4 * 500
