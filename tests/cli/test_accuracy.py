"""What `solve` says and writes about the error in space, and a run with an accuracy that is stopped."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from sfor_fem.jobs.chosen_mesh import ChosenMeshJob
from tests.commands import settings

# With x as the depth, u = erfc(x / (2 sqrt(t))).
HALF_LINE = """
[fields.u]
equation = "Dt(u) = laplace(u)"

[domain]
box = [[0, 1000]]

[[boundary]]
on = "left"
dirichlet = 1

[time]
end = 1

[output]
probes = [[1]]
accuracy = 1e-3
"""
ERFC_OF_HALF = 0.4795001221869535


@pytest.fixture
def solve(cli):
    Path("deep.toml").write_text(HALF_LINE)
    return lambda *arguments: cli("solve", "deep.toml", "--out", "out", *arguments)


def test_the_summary_and_the_files_of_a_chosen_mesh(solve, drawn):
    summary = solve().out
    report = json.loads(Path("out/run.json").read_text())["report"]
    assert report["probes"] == [[pytest.approx(ERFC_OF_HALF, rel=1e-3)]]
    assert report["space_error_estimate"] < 1e-3
    assert f"{report['dofs']} unknowns of degree {report['degree']}" in summary
    assert f"chosen in {report['rounds']} rounds" in summary
    assert (
        f"in time and about {report['space_error_estimate']:.1e} in space, for an accuracy of 0.001"
        in summary
    )
    assert sorted(os.listdir("out")) == ["fields.h5", "fields.xdmf", "norms.csv", "probes.csv", "run.json"]
    assert drawn.keys() == {"snapshots.png", "mesh.png", "probes.png"}
    (axes,) = drawn["snapshots.png"]
    assert 4 < axes.get_xlim()[1] < 10
    assert np.interp(1, *axes.lines[0].get_data()) == pytest.approx(ERFC_OF_HALF, abs=1e-3)


def test_the_summary_says_when_the_accuracy_covers_space_alone(solve):
    assert "which covers space alone" in solve(*settings("time.steps=4", "output.plot=false")).out


def test_ctrl_c_loses_only_the_round_under_way(solve, monkeypatch):
    rounds, begin = [], ChosenMeshJob._begin_round

    def begin_and_stop(job, this):
        rounds.append(this.number)
        if rounds == [1, 2]:
            signal.raise_signal(signal.SIGINT)
        begin(job, this)

    monkeypatch.setattr(ChosenMeshJob, "_begin_round", begin_and_stop)
    stopped = solve("--json")
    assert (stopped.status, json.loads(Path("out/run.json").read_text())["status"]) == (130, "interrupted")
    other = solve("--json", "--resume", "--set", "time.end=2")
    assert other.status == 2
    assert "from another problem" in other.err
    report = solve("--json", "--resume", "--set", "output.fields=none").json
    assert rounds == [1, 2, *range(2, report["rounds"] + 1)]
    assert report["probes"] == [[pytest.approx(ERFC_OF_HALF, rel=1e-3)]]
    assert not Path("out/round.json").exists()


def test_bad_input_leaves_the_earlier_answer(solve):
    Path("out").mkdir()
    Path("out/probes.csv").write_text("earlier")
    assert solve("--overwrite", "--set", "output.probes=[[-5]]").status == 2
    assert Path("out/probes.csv").read_text() == "earlier"


def test_a_given_mesh_reports_its_error_and_warns_if_that_is_large(cli):
    fine, coarse = (cli.solve("domain.degree=1", f"domain.cells={cells}").json for cells in (200, 5))
    error = np.abs(np.subtract(coarse["probes"], fine["probes"])).max() / np.abs(fine["probes"]).max()
    assert error / 10 < coarse["space_error_estimate"] < 10 * error
    assert (coarse["degree"], fine["warnings"]) == (1, [])
    assert "output.accuracy" in coarse["warnings"][0]
