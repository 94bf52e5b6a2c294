"""Cases without time: steady ones and spectra."""

import math

import numpy as np
import pytest

from sfor_fem import InputError

from .equations import case_of, model_of

LINE = {"box": [[0, 1]], "cells": 4, "degree": 2}
SPECTRUM = {"frequency": {"omega": [1]}}


def reviewed(equation, **tables):
    case = case_of({"u": equation}, LINE, time=None, **tables)
    model_of(case).review()
    return case


def test_frequencies_are_spaced_evenly_in_the_logarithm():
    case = reviewed("Dt(u) = 1", frequency={"hertz": {"from": 100, "to": "1/10", "count": 4}})
    np.testing.assert_allclose(case.times, 2 * math.pi * np.array([0.1, 1, 10, 100]), rtol=1e-15)


def test_a_spectrum_ignores_initial_values():
    field = {"equation": "Dt(u) = laplace(u)", "value": "i*t", "velocity": 1}
    assert reviewed(field, **SPECTRUM).field_parts == {"u": (0,)}


@pytest.mark.parametrize(
    ("equation", "tables", "message"),
    [
        ("Dt(u) = 1", {}, "time: this table is required, or else [frequency], as fields.u.equation has"),
        ("u = t", {}, "fields.u.equation: at column 5, 't': a case without [time] is steady"),
        ("u = 1", {"output": {"times": 3}}, "time: this table is required, because output.times"),
        ("Dt(u) = sin(t)", SPECTRUM, "at column 13, 't': under [frequency] all data are amplitudes"),
        ("Dt(u) = x*u*dx(u)", SPECTRUM, "this is nonlinear in the fields"),
        ("Dt(u) = i*conj(u)", SPECTRUM, "'i*conj(u)': this is nonlinear"),
        ("Dt(u) = div(where(u > 0, 1, 2)*grad(u))", SPECTRUM, "this is nonlinear"),
        (
            "Dt(u) = laplace(u)",
            SPECTRUM | {"boundary": [{"on": "left", "robin": {"coefficient": "u"}}]},
            "boundary[0].robin.coefficient: at column 1, 'u': this is nonlinear",
        ),
        ("Dt(u) = 1", {"frequency": {"omega": [1, 0]}}, "frequency.omega: a frequency must be positive"),
        ("Dt(u) = 1", {"frequency": {"omega": [1], "hertz": [1]}}, "give either omega or hertz"),
        ("Dt(u) = 1", {"frequency": {"omega": {"from": 1, "to": 2}}}, "a range such as"),
        ("Dt(u) = 1", SPECTRUM | {"output": {"times": 3}}, "output.times: it belongs to a run in time"),
    ],
)
def test_what_does_not_suit_the_kind_is_refused_by_name(equation, tables, message):
    with pytest.raises(InputError) as caught:
        reviewed(equation, **tables)
    assert message in str(caught.value)


def test_a_steady_flux_against_the_gradient_gets_a_warning_where_it_matters():
    boundary = [{"on": "left", "dirichlet": 0}, {"on": "right", "neumann": 1}]
    with pytest.warns(UserWarning, match=r"as the equation stands, q = -grad\(u\)"):
        reviewed("laplace(u) = 1", boundary=boundary)
    with pytest.warns(UserWarning, match="as the equation stands"):
        reviewed("(1 + i)*laplace(u) + i*dx(u) + u = 0", boundary=boundary)
    reviewed("laplace(u) = 1", boundary=boundary[:1])
    reviewed("1 = laplace(u)", boundary=boundary)
