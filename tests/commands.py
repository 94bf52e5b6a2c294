"""Runs the command line: in this process, which is quick, or as users do."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from sfor_fem.cli.app import app

ROOT = Path(__file__).parent.parent
MESHES = ROOT / "tests" / "data" / "meshes"
CASE = """\
# Café case
[parameters]
k = 2

[equation]
alpha = 1.5
source = "0.5*sin(k*x)"

[domain]
box = [[0, "pi"]]
cells = [24]
degree = 2

[initial]
value = "sin(x)"

[[boundary]]
on = "all"
dirichlet = 0

[time]
end = 1
steps = 64
scheme = "alikhanov"

[output]
times = [0.5, 1.0]
probes = [[1.0], [2.5]]
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def settings(*overrides):
    return [word for override in overrides for word in ("--set", override)]


class Commands:
    """Calls `sfor-fem` in an empty working folder that holds `case.toml`."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments):
        self._capture.readouterr()
        try:
            app([*map(str, arguments)], prog_name="sfor-fem")
        except SystemExit as stop:
            return Result(stop.code or 0, *self._capture.readouterr())
        raise AssertionError("the command did not exit")

    def solve(self, *overrides, case="case.toml"):
        return self("solve", case, "--json", *settings(*overrides))


def launcher(ranks):
    return [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), sys.executable]


def python(*arguments, ranks=1, timeout=300, **options):
    """A hang fails the test."""
    command = [*launcher(ranks), *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, stdin=subprocess.DEVNULL, **options
    )
    return Result(done.returncode, done.stdout, done.stderr)
