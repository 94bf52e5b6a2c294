"""A slice of the problems in benchmarks/accuracy_problems.py, with each family in it."""

import math

import numpy as np
import pytest

from benchmarks.accuracy import outcome_of
from benchmarks.accuracy_problems import problem

# By seed: the accuracy, and the most unknowns and rounds.
COSTS = {
    0: (1e-6, 110, 3),
    1: (1e-6, 100, 2),
    2: (1e-6, 200, 3),
    3: (1e-6, 100, 2),
    4: (1e-6, 325, 4),
    6: (1e-6, 160, 3),
    7: (1e-6, 200, 4),
    12: (1e-4, 150, 3),
    14: (1e-6, 8000, 3),
    19: (1e-6, 12_000, 3),
    21: (1e-6, 7000, 4),
    23: (1e-6, 15_000, 5),
    40: (1e-3, 1400, 4),
}


@pytest.mark.fails_without("adaptation.marking._LEAP_GROWTH", 99, case="21")
@pytest.mark.fails_without("adaptation.start._DEGREES_PER_DIGIT", 0, case="0")
@pytest.mark.fails_without("adaptation.loop._TARGET", 10, case="0")
@pytest.mark.fails_without("adaptation.start._BASE_DEGREE", {1: 0}, case="0")
@pytest.mark.fails_without("adaptation.start._HIGHEST_DEGREE", {1: 3}, case="0")
@pytest.mark.fails_without("adaptation.start._BRICKS", {1: 1}, case="0")
@pytest.mark.fails_without("adaptation.trial._importance", lambda times, _: np.ones(len(times)), case="0")
@pytest.mark.fails_without("adaptation.start._MOST_PLANES", {1: 0}, case="1")
@pytest.mark.fails_without("adaptation.rounds.WATCHES", 1, case="4")
@pytest.mark.fails_without("adaptation.loop._NEAR_TARGET", 1, case="6")
@pytest.mark.fails_without("adaptation.marking.MOST_GAIN", math.inf, case="6")
@pytest.mark.fails_without("adaptation.singularities._STANDS_OUT", 0, case="6")
@pytest.mark.fails_without("adaptation.marking._LEADING_CELLS", 0, case="7")
@pytest.mark.fails_without("adaptation.rounds.MOST_WATCHES", 2, case="12")
@pytest.mark.fails_without("adaptation.start._LONGEST", math.inf, case="14")
@pytest.mark.fails_without("adaptation.refining._NEW_CELLS", {2: (1e9, 1e9)}, case="14")
@pytest.mark.fails_without("adaptation.singularities._SUSPECTS", 1, case="21")
@pytest.mark.fails_without("adaptation.estimating._HARMLESS", math.inf, case="40")
@pytest.mark.fails_without("adaptation.singularities.STALLED", 1e-09, case="40")
@pytest.mark.parametrize("seed", COSTS)
def test_the_accuracy_is_met_without_waste(seed):
    accuracy, unknowns, rounds = COSTS[seed]
    outcome = outcome_of(problem(seed)[1], accuracy)
    assert not outcome.message
    assert outcome.error < 1
    assert outcome.unknowns <= unknowns and outcome.rounds <= rounds


@pytest.mark.fails_without("adaptation.checking._LEAST_SHARE", 0)
def test_the_estimate_is_above_the_error_where_one_degree_gains_less_than_the_last():
    outcome = outcome_of(problem(46)[1], 1e-3)
    assert outcome.error < outcome.estimate < 1
