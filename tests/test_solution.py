"""What `solve` measures and returns: fluxes, the mesh's error, steady states and spectra."""

import math

import basix.ufl
import h5py
import numpy as np
import pytest
import ufl
from dolfinx import fem
from pymittagleffler import mittag_leffler
from ufl import dx, grad, inner

import sfor_fem as sf

from .problems import held, norm, space, symbols

ENDS = {"left": lambda x: x[0] < 1e-9, "all": None}


def mode(alpha, V):
    return held(V, alpha, initial_value=ufl.sin(symbols(V)[0][0]))


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("options", "bound"), [({"tolerance": 1e-8}, 1e-8), ({"scheme": "exact"}, 1e-8), ({"steps": 300}, 1e-4)]
)
def test_flux_of_a_decaying_mode(options, bound):
    solution = sf.solve(mode(0.7, space(1, 8, 5)), end=1, save_at=[0.1, 0.5], fluxes=ENDS, **options)
    amplitudes = mittag_leffler(-(solution.times**0.7), 0.7, 1).real
    np.testing.assert_allclose(solution.fluxes["left"], -amplitudes, atol=bound)
    np.testing.assert_allclose(solution.fluxes["all"], -2 * amplitudes, atol=2 * bound)


def test_fluxes_have_a_column_for_each_component():
    V = space(1, 8, 5, (2,))
    shape = ufl.sin(symbols(V)[0][0])
    problem = sf.Problem(V, 1, initial_value=ufl.as_vector([shape, 3 * shape]), bcs=[sf.DirichletBC((0, 0))])
    solution = sf.solve(problem, end=1, tolerance=1e-7, fluxes=ENDS)
    np.testing.assert_allclose(solution.fluxes["left"], [[-1 / math.e, -3 / math.e]], rtol=1e-6)


@pytest.mark.parametrize(
    ("fluxes", "message"),
    [
        (["left"], "fluxes: expected a dictionary"),
        ({"a": "left"}, r"fluxes\['a'\]: expected facets"),
        ({"a": lambda x: x[0] > 9}, "selects no facet"),
    ],
)
def test_bad_fluxes_are_refused(fluxes, message):
    with pytest.raises(sf.InputError, match=message):
        sf.solve(mode(0.7, space(1, 8, 5)), end=1, steps=2, fluxes=fluxes)


@pytest.mark.parametrize("degree", [1, 2])
def test_error_of_the_mesh_is_estimated_to_an_order_of_magnitude(degree):
    V = space(1, 16, degree)
    solution = sf.solve(mode(1, V), end=0.1, scheme="exact")
    exact = math.exp(-0.1) * ufl.sin(symbols(V)[0][0])
    assert 0.1 < solution.space_error_estimate / (norm(solution.u - exact, V) / norm(exact, V)) < 10


def rod(memory, V=None, source=0.0):
    """Held at 1 on the left, and insulated on the right."""
    V = V or space(1, 8, 5, length=1.0)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (memory(u) * v + inner(grad(u), grad(v)) - fem.Constant(V.mesh, source) * v) * dx
    return sf.Equation(F, u, bcs=[sf.DirichletBC(1, ENDS["left"])])


@pytest.mark.ranks(2)
def test_equation_without_time_is_steady():
    solution = sf.solve(rod(lambda u: 4 * u), fluxes=ENDS)
    assert solution.at([1.0]).item() == pytest.approx(1 / math.cosh(2), rel=1e-9)
    assert solution.fluxes["left"] == pytest.approx([2 * math.tanh(2)], rel=1e-9)
    assert (solution.times.tolist(), solution.steps) == ([0.0], 0)


@pytest.mark.ranks(2)
def test_spectrum_keeps_the_order_of_its_frequencies():
    omega = np.array([10, 0.1, 1, 10])
    solution = sf.solve(rod(lambda u: sf.Dt(u, 0.7)), omega=omega, fluxes=ENDS)
    root = (1j * omega) ** 0.35
    assert solution.times.tolist() == omega.tolist()
    np.testing.assert_allclose(solution.at([1.0])[:, 0], 1 / np.cosh(root), rtol=1e-8)
    np.testing.assert_allclose(solution.fluxes["left"], root * np.tanh(root), rtol=1e-8)
    assert solution.u.x.array.dtype == complex


@pytest.mark.parametrize("names", [None, ["a", "b"]])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_spectrum_is_written_and_drawn_in_two_parts(tmp_path, is_mixed, names):
    scalar = basix.ufl.element("Lagrange", "interval", 1)
    element = basix.ufl.mixed_element([scalar] * 2) if is_mixed else basix.ufl.blocked_element(scalar, (2,))
    V = fem.functionspace(space().mesh, element)
    u, v = fem.Function(V), ufl.TestFunction(V)
    solution = sf.solve(sf.Equation((inner(sf.Dt(u) + u, v) - v[0] - 2 * v[1]) * dx, u), omega=[3, 1])
    solution.write(tmp_path / "u.xdmf", names=names)
    with h5py.File(tmp_path / "u.h5") as file:
        group = file["Function"]["b_imag" if names else "u_imag1" if is_mixed else "u_imag"]
        lowest = sorted(values[()].min() for values in group.values())
    assert lowest == pytest.approx([(2 / (1 + 1j)).imag, (2 / (1 + 3j)).imag])
    assert solution.plot(names=names).axes


def test_steady_problem_converges_in_space():
    problems = [rod(lambda u: u, space(1, cells, 2, length=1.0)) for cells in (4, 8, 16)]
    study = sf.converge(problems, exact=lambda x, t: ufl.cosh(1 - x[0]) / math.cosh(1))
    assert study.l2_orders[-1] == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.solve(rod(sf.Dt)), "end: give the time at which the run ends"),
        (lambda: sf.solve(rod(sf.Dt), omega=[1], end=1), "end: it belongs to a run in time"),
        (lambda: sf.solve(rod(sf.Dt), omega=[1, 0]), "omega: frequencies must be positive"),
        (lambda: sf.solve(rod(sf.Dt), omega=[1], save_at=3), "save_at: it belongs to a run in time"),
        (lambda: sf.solve(rod(lambda u: u), end=1, steps=2), "F: the residual has no time derivative"),
        (lambda: sf.Stepper(rod(sf.Dt), omega=[1]), "omega: a spectrum has no steps"),
        (lambda: sf.converge([rod(sf.Dt)], omega=[1]), "omega: a study is made in time"),
        (lambda: sf.converge(rod(lambda u: u), steps=[2, 4]), "problem: a steady one has no steps"),
    ],
)
def test_kinds_of_run_are_not_mixed_up(call, message):
    with pytest.raises(sf.InputError, match=message):
        call()


def test_parts_of_a_complex_field_share_one_scale():
    """A faint imaginary part that the mesh cannot follow is no error beside the real part."""
    scalar = basix.ufl.element("Lagrange", "interval", 1)
    V = fem.functionspace(space().mesh, basix.ufl.mixed_element([scalar] * 2))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    F = inner(u - ufl.as_vector([1, 1e-6 * ufl.sin(8 * x)]), v) * dx
    assert sf.solve(sf.Equation(F, u)).space_error_estimate > 1e-2
    assert sf.solve(sf.Equation(F, u, _groups=[(0, 1)])).space_error_estimate < 1e-5
