import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfor_fem as sf
from sfor_fem.temporal.grids import graded_grid
from tests.problems import distance, rough, space


def test_graded_grid_is_the_textbook_one():
    np.testing.assert_allclose(graded_grid(2.0, 10, 3.2).times, 2 * (np.arange(11) / 10) ** 3.2)


@given(st.integers(6, 3000), st.floats(1, 20), st.sets(st.floats(1e-3, 0.999), max_size=5))
def test_grid_hits_each_break_with_positive_steps(steps, grading, breaks):
    grid = graded_grid(1.0, steps, grading, sorted(breaks))
    assert len(grid) == steps
    assert breaks | {0.0, 1.0} <= set(grid.times)
    assert grid.steps.min() > 0
    assert grid.steps.sum() == pytest.approx(1, rel=1e-12)


def test_own_grid_gives_what_steps_give():
    problem = rough(space(), 1.5)
    own = sf.solve(problem, grid=np.linspace(0, 1, 65) ** 3.2)
    assert distance(own, sf.solve(problem, end=1, steps=64)) < 1e-12


def test_only_alikhanov_warns_of_a_step_ratio():
    problem, grid = rough(space(), 1.5), [0, 0.1, 0.5, 0.6, 1]
    with pytest.warns(UserWarning, match="4 times the next.*7/4"):
        sf.solve(problem, grid=grid)
    assert sf.solve(problem, grid=grid, scheme="l1").steps == 4


def test_underflowing_grading_is_refused_with_one_that_works():
    problem = rough(space(), 1.99)
    with pytest.raises(sf.InputError, match=r"underflow; use a grading of at most 48, or formulation = 'z'"):
        sf.solve(problem, end=1, steps=500, formulation="v")
    assert np.isfinite(sf.solve(problem, end=1, steps=500, formulation="v", grading=48).u.x.array).all()
