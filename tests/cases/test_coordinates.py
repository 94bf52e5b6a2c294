"""Cylinders, spheres and point sources, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfcx, j0, jn_zeros

from sfor_fem import InputError
from sfor_fem.cases.case import checked_case

from .equations import case_of, model_of, solved

HELD = [{"on": "all", "dirichlet": 0}]
RADII = np.array([0, 0.3, 0.8])
ROOT = jn_zeros(0, 1)[0]
MODES = {
    "spherical": ("sin(pi*r)/(pi*r)", np.sinc(RADII), np.pi**2),
    "cylindrical": (f"j0({ROOT}*r)", j0(ROOT * RADII), ROOT**2),
}
TIME = {"end": 1, "tolerance": 1e-7}


def line(coordinates="cartesian", cells=8, end=1):
    return {"box": [[0, end]], "cells": cells, "degree": 5, "coordinates": coordinates}


def built(*arguments, **tables):
    case = case_of(*arguments, **tables)
    return model_of(case)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("coordinates", "operator"),
    [
        ("spherical", "laplace(u)"),
        ("spherical", "dr(r^2*dr(u))/r^2"),
        ("cylindrical", "dr(dr(u)) + dx(u)/x"),
        ("cylindrical", None),
    ],
)
def test_a_radial_mode_decays_as_it_should(coordinates, operator):
    mode, values, rate = MODES[coordinates]
    raw = {"domain": line(coordinates), "boundary": HELD, "time": TIME}
    if operator is None:
        raw |= {"equation": {"alpha": 0.5}, "initial": {"value": mode}}
    else:
        raw["fields"] = {"u": {"equation": f"Dt(u, 0.5) = {operator}", "value": mode}}
    _, solution = solved(checked_case(Path("case.toml"), raw))
    np.testing.assert_allclose(solution.at(RADII)[0], erfcx(rate) * values, atol=2e-7)


def test_a_tube_with_fluxes_on_its_wall_and_its_end():
    """u = t + r²/4 + z lies in the elements."""
    domain = {"box": [[0, 2], [0, 1]], "cells": 2, "degree": 2, "coordinates": "cylindrical"}
    boundary = [
        {"on": "right", "robin": {"coefficient": 3, "value": "1 + 3*(t + 1 + z)"}},
        {"on": "top", "neumann": 1},
        {"on": "bottom", "dirichlet": "t + r^2/4"},
    ]
    field = {"equation": "Dt(u) = div([dr(u), 0]) + dz(dz(u))", "value": "r^2/4 + z"}
    model, solution = solved(case_of({"u": field}, domain, boundary=boundary, time=TIME))
    np.testing.assert_allclose(solution.at([[0, 0.5], [1, 1]]), [[1.5, 2.25]], rtol=1e-7)
    assert not model.notes


@pytest.mark.parametrize(
    ("domain", "tables", "message"),
    [
        (line("spherical") | {"box": [[-1, 1]]}, {}, "reaches r = -1"),
        (line("spherical") | {"box": [[0, 1], [0, 1]]}, {}, "their axes are r, and the domain has 2"),
        (line("cylindrical") | {"periodic": "r"}, {}, "the radius cannot be periodic"),
        (line("spherical"), {"parameters": {"r": 1}}, "parameters.r: choose a plain name"),
        (line("spherical"), {"boundary": [{"on": "left", "neumann": 1}]}, "'left' lies at r = 0"),
    ],
)
def test_what_does_not_fit_the_coordinates(domain, tables, message):
    with pytest.raises(InputError, match=message):
        built({"u": "Dt(u) = laplace(u)"}, domain, **tables)


@pytest.mark.fails_without("cases.samples._APPROACH", (0.0, 0.0))
def test_a_flux_that_is_infinite_at_the_centre_gets_a_warning():
    for singular in ("dx(dx(x*u))/x", "dx(dx(x^2*u))/x^2"):
        with pytest.warns(UserWarning, match="is infinite on a part of the boundary"):
            built({"u": f"Dt(u) = {singular}"}, line())
    built({"u": "Dt(u) = dx(dx(x*u))/x"}, line(), boundary=HELD)
    built({"u": "Dt(u) = dx(x^2*dx(u))/x^2"}, line())


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("coordinates", "source", "places", "expected"),
    [
        ("cartesian", "(t > 0)*delta(3*x - 1.5)*6", [0.25, 0.5], [0.25, 0.5]),
        ("cartesian", "-2*(delta(0.25 - x) - x*delta(x - 0.75))", [0.25], [-2 * (3 / 16 - 3 / 64)]),
        ("spherical", "delta(r - 0.5)", [0, 0.75], [0.25, 0.25 / 3]),
        ("spherical", "delta(r)/(4*pi*r^2)", [0.5], [1 / (4 * np.pi)]),
    ],
)
def test_point_sources_settle_on_greens_functions(coordinates, source, places, expected):
    time = {"end": 100, "tolerance": 1e-7}
    _, solution = solved(
        case_of({"u": f"Dt(u) = laplace(u) + {source}"}, line(coordinates), boundary=HELD, time=time)
    )
    np.testing.assert_allclose(solution.at(places)[0], expected, rtol=1e-6)


@pytest.mark.fails_without("cases.point_sources._BESIDE_THE_AXIS", 0)
def test_a_slug_on_the_axis_spreads_as_a_gaussian():
    field = {"equation": "Dt(u) = laplace(u)", "value": "3*delta(r)/(2*pi*r)"}
    _, solution = solved(case_of({"u": field}, line("cylindrical", 16, 12), time=TIME))
    np.testing.assert_allclose(solution.at(RADII)[0], 3 * np.exp(-(RADII**2) / 4) / (4 * np.pi), rtol=2e-6)


@pytest.mark.parametrize(
    ("domain", "source", "message"),
    [
        (line(), "delta(x - t)", "a delta cannot move; write exp("),
        (line(), "delta(t - 1)", "write the pulse (0 <= t - 1 < width)/width"),
        (line(), "delta(x^2 - 0.25)", "must be real and linear in one axis"),
        (line(), "delta(x - i)", "must be real and linear in one axis"),
        (line(), "delta(x)*delta(x - 1)", "one delta for each axis"),
        (line(), "delta(x)^2", "can only be a factor"),
        (line(), "dx(delta(x - 0.5))", "can only be a factor"),
        (line(), "delta(x)*laplace(u)", "cannot multiply a second derivative"),
        (line(), "delta(u)", "laplace(...)"),
        (line("spherical"), "delta(r)", "write delta(r)/(4*pi*r^2)"),
        ({"box": [[0, 1], [0, 1]], "cells": 1}, "delta(x - 0.5)", "for a line or a sheet, write exp("),
    ],
)
def test_a_delta_that_is_no_fixed_point_is_refused(domain, source, message):
    with pytest.raises(InputError) as caught:
        built({"u": f"Dt(u) = laplace(u) + {source}"}, domain)
    assert message in str(caught.value)


def test_new_words_may_be_a_cases_own_names():
    parameters = {
        "r": 2,
        "i": 3,
        "delta": 5,
        "mean": 1,
        "memory": 1,
        "omega": 1,
        "real": 1,
        "dr": 1,
        "riesz": 1,
    }
    equation = "Dt(s) = r*i*delta*mean*memory*omega*real*dr*riesz"
    _, solution = solved(case_of({"s": equation}, None, parameters=parameters))
    assert solution.at([0.5]) == pytest.approx(30)


@pytest.mark.parametrize("equation", ["Dt(u) = -D*u", "Dt(U) = -d*u"])
def test_a_name_that_is_read_in_another_case_gets_a_warning(equation):
    with pytest.warns(UserWarning, match="'[DU]' is not defined, and is read as '[du]'"):
        built({"u": equation}, None, parameters={"d": 5})
