"""Commands that solve nothing load nothing slow, and print once under a launcher."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import CASE, python

LAUNCH = """
import atexit, sys, _sfor_fem_launcher
slow = {"dolfinx", "petsc4py", "scipy", "ufl", "numpy", "mpi4py", "matplotlib"}
atexit.register(lambda: print("loaded:", sorted(slow & sys.modules.keys()), file=sys.stderr))
_sfor_fem_launcher.main()
"""


@pytest.mark.parametrize(
    ("arguments", "status", "answer"),
    [
        (["--help"], 0, "Usage: sfor-fem"),
        (["example", "cube"], 0, "[domain]"),
        (["solve", "case.toml"], 2, "time.stpes: unknown key; did you mean 'steps'?"),
    ],
)
def test_quick_answers_need_no_solver(tmp_path, arguments, status, answer):
    (tmp_path / "case.toml").write_text(CASE.replace("steps", "stpes"), encoding="utf-8")
    result = python("-c", LAUNCH, *arguments, cwd=tmp_path)
    assert result.status == status
    assert answer in result.out + result.err
    assert "loaded: []" in result.err


def test_pictures_are_drawn_without_loading_matplotlib_here(cli):
    result = python("-c", LAUNCH, "solve", "case.toml", "--out", "out")
    assert (result.status, "matplotlib" in result.err) == (0, False)
    assert {path.stem for path in Path("out").glob("*.png")} == {"snapshots", "space_time", "probes"}


def test_a_reader_that_leaves_early_causes_no_crash(cli):
    command = [sys.executable, "-c", LAUNCH, "solve", "case.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert process.returncode == 0


def test_only_the_first_rank_prints_the_help():
    assert python("-c", LAUNCH, "--help", ranks=2).out.count("Usage: sfor-fem") == 1


def test_a_picture_that_fails_in_the_second_process_gives_one_error(tmp_path):
    script = (
        "import functools, pathlib\n"
        # Like the launcher, this leaves out the package's own imports, which start MPI.
        "import importlib.util as util, sys\n"
        "sys.modules['sfor_fem'] = util.module_from_spec(util.find_spec('sfor_fem'))\n"
        "from sfor_fem.results.painter import Painter\n"
        "with Painter() as painter:\n"
        "    painter.start()\n"
        "    painter.draw({pathlib.Path('a.png'): functools.partial(int, 'no picture')})\n"
    )
    result = python("-c", script, cwd=tmp_path)
    assert (result.status, result.err.count("ValueError")) == (1, 1)
