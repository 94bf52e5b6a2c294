"""The weights of both formulas: their digits, and the properties that the stability proof rests on."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem.temporal.grids import given_grid, graded_grid
from sfor_fem.temporal.schemes import ALIKHANOV, L1, Timeline
from sfor_fem.temporal.weights import caputo_weights

# The constant π_A of the lower bound.
SLACK = {L1: 1.0, ALIKHANOV: 11 / 4}


def weights(timeline, rows):
    return caputo_weights(timeline, timeline.order, timeline.offsets(timeline.order), rows)


@mpmath.workdps(400)
def textbook_weight(times, order, scheme, n, k):
    """The closed forms as printed, with enough digits to survive their cancellation."""
    beta = mpmath.mpf(order)
    theta = beta / 2 if scheme is ALIKHANOV else 0

    def t(j):
        return mpmath.mpf(times[j])

    def tau(j):
        return t(j + 1) - t(j)

    def integral(power, j):
        return max(t(n + 1) - theta * tau(n) - t(j), 0) ** (power - beta) / mpmath.gamma(power + 1 - beta)

    def b(j):
        moment = integral(2, j) - integral(2, j + 1) - tau(j) / 2 * (integral(1, j) + integral(1, j + 1))
        return 2 * moment / (tau(j) * (tau(j) + tau(j + 1)))

    weight = (integral(1, k) - integral(1, k + 1)) / tau(k)
    if scheme is ALIKHANOV:
        weight += (tau(k - 1) / tau(k) * b(k - 1) if k else 0) - (b(k) if k < n else 0)
    return float(weight)


@pytest.mark.parametrize("scheme", [L1, ALIKHANOV], ids=lambda scheme: scheme.name)
@pytest.mark.parametrize("order", [0.05, 0.505, 0.75, 0.995])
@pytest.mark.parametrize(("grading", "steps"), [(1, 100_000), (3.2, 500), (9, 160), (20, 100_000)])
def test_weights_have_thirteen_digits(scheme, order, grading, steps):
    timeline = Timeline(graded_grid(1.0, steps, grading), scheme, order)
    for n in (0, 1, 2, 7, steps // 3, steps - 1):
        row = weights(timeline, range(n, n + 1))[0]
        for k in {k for k in (0, 1, 2, n // 2, n - 2, n - 1, n) if 0 <= k <= n}:
            expected = textbook_weight(timeline.grid.times, order, scheme, n, k)
            assert row[k] == pytest.approx(expected, rel=1e-13, abs=0)


@st.composite
def timelines(draw):
    """Grids whose steps shrink by 7/4 at most, as the proof for Alikhanov's formula requires."""
    ratios = draw(st.lists(st.floats(4 / 7, 3), min_size=1, max_size=24))
    steps = draw(st.sampled_from([1e-6, 1.0, 1e3])) * np.cumprod([1, *ratios])
    scheme, order = draw(st.sampled_from([L1, ALIKHANOV])), draw(st.floats(0.02, 0.98))
    return Timeline(given_grid(np.append(0, np.cumsum(steps))), scheme, order)


def table(timeline):
    return weights(timeline, range(len(timeline.grid)))


@given(timelines())
def test_kernels_are_positive_and_monotone(timeline):
    for n, row in enumerate(table(timeline)):
        assert row[0] > 0
        assert (np.diff(row[: n + 1]) >= -1e-13 * row[:n]).all()


@given(timelines())
def test_kernels_meet_the_lower_bound(timeline):
    t, beta = [*map(mpmath.mpf, timeline.grid.times)], timeline.order
    for n, row in enumerate(table(timeline)):
        with mpmath.workdps(40):
            integrals = [(t[n + 1] - time) ** (1 - beta) / math.gamma(2 - beta) for time in t[: n + 2]]
            means = (-np.diff(integrals) / np.diff(t[: n + 2])).astype(float)
        assert (SLACK[timeline.scheme] * row[: n + 1] >= means * (1 - 1e-12)).all()


@given(timelines())
def test_complementary_kernels_invert_the_weights(timeline):
    A, beta, last = table(timeline), timeline.order, len(timeline.grid) - 1
    P = np.zeros(last + 1)
    P[last] = 1 / A[last, last]
    for j in reversed(range(last)):
        P[j] = (A[j + 1 :, j + 1] - A[j + 1 :, j]) @ P[j + 1 :] / A[j, j]
    bound = SLACK[timeline.scheme] * math.gamma(2 - beta) * timeline.grid.steps**beta
    np.testing.assert_allclose(P @ A, 1, rtol=1e-11)
    assert ((-1e-12 * bound <= P) & (bound * (1 + 1e-12) >= P)).all()


@given(timelines(), st.integers(0, 2**32))
def test_discrete_energy_inequality(timeline, seed):
    A, c = table(timeline), timeline.implicitness
    v = np.random.default_rng(seed).normal(size=len(A) + 1)
    average = c * v[1:] + (1 - c) * v[:-1]
    assert (A @ np.diff(v) * average >= A @ np.diff(v**2) / 2 - 1e-12 * A.sum(axis=1)).all()


@given(timelines())
def test_formulas_are_exact_for_a_straight_line(timeline):
    expected = timeline.equation_times ** (1 - timeline.order) / math.gamma(2 - timeline.order)
    np.testing.assert_allclose(table(timeline) @ timeline.grid.steps, expected, rtol=1e-12)
