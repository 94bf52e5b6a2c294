"""Slow rates keep their digits beside fast ones, in every engine."""

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import ds, dx, grad, inner

import sfor_fem as sf
from sfor_fem.temporal.mittag_leffler import mittag_leffler
from tests.problems import COMM, norm, peak, space, symbols

ENGINES = ["mixed", "condensed", "krylov"]


def unknown(V):
    return fem.Function(V), ufl.TestFunction(V)


def leaking(V, decay=0.0, robin=0.0, order=1.0):
    """Diffusion at the rate 1, from a start whose mean is 1."""
    u, v = unknown(V)
    decay, robin = (fem.Constant(V.mesh, float(number)) for number in (decay, robin))
    F = ((sf.Dt(u, order) + decay * u) * v + inner(grad(u), grad(v))) * dx + robin * u * v * ds
    return sf.Equation(F, u, initial_value=lambda x: 0.5 + x[0])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("contrast", [1e-6, pytest.param(1e-12, marks=pytest.mark.ranks(2))])
def test_slow_decay(contrast, engine):
    equation = leaking(space(1, 200, length=1), decay=contrast)
    solution = sf.solve(equation, end=1 / contrast, tolerance=1e-8, engine=engine)
    assert peak(solution.u.x.array - np.exp(-1)) < 1e-8


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scheme", ["l1", "alikhanov", "radau"])
def test_weak_robin_term_on_given_steps(scheme, engine):
    """The body is even to twelve digits, so one cell with the same steps is its exact twin."""
    options = {"end": 1e15, "steps": 12, "scheme": scheme, "engine": engine}
    solution = sf.solve(leaking(space(1, 200, length=1), robin=1e-12, order=0.8), **options)
    twin = leaking(space(1, 2, length=1), decay=2, order=0.8)
    twin = sf.Equation(twin.F, twin.u, initial_value=1.0)
    expected = peak(sf.solve(twin, **{**options, "end": 1.0}).u.x.array)
    assert expected == pytest.approx(mittag_leffler(0.8, 1, np.array([-2.0]))[0], rel=0.1)
    if scheme == "l1":
        assert peak(solution.u.x.array - expected) < 1e-9
    else:
        # These leave a trace of the fast modes, whose mean is 0.
        assert peak(solution.u.x.array - expected) < 1e-2
        assert sf.solve(twin, **{**options, "end": 1.0}).steps == solution.steps
        assert solution.at([[0.5]])[-1][0] == pytest.approx(expected, abs=1e-9)


def layered(V, count, contrast, **data):
    """`count` aquifers of equal width, with as wide a layer of clay between each two."""
    (u, v), x = unknown(V), ufl.SpatialCoordinate(V.mesh)[0]
    conductivity = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    conductivity.interpolate(lambda x: np.where(np.floor(x[0]) % 2, contrast, 1.0))
    storage = fem.Function(conductivity.function_space)
    storage.interpolate(lambda x: np.where(np.floor(x[0]) % 2, 1e-11, 1.0))
    F = (storage * sf.Dt(u) * v + conductivity * inner(grad(u), grad(v))) * dx
    return sf.Equation(F, u, initial_value=ufl.conditional(x < 1.5, 1, 0), **data)


def tanks(count, *, is_drained=False):
    """The levels at t = 1 in a chain of tanks, of which the first is full. The last may be held empty."""
    matrix = np.diff(np.eye(count), axis=0).T @ np.diff(np.eye(count), axis=0)
    if is_drained:
        matrix[-1] = 0
    return np.array(mpmath.expm(-mpmath.matrix(matrix.tolist())).tolist(), dtype=float)[:, 0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("count", "is_drained"), [(2, False), (3, True), (8, False)])
def test_layers_of_clay(count, is_drained, engine):
    length = 2 * count - 1
    bcs = [sf.DirichletBC(0, lambda x: x[0] > length - 1e-9)] if is_drained else []
    equation = layered(space(1, 50 * length, length=length), count, 1e-12, bcs=bcs)
    solution = sf.solve(equation, end=1e12, tolerance=1e-7, engine=engine)
    levels = solution.at(0.5 + 2 * np.arange(count)[:, None])[-1]
    assert np.abs(levels - tanks(count, is_drained=is_drained)).max() < 1e-7


@pytest.mark.ranks(2)
@pytest.mark.parametrize("engine", ENGINES[1:])
def test_clay_in_a_plane_where_solvers_iterate(engine):
    solution = sf.solve(layered(space(2, 48, length=3), 2, 1e-12), end=1e12, tolerance=1e-6, engine=engine)
    assert np.abs(solution.at([[0.5, 1], [2.5, 2]])[-1] - tanks(2)).max() < 1e-6


def test_a_mode_that_the_matrices_all_but_hide():
    equation = leaking(space(1, 200, length=1), decay=1e-16)
    assert (
        peak(sf.solve(equation, end=1e16, tolerance=1e-5, engine="condensed").u.x.array - np.exp(-1)) < 1e-5
    )


def test_slow_decay_beside_advection():
    V = space(1, 100, length=1)
    u, v = unknown(V)
    F = ((sf.Dt(u) + 1e-9 * u) * v + (u.dx(0) - u) * v.dx(0)) * dx
    solution = sf.solve(sf.Equation(F, u, initial_value=1.0), end=1e9, tolerance=1e-7)
    assert norm(ufl.sqrt(solution.u), V) ** 2 == pytest.approx(np.exp(-1), abs=1e-7)


def test_slow_nonlinear_decay():
    V = space(1, 200, length=1)
    u, v = unknown(V)
    F = ((sf.Dt(u) + 1e-12 * u**2) * v + (1 + u) * inner(grad(u), grad(v))) * dx
    equation = sf.Equation(F, u, initial_value=lambda x: 0.5 + x[0])
    assert peak(sf.solve(equation, end=1e12, tolerance=1e-7).u.x.array - 0.5) < 1e-7
    stepped = sf.solve(equation, end=1e12, steps=40, scheme="l1")
    assert peak(stepped.u.x.array - 0.5) < 8e-3


def test_slow_loss_beside_a_fast_exchange():
    w, test = unknown(space(1, 2, shape=(2,)))
    F = (inner(sf.Dt(w), test) + (w[0] - 2 * w[1]) * (test[0] - test[1]) + 1.5e-12 * w[0] * test[0]) * dx
    # Written thus it is exact, but in a sum such as 1 + 1.5e-12 only four digits of the loss are left.
    with pytest.warns(UserWarning, match="far faster terms cancel.*up to [0-9]e-05"):
        solution = sf.solve(sf.Equation(F, w, initial_value=(3.0, 0.0)), end=1e12, tolerance=1e-7)
    assert peak(solution.u.x.array.reshape(-1, 2) - np.exp(-1) * np.array([2, 1])) < 2e-7


def refined_towards(point, degree):
    """Cells from 0.1 down to 1e-13."""
    sizes = 0.1 * 0.4 ** np.arange(31)
    nodes = np.concatenate([np.linspace(0, 1, 11), point - 0.7 * sizes, point + 0.7 * sizes])
    nodes = np.unique(nodes[(nodes >= 0) & (nodes <= 1)])
    domain = mesh.create_unit_interval(COMM, len(nodes) - 1)
    domain.geometry.x[:, 0] = nodes[np.rint(domain.geometry.x[:, 0] * (len(nodes) - 1)).astype(int)]
    return fem.functionspace(domain, ("Lagrange", degree))


@pytest.mark.parametrize("engine", ENGINES[1:])
@pytest.mark.parametrize("point", [0.0, 0.5, 1.0])
def test_cells_twelve_orders_apart(point, engine):
    """One end is suddenly heated, and the other is insulated."""
    V = refined_towards(point, 7)
    problem = sf.Problem(V, 0.8, bcs=[sf.DirichletBC(1, lambda x: x[0] == 0)])
    solution = sf.solve(problem, end=1, tolerance=1e-10, save_at=[0.01, 1], engine=engine)
    for time, values in zip([0.01, 1], solution.at([[0.05], [0.45], [1.0]]), strict=True):
        for x, value in zip([0.05, 0.45, 1.0], values, strict=True):
            exact = mpmath.invertlaplace(
                lambda s, x=x: mpmath.cosh(s**0.4 * (1 - x)) / mpmath.cosh(s**0.4) / s, time
            )
            assert abs(value - exact) < 3e-10


@pytest.mark.fails_without("engines.slow_rates.MOST_OVERESTIMATE", np.inf, case="krylov")
@pytest.mark.parametrize("engine", ENGINES[1:])
def test_rates_too_far_apart_get_a_warning(engine):
    with pytest.warns(UserWarning, match="1e24 apart or more"):
        sf.solve(leaking(space(1, 200, length=1), decay=1e-23), end=1e23, steps=4, scheme="l1", engine=engine)


def test_one_long_step_is_refined_until_it_settles_or_gets_a_warning():
    def error(decay):
        equation = leaking(space(1, 200, length=1), decay=decay)
        return peak(
            sf.solve(equation, end=1 / decay, steps=1, scheme="l1", engine="condensed").u.x.array - 0.5
        )

    assert error(1e-16) < 1e-8
    with pytest.warns(UserWarning, match="1e24 apart or more"):
        error(1e-18)


@pytest.mark.fails_without("solvers.systems.FormProducts.tightened", lambda _, tolerance: tolerance)
def test_a_slow_decay_is_found_beside_a_load_on_the_fast_modes():
    equation = leaking(V := space(2, 45, length=1), decay=1e-16)
    _, t, _, v = symbols(V)
    F = equation.F - 1e-5 * ufl.sin(np.pi * 1e-16 * t) * v.dx(0) * dx
    equation = sf.Equation(F, equation.u, initial_value=1.0, time=t)
    solution = sf.solve(equation, end=1e16, steps=3, scheme="radau", engine="condensed")
    assert peak(solution.u.x.array - np.exp(-1)) < 1e-4
    assert solution.statistics["linear_iterations"] < 150


@pytest.mark.fails_without("engines.stepping._SAMPLES", 1)
def test_a_slow_decay_beside_a_conductivity_that_vanishes_halfway():
    (u, v), t = unknown(V := space(1, 200, length=1)), symbols(V)[1]
    F = ((sf.Dt(u) + 1e-12 * u) * v + (2e-12 * t - 1) ** 2 * inner(grad(u), grad(v))) * dx
    solution = sf.solve(sf.Equation(F, u, initial_value=1.0, time=t), end=1e12, steps=1, scheme="l1")
    assert peak(solution.u.x.array - 0.5) < 1e-8
