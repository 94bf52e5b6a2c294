"""One run at a time writes to a folder."""

import os
from pathlib import Path

import pytest

from sfor_fem.results.folders import claimed
from tests.problems import COMM


@pytest.mark.parametrize("command", ["solve", "converge"])
def test_a_folder_in_use_is_refused_and_left_alone(cli, command):
    with claimed(COMM, Path("out"), Path("case.toml"), "results", latest=False):
        Path("out/probes.csv").write_text("first")
        refusal = cli(command, "case.toml", "--out", "out", "--overwrite")
    assert refusal.status == 2
    assert "another run is writing to out" in refusal.err
    assert os.listdir("out") == ["probes.csv"]
    assert Path("out/probes.csv").read_text() == "first"


def test_the_lock_of_a_killed_run_stops_nobody(cli):
    with claimed(COMM, Path("out"), Path("case.toml"), "results", latest=False):
        (lock,) = Path("out").iterdir()
    lock.parent.mkdir()
    lock.touch()
    assert cli("solve", "case.toml", "--json", "--out", "out").status == 0
    assert not lock.exists()


@pytest.mark.parametrize("out", [[], ["--out", "deep/down"]])
def test_bad_input_leaves_no_folder(cli, out):
    assert cli("solve", "case.toml", "--set", "output.probes=[[9]]", *out).status == 2
    assert os.listdir() == ["case.toml"]
