"""Fits through the solver, from Python and from the command line, against SciPy on the closed form."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem, mesh
from pymittagleffler import mittag_leffler
from scipy.optimize import curve_fit

import sfor_fem as sf
from sfor_fem.fitting.objective import Objective
from sfor_fem.results import folders

from ..commands import MESHES, settings
from ..problems import COMM

TIMES, POINTS = np.linspace(0, 2, 11), [1.0, 2.5]
SINE = settings("equation.source=0", "initial.value=k*sin(x)", "time.end=2", "time.steps=100")


def standing_wave(times, alpha, size):
    return size * np.outer(mittag_leffler(-(times**alpha), alpha, 1.0).real, np.sin(POINTS))


DATA = standing_wave(TIMES, 1.3, 3.0) + np.random.default_rng(1).normal(0, 0.03, (len(TIMES), 2))


def assert_optimal(estimates, used=np.s_[:]):
    best, covariance = curve_fit(
        lambda _, *values: standing_wave(TIMES, *values).ravel()[used], None, DATA.ravel()[used], (1.3, 3)
    )
    values, errors = np.array(estimates).T
    assert np.abs((values - best) / errors).max() < 0.1
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.02)


def write_data(header, columns=(0, 1)):
    np.savetxt(
        "data.csv", np.column_stack([TIMES, DATA[:, columns]]), delimiter=",", header=header, comments=""
    )


@pytest.fixture(scope="module")
def build():
    V = fem.functionspace(mesh.create_interval(COMM, 24, [0, np.pi]), ("Lagrange", 2))
    return lambda alpha, size: sf.Problem(
        V, alpha, initial_value=lambda x: size * np.sin(x[0]), bcs=[sf.DirichletBC(0)]
    )


@pytest.mark.fails_without("fitting.runs._NOISE", 1e-30, case="options1")
@pytest.mark.parametrize("options", [{"steps": 100}, {"tolerance": 1e-4}])
def test_from_python_with_gaps_and_unsorted_times(build, options):
    gapped = np.where(np.arange(DATA.size).reshape(DATA.shape) % 5 == 3, np.nan, DATA)
    result = sf.fit(build, (TIMES[::-1], gapped[::-1]), {"alpha": 0.8, "size": 1}, probes=POINTS, **options)
    assert_optimal([*result.parameters.values()], ~np.isnan(gapped.ravel()))
    assert result.rms == pytest.approx(np.sqrt(np.nanmean((result.model - gapped) ** 2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probes": [1.0]}, "probes: they give 1 numbers, and the data have 2"),
        ({"probes": [1.0, 4.0]}, "probes: the point .* outside"),
        ({"bounds": {"alfa": (0, 1)}}, "did you mean 'alpha'"),
        ({"bounds": {"alpha": (0, 1)}}, "alpha starts at 1.5, outside"),
        ({"data": (TIMES, DATA.T)}, "a row for each time"),
        ({"data": (TIMES - 1, DATA)}, "before the start"),
        ({"data": ([1.0], DATA[:1])}, "2 parameters need more than 2"),
        ({"end": 1.0}, "the data go on to t = 2"),
        ({"start": {"alpha": 2.5, "size": 1}}, "alpha: the order"),
    ],
)
def test_mistakes_from_python(build, changes, message):
    arguments = {"data": (TIMES, DATA), "start": {"alpha": 1.5, "size": 1}, "probes": POINTS, "steps": 8}
    with pytest.raises(sf.InputError, match=message):
        sf.fit(build, **arguments | changes)


def test_the_command_and_its_files(cli):
    write_data("t,=1+1,$\\bad{ µg$")
    result = cli("fit", "case.toml", "data.csv", "--vary", "alpha", "--vary", "k=0:", *SINE)
    assert (result.status, result.err) == (0, "")
    report = json.loads(Path("case-fit/fit.json").read_text())
    assert_optimal([[*report["parameters"][name].values()] for name in ("alpha", "k")])
    assert Path("case-fit/fit.png").stat().st_size > 10_000
    header, *rows = csv.reader(Path("case-fit/fit.csv").read_text(encoding="utf-8-sig").splitlines())
    assert header[:5] == ["t", "'=1+1", "'=1+1 model", "'=1+1 residual", "$\\bad{ µg$"]
    assert (
        Path("case-fit/fitted.toml")
        .read_text(encoding="utf-8")
        .startswith("# Café case\n[parameters]\nk = 3.0")
    )
    again = cli.solve("output.times=[2.0]", case="case-fit/fitted.toml").json
    assert again["probes"][0] == pytest.approx([float(rows[-1][2]), float(rows[-1][5])], rel=1e-7)
    assert "already holds" in cli("fit", "case.toml", "data.csv", "--vary", "k", "--out", "case-fit").err


def test_columns_that_are_named_after_probes_may_come_in_any_order(cli):
    write_data("time,u(2.5)", [1])
    report = cli("fit", "case.toml", "data.csv", "--vary", "alpha,k", "--json", *SINE).json
    assert_optimal([[*entry.values()] for entry in report["parameters"].values()], np.s_[1::2])


def test_the_fitted_case_finds_its_mesh(cli):
    shutil.copy(MESHES / "line.msh", "line.msh")
    text = Path("case.toml").read_text(encoding="utf-8")
    Path("line.toml").write_text(
        text.replace('box = [[0, "pi"]]\ncells = [24]', 'file = "line.msh"'), "utf-8"
    )
    overrides = ("output.probes=[[0.5]]", "initial.value=k", "equation.source=0", "time.steps=8")
    folder = cli.solve(*overrides, "parameters.k=3", case="line.toml").json["folder"]
    report = cli(
        "fit", "line.toml", f"{folder}/probes.csv", "--vary=k", "--json", "--out=a/b", *settings(*overrides)
    )
    assert report.json["parameters"]["k"]["value"] == pytest.approx(3)
    assert 'file = "../../line.msh"' in Path("a/b/fitted.toml").read_text(encoding="utf-8")
    assert cli.solve(case="a/b/fitted.toml").status == 0


def test_a_folder_that_another_run_holds_is_refused(cli):
    write_data("")
    with folders.claimed(COMM, Path("held"), Path("case.toml"), "fit", latest=False):
        assert "another run" in cli("fit", "case.toml", "data.csv", "--vary=k", "--out=held").err


def test_ctrl_c_keeps_the_best_values(cli, monkeypatch):
    def pressing(objective, *arguments):
        if objective.evaluations == 6:
            signal.raise_signal(signal.SIGINT)
        return evaluate(objective, *arguments)

    evaluate = Objective.at
    monkeypatch.setattr(Objective, "at", pressing)
    write_data("")
    result = cli("fit", "case.toml", "data.csv", "--vary", "alpha,k", "--json", *SINE)
    report = json.loads(result.out)
    assert (result.status, report["status"], report["parameters"]["k"]["error"]) == (130, "interrupted", None)
    assert report["parameters"]["k"]["value"] == pytest.approx(3, abs=0.3)
    assert f"k = {report['parameters']['k']['value']}" in Path("case-fit/fitted.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        ("1,2,3\n2,3,4", [], "--vary: name at least one"),
        ("1,2,3\n2,3,4", ["--vary", "kk"], "did you mean 'k'"),
        ("1,2,3\n2,3,4", ["--vary", "k=3"], "expected NAME or NAME=LOW:HIGH"),
        ("1,2,3\n2,3,4", ["--vary", "k=3:1"], "is not below"),
        ("1,2\n2,3", ["--vary", "k"], "it has 1 column of values"),
        ("t,u(2.5),b\n1,2,3\n2,3,4", ["--vary", "k"], "stands in the place of u(1)"),
        ("1,2,3\n-2,3,4", ["--vary", "k"], "line 2: t = -2 is before the start"),
    ],
)
def test_mistakes_on_the_command_line(cli, data, arguments, message):
    Path("data.csv").write_text(data)
    result = cli("fit", "case.toml", "data.csv", *arguments)
    assert result.status == 2 and message in result.err
    assert not Path("case-fit").exists()
