"""Radau's method on scalar equations: its tableau, its modes, and its stability on any sequence of steps."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem.temporal.kernels import Caputo, RiemannLiouville
from sfor_fem.temporal.lattice import Lattice
from sfor_fem.temporal.radau import RadauRecurrence
from sfor_fem.temporal.tableau import tableau
from tests.references import by_mittag_leffler, fitted_order


def stepped(kernels, coefficients, stages, steps, value=1.0, velocity=0.0):
    """u after each step, where u and the memory terms, times the coefficients, sum to 0."""
    lattice = Lattice(float(np.sum(steps)), 1e-13)
    recurrence = RadauRecurrence(tableau(stages), kernels, np.array([value]), np.array([velocity]), lattice)
    for step in steps:
        arguments, _ = recurrence.begin_step(step)
        weight, known = (np.tensordot(coefficients, part, 1) for part in zip(*arguments, strict=True))
        recurrence.commit(recurrence.coasting - np.linalg.solve(weight, known))
        yield recurrence.u[0], recurrence.increments[:, 0]


def final(*arguments, **data):
    *_, (value, _) = stepped(*arguments, **data)
    return value


def test_three_stages_are_the_published_method():
    root = math.sqrt(6)
    np.testing.assert_allclose(tableau(3).nodes, [(4 - root) / 10, (4 + root) / 10, 1], rtol=1e-15)
    np.testing.assert_allclose(
        tableau(3).integration[-1], [(16 - root) / 36, (16 + root) / 36, 1 / 9], rtol=1e-14
    )


@pytest.mark.fails_without("temporal.lattice._ERROR_FACTOR", 1e-3)
@pytest.mark.fails_without("temporal.lattice._SLOW_RATE", 30)
@pytest.mark.fails_without("temporal.lattice._FAST_MARGIN", 1)
@pytest.mark.fails_without("temporal.lattice._DIGITS_PER_SLOW_NODE", 3)
@pytest.mark.fails_without("temporal.lattice._DIGITS_PER_FAST_NODE", 4)
@given(
    st.floats(0.001, 0.999),
    st.sampled_from([1e-5, 1e-9, 1e-13]),
    st.integers(1, 40),
    st.sampled_from([1e-9, 1.0, 1e6]),
)
def test_modes_give_the_power_of_the_rate(order, accuracy, decades, end):
    lattice = Lattice(end, accuracy).covering(10.0**decades / end)
    rates = np.logspace(0.5, decades, 40) * np.exp(1.3j) / end
    symbols = lattice.weights(order) @ np.vstack([rates / (rates + lattice.rates[:, None]), rates])
    np.testing.assert_allclose(symbols, rates**order, rtol=max(accuracy, 1e-12))


@pytest.mark.parametrize("alpha", [0.3, 0.8, 1, 1.5, 2])
@pytest.mark.parametrize(
    ("stages", "counts", "error"), [(2, [64, 128, 256], 2e-6), (3, [64, 128, 256], 1e-11)]
)
def test_order_is_twice_the_stages_less_one(alpha, stages, counts, error):
    exact = by_mittag_leffler(alpha, [2], [1], value=1).item()
    errors = [
        abs(final([Caputo(alpha)], [2, 1], stages, np.diff(np.linspace(0, 1, n + 1) ** 6)) - exact)
        for n in counts
    ]
    assert fitted_order(counts, errors) == pytest.approx(2 * stages - 1, abs=0.15)
    assert errors[-1] < error


@pytest.mark.parametrize(
    ("kernels", "coefficients", "order"),
    [
        ([Caputo(0.6)], [2, 1], 0.6),
        ([Caputo(1.4)], [2, 1], 1.4),
        ([Caputo(1), RiemannLiouville(0.6)], [0, 1, 2], 0.4),
    ],
)
def test_bank_grows_when_the_steps_shrink(kernels, coefficients, order):
    early, late = (
        np.diff(np.geomspace(first, 0.5, count), prepend=0) for first, count in ((1e-3, 40), (1e-14, 140))
    )
    exact = float(mpmath.nsum(lambda k: (-2) ** k / mpmath.gamma(order * k + 1), [0, mpmath.inf]))
    assert final(kernels, coefficients, 7, [*early, *late]) == pytest.approx(exact, abs=1e-12)


@given(st.floats(0.05, 2), st.integers(-3, 10), st.sampled_from([3, 5, 7]), st.integers(0, 10**6))
def test_energy_is_bounded_for_random_steps(alpha, decade, stages, seed):
    # The energy λ u² + the memory's share never rises, and at first it is λ u(0)² alone.
    steps = 10.0 ** np.random.default_rng(seed).uniform(-8, 1, 25)
    values = [value for value, _ in stepped([Caputo(alpha)], [10.0**decade, 1], stages, steps)]
    assert np.abs(values).max() <= 1 + 1e-9
