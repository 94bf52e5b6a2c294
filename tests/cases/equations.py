"""Typed equations as case files, and as weak forms that NumPy can integrate."""

from functools import cache
from pathlib import Path

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from sfor_fem import solve
from sfor_fem.cases.build import build_domain, build_model
from sfor_fem.cases.case import checked_case
from sfor_fem.cases.formulas import Formulas
from sfor_fem.cases.typed.weak_form import WeakForm
from sfor_fem.expressions.syntax import equation_of, expression_of
from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.model.memory import Marker
from tests.problems import COMM

SQUARE = {"box": [[0, 1], [0, 1]], "cells": [2, 2]}


def case_of(equations, domain=SQUARE, **tables):
    """`equations` has a text or a whole table for each field. A table that is None is left out."""
    fields = {name: {"equation": it} if isinstance(it, str) else it for name, it in equations.items()}
    raw = {"fields": fields, "time": {"end": 1, "tolerance": 1e-4}, "domain": domain, **tables}
    return checked_case(Path("case.toml"), {key: table for key, table in raw.items() if table is not None})


@cache
def square():
    """Formulas on the unit square, with known functions for the fields u and w and for the test function."""
    case = case_of({"u": "Dt(u) = 0", "w": "Dt(w) = 0"}, parameters={"k": 2, "dx": 0.25, "Dt": 3})
    domain = build_domain(COMM, case)
    x, y = ufl.SpatialCoordinate(domain.mesh)
    fields = {"u": 2 + ufl.sin(x + 2 * y), "w": ufl.exp(x * y - x)}
    return Formulas(case, domain, 1), fields, ufl.cos(x - 0.3) + x * y, domain.mesh


def weak_form(text):
    formulas, fields, test, mesh = square()
    start = dict.fromkeys(fields, 0.0)
    return WeakForm("u", equation_of(text), formulas, fields, test, start, ufl.ds(mesh))


def strong(text):
    """An expression with its derivatives taken as they stand."""
    formulas, fields, _, _ = square()
    translator = formulas.equation_translator(expression_of(text), fields)
    return translator.symbolic(translator.value(translator.expression.tree))


def integral(integrand):
    """A number stands for each memory operator. It is linear and commutes with derivatives, as they do."""
    markers = extract_type(integrand, Marker)
    integrand = ufl.replace(integrand, {each: 2 + each.memory.kernel().order for each in markers})
    formulas, _, _, mesh = square()
    nodes, weights = np.polynomial.legendre.leggauss(24)
    points = np.array(np.meshgrid(nodes + 1, nodes + 1)) / 2
    values = evaluate(
        expand_derivatives(integrand), {ufl.SpatialCoordinate(mesh): points, formulas.time: 0.7}
    )
    return np.sum(np.outer(weights, weights) * values) / 4


def residual(form):
    return sum(integral(part.integrand()) for part in form.residual.integrals())


def model_of(case):
    return build_model(case, build_domain(COMM, case))


def solved(case):
    """The model of a case, and its solution at the case's times."""
    model = model_of(case)
    times = {"save_at": case.times} if case.settings.kind == "time" else {}
    return model, solve(model.problem, **times, **case.options)
