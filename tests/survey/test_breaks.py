"""The survey finds the jumps, kinks and singular times of a formula, and no others."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import And, conditional, exp, ln, max_value, min_value, pi, sin, sqrt

import sfor_fem as sf
from sfor_fem.formulas.functions import ERFCX, MITTAG_LEFFLER
from sfor_fem.survey import switches

from .data import V, fewest_steps, mod, on, surveyed, t, table, u, x, y

# The data, the end of the run, and the breaks, jumps and singular times.
BREAKS = {
    "steady": (x, 1, (), (), ()),
    "early": (on(t < 1), 86400, (1.0,), (1.0,), ()),
    "rounded": (on(3 * t > 0.9) * x, 1, (0.3,), (0.3,), ()),
    "brief": (on(And(t > 0.5, t < 0.500000001)), 1, (0.5, 0.500000001), (0.5, 0.500000001), ()),
    "at the end": (on(t < 1), 1, (), (), ()),
    "kink": (min_value(t, 0.68), 1, (0.68,), (), ()),
    "kink in a special function": (ERFCX(9 + abs(t - 0.3)), 1, (0.3,), (), ()),
    "kink as a test": (conditional(t < 0.3, t, 0.3), 1, (0.3,), (), ()),
    "root": (max_value(t - 0.3, 0) ** 0.3, 1, (0.3,), (), (0.3,)),
    "cusp": (((t - 0.5) ** 2) ** 0.25, 1, (0.5,), (), (0.5,)),
    "pole": (conditional(t > 0.3, (t - 0.3) ** -0.5, 0), 1, (0.3,), (0.3,), (0.3,)),
    "logarithm": (ln(t) + t**2.5, 1, (), (), (0.0,)),
    "relaxation": (MITTAG_LEFFLER(0, 0.5, 1, -sqrt(t)), 1e4, (), (), (0.0,)),
    "flat start": (exp(-1 / sqrt(t)) * x, 1, (), (), ()),
    "root of a bell": (sqrt(exp(-(((t - 0.5) / 1e-3) ** 2))), 1, (), (), ()),
    "square wave": (ufl.sign(sin(4 * pi * t)), 1, (0.25, 0.5, 0.75), (0.25, 0.5, 0.75), ()),
    "triangular wave": (abs(mod(t, 0.5) - 0.25), 1, (0.25, 0.5, 0.75), (), ()),
    "kinks switched off": (on(t < 0.6) * abs(sin(2 * pi * t)), 1e7, (0.5, 0.6), (0.6,), ()),
    "root switched off": (conditional(t < 0.3, 1, sqrt(t)), 1, (0.3,), (0.3,), ()),
    "front switched off": (on(t < 0.3) * on(x < 2 * t), 1, (0.3,), (0.3,), ()),
    "nonlinear": (u**3 * on(t > 0.25), 1, (0.25,), (0.25,), ()),
    "sides that almost cancel": (min_value(t, 1 - exp(-t)), 1, (), (), ()),
    "front from the boundary": (on(3 * (x + 0.1) < 0.3 + t), 1, (), (), ()),
    "disc through a side": (on((x - t + 0.5) ** 2 + (y - 0.5) ** 2 < 0.0625), 1, (0.25,), (0.25,), ()),
    "travelling stripes": (on(mod(x - t, 0.5) < 0.25), 1, (0.25, 0.5, 0.75), (0.25, 0.5, 0.75), ()),
}


@pytest.mark.fails_without("survey.rounding.ROUNDING", 1e-17, case="pole")
@pytest.mark.fails_without("formulas.enclosure.NO_INFLUENCE", 0.0, case="flat start")
@pytest.mark.fails_without("formulas.intervals._LARGEST_EXPONENT", np.inf, case="root of a bell")
@pytest.mark.fails_without("formulas.operations._NARROWEST", 0.0, case="kink in a special function")
@pytest.mark.fails_without("survey.rounding.NEAR_ZERO", 1e-9, case="early")
@pytest.mark.parametrize(("data", "end", "breaks", "jumps", "singular"), BREAKS.values(), ids=BREAKS)
def test_breaks_are_the_numbers_that_were_typed(data, end, breaks, jumps, singular):
    survey = surveyed(data, end)
    assert (survey.breaks, survey.jumps, survey.singular) == (breaks, jumps, singular)
    assert survey.resolution is None


@pytest.mark.fails_without("survey.examination._DECLARED_SLACK", 0.0)
def test_declared_breaks_take_the_place_of_those_found():
    survey = surveyed(on(t < 0.1 + 0.2) + min_value(t, 0.7), declared=[0.3 + 1e-13, 0.5])
    assert (survey.breaks, survey.jumps) == ((0.3 + 1e-13, 0.5, 0.7), (0.3 + 1e-13, 0.5))


def test_a_moving_source_has_breaks_where_it_enters_and_leaves():
    survey = surveyed(on(abs(x - 100 * (t - 0.6)) < 0.1))
    assert survey.breaks == (0.599, 0.601, 0.609, 0.611)
    assert fewest_steps(survey) < 24


def test_fast_stripes_have_a_break_whenever_an_edge_passes_a_corner():
    assert len(surveyed(on(mod(x - 100 * t, 0.5) < 0.1)).breaks) == 399


def test_rounding_makes_no_kink_a_jump():
    survey = surveyed(1e4 + t + abs(mod(t, 1e-3) - 5e-4))
    assert (len(survey.breaks), survey.jumps) == (1999, ())


def test_a_travelling_table_has_a_break_as_each_row_enters():
    survey = surveyed(table([0, 0, 1, 0, 0], [-2, 0.25, 0.5, 0.75, 2])(t - x))
    assert survey.breaks == (0.25, 0.5, 0.75)


@pytest.mark.fails_without("survey.switches._MOST_CORNER_PLACES", 100)
def test_a_front_in_many_functions_is_not_followed_to_every_corner_of_their_ranges(monkeypatch):
    functions = [fem.Function(V) for _ in range(8)]
    for function in functions:
        function.interpolate(lambda p: p[0])
    searches, search = [], switches._changes
    monkeypatch.setattr(switches, "_changes", lambda *given: searches.append(given) or search(*given))
    assert surveyed(on(sum(functions) < t - 0.5)).breaks == (0.5,)
    assert len(searches) < 40


def test_too_many_breaks_are_refused():
    with pytest.raises(sf.InputError, match=r"end: .*jump.*limit"):
        surveyed(on(sin(1e9 * t) > 0))
