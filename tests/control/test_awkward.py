"""A slice of the generated problems, and a check of their answers."""

import mpmath
import numpy as np
import pytest

from benchmarks import nonlinear
from benchmarks.awkward import Case
from benchmarks.convolution import Green, Signal
from benchmarks.trials import outcome_of


@pytest.mark.parametrize("alpha", [0.06, 0.5, 0.99, 1, 1.3, 1.95, 2])
def test_the_answers_agree_with_laplace_transforms(alpha):
    rates = np.array([0, 3, 30**alpha if alpha > 1 else 1e8])
    signal = Signal(lambda t: np.exp(-50 * t)[:, None], np.arange(0, 1, 0.08))
    found = Green(alpha, rates, 1.0).to_signal(0.2, signal)
    with mpmath.workdps(30):
        transforms = [lambda s, rate=rate: 1 / ((s + 50) * (s**alpha + rate)) for rate in rates]
        expected = [float(mpmath.invertlaplace(f, 0.2, method="talbot", degree=60)) for f in transforms]
    assert found == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("scheme", "tolerance", "seeds"),
    [("radau", 1e-3, range(5, 17)), ("radau", 1e-8, range(20, 30)), ("alikhanov", 1e-3, range(34, 42))],
)
def test_awkward_data_meet_the_tolerance(scheme, tolerance, seeds):
    for case in map(Case, seeds):
        outcome = outcome_of(case, tolerance, scheme)
        assert not (outcome.message or outcome.is_wrong or outcome.is_misjudged), (case.text, outcome)


@pytest.mark.fails_without("control.radau.controller._MARGIN", 0, case="a switch at many points")
@pytest.mark.fails_without("control.radau.features._SMOOTH_MISFIT", 1e99, case="a window between the stages")
@pytest.mark.fails_without("control.radau.judge.DEFECT_SHARE", 1, case="a weak switch")
@pytest.mark.fails_without("control.radau.search._SAFETY_FOR_MOVING_DATA", 1, case="a front that moves")
@pytest.mark.fails_without("control.radau.controller._MOST_SHRINKING", 1e-9, case="estimates that leap")
@pytest.mark.fails_without("control.radau.search._MOST_TIGHTENING", 0, case="a first run that goes astray")
@pytest.mark.parametrize(
    ("case", "tolerance", "most_steps"),
    [
        pytest.param(lambda: Case(132), 1e-5, 200, id="a front that moves"),
        pytest.param(lambda: Case(261), 1e-9, 600, id="a stiff wave beside a root"),
        pytest.param(lambda: Case(9), 1e-3, 95, id="estimates that leap"),
        pytest.param(lambda: nonlinear.trial(13), 1e-6, 120, id="a first run that goes astray"),
        pytest.param(lambda: nonlinear.trial(2), 1e-3, 150, id="a window between the stages"),
        pytest.param(lambda: nonlinear.trial(22), 1e-3, 130, id="a switch at many points"),
        pytest.param(lambda: nonlinear.trial(37), 1e-3, 45, id="a weak switch"),
    ],
)
def test_the_tolerance_is_met_without_waste(case, tolerance, most_steps):
    outcome = outcome_of(case(), tolerance)
    assert not (outcome.message or outcome.is_wrong), outcome
    assert outcome.steps < most_steps


@pytest.mark.fails_without("control.radau.search._TIGHTENING", 1)
def test_a_tighter_run_shortens_the_step_over_a_transient_at_the_start():
    case = Case(335)
    assert "source exp(-t/" in case.text
    outcome = outcome_of(case, 1e-9)
    assert not outcome.message
    assert outcome.error <= 1


def test_thresholds_saturation_and_regrowth_meet_the_tolerance():
    for case in map(nonlinear.trial, [5, 9, 15, 17, 24, 31]):
        outcome = outcome_of(case, 1e-4)
        assert not (outcome.message or outcome.is_wrong), (case.text, outcome)


@pytest.mark.fails_without("control.radau.steps._FAR", 1e99, case="a false root in a latent heat")
@pytest.mark.fails_without(
    "control.radau.adaptive.AdaptiveRun._are_apart", lambda *_: False, case="runs that are apart"
)
@pytest.mark.parametrize(
    "seed",
    [pytest.param(1044, id="a false root in a latent heat"), pytest.param(1026, id="runs that are apart")],
)
def test_an_iteration_is_not_misled_by_the_far_side_of_a_switch(seed):
    outcome = outcome_of(nonlinear.trial(seed), 1e-3)
    assert not (outcome.message or outcome.is_wrong), outcome
    assert outcome.steps < 600
