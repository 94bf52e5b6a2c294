"""Case files: what their keys mean, how people save them, and what they get wrong."""

import codecs
from pathlib import Path

import numpy as np
import pytest

from tests.commands import CASE
from tests.references import by_laplace


def saved(cli, data, name="other.toml"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return cli.solve(case=name)


def test_json_holds_the_solution(cli):
    report = cli.solve("time.steps=512").json
    first, second = by_laplace(1.5, 1, [0.5, 1], value=1), by_laplace(1.5, 4, [0.5, 1], load=0.5)
    expected = np.outer(first, np.sin([1, 2.5])) + np.outer(second, np.sin([2, 5]))
    np.testing.assert_allclose(report["probes"], expected, atol=5e-5)
    np.testing.assert_allclose(report["l2"], np.sqrt(np.pi / 2) * np.hypot(first, second), rtol=1e-5)
    np.testing.assert_allclose(report["h1_semi"], np.sqrt(np.pi / 2) * np.hypot(first, 2 * second), rtol=1e-5)
    assert (report["times"], report["dofs"], report["steps"]) == ([0.5, 1], 49, 512)
    assert report["seconds"] > 0
    assert not {"errors", "error_estimate"} & report.keys()


def test_tolerance_replaces_steps(cli):
    report, exact = cli.solve("time.tolerance=1e-6").json, cli.solve("time.scheme=exact").json
    assert 1e-7 < report["error_estimate"] < 1e-6
    np.testing.assert_allclose(report["probes"], exact["probes"], atol=1e-6)


def test_every_term_and_boundary_kind_against_a_closed_form(cli):
    # u = (1 + t + t^2) (x^2 + x y), whose Caputo derivatives are those of powers.
    report = saved(
        cli,
        """
        [equation]
        alpha = 1.6
        diffusion = [[2, 0.5], [0.5, 1]]
        reaction = "1 + x"
        lower_terms = [{ order = 1, coefficient = "y" }]
        nonlinear = "-u^2"
        exact = "(1 + t + t^2)*(x^2 + x*y)"
        singular_source = "1"
        source = '''(2*t^(2 - alpha)/gamma(3 - alpha) + y*(1 + 2*t))*(x^2 + x*y) - t^(1 - alpha)
            + (1 + t + t^2)*((1 + x)*(x^2 + x*y) - 5) + ((1 + t + t^2)*(x^2 + x*y))^2'''
        [domain]
        box = [[0, 1], [0, 1]]
        cells = [3, 2]
        degree = 2
        [initial]
        value = "x^2 + x*y"
        velocity = "x^2 + x*y"
        [[boundary]]
        on = ["left", "bottom"]
        dirichlet = "(1 + t + t^2)*x^2"
        [[boundary]]
        on = "right"
        neumann = "(1 + t + t^2)*(4.5 + 2*y)"
        [[boundary]]
        on = "top"
        robin = { coefficient = 3, value = "(1 + t + t^2)*(2*x + 0.5 + 3*(x^2 + x))" }
        [time]
        end = 1
        steps = 256
        formulation = "shifted"
        grading = 3
        """,
    ).json
    assert report["errors"]["l2"][0] < 3e-5
    assert report["errors"]["h1_semi"][0] < 9e-5


def test_summary_mentions_the_engine_and_unnamed_boundaries(cli):
    result = cli("solve", "case.toml", "--set", "boundary.on=left", "--set", "output.plot=false")
    assert "engine  krylov, because" in result.out
    assert "(right) have zero flux" in result.out
    assert "u(2.5)" in result.out


SPELLINGS = {
    "byte-order mark": codecs.BOM_UTF8 + CASE.encode(),
    "utf-16": CASE.encode("utf-16"),
    "utf-16 without a mark": CASE.encode("utf-16-be"),
    "windows": CASE.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CASE.replace("\n", "\r"),
    "letter case": CASE.replace("alikhanov", "Alikhanov").replace("sin", "SIN").replace('"all"', '"All"'),
    "capital keys": CASE.replace("[time]", "[Time]").replace("steps", "Steps"),
    "pi": CASE.replace('"pi"', '"π"'),
    "quoted numbers": CASE.replace("= 1.5", '= "1.5"').replace("= 64", '= "64"').replace("[24]", '["24"]'),
    "whole floats": CASE.replace("= 64", "= 64.0"),
    "bare decimals": CASE.replace("[0.5, 1.0]", "[.5, 1.]"),
    "word processor": CASE.replace('"all"', "“all”").replace(" = ", "\u00a0= "),
    "flat lists": CASE.replace('[[0, "pi"]]', '[0, "pi"]').replace("[[1.0], [2.5]]", "[1.0, 2.5]"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_file_as_people_save_it_gives_the_same_result(cli, spelling):
    assert saved(cli, SPELLINGS[spelling], "mein Büro.toml").json["probes"] == cli.solve().json["probes"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("time.stpes=3", "time.stpes: unknown key; did you mean 'steps'?"),
        ("equation.end=3", "it belongs under [time]"),
        ("time.scheme=l2", "time.scheme: unknown choice 'l2'"),
        ("equation.alpha=2.5", "equation.alpha: the order must lie in (0, 2]"),
        ("equation.alpha=1,5", "equation.alpha: in '1,5', unexpected ','; if '1,5' has a decimal comma"),
        ("equation.source=2x", "equation.source: in '2x', an operator is missing"),
        ("equation.source=sqrt(x - 1)", "equation.source: the value is not finite at x = "),
        ("equation.diffusion=x - 1", "equation.diffusion: the diffusion must not be negative"),
        ("initial.value=log(x - 1)", "initial.value: the data are not finite"),
        ("initial.value=nan", "initial.value: nan is not a finite number"),
        ("boundary.dirichlet=1/(1 - t > 0.5)", "boundary[0].dirichlet: "),
        ("boundary.on=lefft", "boundary[0].on: unknown boundary 'lefft'; did you mean 'left'?"),
        ("boundary=[]", "at least one [[boundary]] is required"),
        ("output.probes=[[4]]", "output.probes: the point [4.0] lies outside the mesh"),
        ("output.times=[2]", "output.times: t = 2 is past the end"),
        ("time.grading=200", "time.grading: r = 200 with 64 steps makes the first step underflow; use a"),
        ("parameters.k=k + 1", "defined in terms of itself"),
        ("time.steps=1e12", "time.steps: 1,000,000,000,000 is past the limit"),
        ("domain.cells=1e12", "domain.cells[0]: 1,000,000,000,000 is past the limit"),
        ("domain.degree=40", "domain.degree: 40 is past the limit"),
        ("output.times=10000000", "output.times: 10,000,000 is past the limit"),
        ("domain.box.0.5=1", "domain.box.0 is not a table; number the entries of a list from 0"),
        ("boundary.3.on=left", "there is no entry '3'"),
        ("nonsense", "expected table.key=VALUE"),
    ],
)
def test_bad_input_exits_2_with_the_key_and_writes_nothing(cli, override, message):
    result = cli.solve(override)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert len(result.err.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


@pytest.mark.parametrize("scheme", ["radau", "alikhanov"])
def test_a_scheme_that_replaces_the_exact_one_is_as_accurate(cli, scheme):
    Path("case.toml").write_text(CASE.replace("steps = 64", "").replace("alikhanov", "exact"), "utf-8")
    exact, stepped = cli.solve().json, cli.solve(f"time.scheme={scheme}").json
    assert stepped["scheme"] == scheme
    np.testing.assert_allclose(stepped["l2"], exact["l2"], rtol=0, atol=1e-8 * max(exact["l2"]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "the file is empty"),
        (CASE.replace("1.5", "1,5"), "write decimals with a point"),
        (CASE.replace('"sin(x)"', "sin(x)"), "expressions need quotes"),
        (CASE.replace("alpha = 1.5", ""), "equation.alpha: this key is required"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"#" * 5 * 2**20, "larger than the limit of 4 MiB"),
        (bytes(range(256)), "not valid TOML"),
    ],
    ids=range(7),
)
def test_bad_file_exits_2(cli, data, message):
    result = saved(cli, data)
    assert result.status == 2
    assert message in result.err


def test_mesh_past_the_memory_is_refused_before_it_is_made(cli, monkeypatch):
    monkeypatch.setattr("sfor_fem.limits.machine_memory", lambda: 8 * 2**30)
    result = cli.solve("domain.box=[[0, 1], [0, 1], [0, 1]]", "domain.cells=300")
    assert result.status == 2
    assert "domain.cells: 162,000,000 cells would need about" in result.err
