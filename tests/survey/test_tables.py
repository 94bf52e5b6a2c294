"""The survey tells the signal in a measured table from its noise."""

import numpy as np
import pytest

from .data import fewest_steps, step_at, surveyed, t, table, x

ROWS = np.linspace(0, 1, 20001)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
SIGNAL = np.sin(3 * ROWS) + 1e-3 * NOISE


def bell(centre, width):
    return np.exp(-(((ROWS - centre) / width) ** 2))


@pytest.mark.fails_without("survey.tables._FEW_ROWS", 2)
def test_each_row_of_a_short_table_is_a_break():
    survey = surveyed(table([0, 1, 0, 2, 1], [0, 0.2, 0.5, 0.6, 1])(t))
    assert (survey.breaks, survey.jumps) == ((0.2, 0.5, 0.6), ())


@pytest.mark.fails_without("survey.tables._OUTSTANDING", np.inf)
@pytest.mark.fails_without("survey.tables._ROWS_AROUND", 3)
@pytest.mark.fails_without("survey.tables._DEGREE", 0)
@pytest.mark.fails_without("survey.tables._DEVIATIONS", 1)
def test_a_long_noisy_table_has_breaks_only_where_it_stands_out():
    survey = surveyed(table(SIGNAL + (ROWS > 0.40001) + 0.01 * bell(0.7, 1e-3), ROWS)(t))
    assert survey.breaks == pytest.approx((0.4, 0.40005))
    assert step_at(survey, 0.7) < 3e-3
    assert fewest_steps(survey) < 100


@pytest.mark.fails_without("survey.tables._ROUNDING", 0.0, case="rounded ramp")
@pytest.mark.fails_without("survey.tables._MOST_BREAKS", 10**9, case="spiky noise")
@pytest.mark.parametrize(
    ("values", "most"),
    [
        pytest.param(np.round(1 + ROWS / 3 + ROWS**2 / 1e6, 12), 1, id="rounded ramp"),
        pytest.param(SIGNAL + (ROWS > 0.4), 3, id="jump"),
        pytest.param(SIGNAL + 0.1 * NOISE * (np.arange(len(ROWS)) % 8 == 0), 500, id="spiky noise"),
    ],
)
def test_noise_costs_few_steps(values, most):
    assert fewest_steps(surveyed(table(values, ROWS)(t))) <= most


# The data, a time, and about the step that they allow there.
FAST = {
    "travelling spike": (table([0, 0, 1, 0, 0], [-2, 0, 0.001, 0.002, 2])(x - t), 0.5, 0.001),
    "faint bump": (table(SIGNAL + 2e-3 * bell(0.7, 3e-3), ROWS)(t), 0.7, 0.01),
    "noisy front": (table(np.tanh((ROWS - 0.5) / 2e-3) + 1e-2 * NOISE, ROWS)(t), 0.5, 0.002),
}


@pytest.mark.fails_without("survey.tables.TableSurvey.travelling", lambda self: self, case="travelling spike")
@pytest.mark.fails_without("survey.tables._STEPS_IN_A_WINDOW", 1, case="noisy front")
@pytest.mark.fails_without("survey.tables._FEWEST_ROWS", 5000, case="noisy front")
@pytest.mark.parametrize(("data", "time", "scale"), FAST.values(), ids=FAST)
def test_steps_follow_the_signal(data, time, scale):
    assert scale / 5 < step_at(surveyed(data), time) < 1.6 * scale
