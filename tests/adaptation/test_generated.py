"""A slice of the problems in benchmarks/accuracy_problems.py: one of each family in 1D, and some in 2D."""

import pytest

from benchmarks.accuracy import outcome_of
from benchmarks.accuracy_problems import problem


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 14, 19, 20, 21, 23])
def test_the_accuracy_is_met_without_waste(seed):
    outcome = outcome_of(problem(seed)[1], 1e-6)
    assert not outcome.message
    assert outcome.error < 1
    assert outcome.rounds <= 6 and outcome.unknowns < (500 if seed < 14 else 15_000)
