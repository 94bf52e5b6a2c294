"""A checkpoint of format 2, written in the middle of a Radau search, must resume in every later version.

`python -m tests.restart.test_stored` wrote it. Do not write it again to make this test pass.
"""

import numpy as np

from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from sfor_fem.restart.checkpoints import Checkpoints
from sfor_fem.vectors import fill
from tests.commands import ROOT
from tests.model.linear_systems import System, error, system, two_orders

STORED = ROOT / "tests" / "data" / "checkpoint-format-2.zip"
TIMES, TOLERANCE, STOPPED_AT = np.array([0.01, 1.0]), 1e-5, 0.05


def started():
    case = System(system("two orders").V, two_orders)
    case.u.interpolate(lambda x: np.array([1 + x[0] ** 2, np.cos(3 * x[0])]))
    return case, Simulation(case.equation(), checked_settings({"end": 1, "tolerance": TOLERANCE}), TIMES)


def test_search_resumes_from_a_stored_checkpoint():
    (case, simulation), pauses = started(), []
    Checkpoints(simulation).load(STORED)
    outputs = list(simulation.outputs(pauses.append))
    assert [output.time for output in outputs] == TIMES.tolist()
    for time, values, _ in outputs:
        assert error(fill(case.u.copy(), values), case.exact(time)) < TOLERANCE


def write():
    _, simulation = started()

    def save_once(progress):
        if progress.has_history and progress.fraction >= STOPPED_AT and not STORED.exists():
            Checkpoints(simulation).save(STORED)

    list(simulation.outputs(save_once))


if __name__ == "__main__":
    write()
