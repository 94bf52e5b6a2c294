"""A slice of the problems in benchmarks/accuracy_problems.py, with each family in it."""

import pytest

from benchmarks.accuracy import outcome_of
from benchmarks.accuracy_problems import problem

# By seed, the most unknowns and rounds. Each rule of the marking saves more than the slack on one of these.
COSTS = {
    0: (130, 3),
    1: (100, 2),
    2: (200, 3),
    3: (100, 2),
    4: (325, 4),
    5: (200, 3),
    7: (200, 4),
    19: (12_000, 3),
    21: (7000, 4),
    23: (15_000, 5),
    39: (10_000, 3),
}


@pytest.mark.parametrize("seed", COSTS)
def test_the_accuracy_is_met_without_waste(seed):
    outcome, (unknowns, rounds) = outcome_of(problem(seed)[1], 1e-6), COSTS[seed]
    assert not outcome.message
    assert outcome.error < 1
    assert outcome.unknowns <= unknowns and outcome.rounds <= rounds
