"""Data that have no bounds are surveyed from their samples."""

import numpy as np
import pytest
from dolfinx import fem
from numpy import pi

from sfor_fem.formulas.functions import BESSEL_J
from sfor_fem.survey.sampling import sample_times

from .data import V, fewest_steps, step_at, surveyed, t, y

# The data, the end of the run, and the breaks, jumps and singular times.
BREAKS = {
    "early": (lambda x, t: 1.0 * (t < 1e-5), 1, (1e-5,), (1e-5,), ()),
    "brief": (lambda x, t: 1.0 * (0.5 <= t < 0.5003), 1, (0.5, 0.5003), (0.5, 0.5003), (0.5,)),
    "second": (lambda x, t: (1000 <= t < 1001) * x[0], 3600, (1000.0, 1001.0), (1000.0, 1001.0), (1000.0,)),
    "only at its nodes": (lambda x, t: np.full(3 * 128, t < 0.3), 1, (0.3,), (0.3,), ()),
    "in the middle": (
        lambda x, t: (t < 0.3) * (np.hypot(x[0] - 0.4, x[1] - 0.6) < 0.2),
        1,
        (0.3,),
        (0.3,),
        (),
    ),
    "small jump before a large one": (
        lambda x, t: (t >= 0.3) + 0.01 * (t > 0.2999),
        1,
        (0.2999, 0.3),
        (0.2999, 0.3),
        (0.2999,),
    ),
    "pole": (lambda x, t: (t - 0.3) ** -0.5 if t >= 0.3 else 0, 1, (0.3,), (0.3,), (0.3,)),
    "kink": (lambda x, t: min(t, 0.68) + np.sin(t), 1, (0.68,), (), ()),
    "kink on a large value": (lambda x, t: 1e3 + abs(t - 0.3), 1, (0.3,), (), ()),
    "root": (lambda x, t: max(t - 0.68, 0) ** 0.5, 1, (0.68,), (), (0.68,)),
    "steep front": (lambda x, t: np.tanh((t - 0.4) / 1e-5), 1, (), (), ()),
}


@pytest.mark.fails_without("survey.sampling._EARLIEST", 3e-3, case="early")
@pytest.mark.fails_without("survey.sampling._EVEN_SAMPLES", 512, case="brief")
@pytest.mark.fails_without("survey.sampling._POINTS", 0, case="in the middle")
@pytest.mark.fails_without("survey.sampled_breaks._SEARCHES", 1, case="brief")
@pytest.mark.fails_without("survey.sampled_breaks._GAP", 0.0, case="small jump before a large one")
@pytest.mark.fails_without("survey.sampled_breaks._HALVINGS", 1, case="steep front")
@pytest.mark.fails_without("survey.sampled_breaks._SMOOTH_FALL", np.inf, case="steep front")
@pytest.mark.fails_without("survey.sampled_breaks._KINK_FALL", np.inf, case="root")
@pytest.mark.fails_without("survey.sampled_breaks._ROUNDING", 0.0, case="kink on a large value")
@pytest.mark.parametrize(("data", "end", "breaks", "jumps", "singular"), BREAKS.values(), ids=BREAKS)
def test_breaks_are_the_numbers_that_were_typed(data, end, breaks, jumps, singular):
    survey = surveyed(data, end)
    assert (survey.breaks, survey.jumps, survey.singular) == (breaks, jumps, singular)
    assert survey.resolution < end / 4000


def test_many_kinks_of_any_strength_are_where_they_were_typed():
    random = np.random.default_rng(0)
    kinks, strengths = np.unique(random.uniform(0.1, 1, 25).round(2)), 10 ** random.uniform(-3, 0, 25)
    survey = surveyed(lambda x, t: np.exp(t) + strengths[: len(kinks)] @ np.abs(t - kinks), 1.1)
    assert survey.breaks == tuple(kinks)


@pytest.mark.fails_without("survey.sampled_breaks._NOISE", 0.0, case="rounding")
@pytest.mark.fails_without("survey.sampled_breaks._OUTSTANDING", 0, case="wave")
@pytest.mark.parametrize("frequency", [1, 1000], ids=["rounding", "wave"])
def test_smooth_stretches_are_not_searched_for_kinks(frequency):
    times = []
    survey = surveyed(lambda x, t: times.append(t) or 100 * min(t, 0.68) + np.sin(frequency * t))
    assert survey.breaks == (0.68,)
    assert len(times) < 1.1 * len(sample_times(1.0))


@pytest.mark.fails_without("survey.sampled_pace._SMOOTH_START", 0.0, case="root")
@pytest.mark.fails_without("survey.sampled_pace._DEGREE", 4, case="slow wave")
@pytest.mark.parametrize(
    "data", [lambda x, t: t**0.3 * x[0], lambda x, t: np.sin(t)], ids=["root", "slow wave"]
)
def test_smooth_data_cost_one_step(data):
    assert fewest_steps(surveyed(data)) == 1


FILLED = fem.Function(V)
FILLED.interpolate(lambda x: x[0])
# The data, a time, and about the step that they allow there.
FAST = {
    "wave": (lambda x, t: np.sin(100 * t) * x[0], 0.5, 0.021),
    "wave as fast as the samples": (lambda x, t: np.sin(2 * pi * 8192 * t), 0.5, 2e-4),
    "wave on a singularity": (lambda x, t: (t + 1e-300) ** -0.7 * (1 + 1e-3 * np.sin(300 * t)), 0.5, 0.02),
    "transient on a root": (lambda x, t: np.sqrt(t) + np.exp(-1e6 * t), 1e-6, 5e-4),
    "pulse on a ramp": (lambda x, t: 1000 * t + np.exp(-(((t - 0.6) / 1e-3) ** 2)), 0.6, 0.001),
    "early pulse": (lambda x, t: np.exp(-(((t - 1e-4) / 3e-6) ** 2)), 1e-4, 3e-6),
    "order that varies": (BESSEL_J(y, 1 + 100 * t) * FILLED, 0.5, 0.021),
    "unreadable": (BESSEL_J(y, t * FILLED.dx(0)), 0.5, 0.02),
}


@pytest.mark.fails_without("survey.sampling.SAMPLES_IN_AN_OCTAVE", 2, case="early pulse")
@pytest.mark.fails_without("survey.sampled_pace._FIT", 1e-2, case="pulse on a ramp")
@pytest.mark.fails_without("survey.sampled_pace._FADING", np.inf, case="transient on a root")
@pytest.mark.fails_without("survey.sampled_pace._STEPS_IF_FITTED", 1, case="wave")
@pytest.mark.fails_without("survey.sampled_pace._STEPS_IF_UNKNOWN", 1, case="wave as fast as the samples")
@pytest.mark.fails_without("survey.sampled_pace._STEPS_IF_UNREADABLE", 1, case="unreadable")
@pytest.mark.parametrize(("data", "time", "scale"), FAST.values(), ids=FAST)
def test_steps_follow_waves_and_pulses(data, time, scale):
    assert scale / 5 < step_at(surveyed(data), time) < 1.6 * scale
