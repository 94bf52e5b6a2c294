"""`[tables]`: reading them, and using them in time and along a coordinate."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem import InputError
from sfor_fem.formulas.tables import table_function

from .equations import case_of, model_of

# With no flux and data that are uniform in space, u is the integral of the source.
INTEGRAL = (
    *("equation.alpha=1", "initial.value=0", "boundary.neumann=0", "domain.cells=[2]", "output.times=[1.0]"),
    *("tables.f=f.csv", "equation.source=f(t)"),
)


def solve(cli, text, *overrides):
    Path("f.csv").write_text(text, encoding="utf-8")
    size = [] if "time.steps=8" in overrides else ["time.tolerance=1e-6"]
    return cli.solve(*INTEGRAL, *size, *overrides)


@pytest.mark.parametrize(
    ("text", "overrides", "integral"),
    [
        ("0,0\n0.25,2\n2,2", [], 1.75),
        ("Zeit;Wert\ns;V\n2;2\n0;0\n0,25;2\n0,25;2\n0,5;", [], 1.75),
        ("0,1\n0.3,1\n0.3,5\n1,5", [], 3.8),
        ("1,5\n0.3,5\n0.3,1\n0,1", [], 3.8),
        ("0,1\n0.3,5\n1,9", ["tables.f={file='f.csv', interpolation='previous'}"], 3.8),
        ("t,g,F (V)\n0,7,0\n1,7,2", [], 1.0),
        ("n,g,t\nA,0,0\nB,2,1", ["tables.f={file='f.csv', columns=['t', 2]}"], 1.0),
        ("0,0\n0.5,2", ["equation.source=where(t < 0.5, f(t), f(0.25))"], 1.0),
        ("0,0\n0.25,1\n0.5,0", ["equation.source=f(mod(t, 0.5))"], 0.5),
    ],
)
def test_a_source_is_integrated(cli, text, overrides, integral):
    assert solve(cli, text, *overrides).json["probes"][0] == pytest.approx([integral] * 2, rel=1e-6)


def test_a_coefficient_along_a_coordinate(cli):
    """The steady flux through two layers, whose table need not cover the time, nor the other one the mesh."""
    Path("g.csv").write_text("3,0\n4,0.5")
    report = solve(
        cli,
        "0,1\n1,3\n4,3",
        *("tables.f={file='f.csv', interpolation='previous'}", "tables.g=g.csv", "equation.diffusion=f(x)"),
        *("boundary=[{on='left', dirichlet=0}, {on='right', neumann='g(x)'}]", "equation.source=0"),
        *("domain.box=[[0, 4]]", "domain.cells=[4]", "time.end=300", "output.times=[300.0]"),
    ).json
    assert report["probes"][0] == pytest.approx([0.5, 0.75], rel=1e-5)


def test_a_table_of_the_field(cli):
    overrides = ("equation.source=0", "equation.nonlinear=f(u)")
    assert solve(cli, "-1,2\n2,-1", *overrides).json["probes"][0][0] == pytest.approx(
        1 - np.exp(-1), rel=1e-6
    )
    result = solve(cli, "-1,2\n0.5,0.5", *overrides, "time.steps=8")
    assert result.status == 1 and "the table 'f' is read at 0.5" in result.err


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (
            "0,0\n0.999,1",
            [],
            "equation.source: the table 'f' is read at 1, outside its range from 0 to 0.999",
        ),
        ("0.001,0\n1,1", [], "the table 'f' is read at 0, outside"),
        ("0,0\n1,1", ["equation.source=f(t - 0.1) > 0"], "the table 'f' is read at -0.1, outside"),
        ("0,0\n1,1", ["initial.value=f(2)"], "initial.value: the table 'f' is read at 2"),
        ("0,0\n3.1,1", ["equation.diffusion=1 + f(x)"], "equation.diffusion: the table 'f' is read at 3.14"),
        ("0,0\n1,1", ["equation.nonlinear=max(f(u), 0)"], "would hide a reading outside its range"),
        ("0,0\n0.5,1\n1,1\n0.5,2", [], "tables.f: f.csv: lines 2 and 4 give different values at 0.5"),
        ("0,0\n0.5,1\n0.5,2\n0.5,3\n1,1", [], "lines 2 and 3 give different values"),
        ("t,a,b\n0,0,1\n1,1,1", [], "choose one, as in f = { file = ..., columns = ['t', 'a'] }"),
        ("0,0\n1,1", ["tables.f={file='f.csv', columns=[0, 1]}"], "has the columns 1 to 2"),
        ("0,0\n1,1", ["tables.f={file='f.csv', interpolation='cubic'}"], "tables.f.interpolation"),
        ("0,0\n1,1", ["tables.f=none.csv"], "tables.f: none.csv: No such file"),
        ("0,0\n1,1", ["equation.source=f"], "'f' is a function"),
        ("0,1", [], "two or more different times"),
    ],
)
def test_mistakes(cli, text, overrides, message):
    result = solve(cli, text, *overrides)
    assert result.status == 2 and message in result.err, result.err


@pytest.mark.fails_without("cases.table_ranges._TIMES_ALONE", 33, case="1.0001*sin(3*t)")
@pytest.mark.fails_without("cases.table_ranges._TIMES_WITH_PLACES", 2, case="x*sin(3*t)/3")
@pytest.mark.parametrize("argument", ["1.0001*sin(3*t)", "x*sin(3*t)/3"])
def test_a_brief_reading_outside_the_range_is_found_where_a_comparison_would_hide_it(cli, argument):
    Path("f.csv").write_text("0,0\n1,1")
    case = case_of(
        {"u": f"Dt(u) = (f({argument}) > 0.5)"}, {"box": [[0, 3.1]], "cells": 2}, tables={"f": "f.csv"}
    )
    with pytest.raises(InputError, match=r"the table 'f' is read at 1\.0"):
        model_of(case)


@given(st.integers(0, 1000), st.integers(2, 40), st.booleans())
def test_values_and_bounds(seed, count, linear):
    random = np.random.default_rng(seed)
    keys, values = np.sort(random.uniform(0, 1, count)), random.integers(0, 4, count).astype(float)
    table = table_function("f", keys, values, linear=linear)

    def reference(x):
        return np.interp(x, keys, values) if linear else values[np.searchsorted(keys, x, "right") - 1]

    low, high = np.sort(random.uniform(keys[0], keys[-1], (2, 20)), axis=0)
    assert table.values(low) == pytest.approx(reference(low))
    assert table.values(float(high[0])) == pytest.approx(reference(high[0]))
    corners = reference(np.clip(keys[:, None], low, high))
    assert np.array(table.range((low, high))) == pytest.approx(np.array([corners.min(0), corners.max(0)]))
