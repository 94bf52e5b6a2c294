"""Each rewrite that an error message proposes is made by machine, and must then be solved."""

import re
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from sfor_fem import InputError
from sfor_fem.cases.case import checked_case

from .equations import case_of, model_of, solved

LINE = {"box": [[0, 1]], "cells": 4, "degree": 2}
HELD = [{"on": "all", "dirichlet": 0}]
PARAMETERS = {"width": 0.2, "a": 0.5, "b": 0.5, "g": 0.5, "w": -1, "tau": 1}
_WRITTEN = r"write (?:the pulse )?(.*?)(?:, (?:with a|and add|which takes)|;| in time|$)"


def case_with(fields, domain):
    tables = {"boundary": HELD} if domain else {}
    time = {"end": 1, "steps": 8, "scheme": "radau", "breaks": [0.5, 0.7]}
    return case_of(fields, domain, parameters=PARAMETERS, time=time, **tables)


def rewritten(fields, message):
    """The fields after following the advice in the message."""
    name, column, place, advice = re.match(
        r"fields\.(\w+)\.equation: at column (\d+), ['\"](.*?)['\"]: (.*)", message
    ).groups()
    before, after = fields[name][: int(column) - 1], fields[name][int(column) - 1 :]
    auxiliary = re.search(r'equation = "aux = (.*?)"', advice)
    if auxiliary is None or advice.count("write Dt(aux"):
        changed = before + after.replace(place, re.search(_WRITTEN, advice)[1], 1)
    else:
        changed = before + after.replace(auxiliary[1], "aux", 1)
    return fields | {name: changed} | ({"aux": f"aux = {auxiliary[1]}"} if auxiliary else {})


@pytest.mark.parametrize(
    ("equation", "domain"),
    [
        *(
            (f"{left} = 1 - u", None)
            for left in (
                *("u_t", "du/dt", "u''", "D^0.5 u", "Dt(u, t)", "Dt(Dt(u))", "Dt(Dt(u), 0.4)"),
                *(
                    "Dt(u, 2.5)",
                    "Dt(Dt(u), 1.5)",
                    "Dt(u, 4)",
                    "Dt(u + u^3)",
                    "Dt(u + t*u)",
                    "Dt(u + RL(u, 0.4))",
                ),
                *("Dt(u) + Dt(t^2, 0.5)", "Dt(u) + delta(t - 0.5)", "Caputo(u, 0.5)"),
                *("Dt(u) + Riemann_Liouville(u, 0.5)", "ABC(u, 1 - a)", "CF(u, 0.3)", "cole_cole(u, 2, a)"),
                *(
                    "Prabhakar(u, 0.5, 0.7, 0.2, -1)",
                    "prabhakar(u)",
                    "ColeDavidson(u, 2, b)",
                    "HN(u, 2, a, b)",
                ),
            )
        ),
        *(
            (f"Dt(u) = 1 + {right}", LINE)
            for right in (
                *(
                    "u_xx",
                    "Δu",
                    "laplacian(u)",
                    "dx(laplace(u))",
                    "laplace(u) + sin(laplace(u))/9",
                    "delta(x - t)",
                ),
                *("RL(laplace(u), 0.6 - 0.5*x)", "laplace(RL(u, 0.5 + 0.2*(x > 0.5)))"),
                *("frac_lap(u, 1.5)", "riesz(u + x*u, 1.5)", "left_dx(u + u^3, 1.5)"),
            )
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_advice_is_accepted(equation, domain):
    with pytest.raises(InputError) as caught:
        case = case_with({"u": equation}, domain)
        model_of(case)
    _, solution = solved(case_with(rewritten({"u": equation}, str(caught.value)), domain))
    assert np.isfinite(solution.u.x.array).all() and solution.u.x.array.any()


@pytest.mark.parametrize(
    ("operator", "kernel"),
    [
        ("ABC(u, 0.5)", lambda t: 2 * erfcx(np.sqrt(t))),
        ("CF(u, 0.25)", lambda t: np.exp(-t / 3) / 0.75),
        ("prabhakar(u, 1, 0.5, -1, -2)", lambda t: t**-0.5 * mpmath.hyp1f1(1, 0.5, -2 * t) / np.sqrt(np.pi)),
    ],
    ids=lambda value: str(value)[:3],
)
def test_the_advised_symbol_is_that_of_the_kernel_in_the_literature(operator, kernel):
    """Each is a convolution with the derivative, so on u = t it gives the integral of its kernel."""
    fields = {"u": "Dt(u) = 1", "s": f"s = {operator}"}
    with pytest.raises(InputError) as caught:
        solved(case_with(fields, None))
    case = case_of(rewritten(fields, str(caught.value)), None, time={"end": 1, "tolerance": 1e-7})
    expected = float(mpmath.quad(lambda t: kernel(float(t)), [0, 1]))
    assert solved(case)[1].at([0.5])[0, 0, 1] == pytest.approx(expected, rel=1e-6)


def test_a_term_that_equation_has_no_key_for_gets_the_same_equation_typed():
    terms = [{"order": 0.2, "coefficient": 2, "operator": "stiffness"}, {"order": "alpha/2"}]
    keys = {"alpha": 0.5, "diffusion": "1 + x", "reaction": 3, "singular_source": "x", "lower_terms": terms}
    tables = {"domain": LINE, "boundary": HELD, "time": {"end": 1, "tolerance": 1e-6}}
    with pytest.raises(InputError) as caught:
        checked_case(Path("case.toml"), {"equation": keys | {"capacity": 1}, **tables})
    typed = case_of({"u": re.search(r'equation = "(.*)"', str(caught.value))[1]}, **tables)
    keyed = checked_case(Path("case.toml"), {"equation": keys, **tables})
    assert solved(typed)[1].at([0.5]) == pytest.approx(solved(keyed)[1].at([0.5]), rel=1e-5)


def test_complex_keys_of_equation_get_the_equation_to_type():
    keys = {"alpha": 0.5, "diffusion": "2*i", "source": "sin(pi*x)"}
    spectrum = {"domain": LINE | {"degree": 6}, "boundary": HELD, "frequency": {"omega": [4]}}
    with pytest.raises(InputError, match=r"equation\.diffusion: this is complex") as caught:
        solved(checked_case(Path("case.toml"), {"equation": keys, **spectrum}))
    equation = re.search(r'equation = "(.*)"', str(caught.value))[1]
    real, imaginary = solved(case_of({"u": equation}, time=None, **spectrum))[1].at([0.5])[0, 0]
    assert real + 1j * imaginary == pytest.approx(1 / ((4j) ** 0.5 + 2j * np.pi**2), rel=1e-6)
