"""`sfor-fem sweep`, on a relaxation whose answer is a Mittag-Leffler function."""

import csv
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from sfor_fem.jobs.job import Job
from tests.commands import python, settings
from tests.references import by_mittag_leffler

RELAXATION = """
[parameters]
a = 0.5
k = 1

[fields.y]
equation = "Dt(y, a) = -k*y"
value = 1

[time]
end = 2
tolerance = 1e-6

[output]
times = [1, 2]
"""


@pytest.fixture
def sweep(cli):
    Path("decay.toml").write_text(RELAXATION)
    return lambda *arguments: cli("sweep", "decay.toml", "--out", "out", *arguments)


def relaxed(order, rate, times=(1, 2)):
    return by_mittag_leffler(order, [rate], times, value=1)[:, 0]


def table():
    with open("out/sweep.csv", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, dtype=float)


def test_each_combination_is_solved_and_tabled(sweep):
    reports = sweep("--vary", "a=0.2:0.8:3", "--vary", "k=1/2, 3", "--json").json
    runs = [(a, k) for a in (0.2, 0.5, 0.8) for k in (0.5, 3)]
    assert [tuple(report["parameters"].values()) for report in reports] == runs
    expected = np.ravel([relaxed(*run) for run in runs])
    np.testing.assert_allclose(np.ravel([report["probes"] for report in reports]), expected, atol=1e-6)
    header, rows = table()
    assert header == ["a", "k", "time", "y"]
    assert rows[:, :3].tolist() == [[*run, time] for run in runs for time in (1, 2)]
    np.testing.assert_allclose(rows[:, 3], expected, atol=1e-6)
    assert json.loads(Path("out/sweep.json").read_text()) == reports


def test_the_plot_has_a_curve_for_each_value(sweep, drawn):
    assert "Solved 2 of 2 runs" in sweep("--vary", "a=0.3,0.9").out
    (axes,) = drawn["sweep.png"]
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == ["a = 0.3", "a = 0.9"]
    curves = [line.get_ydata() for line in axes.lines]
    np.testing.assert_allclose(curves, [relaxed(0.3, 1), relaxed(0.9, 1)], atol=1e-6)


def test_single_outputs_are_drawn_along_the_parameter(sweep, drawn):
    assert sweep("--vary", "a=0.3,0.9", "--vary", "k=3,1,2", "--set", "output.times=[2]").status == 0
    (axes,) = drawn["sweep.png"]
    assert (axes.get_xlabel(), len(axes.lines)) == ("k", 2)
    expected = [[k, *relaxed(0.9, k, [2])] for k in (1, 2, 3)]
    np.testing.assert_allclose(axes.lines[1].get_xydata(), expected, atol=1e-6)


def test_profiles_on_a_line_for_each_order(cli, drawn):
    assert cli("sweep", "case.toml", "--vary", "alpha=1.2,1.8", "--set", "equation.source=0").status == 0
    (axes,) = drawn["profiles.png"]
    for line, alpha in zip(axes.lines, (1.2, 1.8), strict=True):
        x, u = line.get_data()
        np.testing.assert_allclose(u, relaxed(alpha, 1, [1]) * np.sin(x), atol=1e-3)


def test_profiles_on_a_half_line_share_a_close_up(cli, drawn):
    bump = ["domain.box=[[0, 1000]]", "domain.cells=1000", "equation.source=0", "initial.value=x*exp(-x/k)"]
    assert cli("sweep", "case.toml", "--vary", "k=1,2", *settings(*bump)).status == 0
    (axes,) = drawn["profiles.png"]
    assert 18 < axes.get_xlim()[1] < 30


def test_other_values_compile_nothing(cli, monkeypatch):
    words = ["sweep", "case.toml", "--json", *settings("time.steps=4")]
    assert cli(*words, "--vary", "alpha=1.5", "--vary", "k=2").status == 0
    monkeypatch.setattr("ffcx.compiler.compile_ufl_objects", None)
    assert len(cli(*words, "--vary", "alpha=1.21,1.93", "--vary", "k=0,0.37").json) == 4


def test_a_failed_run_is_reported_and_the_others_go_on(sweep):
    result = sweep("--vary", "a=0.5,7,1", "--json")
    assert result.status == 1
    assert "the run with a = 7 failed" in result.err
    assert [report["status"] for report in json.loads(result.out)] == ["finished", "failed", "finished"]
    assert table()[1][:, 0].tolist() == [0.5, 0.5, 1, 1]


def test_ctrl_c_keeps_the_runs_that_are_done(sweep, monkeypatch):
    solved, run = [], Job.run

    def run_and_stop(job, stops):
        solved.append(job)
        if len(solved) == 2:
            signal.raise_signal(signal.SIGINT)
        return run(job, stops)

    monkeypatch.setattr(Job, "run", run_and_stop)
    stopped = sweep("--vary", "k=1,2,3", "--json")
    assert (stopped.status, table()[1][:, 0].tolist()) == (130, [1, 1])
    assert "1 of 3 runs" in stopped.err
    assert "already holds results" in sweep("--vary", "k=1,2,3").err
    assert sweep("--vary", "k=1,2,3", "--json", "--resume").status == 0
    assert len(solved) == 4
    np.testing.assert_allclose(table()[1][:, 2], np.ravel([relaxed(0.5, k) for k in (1, 2, 3)]), atol=1e-6)


@pytest.mark.parametrize("change", ["time.end=3", "parameters.a=0.9"])
def test_another_case_does_not_resume(sweep, change):
    sweep("--vary", "k=1", "--json")
    refusal = sweep("--vary", "k=2", "--resume", "--set", change)
    assert (refusal.status, table()[1][:, 0].tolist()) == (2, [1, 1])
    assert "of another case" in refusal.err


def test_overwriting_leaves_no_run_of_the_earlier_sweep(sweep):
    sweep("--vary", "k=1,2", "--json")
    sweep("--vary", "k=2", "--json", "--overwrite")
    assert sorted(os.listdir("out")) == ["k=2", "sweep.csv", "sweep.json"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ([], "give the values of a parameter"),
        (["kk=1"], "did you mean 'k'"),
        (["k"], "expected NAME=A,B,C"),
        (["k=1:2"], "expected NAME=A,B,C"),
        (["k=1:2:2.5"], "whole number"),
        (["k=1", "k=2"], "given twice"),
        (["k=0:1:1e12"], "past the limit"),
        (["k=0:1:200", "a=0:1:200"], "40,000 runs are past the limit"),
        (["a=5,7"], "order"),
    ],
)
def test_bad_values_are_refused(sweep, vary, message):
    refusal = sweep(*(word for entry in vary for word in ("--vary", entry)))
    assert (refusal.status, Path("out").exists()) == (2, False)
    assert message in refusal.err


def test_two_ranks_give_the_serial_table(cli):
    words = ["sweep", "case.toml", "--vary", "k=1,2", "--json", *settings("time.steps=8")]
    serial, parallel = cli(*words).json, python("-m", "sfor_fem", *words, ranks=2).json
    assert [report["ranks"] for report in parallel] == [2, 2]
    np.testing.assert_allclose(*([run["probes"] for run in runs] for runs in (serial, parallel)), rtol=1e-8)
