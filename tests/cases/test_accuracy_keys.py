"""Which of the mesh, the degree and the steps a case leaves to the solver."""

import pytest

from sfor_fem import InputError
from sfor_fem.cases.build import build_domain, build_model
from tests.problems import COMM

from .equations import case_of

HEAT = {"u": "Dt(u) = laplace(u)"}
BOX = {"box": [[0, 1]]}


@pytest.mark.parametrize(
    ("domain", "time", "given", "expected"),
    [
        (BOX, {}, None, (1e-4, None, 1e-4, False)),
        (BOX, {"tolerance": 1e-7}, None, (1e-7, None, 1e-7, False)),
        (BOX, {"steps": 5}, None, (1e-4, None, None, True)),
        (BOX | {"degree": 1}, {}, 1e-6, (1e-6, 1, 1e-6, False)),
        (BOX | {"cells": 4}, {"tolerance": 1e-3}, 1e-6, (1e-6, None, 1e-3, True)),
        (BOX | {"cells": 4}, {"tolerance": 1e-8}, 1e-6, (1e-6, None, 1e-8, False)),
        (BOX | {"cells": 4}, {"tolerance": 1e-3}, None, (None, 1, 1e-3, False)),
    ],
)
def test_what_is_left_to_the_solver(domain, time, given, expected):
    case = case_of(HEAT, domain, time={"end": 1, **time}, output={"accuracy": given} if given else {})
    assert (case.accuracy, case.fixed_degree, case.settings.tolerance, case.covers_space_alone) == expected


def test_the_accuracy_of_odes_is_their_tolerance():
    case = case_of({"y": "Dt(y) = -y"}, None, time={"end": 1}, output={"accuracy": 1e-7})
    assert (case.accuracy, case.settings.tolerance) == (None, 1e-7)


def test_a_model_takes_the_degree_that_it_is_given():
    case = case_of(HEAT, BOX | {"periodic": "x"})
    model = build_model(case, build_domain(COMM, case), 4)
    assert model.problem.V.dofmap.index_map.size_global == 3 * 4


@pytest.mark.parametrize("accuracy", [0, 1, -1e-3])
def test_an_accuracy_is_a_relative_error(accuracy):
    with pytest.raises(InputError, match=r"output\.accuracy: a relative error"):
        case_of(HEAT, BOX, output={"accuracy": accuracy})
