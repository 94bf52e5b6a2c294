"""The survey of a formula lets no pulse or wave pass unseen, and asks for no more steps than that takes."""

import numpy as np
import pytest
import ufl
from ufl import And, conditional, cos, exp, ln, pi, sin, sqrt, tanh

import sfor_fem as sf
from sfor_fem.formulas import functions
from sfor_fem.survey import pace
from tests.problems import space, symbols

from .data import SQUARE, X, fewest_steps, mod, on, step_at, surveyed, t, u, x, y

# The data, the end of the run, and the most steps.
SMOOTH = {
    "parabola": (t**2, 1e9, 1),
    "unbounded factor": (t**-0.1 / sqrt(x), 1, 1),
    "pulse with an unbounded factor": (exp(-(((t - 0.5) / 1e-3) ** 2)) / sqrt(x), 1, 20),
    "pulse of a special function": (functions.BESSEL_K(0, 1 + 1e6 * (t - 0.5) ** 2), 1, 8),
    "slow wave": (sin(t) * x, 1, 1),
    "power of time": (t**-0.5 * cos(t), 1, 1),
    "heat kernel": (exp(-(x**2) / (4 * t)) / sqrt(t), 1, 2),
    "similarity solution": (functions.ERFC(x / sqrt(t)), 1, 1),
    "relaxation": (functions.MITTAG_LEFFLER(0, 0.5, 1, -sqrt(t)), 1e4, 1),
    "removable pole": (t * (t - 1) / ln(t), 1, 1),
    "sinc": (sin(10 * (t - 1)) / (t - 1) * x, 2, 12),
    "travelling pole": (abs(x - t) ** -0.5, 1, 1),
    "decay": (exp(-t), 1e9, 10),
    "damped wave": (exp(-t) * sin(t), 1e9, 20),
    "many poles": (abs(sin(30 * t)) ** -0.5, 1, 100),
    "wave switched off": (on(t < 0.3) * u * sin(1000 * t), 1, 150),
    "lorentzian": (1 / (1 + ((t - 0.5) / 1e-6) ** 2), 1, 28),
}


@pytest.mark.fails_without("survey.pace._POWER_LIKE", 0.0, case="power of time")
@pytest.mark.fails_without("survey.pace._DEEPEST", np.inf, case="damped wave")
@pytest.mark.fails_without("survey.pace._POLE_LIKE", 0.0, case="removable pole")
@pytest.mark.fails_without("survey.pace._STEPS_IN_A_PART", 50.0, case="many poles")
@pytest.mark.fails_without("survey.pace._MOST_PARTS", 10**6, case="lorentzian")
@pytest.mark.fails_without("survey.features.rate_per_step", lambda *_: 1.0, case="decay")
@pytest.mark.parametrize(("data", "end", "most"), SMOOTH.values(), ids=SMOOTH)
def test_smooth_data_cost_few_steps(data, end, most):
    assert fewest_steps(surveyed(data, end)) <= most


@pytest.mark.parametrize(
    "pulse",
    [
        lambda z: exp(-z * z),
        lambda z: 1 / (1 + z**2),
        lambda z: tanh(z + 1) - tanh(z - 1),
        lambda z: 1 / (1 + exp(-z)),
        lambda z: ufl.erf(z),
        functions.SECH,
        lambda z: functions.ERFCX(z * z),
    ],
)
def test_no_pulse_hides_on_a_large_ramp(pulse):
    random = np.random.default_rng(9)
    for _ in range(20):
        end = 10 ** random.uniform(-9, 9)
        centre = end * 10 ** random.uniform(-6, 0)
        width = centre * 10 ** random.uniform(-6, -1)
        survey = surveyed(1e6 * t / end + pulse((t - centre) / width) * x, end)
        assert step_at(survey, centre) < 3 * width
        assert fewest_steps(survey) < 44


FROM_THE_SPOT = X - ufl.as_vector([t, 0.5])
# The data, a time, and about the step that they allow there.
FAST = {
    "travelling wave": (sin(3 * x - 2 * pi * 64 * t), 0.5, 1 / 192),
    "wave shifted by the unknown": (sin(u - 200 * t), 0.5, 0.0105),
    "wave on a singularity": (t**-0.9 * (1 + 1e-3 * sin(300 * t)), 0.5, 0.007),
    "chirp": (sin(100 * t * t), 0.9, 0.0116),
    "bessel": (functions.BESSEL_J(0, 200 * t), 0.5, 0.0105),
    "mittag leffler": (functions.MITTAG_LEFFLER(0, 1.9, 1, -((200 * t) ** 1.9)), 0.5, 0.0105),
    "frequency from the mesh": (sin(200 * t * ufl.CellDiameter(SQUARE)), 0.5, 0.059),
    "patch": (on(abs(x - 100 * (t - 0.6)) < 0.1), 0.605, 0.001),
    "band": (on(And(x > t, x < t + 0.01)), 0.5, 0.005),
    "stripes": (on(mod(x - t, 0.5) < 0.01), 0.4, 0.01),
    "stairs": (functions.FLOOR(50 * (x - t)), 0.51, 0.007),
    "disc": (on(sqrt((x - 10 * t + 2) ** 2 + (y - 0.5) ** 2) < 0.01), 0.25, 0.001),
    "spot": (exp(-1e4 * ufl.inner(FROM_THE_SPOT, FROM_THE_SPOT)), 0.5, 0.01),
    "cone": (exp(-sqrt((x - t) ** 2 + (y - 0.5) ** 2) / 0.01), 0.5, 0.01),
    "angle": (ufl.atan2(1e-4, t - 0.5), 0.5, 2e-4),
    "high power": (sin(3 * t) ** 200, 0.52, 0.05),
    "pulse beside a removable pole": (sin(t - 0.2) / ((t - 0.2) * ((t - 0.7) ** 2 + 1e-10)), 0.7, 2e-5),
}


@pytest.mark.fails_without("survey.features.STEPS_PER_PERIOD", 1, case="travelling wave")
@pytest.mark.fails_without("survey.features._bands", lambda *_: [], case="band")
@pytest.mark.fails_without("formulas.graph.Graph._with_fraction", lambda *_: {}, case="stripes")
@pytest.mark.fails_without("formulas.enclosure._CONE_TIP", 0.0, case="cone")
@pytest.mark.fails_without("formulas.profiles.CORE", 0.01, case="angle")
@pytest.mark.fails_without("formulas.profiles._STEEP_POWER", np.inf, case="high power")
@pytest.mark.parametrize(("data", "time", "scale"), FAST.values(), ids=FAST)
def test_steps_follow_waves_and_moving_sources(data, time, scale):
    assert scale / 5 < step_at(surveyed(data), time) < 1.6 * scale


@pytest.mark.parametrize(
    ("data", "start"),
    [
        (exp(-1e6 * t), 0.0),
        (conditional(t > 0.5, exp(-1e6 * (t - 0.5)), 0), 0.5),
        (conditional(t > 0.5, sqrt(abs(t - 0.5)) + exp(-1e6 * (t - 0.5)), 0), 0.5),
    ],
)
def test_tightening_shortens_the_step_over_a_transient_after_any_break(data, start):
    survey = surveyed(data)
    assert survey.tightened(1).safe_step(start) == survey.safe_step(start) < 2e-5
    assert survey.tightened(0.5).safe_step(start) == pytest.approx(survey.safe_step(start) / 2)


@pytest.mark.fails_without("survey.pace._removable_poles", lambda root, feature, times: times)
def test_no_run_steps_over_a_pole_whose_integral_lies_within_rounding():
    """4% of the integral lies within 1e-14 of the pole."""
    V = space(1, 1)
    _, time, _, _ = symbols(V)
    with pytest.raises(sf.SolveError, match=r"t = 0\.51"):
        sf.solve(sf.Problem(V, 1, source=abs(time - 0.51) ** -0.9, time=time), end=1, tolerance=1e-3)


def measure_at_most(monkeypatch, spans):
    measure = pace._Meter.measure

    def checked(meter, early, late):
        assert len(early) <= spans
        return measure(meter, early, late)

    monkeypatch.setattr(pace._Meter, "measure", checked)


@pytest.mark.fails_without("survey.pace._TIGHT", 0.0)
def test_a_steady_wave_is_measured_in_few_spans(monkeypatch):
    measure_at_most(monkeypatch, 200)
    assert surveyed(sin(1e4 * t)).safe_step(0.5) == pytest.approx(2 * pi / 3e4)


@pytest.mark.fails_without("survey.pace._MOST_SPANS", np.inf)
def test_too_many_periods_are_refused_before_they_fill_the_memory(monkeypatch):
    measure_at_most(monkeypatch, 300_000)
    for data in (sin(1e9 * t), sin(1e6 * sin(1e6 * t))):
        with pytest.raises(sf.InputError, match=r"end: .*periods.*limit"):
            surveyed(data)


@pytest.mark.parametrize(
    ("data", "steps"),
    [(exp(-t * 1e3) * sin(1e4 * t), 164.361672187), (exp(-(((t - 0.5) / 1e-3) ** 2)), 8.60507241882)],
)
def test_limits_stay_those_that_stored_searches_rebuild_their_grids_from(data, steps):
    survey = surveyed(data)
    assert (np.diff(survey.edges) / survey.limits).sum() == pytest.approx(steps, rel=1e-9)
