"""Steady states and frequency responses, against closed forms."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import brentq
from ufl import div, ds, dx, grad, inner

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.spectrum import Spectrum
from sfor_fem.control.steady import SteadySolve
from tests.problems import abscissae, held, peak, space, symbols

LEFT = lambda x: x[0] < 1e-9  # noqa: E731


def unknown(V):
    return fem.Function(V), ufl.TestFunction(V)


def owned(V):
    return abscissae(V)[: V.dofmap.index_map.size_local]


def steady(F, u, bcs=(), time=None, initial_value=None, **options):
    equation = sf.Equation(F, u, bcs=bcs, time=time, initial_value=initial_value)
    simulation = SteadySolve(equation, checked_settings(options))
    (output,) = simulation.outputs()
    assert simulation.error_estimate < 1e-10
    return output.values


def spectrum(problem, omega, **options):
    simulation = Spectrum(problem, checked_settings({"omega": omega, **options}), with_terms=True)
    return np.array([output.values for output in simulation.outputs()]), simulation


def bratu(heat):
    u, v = unknown(space(1, 8, 6, length=1))
    return (inner(grad(u), grad(v)) - fem.Constant(u.function_space.mesh, heat) * ufl.exp(u) * v) * dx, u


@pytest.mark.ranks(2)
@pytest.mark.parametrize("engine", ["auto", "mixed"])
@pytest.mark.parametrize("heat", [2.0, 3.5])
def test_ignition(heat, engine):
    F, u = bratu(heat)
    theta = brentq(lambda theta: theta - np.sqrt(2 * heat) * np.cosh(theta / 4), 0, 4.79, xtol=1e-15)
    exact = -2 * np.log(np.cosh((owned(u.function_space) - 0.5) * theta / 2) / np.cosh(theta / 4))
    assert peak(steady(F, u, [sf.DirichletBC(0)], engine=engine) - exact) < 1e-9


def test_a_runaway_has_no_steady_state():
    with pytest.raises(sf.SolveError, match=r"no steady state was found.*first guess"):
        steady(*bratu(4.0), [sf.DirichletBC(0)])


def test_a_guess_of_zero_at_which_nothing_diffuses():
    u, v = unknown(V := space(1, 20, 3, length=1))
    ends = sf.DirichletBC(1 + ufl.SpatialCoordinate(V.mesh)[0])
    assert peak(steady(u**2 * inner(grad(u), grad(v)) * dx, u, [ends]) - np.cbrt(1 + 7 * owned(V))) < 1e-5


@pytest.mark.fails_without("control.steady._SHORTEST_STRIDE", 1.0)
def test_continuation_finds_what_newton_misses():
    u, v = unknown(V := space(1, 100, 2, length=1))
    ends = sf.DirichletBC(ufl.SpatialCoordinate(V.mesh)[0])
    F = (1e-4 * inner(grad(u), grad(v)) + ufl.atan(50 * (u - ends.value)) * v) * dx
    assert peak(steady(F, u, [ends], initial_value=30.0) - owned(V)) < 1e-10


@pytest.mark.ranks(2)
@pytest.mark.parametrize(("dimension", "cells"), [(1, 200), (2, 40)])
def test_a_weak_robin_term_fixes_the_level(dimension, cells):
    u, v = unknown(space(dimension, cells, length=1))
    F = (inner(grad(u), grad(v)) - 1e-12 * v) * dx + 1e-12 * u * v * ds
    assert peak(steady(F, u) - 1 / (2 * dimension)) < 1e-10


@pytest.mark.ranks(2)
@pytest.mark.parametrize("source", [0.0, 1.0])
def test_an_insulated_body_is_singular(source):
    u, v = unknown(V := space(2, 4))
    with pytest.raises(sf.InputError, match="singular: nothing fixes the level of the solution"):
        steady((inner(grad(u), grad(v)) - fem.Constant(V.mesh, source) * v) * dx, u)


@pytest.mark.fails_without("solvers.linear.UNSETTLED", np.inf)
def test_advection_without_an_inflow_value_is_singular():
    u, v = unknown(space(1, 20))
    with pytest.raises(sf.InputError, match="singular: nothing fixes the level"):
        steady((u.dx(0) * (v.dx(0) + v) - v) * dx, u)


def test_the_pressure_in_a_closed_vessel_is_named():
    domain = space(2, 4).mesh
    cell = domain.basix_cell()
    parts = [basix.ufl.element("Lagrange", cell, 2, shape=(2,)), basix.ufl.element("Lagrange", cell, 1)]
    w = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(parts)))
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(w.function_space)
    F = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - ufl.SpatialCoordinate(domain)[1] * v[0]) * dx
    with pytest.raises(sf.InputError, match="nothing fixes the level of field 1"):
        steady(F, w, [sf.DirichletBC(0, component=0)])


def test_an_equation_that_is_given_twice_is_singular():
    w, test = unknown(space(1, 2, shape=(2,)))
    with pytest.raises(sf.InputError, match=r"singular: .* given twice"):
        steady((w[0] + w[1] - 2) * (test[0] + 2 * test[1]) * dx, w)


@pytest.mark.fails_without("engines.base._FAINTEST_FIELD", 0.0)
def test_a_field_that_is_nothing_but_rounding_is_no_cause_for_a_warning():
    w, test = unknown(space(1, 20, shape=(3,)))
    a, b, _ = w
    F = (inner(grad(w), grad(test)) - inner(ufl.as_vector([1, 1 / 3, a - 3 * b]), test)) * dx
    assert peak(steady(F, w, [sf.DirichletBC(0)])[2::3]) < 1e-12


def test_a_steady_problem_has_no_time():
    u, v = unknown(V := space())
    _, t, _, _ = symbols(V)
    with pytest.raises(sf.InputError, match="F: it depends on t, but a steady problem"):
        steady((u - t) * v * dx, u, time=t)


def film(V, memory):
    """Shaken at x = 0, and closed at x = 1."""
    u, v = unknown(V)
    return sf.Equation((memory(u) * v + inner(grad(u), grad(v))) * dx, u, bcs=[sf.DirichletBC(1, LEFT)])


def film_response(symbol, x):
    root = np.sqrt(symbol)[:, None]
    return np.cosh(root * (1 - x)) / np.cosh(root)


KERNELS = {
    "Caputo": (lambda u: sf.Dt(u, 0.6), lambda s: s**0.6),
    "wave": (lambda u: sf.Dt(u, 2) + 0.1 * sf.Dt(u), lambda s: s**2 + 0.1 * s),
    "RL": (lambda u: sf.RL(u, 0.4) + sf.RL(u, -0.3), lambda s: s**0.4 + s**-0.3),
    "tempered": (lambda u: sf.tempered(u, 0.5, 2.0), lambda s: (s + 2) ** 0.5),
    "distributed": (lambda u: sf.distributed(u, lambda _: 1.0, 0, 1), lambda s: (s - 1) / np.log(s)),
    "prony": (lambda u: sf.prony(u, [3.0, 1.0], [0.5, 4.0]), lambda s: 3 * s / (s + 0.5) + s / (s + 4)),
}


@pytest.mark.parametrize("engine", ["condensed", "krylov"])
@pytest.mark.parametrize("name", KERNELS)
def test_response_of_each_kernel(name, engine):
    (memory, symbol), omega = KERNELS[name], np.geomspace(0.01, 8, 7)
    values, simulation = spectrum(film(V := space(1, 12, 7, length=1), memory), omega, engine=engine)
    assert simulation.statistics()["engine"] == engine
    assert peak(values - film_response(symbol(1j * omega), owned(V))) < 1e-9


@pytest.mark.fails_without("control.selection._VECTORS_PER_FREQUENCY", 0, case="Caputo-auto")
@pytest.mark.ranks(2)
@pytest.mark.parametrize(("engine", "chosen"), [("auto", "krylov"), ("condensed", "condensed")])
@pytest.mark.parametrize("name", ["Caputo", "wave"])
def test_response_in_a_plane(name, engine, chosen):
    (memory, symbol), omega = KERNELS[name], np.array([0.01, 1.57, 4.0, 8.0])
    values, simulation = spectrum(film(V := space(2, 8, 6, length=1), memory), omega, engine=engine)
    assert simulation.statistics()["engine"] == chosen
    assert simulation.error_estimate < 1e-8
    assert peak(values - film_response(symbol(1j * omega), owned(V))) < 1e-6


@pytest.mark.fails_without("engines.harmonic._PASS_TOLERANCE", 0.5)
@pytest.mark.ranks(2)
def test_short_waves_that_defeat_a_real_preconditioner():
    V = space(2, 12, 6, length=1)
    u, v = unknown(V)
    x, y = ufl.SpatialCoordinate(V.mesh)
    shape = x * (1 - x) * y**2 * (1 - y)
    F = (sf.Dt(u, 2) * v + inner(grad(u), grad(v)) + (div(grad(shape)) + 80**2 * shape) * v) * dx
    (values,), _ = spectrum(sf.Equation(F, u, bcs=[sf.DirichletBC(0)]), [80.0], engine="condensed")
    x, y, _ = V.tabulate_dof_coordinates()[: len(values)].T
    assert peak(values - x * (1 - x) * y**2 * (1 - y)) < 1e-10


@pytest.mark.parametrize("engine", ["condensed", "krylov"])
def test_response_with_advection(engine):
    omega = np.array([0.1, 30.0])
    values, _ = spectrum(
        film(V := space(1, 12, 7, length=1), lambda u: sf.Dt(u) + 2 * u.dx(0)), omega, engine=engine
    )
    root, x = np.sqrt(1 + 1j * omega)[:, None], owned(V)
    profile = np.exp(x) * (root * np.cosh(root * (1 - x)) + np.sinh(root * (1 - x)))
    assert peak(values - profile / (root * np.cosh(root) + np.sinh(root))) < 1e-8


def test_response_under_a_power_of_the_laplacian():
    V, omega = space(1, 12, 7), np.array([0.1, 3.0])
    problem = held(V, 0.7, source=ufl.sin(2 * ufl.SpatialCoordinate(V.mesh)[0]), laplacian_power=0.5)
    assert (
        peak(spectrum(problem, omega)[0] - np.sin(2 * owned(V)) / ((1j * omega[:, None]) ** 0.7 + 2)) < 1e-9
    )


@pytest.mark.parametrize("engine", ["condensed", "krylov"])
def test_response_of_a_slow_decay(engine):
    u, v = unknown(space(1, 200, length=1))
    F = ((sf.Dt(u) + 1e-12 * (u - 1)) * v + inner(grad(u), grad(v))) * dx
    omega = np.array([1e-13, 1e-12, 1e-9])
    values, _ = spectrum(sf.Equation(F, u), omega, engine=engine)
    assert peak(values * (1 + 1e12j * omega[:, None]) - 1) < 1e-8


def test_a_long_run_in_time_approaches_the_amplitudes():
    V, omega = space(1, 8, 3, length=1), 3.0
    (u, v), (x,), t = unknown(V), *symbols(V)[:2]

    def equation(factor, **data):
        strain = u + 0.2 * sf.Dt(u, 0.5)
        F = ((sf.Dt(u, 1.5) - factor * x) * v + inner(grad(strain), grad(v))) * dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(factor, LEFT)], **data)

    (amplitude,), simulation = spectrum(equation(1.0), [omega])
    times, gaps = [5.0, 40.0], []
    solution = sf.solve(equation(ufl.sin(omega * t), time=t), end=times[-1], save_at=times, tolerance=1e-7)
    for time, field in zip(times, solution.saved, strict=True):
        gaps.append(peak(field.x.array[: len(amplitude)] - (amplitude * np.exp(1j * omega * time)).imag))
    # The transient fades as a power of t.
    assert gaps[1] < min(gaps[0] * times[0] / times[1], 1e-4)
    (output,) = simulation.outputs()
    assert peak(output.terms - (1j * omega) ** np.array([[1.5], [0.5]]) * amplitude) < 1e-12


def test_what_has_no_frequency_response_is_refused_by_name():
    V = space()
    _, t, u, v = symbols(V)
    for key, data in {
        "nonlinear": {"nonlinear": ufl.sin},
        "source": {"source": ufl.sin(t)},
        "singular_source": {"singular_source": 1.0},
        "stiffness": {"stiffness": t * u * v * dx},
        r"bcs\[0\]": {"bcs": [sf.DirichletBC(t)]},
    }.items():
        with pytest.raises(sf.InputError, match=rf"^{key}: (it depends on t|the equation is nonlinear)"):
            spectrum(sf.Problem(V, 0.5, time=t, **data), [1.0])


def test_a_resonance_without_damping_is_named():
    u, v = unknown(space(1, 2))
    with pytest.raises(sf.SolveError, match=r"omega = 2 could not be solved.*resonance"):
        spectrum(sf.Equation((sf.Dt(u, 2) + 4 * u - 1) * v * dx, u), [1.0, 2.0, 3.0])
