"""Solutions that fall far and grow again."""

import math

import pytest
import ufl
from scipy.integrate import solve_ivp

import sfor_fem as sf
from tests.problems import abscissae, held, peak, sine, space, symbols
from tests.references import linear_element_eigenvalue

from .odes import final, on, solved


@pytest.mark.fails_without("control.radau.growth.FOLLOWED", 1e9, case="0.001")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_a_solution_returns_from_sixty_decades_down(tolerance):
    solution = solved(lambda t, u: [sf.Dt(u) - 1100 * (t - 0.5) * u], [1], end=1, tolerance=tolerance)
    assert final(solution) == pytest.approx([1], abs=tolerance)


def test_a_few_survivors_of_a_treatment_grow_again():
    # The reciprocal of u obeys a linear equation.
    after = (10 + 1 / 3) * math.exp(36) - 1 / 3
    exact = 1 / (1 + (after - 1) * math.exp(-38))
    solution = solved(
        lambda t, u: [sf.Dt(u) - u * (1 - u) + 4 * u * on(t < 12)], [0.1], end=50, tolerance=1e-5
    )
    assert final(solution) == pytest.approx([exact], abs=1e-5)


@pytest.mark.ranks(2)
def test_a_diffusing_field_returns():
    V = space(1, 8)
    _, t, u, v = symbols(V)
    stiffness = (u.dx(0) * v.dx(0) + (8 - t) * u * v) * ufl.dx
    solution = sf.solve(held(V, 1, initial_value=sine, stiffness=stiffness, time=t), end=18, tolerance=1e-5)
    exact = math.exp(18 * (1 - linear_element_eigenvalue(1, 8))) * sine([abscissae(V)])
    assert peak(solution.u.x.array - exact) < 1e-5


@pytest.mark.parametrize(("rate", "tolerance"), [(130, 1e-3), (180, 1e-2)])
def test_a_return_to_a_state_that_is_not_zero(rate, tolerance):
    solution = solved(lambda t, u: [sf.Dt(u) - rate * (t - 0.5) * (u - 1)], [2], end=1, tolerance=tolerance)
    assert final(solution) == pytest.approx([2], abs=2 * tolerance)


@pytest.mark.fails_without("control.radau.regrowth._FOLLOWED_GROWTH", math.inf, case="1-500")
@pytest.mark.fails_without("control.radau.regrowth._MOST_TESTS", 0.5, case="1-500")
@pytest.mark.parametrize(("rest", "rate"), [(1, 500), (0, 4000)])
def test_a_return_that_rounding_forbids_is_reported(rest, rate):
    with pytest.warns(UserWarning, match="rounding keeps 0.001 from being met, since a field comes to rest"):
        solved(lambda t, u: [sf.Dt(u) - rate * (t - 0.5) * (u - rest)], [2], end=1, tolerance=1e-3)


def test_a_rest_that_another_field_keeps_stable_is_no_regrowth():
    # On its own, the first field of this Brusselator would grow away from its rest.
    def residuals(t, u, w):
        return [sf.Dt(u) - 2 + 4 * u - u**2 * w, sf.Dt(w) - 3 * u + u**2 * w]

    assert final(solved(residuals, [1, 1], end=1000, tolerance=1e-4)) == pytest.approx([2, 1.5], abs=2e-4)


@pytest.mark.fails_without("control.radau.regrowth._AT_REST", math.inf)
def test_nor_is_a_second_rest_after_a_stable_one():
    def residuals(t, u, w):
        rate = 0.5 + 2.5 * on(t > 100)
        return [sf.Dt(u) - 2 + (1 + rate) * u - u**2 * w, sf.Dt(w) - rate * u + u**2 * w]

    assert final(solved(residuals, [1, 1], end=1000, tolerance=1e-4)) == pytest.approx([2, 1.5], abs=2e-4)


def test_the_spikes_of_a_laser_are_no_blow_up():
    def residuals(t, light, gain):
        return [sf.Dt(light) - 1000 * (gain - 1) * light, sf.Dt(gain) - 2 + gain + gain * light]

    def in_logarithms(_, fields):
        return 1000 * (fields[1] - 1), 2 - fields[1] * (1 + math.exp(fields[0]))

    reference = solve_ivp(
        in_logarithms, (0, 2), [math.log(1e-3), 0], "DOP853", rtol=1e-11, atol=1e-11, max_step=1e-3
    ).y
    light, gain = final(solved(residuals, [1e-3, 0], end=2, tolerance=1e-3))
    assert light == pytest.approx(math.exp(reference[0, -1]), abs=1e-3 * math.exp(reference[0].max()))
    assert gain == pytest.approx(reference[1, -1], abs=1e-3)


def test_a_run_that_went_astray_sets_no_scale_for_the_next():
    def residuals(t, u, clock):
        return [sf.Dt(u) - 250 * (clock - 0.5) * (u - 1), sf.Dt(clock) - 1]

    with pytest.warns(UserWarning, match="comes to rest"):
        solved(residuals, [2, 0], end=1, tolerance=1e-2)
