"""The compressed history against the direct one, and its sum of exponentials against the kernel."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem.temporal.exponentials import exponential_sum
from sfor_fem.temporal.grids import graded_grid
from sfor_fem.temporal.histories import WeightTable, create_history
from sfor_fem.temporal.schemes import ALIKHANOV, L1, Timeline


@given(st.floats(0.01, 0.9999), st.integers(-40, -1), st.sampled_from([1e-6, 1.0, 1e4]))
def test_sum_of_exponentials_matches_the_kernel(order, decades, longest):
    times = longest * np.logspace(decades, 0, 300)
    rates, weights = exponential_sum(order, times[0], longest)
    kernel = times**-order / math.gamma(1 - order)
    np.testing.assert_allclose(np.exp(-np.outer(times, rates)) @ weights, kernel, rtol=1e-10)


@given(
    st.sampled_from([L1, ALIKHANOV]),
    st.floats(0.02, 0.99),
    st.floats(1, 12),
    st.integers(4, 260),
    st.sampled_from([(), (0.5,), (0.001, 0.3, 0.99)]),
)
def test_compressed_history_matches_the_direct_one(scheme, order, grading, steps, breaks):
    timeline = Timeline(graded_grid(1.0, steps, grading, breaks), scheme, order)
    direct, compressed = (
        create_history(WeightTable(timeline, order, compressed=flag), 2) for flag in (False, True)
    )
    increments = np.random.default_rng(steps).random((steps, 2)) * timeline.grid.steps[:, None] ** [order, 1]
    for step, increment in enumerate(increments):
        (weight, known), (expected_weight, expected) = compressed.split(step), direct.split(step)
        assert weight == pytest.approx(expected_weight, rel=1e-13)
        np.testing.assert_allclose(known, expected, rtol=1e-9)
        direct.push(step, increment)
        compressed.push(step, increment)


def test_compressed_memory_grows_only_with_the_logarithm_of_the_steps():
    def rows(steps):
        timeline = Timeline(graded_grid(1.0, steps, 3.2), ALIKHANOV, 0.75)
        return len(create_history(WeightTable(timeline, 0.75, compressed=True), 1).block)

    assert rows(1000) < 100
    assert rows(1_000_000) < 2 * rows(1000)
