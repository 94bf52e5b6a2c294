"""Integrals, means, extremes, point values and fluxes, against closed forms."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import erf, erfcx

from sfor_fem import InputError
from sfor_fem.analysis.patches import Patches
from sfor_fem.control.run import Output
from sfor_fem.control.simulating import simulation_for
from sfor_fem.vectors import owned_size
from tests.commands import MESHES
from tests.problems import COMM

from .equations import case_of, model_of

HEAT = {"u": "Dt(u) = laplace(u)"}
HELD = [{"on": "all", "dirichlet": 0}]


def box(dimension, cells=2, degree=2, **keys):
    return {"box": [[0, 1]] * dimension, "cells": cells, "degree": degree, **keys}


def of_a_function(formula, domain, function, **tables):
    """A quantity of a field that the elements hold exactly, at t = 0.5."""
    model = model_of(case_of(HEAT, domain, quantities={"q": formula}, **tables))
    u = fem.Function(model.problem.V)
    u.interpolate(function)
    return model.quantities.reader(None)(Output(0.5, u.x.array[: owned_size(u.function_space)]))[0]


def of_a_run(case):
    model = model_of(case)
    run = simulation_for(model.problem, case.settings, case.times, with_terms=model.quantities.needs_terms)
    read = model.quantities.reader(run.space)
    rows = np.array([read(output) for output in run.outputs(lambda progress: None)])
    return dict(zip(model.quantities.names, rows.T, strict=True))


@pytest.mark.ranks(2)
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("integral(u^3) + t", 1 / 140 + 0.5),
        ("integral(dot(grad(u), grad(u)))", 1 / 3),
        ("mean((u - mean(u))^2)", 1 / 30 - 1 / 36),
        ("integral(exp(u))", math.exp(0.25) * math.sqrt(math.pi) * erf(0.5)),
        ("mean(dx(u), left) - integral(dx(u), [right, 2])", 2),
        ("maximum(u + 0.1*x)", 0.55**2),
        ("minimum(u - x, right)", -1),
        ("maximum(laplace(u))", -2),
    ],
)
def test_on_a_box(dimension, formula, expected):
    value = of_a_function(formula, box(dimension), lambda x: x[0] * (1 - x[0]), output={"accuracy": 1e-8})
    assert value == pytest.approx(expected, rel=1e-8)


@pytest.mark.fails_without("cases.quantities.measurements._MARGIN", 1.0, case="integral(u > 0.3)")
@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("dimension", "formula", "expected", "error"),
    [
        (1, "integral(u > 0.3)", 1 - math.sqrt(0.3), 1e-6),
        (1, "integral(0.301 < x < 0.302)", 1e-3, 1e-6),
        (1, "integral(abs(u - 0.09))", 1 / 3 - 0.09 + 2 * (0.027 - 0.009), 1e-6),
        (2, "integral(u + y^2 < 0.5)", math.pi / 8, 2e-5),
    ],
)
def test_an_integrand_may_jump_inside_a_cell(dimension, formula, expected, error):
    assert of_a_function(formula, box(dimension), lambda x: x[0] ** 2) == pytest.approx(expected, rel=error)


@pytest.mark.fails_without("cases.quantities.measurements._ROUNDING", 0.0)
def test_a_tight_tolerance_does_not_make_an_integral_chase_rounding(monkeypatch):
    halved, halve = [], Patches.halved
    monkeypatch.setattr(Patches, "halved", lambda own: halved.append(len(own.cells)) or halve(own))
    value = of_a_function("integral(sin(9*u))", box(2), lambda x: x[0], time={"end": 1, "tolerance": 1e-12})
    assert value == pytest.approx((1 - math.cos(9)) / 9, rel=1e-10) and sum(halved) < 1000


def test_an_integral_that_misses_the_accuracy_says_so():
    with pytest.warns(UserWarning, match="quantities.q: the integrand is too rough"):
        of_a_function("integral(u + y^2 < 0.5)", box(2), lambda x: x[0] ** 2, output={"accuracy": 1e-9})


@pytest.mark.ranks(2)
def test_a_slope_between_two_cells_is_their_mean():
    assert of_a_function("at(dx(u), 0.5)", box(1, 4, 1), lambda x: x[0] ** 2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("coordinates", "dimension", "formula", "expected"),
    [
        ("spherical", 1, "integral(1)", 4 * math.pi / 3),
        ("spherical", 1, "mean(u)", 3 / 5),
        ("spherical", 1, "at(laplace(u), 0) + at(laplace(u), 0.3)", 12),
        ("cylindrical", 1, "integral(u, all)", 2 * math.pi),
        ("cylindrical", 2, "integral(z*u, top) + at(dr(u)*z, 0.25, 1)", math.pi / 2 + 0.5),
    ],
)
def test_of_the_body(coordinates, dimension, formula, expected):
    domain = box(dimension, coordinates=coordinates)
    assert of_a_function(formula, domain, lambda x: x[0] ** 2) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "name", ["disc-order-3", "quadrilaterals-order-2", "hexahedra", "tetrahedra-order-2"]
)
def test_the_divergence_theorem_holds_on_curved_and_square_cells(name):
    """The elements hold u = x + 2y exactly."""
    domain = {"file": str(MESHES / f"{name}.msh"), "degree": 3}
    model = model_of(case_of(HEAT, domain))
    x = ufl.SpatialCoordinate(model.domain.mesh)
    for formula, measure in (("integral(u^2*dy(u) + laplace(u))", ufl.dx), ("2*integral(u^2, all)", ufl.ds)):
        form = fem.form(2 * (x[0] + 2 * x[1]) ** 2 * measure(degree=12))
        expected = COMM.allreduce(fem.assemble_scalar(form))
        assert of_a_function(formula, domain, lambda x: x[0] + 2 * x[1]) == pytest.approx(expected, rel=1e-6)


def test_regions_by_name():
    domain, k = {"file": str(MESHES / "line.msh")}, {"soft": 1, "hard rock": 3}
    value = of_a_function(
        "integral(k*u) - mean(u, region(soft))", domain, lambda x: x[0], parameters={"k": k}
    )
    assert value == pytest.approx(1 / 8 + 9 / 8 - 1 / 4)


@pytest.mark.ranks(2)
def test_the_flux_of_a_decaying_mode_and_a_quantity_of_others():
    field = {"equation": "Dt(u, 0.5) = where(x < 2, 3, 1)*laplace(u)", "value": "sin(pi*x)"}
    quantities = {"out": "-flux(u, left)", "all round": "flux(u)", "=share": "out/flux(u)"}
    time = {"end": 1, "tolerance": 1e-8}
    found = of_a_run(case_of({"u": field}, box(1, 6, 5), boundary=HELD, quantities=quantities, time=time))
    outflow = 3 * math.pi * erfcx(3 * math.pi**2)
    np.testing.assert_allclose([*found.values()], [[outflow], [-2 * outflow], [-0.5]], rtol=1e-6)


@pytest.mark.ranks(2)
def test_complex_odes():
    fields = {"z": {"equation": "Dt(z) = i*w*z", "value": 2}, "phase": "phase = arg(z)"}
    quantities = {"z": "z^2", "size": "abs(z)", "lag": "phase - w*t"}
    time = {"end": 1, "tolerance": 1e-9}
    case = case_of(fields, None, parameters={"w": 1.5}, quantities=quantities, time=time)
    assert case.field_parts == {"z": (0, 1), "phase": (2,)}
    assert model_of(case).quantities.are_complex == [True, False, False]
    np.testing.assert_allclose([*of_a_run(case).values()], [[4 * np.exp(3j)], [2], [0]], atol=1e-7)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("modulus", ["2", "2 + 0.5*i"])
def test_amplitudes_of_a_shaken_bar(modulus):
    omega = np.array([0.5, 2])
    quantities = {"force": "flux(u, left)", "speed": "i*omega*at(u, 1)", "size": "abs(mean(u))"}
    case = case_of(
        {"u": "Dt(u, 1.8) = E*laplace(u)"},
        box(1, 4, 6),
        parameters={"E": modulus},
        boundary=[{"on": "left", "dirichlet": 1}],
        time=None,
        frequency={"omega": omega.tolist()},
        quantities=quantities,
    )
    E = complex(modulus.replace("*i", "j").replace(" ", ""))
    k = np.sqrt((1j * omega) ** 1.8 / E)
    expected = [E * k * np.tanh(k), 1j * omega / np.cosh(k), abs(np.tanh(k) / k)]
    np.testing.assert_allclose([*of_a_run(case).values()], expected, rtol=1e-8)


def test_the_flux_of_a_fractional_derivative_can_be_given_and_read():
    """u = x² has the flux 2 x^1.5/Γ(2.5) at order 1.5."""
    boundary = [{"on": "left", "dirichlet": 0}, {"on": "right", "neumann": "2/gamma(2.5)"}]
    fields = {"u": "-left_dx(u, 1.5) = -2*sqrt(x)/gamma(1.5)"}
    quantities = {"left": "flux(u, left)", "end": "at(u, 1)"}
    case = case_of(fields, box(1), boundary=boundary, time=None, quantities=quantities)
    assert model_of(case).fields[0].flux == "[left_dx(u, 1.5 - 1)]"
    np.testing.assert_allclose([*of_a_run(case).values()], [[0], [1]], atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("2*u", "quantities.q: at column 3, 'u': this differs from place to place; write mean(u)"),
        ("integral(u, lefft)", "did you mean 'left'?"),
        ("integral(Dt(u))", "a quantity cannot hold Dt; give it a field of its own"),
        ("at(u, 0.5)", "write at(f, x, y)"),
        ("at(u, 2, 0)", "lies outside the mesh"),
        ("at(u, t, 0)", "a real constant for each axis"),
        ("flux(2*u)", "the first argument is the name of a field"),
        ("maximum(i*u)", "maximum needs a real value"),
        ("integral(u, region(1))", "unknown region '1'"),
        ("mean()", "write mean(f) or mean(f, part)"),
        ("mean(grad(u))", "where a scalar belongs"),
        ("mean(laplace(u))", "elements of degree 1 have no second derivative"),
        ("integrall(u)", "did you mean 'integral'?"),
    ],
)
def test_a_mistake_is_named(formula, message):
    with pytest.raises(InputError) as caught:
        model_of(case_of(HEAT, box(2, degree=1), quantities={"q": formula}))
    assert message in str(caught.value)


@pytest.mark.fails_without("expressions.complex_functions._TINY", 0.0)
def test_a_complex_field_may_start_from_zero_under_abs():
    fields, time = {"z": "Dt(z) = i - abs(z)*z"}, {"end": 1, "tolerance": 1e-7}
    quantities = {"z": "mean(z)", "slope": "at(dx(abs(z)^2), 0.3)"}
    found = of_a_run(case_of(fields, box(1), quantities=quantities, time=time, output={"times": [0, 1]}))
    assert found["slope"] == pytest.approx([0, 0], abs=1e-9)
    assert found["z"] == pytest.approx([0, 1j * math.tanh(1)], rel=1e-6)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("is_periodic", [False, True])
def test_a_speed_that_doubles_halves_what_it_carries(is_periodic):
    """The outflow is an integral over the ends of the line, and not over the points between ranks."""
    case = case_of(
        {"u": {"equation": "Dt(u) + dx(where(x < 0.5, 1, 2)*u) = 0.01*laplace(u)", "value": 1}},
        box(1, cells=200, **({"periodic": ["x"]} if is_periodic else {})),
        boundary=[] if is_periodic else [{"on": "left", "dirichlet": 1}],
        time={"end": 40, "tolerance": 1e-5},
        quantities={"slow": "at(u, 0.25)", "fast": "at(u, 0.75)"},
    )
    values = of_a_run(case)
    assert values["slow"][-1] == pytest.approx(2 * values["fast"][-1], rel=1e-4)
    assert values["slow"][-1] > 0.9
