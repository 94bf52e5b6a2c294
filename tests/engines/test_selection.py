"""`auto` takes modes where they are cheaper than stepping, and gives them up early where they are not."""

import re

import numpy as np
import pytest

import sfor_fem as sf
from tests.engines.test_timeless import KERNELS, film, spectrum
from tests.problems import rough, space


def reason(problem, **options):
    return sf.solve(problem, **{"end": 1, **options}).statistics["engine_reason"]


@pytest.mark.fails_without("engines.krylov.reduction._TRIAL_SHARE", 1.0)
def test_a_hopeless_basis_is_given_up_well_before_its_cap():
    # These steps would pay for 120 vectors.
    vectors = re.search(r"(\d+) vectors leave", reason(rough(space(2, 48), 1.97), steps=300, save_at=8))
    assert vectors
    assert int(vectors[1]) < 50


@pytest.mark.fails_without("engines.krylov.reduction._ACCELERATION", 1)
def test_a_basis_that_is_slow_only_at_first_is_kept():
    assert "vectors reach" in reason(rough(space(2, 48), 1.6), steps=512, save_at=8)


@pytest.mark.fails_without("control.selection._VECTORS_PER_SOLVE", {2: np.inf})
@pytest.mark.fails_without("engines.krylov.reduction._USUAL_VECTORS", 0)
def test_a_few_steps_are_not_worth_a_basis():
    assert "would cost more" in reason(rough(space(2, 40), 0.5), steps=20)


@pytest.mark.fails_without("control.selection._SOLVES_PER_STAGE", 1)
def test_a_few_steps_of_many_stages_are_worth_one():
    solution = sf.solve(rough(space(2, 48), 0.5), end=1, steps=20, scheme="radau")
    assert solution.statistics["linear_iterations"] < 50


@pytest.mark.fails_without("control.selection._ENTRIES_PER_VECTOR", 1, case="condensed")
@pytest.mark.parametrize(("cells", "engine"), [(700, "condensed"), (7000, "krylov")])
def test_a_line_is_stepped_unless_it_is_long(cells, engine):
    assert sf.solve(rough(space(1, cells), 0.5), end=1, steps=200).engine == engine


@pytest.mark.fails_without("control.selection._QUICK_SPECTRUM", 0)
def test_a_short_spectrum_on_a_line_finds_no_modes():
    _, simulation = spectrum(film(space(1, 300), KERNELS["Caputo"][0]), [1.0, 2.0])
    assert "modes" not in simulation.statistics()
