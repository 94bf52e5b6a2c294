"""Runs of the command line that are killed or stopped, and then resumed."""

import json
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from sfor_fem.jobs.given_mesh import GivenMeshJob as Job
from tests.commands import CASE, launcher, python, settings

LONG = [
    "domain.box=[[0, 3], [0, 2]]",
    "domain.cells=6",
    "equation.nonlinear=-sin(u)",
    "equation.lower_terms=[{order = 0.5, coefficient = 0.2}]",
    "output.times=50",
    "output.probes=[[1, 1]]",
]


@pytest.fixture(autouse=True)
def many_steps(cli):
    Path("case.toml").write_text(CASE.replace("steps = 64", "steps = 600"), encoding="utf-8")


def arguments(*overrides):
    return ["solve", "case.toml", "--json", "--out", "out", *settings(*LONG, *overrides)]


def stop_when(has_come, number, ranks, *overrides):
    command = [*launcher(ranks), "-m", "sfor_fem", *arguments(*overrides)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        while not has_come():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.001)
        # A launcher passes other signals on by itself.
        children = psutil.Process(process.pid).children(recursive=True) if number == signal.SIGKILL else []
        for target in [*children, process]:
            with suppress(psutil.NoSuchProcess):
                target.send_signal(number)
        return process.communicate(timeout=120)[1], process.returncode


def has_rows(count):
    table = Path("out/probes.csv")
    return lambda: table.exists() and len(table.read_bytes().splitlines()) > count


def sorted_fields(folder):
    with h5py.File(Path(folder) / "fields.h5") as file:
        return {name: np.sort(values[()].ravel()) for name, values in file["Function/u"].items()}


def assert_resumes(cli, ranks, *overrides):
    assert Path("out/checkpoint.zip").exists()
    resumed = python("-m", "sfor_fem", *arguments(*overrides), "--resume", ranks=ranks).json
    unbroken = cli.solve(*LONG, *overrides).json
    assert resumed["times"] == unbroken["times"]
    assert not any("no checkpoint" in note for note in resumed["notes"])
    for name in ("probes.csv", "norms.csv"):
        tables = [
            np.loadtxt(Path(run["folder"], name), delimiter=",", skiprows=1) for run in (resumed, unbroken)
        ]
        np.testing.assert_allclose(*tables, rtol=1e-8, atol=1e-10)
    fields, expected = sorted_fields("out"), sorted_fields(unbroken["folder"])
    assert fields.keys() == expected.keys()
    np.testing.assert_allclose([*fields.values()], [*expected.values()], atol=1e-9)


@pytest.mark.parametrize(("before", "after"), [(1, 1), (1, 2), (2, 1)])
def test_kill_and_resume_on_any_ranks(cli, before, after):
    stop_when(has_rows(3), signal.SIGKILL, before, "output.checkpoint_every=70")
    assert json.loads(Path("out/run.json").read_text())["status"] == "running"
    assert_resumes(cli, after, "output.checkpoint_every=70")


def test_kill_while_a_checkpoint_is_being_written(cli):
    def is_writing():
        return has_rows(1)() and os.path.exists("out/checkpoint.zip.part")

    stop_when(is_writing, signal.SIGKILL, 1, "output.checkpoint_every=50")
    assert_resumes(cli, 1, "output.checkpoint_every=50")


def test_kill_during_a_search_for_a_tolerance(cli):
    overrides = ["time.tolerance=1e-4", "output.checkpoint_every=40"]
    stop_when(Path("out/checkpoint.zip").exists, signal.SIGKILL, 1, *overrides)
    assert_resumes(cli, 2, *overrides)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGTERM, 2)])
def test_signal_writes_a_checkpoint_unasked(cli, number, ranks):
    message, status = stop_when(has_rows(1), number, ranks)
    assert f"stopped by {number.name}; add --resume" in message
    assert status == 128 + number or ranks > 1
    assert_resumes(cli, 1)
    assert not Path("out/checkpoint.zip").exists()


def test_refused_checkpoint_leaves_the_results_alone(cli):
    command = ["solve", "case.toml", "--json", "--out", "out", "--set", "output.checkpoint_every=550"]
    first = cli(*command).json
    assert cli(*command, "--resume").json["probes"] == first["probes"]
    files = {path: path.read_bytes() for path in Path("out").iterdir()}
    other = cli(*command, "--resume", "--set", "parameters.k=3")
    assert (other.status, other.err.split("differs in: ")[1]) == (2, "source\n")
    assert files == {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("out/outputs.spool").write_bytes(b"")
    assert "is damaged or missing" in cli(*command, "--resume").err


@pytest.mark.parametrize("scheme", ["radau", "alikhanov"])
def test_search_goes_on_from_its_checkpoint(cli, monkeypatch, scheme):
    overrides = [
        "time.tolerance=1e-4",
        f"time.scheme={scheme}",
        "output.checkpoint_every=4",
        "domain.cells=3",
    ]
    saved, save = [], Job._save_checkpoint

    def save_and_stop(job):
        save(job)
        saved.append(job)
        if len(saved) == (2 if scheme == "radau" else 9):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Job, "_save_checkpoint", save_and_stop)
        assert cli(*arguments(*overrides)).status == 130
    resumed, unbroken = cli(*arguments(*overrides), "--resume").json, cli.solve(*LONG, *overrides).json
    assert resumed["total_steps"] == unbroken["total_steps"]
    assert resumed["newton_iterations"] < unbroken["newton_iterations"]
    np.testing.assert_allclose(resumed["probes"], unbroken["probes"], atol=1e-9)
