"""Correct input is not refused or misread because of rounding, or of where its data happen to be sampled."""

from pathlib import Path

import numpy as np
import pytest

from sfor_fem.cases.build import build_domain
from sfor_fem.cases.case import checked_case
from sfor_fem.cases.formulas import Formulas
from sfor_fem.expressions.syntax import expression_of
from tests.problems import COMM

from .equations import case_of, model_of, solved

HEAT = {"u": "Dt(u) = laplace(u)"}


def keyed(equation, domain, **tables):
    """A case with `[equation]`, insulated all round."""
    raw = {"equation": {"alpha": 1, **equation}, "domain": domain, "boundary": {"on": "all", "neumann": 0}}
    return checked_case(Path("case.toml"), raw | {"time": {"end": 1, "tolerance": 1e-6}} | tables)


@pytest.mark.fails_without("cases.values._ROUNDING", 0.0)
def test_a_count_may_be_a_quotient():
    assert case_of(HEAT, {"box": [[0, 1]], "cells": "0.3/0.1"}).tables.domain.cells == [3]


@pytest.mark.fails_without("cases.coordinates._ROUNDING", 0.0)
@pytest.mark.parametrize("centre", ["0.3 - 3*0.1", "3*0.1 - 0.3"])
def test_a_centre_that_misses_0_by_rounding_is_no_boundary(centre):
    domain = {"box": [[centre, 1]], "cells": 2, "coordinates": "spherical"}
    assert not model_of(case_of(HEAT, domain, boundary={"on": "right", "dirichlet": 0})).notes


@pytest.mark.fails_without("cases.samples._ROUNDING", 0.0)
def test_diffusion_along_fibres_alone_is_not_negative():
    fibres = [["cos(x)^2", "cos(x)*sin(x)"], ["cos(x)*sin(x)", "sin(x)^2"]]
    case = keyed({"diffusion": fibres}, {"box": [[0, 1], [0, 1]], "cells": 4})
    assert model_of(case).problem.stiffness is not None


@pytest.mark.fails_without("cases.samples._OFF_CENTRE", 0.0)
def test_data_may_be_0_over_0_in_the_middle_of_a_cell():
    case = keyed({"source": "sin(x)/x"}, {"box": [[-1, 1]], "cells": 1})
    assert model_of(case).problem.source is not None


@pytest.mark.fails_without("cases.samples._MOST_POINTS", 10**9)
def test_a_fine_mesh_is_sampled_in_a_few_cells_all_over_it():
    case = case_of(HEAT, {"box": [[0, 1]], "cells": 50_000})
    formulas = Formulas(case, build_domain(COMM, case), 1)
    places = formulas.sample(formulas.translated("x", expression_of("x")))[0]
    assert len(places) < 5000 and np.diff([0, *np.sort(places), 1]).max() < 1e-3


@pytest.mark.fails_without("expressions.translation._NODE_SLACK", 0.0)
def test_a_node_on_a_jump_takes_the_side_that_the_comparison_says():
    initial = {"value": "(x <= 0.3) + 2*(x > 0.6)", "method": "interpolate"}
    case = keyed({}, {"box": [[0, 1]], "cells": 10}, initial=initial, output={"times": [0.0]})
    assert solved(case)[1].at([0.3, 0.4, 0.6, 0.7])[0] == pytest.approx([1, 0, 0, 2], abs=1e-9)
