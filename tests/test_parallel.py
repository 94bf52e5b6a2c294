"""The same results on 2 and 3 ranks, and no hang when one rank fails."""

import os
from pathlib import Path

import numpy as np
import pytest

from .commands import MESHES, ROOT, python, settings

ON_MESHES = {
    "box": ["domain.box=[[0, 3], [0, 1]]", "domain.cells=[14, 9]", "output.probes=[[1.5, 0.5], [3, 1]]"],
    "two cells": ["domain.cells=2", "boundary=[{on = 'all', robin = {coefficient = 2, value = 't'}}]"],
    "file": [
        f"domain={{file = '{MESHES / 'tetrahedra.msh'}', degree = 2}}",
        "equation.diffusion={soft = 1, 2 = '3 + y'}",
        "boundary=[{on = 'inlet', dirichlet = 't'}, {on = 'outlet', neumann = 1}]",
        "output.probes=[[0.5, 0.5, 0.5]]",
    ],
}


@pytest.mark.alone
@pytest.mark.parametrize("ranks", [2, 3])
def test_python_tests_pass_in_parallel(ranks, tmp_path):
    """Those that are marked `ranks`. Three ranks may have to share two cores, so few are marked for that."""
    flags = ["-q", "-x", "-p", "no:cacheprovider", "-n", "0", f"--ranks={ranks}"]
    # In the usual place, the ranks would race to remove the temporary folders of earlier runs.
    environment = os.environ | {"PYTEST_DEBUG_TEMPROOT": str(tmp_path)}
    if ranks <= os.cpu_count():
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "0"
    result = python("-m", "pytest", *flags, ranks=ranks, timeout=1500, cwd=ROOT, env=environment)
    assert result.status == 0, result.out + result.err


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", ON_MESHES)
def test_command_line_gives_the_serial_result(cli, name, ranks):
    overrides = [*ON_MESHES[name], "output.plot=true", "time.steps=12"]
    parallel = python(
        "-m", "sfor_fem", "solve", "case.toml", "--json", *settings(*overrides), ranks=ranks
    ).json
    serial = cli.solve(*overrides, "solver.engine=mixed", "output.plot=false").json
    assert parallel["ranks"] == ranks
    assert Path(parallel["folder"], "snapshots.png").exists()
    for key in ("probes", "l2", "h1_semi"):
        np.testing.assert_allclose(parallel[key], serial[key], rtol=1e-8, atol=1e-12)


RESUMING = """
import sys
import sfor_fem as sf
from tests.model.linear_systems import system
from tests.problems import norm
for name, value in (("H(div)", (None, lambda x: x[0] ** 2)), ("H(curl)", lambda x: x[1::-1] * x[0])):
    equation, path = system(name).equation(initial_value=value), f"{sys.argv[1]}/{name}.zip"
    stepper = sf.Stepper(equation, end=1, steps=6, scheme="radau", checkpoint=path, resume=True)
    steps = []
    for step in stepper:
        steps.append(step)
        if step.index == 3:
            stepper.save_checkpoint(path)
    size = norm(step.u, equation.V)
    if equation.V.mesh.comm.rank == 0:
        print(steps[0].index, size)
"""


def test_checkpoint_of_an_equation_resumes_on_other_ranks(tmp_path):
    whole, resumed = (
        np.loadtxt(python("-c", RESUMING, tmp_path, ranks=ranks, cwd=ROOT).out.splitlines())
        for ranks in (1, 2)
    )
    assert (whole[:, 0].tolist(), resumed[:, 0].tolist()) == ([1, 1], [4, 4])
    np.testing.assert_allclose(resumed[:, 1], whole[:, 1], rtol=1e-10)


def test_bad_input_on_one_rank_is_reported_once(cli):
    bad = settings("domain.cells=200", "equation.source=sqrt(3 - x)")
    result = python("-m", "sfor_fem", "solve", "case.toml", *bad, ranks=3)
    assert result.status == 2
    assert result.err.count("equation.source: the value is not finite") == 1


def test_exception_in_the_users_loop_ends_every_rank():
    script = """
import sfor_fem as sf
from tests.problems import COMM, rough, space
for step in sf.Stepper(rough(space(), 1.5), end=1, steps=10):
    assert COMM.rank == 0, "only here"
"""
    result = python("-c", script, ranks=2, cwd=ROOT)
    assert result.status != 0
    assert "only here" in result.err
