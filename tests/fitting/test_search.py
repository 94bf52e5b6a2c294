"""The least squares by themselves, on closed forms, which cost next to nothing."""

import zlib

import numpy as np
import pytest
from pymittagleffler import mittag_leffler
from scipy.optimize import curve_fit
from scipy.special import erfc

from sfor_fem import InputError, SolveError
from sfor_fem.fitting.matching import compared, targets_of
from sfor_fem.fitting.measurements import raw_data
from sfor_fem.fitting.procedure import fitted
from sfor_fem.fitting.ranges import checked_bounds

from ..problems import COMM

TIMES = np.linspace(0.1, 5, 30)


class ClosedForm:
    noise, tolerance, accuracy, mesh_advice = 1e-10, 0.0, None, ""

    def __init__(self, function, times):
        self.function, self.times, self.solved = function, times, []

    def predict(self, values, grid):
        model = self.function(self.times, *values)[:, None]
        self.solved.append(values)
        return model, grid

    def finer(self, values, grid):
        return self.function(self.times, *values)[:, None]

    def refusal(self, values):
        try:
            self.function(self.times[:0], *values)
        except InputError as error:
            return str(error)
        except SolveError:
            pass
        return None


def jitter(values, count):
    """Numbers of size 1 that change with every digit of the values."""
    return np.random.default_rng(zlib.crc32(np.array(values).tobytes())).uniform(-1, 1, count)


def noisy(function, size=ClosedForm.noise):
    """The function as a solver gives it."""
    return lambda t, *values: function(t, *values) * (1 + size * jitter(values, len(t)))


class Adaptive(ClosedForm):
    """Its grid is the values that it was found for. Each has its own error, which grows away from those."""

    def predict(self, values, grid):
        grid = tuple(values) if grid is None else grid
        error = 1e-4 * jitter(grid, len(self.times)) * (1 + (10 * np.abs(values / grid - 1).max()) ** 2)
        return (self.function(self.times, *values) + error)[:, None], grid

    def finer(self, values, grid):
        return self.predict(values, grid)[0]


def fit(model, values, start, bounds=None, *, times=TIMES, relative=False):
    model = ClosedForm(model, times) if callable(model) else model
    data = compared(
        raw_data(COMM, (times, values)), "time", targets_of(["u"], [False]), relative=relative
    ).data
    return fitted(COMM, model, data, start, checked_bounds("bounds", start, bounds or {}), lambda text: None)


def values_of(result):
    return [estimate.value for estimate in result.parameters.values()]


def relaxation(t, order, size):
    if not 0 < order <= 2:
        raise InputError("the order must lie in (0, 2]")
    return size * mittag_leffler(-(t**order), order, 1.0).real if len(t) else t


def decay(t, size, rate, rest=0.0):
    return size * np.exp(-rate * t) + rest


def noise(size, seed=0, count=30):
    return np.random.default_rng(seed).normal(0, size, count)


def test_two_sigma_intervals_hold_the_truth_95_times_in_100():
    truth = np.array([0.4, 4e8])
    clean, scores = relaxation(TIMES, *truth), []
    for seed in range(100):
        result = fit(relaxation, clean + noise(4e6, seed), {"order": 0.7, "size": 1e8})
        values, errors = np.array([*result.parameters.values()]).T
        scores.append((values - truth) / errors)
    # Student's t gives 94.5, and the count has a standard deviation of 2.3.
    assert (np.abs((np.abs(scores) < 2).sum(axis=0) - 94.5) < 5).all()
    assert np.std(scores, axis=0) == pytest.approx(1.04, abs=0.15)


@pytest.mark.fails_without("fitting.search._CLOSE", 3.0, case="start0-1.0-False")
@pytest.mark.fails_without("fitting.objective._ATTEMPTS", 1, case="start2-1.0-False")
@pytest.mark.fails_without("fitting.objective._RESCALING", 1.0, case="start2-1.0-False")
@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e15])
@pytest.mark.parametrize("start", [(1, 1, 0), (100, 0.7, 1), (0.01, 3, 1e-13)])
def test_values_errors_and_correlations_are_scipys_in_any_unit(unit, start, relative):
    data = decay(TIMES, 3, 1.5, 0.1) * (1 + noise(0.02))
    best, covariance = curve_fit(decay, TIMES, data, (3, 1.5, 0.1), sigma=data if relative else None)
    errors, units = np.sqrt(np.diag(covariance)), np.array([unit, 1, unit])
    result = fit(decay, data * unit, dict(zip("abc", start * units, strict=True)), relative=relative)
    found = np.array([*result.parameters.values()]) / units[:, None]
    assert result.status == "converged"
    assert np.abs((found[:, 0] - best) / errors).max() < 0.02
    assert found[:, 1] == pytest.approx(errors, rel=2e-3)
    assert result.correlations == pytest.approx(covariance / np.outer(errors, errors), abs=2e-3)
    residuals = (decay(TIMES, *best) - data) / (data if relative else 1 / unit)
    assert result.rms == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=1e-4, abs=0)


@pytest.mark.fails_without("fitting.search._FINEST_ERROR", 0.0)
def test_data_without_noise_give_the_truth():
    result = fit(noisy(decay), decay(TIMES, 3, 2), {"size": 1, "rate": 1, "rest": 1})
    assert values_of(result) == pytest.approx([3, 2, 0], abs=1e-7)


@pytest.mark.fails_without("fitting.objective._MARGIN", 2.0)
def test_the_error_of_a_small_offset_is_not_that_of_the_solvers_noise():
    data = decay(TIMES, 3, 1.5, 2e-6) + noise(1e-6)
    result = fit(noisy(lambda t, rest: decay(t, 3, 1.5, rest)), data, {"rest": 1e-6})
    expected = np.std(data - decay(TIMES, 3, 1.5), ddof=1) / np.sqrt(len(TIMES))
    assert result.parameters["rest"].error == pytest.approx(expected, rel=2e-3)


@pytest.mark.fails_without("fitting.objective._NEAR", 0.0)
def test_the_last_steps_share_one_grid():
    for seed in range(5):
        data = decay(TIMES, 3, 1.5) + noise(1e-3, seed)
        result = fit(Adaptive(decay, TIMES), data, {"size": 1, "rate": 1})
        assert values_of(result) == pytest.approx([3, 1.5], abs=5e-3) and result.evaluations < 40


@pytest.mark.fails_without("fitting.objective.Objective.refreshed", lambda own, point, sizes: point)
@pytest.mark.filterwarnings("ignore:the data can hardly tell")
def test_small_steps_along_a_valley_do_not_keep_one_grid_for_ever():
    def valley(t, x, y):
        return np.array([100 * (y - x * x), 3 - x, 0])

    result = fit(Adaptive(valley, TIMES[:3]), np.zeros(3), {"x": 1, "y": 1}, times=TIMES[:3])
    assert values_of(result) == pytest.approx([3, 9], rel=1e-3)


@pytest.mark.fails_without("fitting.search._CLOSE_ENOUGH", 0.0)
def test_an_optimum_on_a_kink_is_no_stall():
    data = decay(TIMES, 3, 1.5) + noise(0.01)
    best, error = fit(lambda t, rate: decay(t, 3, rate), data, {"rate": 1}).parameters["rate"]
    kink = best - 0.1 * error
    result = fit(lambda t, rate: decay(t, 3, kink - abs(rate - kink)), data, {"rate": 1})
    assert values_of(result) == pytest.approx([kink], abs=0.1 * error)


def test_a_parameter_in_small_units_may_start_from_0():
    def delayed(t, delay):
        return np.sin(t - 1e9 * delay)

    result = fit(delayed, delayed(TIMES, 4e-10), {"delay": 0})
    assert values_of(result) == pytest.approx([4e-10], rel=1e-6, abs=0)


@pytest.mark.fails_without("fitting.search._ROUNDS", 1)
def test_a_parameter_crosses_six_decades_next_to_its_edge():
    def model(t, rate):
        if rate < 0:
            raise InputError("must not be negative")
        return np.sqrt(rate * 1e9 * t)

    assert values_of(fit(model, np.sqrt(TIMES), {"rate": 1e-3})) == pytest.approx([1e-9], rel=1e-6, abs=0)


@pytest.mark.fails_without("fitting.search._SHORT_OF_ZERO", -np.inf)
def test_a_step_stops_short_of_0_where_the_model_is_flat():
    def front(t, diffusivity):
        return erfc(0.1 / np.sqrt(4 * max(diffusivity, 1e-300) * t))

    result = fit(front, front(TIMES, 0.001), {"diffusivity": 0.3})
    assert values_of(result) == pytest.approx([0.001], rel=1e-6)


@pytest.mark.fails_without("fitting.search._OVERSHOT", 0.0)
def test_large_residuals_do_not_make_the_steps_swing():
    # At the optimum, 10, each plain Gauss-Newton step would be -0.8 times the last.
    def curved(t, x):
        return np.array([x - 9, -0.8 * (x - 10) ** 2 + x - 11])

    result = fit(curved, np.zeros(2), {"x": 10.3}, times=np.array([1.0, 2.0]))
    assert values_of(result) == pytest.approx([10], abs=0.01) and result.evaluations < 15


@pytest.mark.fails_without("fitting.search._LINEAR", 0.0)
def test_an_offset_changes_its_sign_at_once():
    result = fit(lambda t, rest: decay(t, 1, 1, rest), decay(TIMES, 1, 1, -0.5), {"rest": 1})
    assert values_of(result) == pytest.approx([-0.5]) and result.evaluations < 15


@pytest.mark.fails_without("fitting.ranges._HALVINGS", 0)
def test_an_order_that_is_an_expression_ends_on_the_edge_of_its_range():
    growing = np.cos(TIMES) * np.exp(0.03 * TIMES)
    with pytest.warns(UserWarning, match=r"p ended on its upper bound, 0.25 \(beyond it, the order must"):
        result = fit(lambda t, p: relaxation(t, 1 + 4 * p, 1.0), growing, {"p": 0.2})
    assert (values_of(result), result.status) == ([0.25], "converged")
    for edge in (1 / 3, 2 / 3, np.pi / 4):
        with pytest.warns(UserWarning, match="p ended on its upper bound"):
            result = fit(lambda t, p, edge=edge: relaxation(t, 1 + p / edge, 1.0), growing, {"p": 0.7 * edge})
        assert values_of(result) == pytest.approx([edge], abs=1e-5) and result.evaluations < 30


@pytest.mark.fails_without("fitting.ranges.Ranges.widen", lambda *_: None)
@pytest.mark.filterwarnings("ignore:the data can hardly tell")
def test_an_edge_that_moves_with_another_parameter_is_given_up():
    def probe(t, length, place):
        if not 0 < place < length:
            raise InputError("the probe lies outside")
        return np.exp(-t / length**2) * np.sin(np.pi * place / length)

    result = fit(probe, probe(TIMES, 2.92, 2.63), {"length": 1.71, "place": 0.97})
    assert values_of(result) == pytest.approx([2.92, 2.63], rel=1e-6)


@pytest.mark.parametrize("start", [0.5, 1.0])
def test_given_bounds_hold_and_are_named(start):
    model, data = ClosedForm(decay, TIMES), decay(TIMES, 3, 1.5) + noise(0.01)
    with pytest.warns(UserWarning, match="rate ended on its upper bound, 1;"):
        result = fit(model, data, {"size": 1, "rate": start}, {"rate": (None, 1)})
    shape = decay(TIMES, 1, 1)
    assert values_of(result) == pytest.approx([shape @ data / (shape @ shape), 1], rel=1e-3)
    assert max(rate for _, rate in model.solved) == 1


def test_a_failed_solve_is_only_a_bad_step():
    failures = []

    def fragile(t, size, rate):
        if len(t) and len(failures) < 3 and abs(rate - 1) > 0.1:
            failures.append(rate)
            raise SolveError("Newton diverged")
        return decay(t, size, rate)

    assert values_of(fit(fragile, decay(TIMES, 3, 2), {"size": 1, "rate": 1})) == pytest.approx([3, 2])
    assert len(failures) == 3


def test_a_wall_of_failures_is_not_called_an_optimum():
    def walled(t, rate):
        if rate > 1.2:
            raise SolveError("Newton diverged")
        return decay(t, 3, rate)

    with pytest.warns(UserWarning, match="stalled.*Newton diverged"):
        result = fit(walled, decay(TIMES, 3, 2) + noise(0.01), {"rate": 1})
    assert result.status == "stalled"
    assert values_of(result) == pytest.approx([1.2], abs=1e-3)


@pytest.mark.fails_without("fitting.uncertainty.Directions.restraints", lambda own: np.diag(0 * own.lengths))
@pytest.mark.fails_without("fitting.uncertainty._UNRESOLVED", 0.0)
@pytest.mark.fails_without("fitting.uncertainty._SHARE", 1.0)
def test_parameters_that_the_data_cannot_tell_apart():
    data = decay(TIMES, 3, 1.5) + noise(0.01)
    plain = fit(decay, data, {"size": 1, "rate": 1})
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        result = fit(noisy(lambda t, a, b, rate: decay(t, a * b**2, rate)), data, {"a": 1, "b": 1, "rate": 1})
    assert result.status == "converged" and result.evaluations < 40
    assert result.parameters["a"].error == result.parameters["b"].error == np.inf
    assert result.parameters["rate"] == pytest.approx(plain.parameters["rate"], rel=0.03)
    assert result.correlations[0, 1] == pytest.approx(-1)


@pytest.mark.fails_without("fitting.uncertainty._WEAK", 0.0)
@pytest.mark.fails_without("fitting.procedure._VAGUE", np.inf)
def test_parameters_that_the_data_hardly_know():
    data = decay(TIMES, 3, 1.5) + noise(0.01)
    with pytest.warns(UserWarning, match="can hardly tell a and b apart"):
        fit(lambda t, a, b: decay(t, a, 1.5) + decay(t, b, 1.52), data, {"a": 1, "b": 1})
    # The noise is made to hold no constant, so the optimum is the start.
    data = decay(TIMES, 3, 1.5, 0.003) + noise(0.5) - noise(0.5).mean()
    with pytest.warns(UserWarning, match="hardly determine rest"):
        fit(lambda t, rest: decay(t, 3, 1.5, 0.003 * rest), data, {"rest": 1})


def test_a_parameter_without_effect():
    with pytest.warns(UserWarning, match="does not depend on idle"):
        result = fit(lambda t, size, idle: decay(t, size, 1), decay(TIMES, 3, 1), {"size": 1, "idle": 7})
    assert result.parameters["idle"] == (7, np.inf)
    assert result.parameters["size"].value == pytest.approx(3)


def test_an_interruption_keeps_the_best_values():
    def interrupted(t, size, rate):
        if len(model.solved) == 8:
            raise KeyboardInterrupt
        return decay(t, size, rate)

    model, data = ClosedForm(interrupted, TIMES), decay(TIMES, 3, 2)
    result = fit(model, data, {"size": 1, "rate": 1})
    best = min(model.solved, key=lambda values: np.linalg.norm(decay(TIMES, *values) - data))
    assert (result.status, values_of(result)) == ("interrupted", best.tolist())
    assert np.isnan(result.parameters["size"].error)


@pytest.mark.parametrize(
    ("times", "relative", "scales"),
    [
        (TIMES, False, ("linear", "linear")),
        (TIMES * 3, True, ("linear", "log")),
        (np.append(0, np.geomspace(1e-4, 1, 29)), False, ("log", "linear")),
    ],
)
def test_axes_are_logarithmic_where_the_data_call_for_it(times, relative, scales):
    data = decay(times, 3, 0.5) * (1 + noise(0.01))
    figure = fit(decay, data, {"size": 1, "rate": 1}, times=times, relative=relative).plot()
    assert COMM.rank or (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == scales
