"""Stored checkpoints must resume in every later version.

`python -m tests.restart.test_stored` wrote the latest. Do not write one again to make these tests pass.
"""

import math

import numpy as np
import pytest
import scipy.integrate
import ufl

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from sfor_fem.restart.checkpoints import Checkpoints
from sfor_fem.vectors import fill
from tests.commands import ROOT
from tests.model.linear_systems import System, error, system, two_orders
from tests.problems import held, peak, space, symbols

DATA = ROOT / "tests" / "data"
FORMAT_2, FORMAT_3 = (DATA / f"checkpoint-format-{number}.zip" for number in (2, 3))
TIMES, TOLERANCE, STOPPED_AT = np.array([0.01, 1.0]), 1e-5, 0.5


def test_search_of_format_2_starts_again():
    case = System(system("two orders").V, two_orders)
    case.u.interpolate(lambda x: np.array([1 + x[0] ** 2, np.cos(3 * x[0])]))
    simulation = Simulation(case.equation(), checked_settings({"end": 1, "tolerance": TOLERANCE}), TIMES)
    Checkpoints(simulation).load(FORMAT_2)
    outputs = list(simulation.outputs())
    assert [output.time for output in outputs] == TIMES.tolist()
    for output in outputs:
        assert error(fill(case.u.copy(), output.values), case.exact(output.time)) < TOLERANCE


@pytest.mark.ranks(2)
def test_given_steps_of_format_2_go_on():
    problem, options = held(space(1, 4), 0.5, initial_value=1), {"end": 1, "steps": 12, "scheme": "radau"}
    steps = list(
        sf.Stepper(problem, checkpoint=DATA / "checkpoint-format-2-steps.zip", resume=True, **options)
    )
    assert steps[0].index == 4
    assert peak(steps[-1].u.x.array - sf.solve(problem, **options).u.x.array) < 1e-11


def test_history_of_format_2_that_missed_a_jump_is_made_again():
    problem = sf.Problem(space(1, 4), 1, bcs=[sf.DirichletBC(1)], lower_terms=[(0.5, 1, "stiffness")])
    with pytest.warns(UserWarning, match="missed the jump"):
        stepper = sf.Stepper(
            problem, end=1, steps=12, checkpoint=DATA / "checkpoint-format-2-jump.zip", resume=True
        )
    assert next(stepper).index == 1


def pulsed(height=1e3):
    """An insulated bar that gets a step, and then a pulse between the fingerprint's even samples."""
    V = space(1, 4)
    t = symbols(V)[1]
    source = ufl.conditional(t < 0.25, 1, 0) + height * ufl.exp(-(((t - 0.7) / 1e-5) ** 2))
    settings = checked_settings({"end": 1, "tolerance": TOLERANCE, "engine": "condensed"})
    return Simulation(sf.Problem(V, 0.5, source=source, time=t), settings, TIMES)


def test_search_of_format_3_goes_on():
    simulation, pauses = pulsed(), []
    Checkpoints(simulation).load(FORMAT_3)
    early, late = simulation.outputs(pauses.append)
    pulse = scipy.integrate.quad(lambda s: 1e-2 * math.exp(-(s**2)) / math.sqrt(0.3 - 1e-5 * s), -8, 8)[0]
    assert pauses[0].fraction >= STOPPED_AT
    assert peak(early.values - 0.2 / math.sqrt(math.pi)) < TOLERANCE
    assert peak(late.values - (2 - 2 * math.sqrt(0.75) + pulse) / math.sqrt(math.pi)) < TOLERANCE


@pytest.mark.fails_without("restart.fingerprint._AGREEMENT", 0.01)
def test_format_3_knows_its_pulse():
    with pytest.raises(sf.InputError, match="differs in: source"):
        Checkpoints(pulsed(1001.0)).load(FORMAT_3)


def write():
    simulation = pulsed()

    def save_once(progress):
        if progress.has_history and progress.fraction >= STOPPED_AT and not FORMAT_3.exists():
            Checkpoints(simulation).save(FORMAT_3)

    list(simulation.outputs(save_once))


if __name__ == "__main__":
    write()
