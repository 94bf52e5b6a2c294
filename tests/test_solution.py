"""What `solve` measures and returns: fluxes, the mesh's error, steady states and spectra."""

import math

import numpy as np
import pytest
import ufl
from pymittagleffler import mittag_leffler

import sfor_fem as sf

from .problems import held, norm, space, symbols

ENDS = {"left": lambda x: x[0] < 1e-9, "all": None}


def mode(alpha, V):
    return held(V, alpha, initial_value=ufl.sin(symbols(V)[0][0]))


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("options", "bound"), [({"tolerance": 1e-8}, 1e-8), ({"scheme": "exact"}, 1e-8), ({"steps": 300}, 1e-4)]
)
def test_flux_of_a_decaying_mode(options, bound):
    solution = sf.solve(mode(0.7, space(1, 8, 5)), end=1, save_at=[0.1, 0.5], fluxes=ENDS, **options)
    amplitudes = mittag_leffler(-(solution.times**0.7), 0.7, 1).real
    np.testing.assert_allclose(solution.fluxes["left"], -amplitudes, atol=bound)
    np.testing.assert_allclose(solution.fluxes["all"], -2 * amplitudes, atol=2 * bound)


def test_fluxes_have_a_column_for_each_component():
    V = space(1, 8, 5, (2,))
    shape = ufl.sin(symbols(V)[0][0])
    problem = sf.Problem(V, 1, initial_value=ufl.as_vector([shape, 3 * shape]), bcs=[sf.DirichletBC((0, 0))])
    solution = sf.solve(problem, end=1, tolerance=1e-7, fluxes=ENDS)
    np.testing.assert_allclose(solution.fluxes["left"], [[-1 / math.e, -3 / math.e]], rtol=1e-6)


@pytest.mark.parametrize(
    ("fluxes", "message"),
    [
        (["left"], "fluxes: expected a dictionary"),
        ({"a": "left"}, r"fluxes\['a'\]: expected facets"),
        ({"a": lambda x: x[0] > 9}, "selects no facet"),
    ],
)
def test_bad_fluxes_are_refused(fluxes, message):
    with pytest.raises(sf.InputError, match=message):
        sf.solve(mode(0.7, space(1, 8, 5)), end=1, steps=2, fluxes=fluxes)


@pytest.mark.parametrize("degree", [1, 2])
def test_error_of_the_mesh_is_estimated_to_an_order_of_magnitude(degree):
    V = space(1, 16, degree)
    solution = sf.solve(mode(1, V), end=0.1, scheme="exact")
    exact = math.exp(-0.1) * ufl.sin(symbols(V)[0][0])
    assert 0.1 < solution.space_error_estimate / (norm(solution.u - exact, V) / norm(exact, V)) < 10
