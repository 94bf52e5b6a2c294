"""Bounded solutions are found on long steps, and Newton's options do what PETSc says."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx, grad, inner

import sfor_fem as sf

from ..commands import python, settings
from ..problems import distance, peak, space

SCHEMES = ["l1", "alikhanov", "radau"]


def equation(reaction, diffusion, **data):
    u = fem.Function(space(1, 40, length=1))
    v = ufl.TestFunction(u.function_space)
    return sf.Equation(
        ((sf.Dt(u, 0.7) - reaction(u)) * v + diffusion(u) * inner(grad(u), grad(v))) * dx, u, **data
    )


def logistic():
    return equation(lambda u: 5 * u * (1 - u), lambda _: 0.01, initial_value=lambda x: 0.5 + 0.1 * x[0])


@pytest.mark.fails_without("solvers.full_newton._MOST_STRIDES", 0, case="l1")
@pytest.mark.fails_without("solvers.full_newton._STRIDE", np.inf, case="l1")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_steep_front_of_nonlinear_diffusion(scheme):
    inlet = sf.DirichletBC(1, lambda x: x[0] < 1e-9)
    front = equation(lambda _: 0, lambda u: ufl.exp(5 * u), bcs=[inlet])
    # Behind the front, the deficit is about 1 / (2 exp(5) Gamma(0.3)) at the far end.
    assert peak(sf.solve(front, end=1, steps=20, scheme=scheme).u.x.array - 1) == pytest.approx(
        1.13e-3, rel=0.2
    )


@pytest.mark.fails_without("solvers.full_newton._MOST_CUTS", 0, case="l1")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_logarithmic_potential(scheme):
    def reaction(u):
        return 2 * u - 0.3 * ufl.ln((1 + u) / (1 - u))

    wells = equation(reaction, lambda _: 1e-3, initial_value=lambda x: 0.5 - x[0])
    # The wells lie where 2u = 0.6 artanh(u).
    assert peak(sf.solve(wells, end=20, steps=10, scheme=scheme).u.x.array) == pytest.approx(0.9974, abs=3e-3)


def test_a_root_of_a_negative_number_is_named():
    with pytest.raises(sf.SolveError, match=r"no finite value .* max\(u, 0\)"):
        sf.solve(equation(ufl.sqrt, lambda _: 0.01, initial_value=-1), end=1, steps=4)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_options(scheme, capfd):
    def solved(**options):
        return sf.solve(logistic(), end=1, steps=10, scheme=scheme, petsc_options=options)

    tight = solved(snes_monitor=False)
    assert not capfd.readouterr().out
    for loose in (solved(snes_rtol=1e-2), solved(snes_atol=1e-3)):
        assert loose.statistics["newton_iterations"] < 0.6 * tight.statistics["newton_iterations"]
        assert 0 < distance(loose, tight) < 1e-3
    for name in ("basic", "cp"):
        assert distance(solved(snes_linesearch_type=name), tight) < 1e-10
    with pytest.raises(sf.SolveError, match="DIVERGED_MAX_IT"):
        solved(snes_max_it=1)
    with pytest.raises(sf.InputError, match="snes_type = 'qn' is not supported"):
        solved(snes_type="qn")
    with pytest.raises(sf.InputError, match="snes_mf is not supported"):
        solved(snes_mf=True)
    with pytest.raises(sf.InputError, match="snes_rtol needs a number"):
        solved(snes_rtol="tight")
    with pytest.warns(UserWarning, match="does not use snes_view"):
        solved(snes_view=True)


def test_monitors_stay_off_the_json(cli):
    options = "solver.petsc_options={snes_monitor = true, ksp_converged_reason = true}"
    # In a process of its own, because under pytest petsc4py prints through Python's captured stream.
    overrides = settings("equation.nonlinear=-u^3", "time.steps=2", options)
    result = python("-m", "sfor_fem", "solve", "case.toml", "--json", *overrides)
    assert result.json["steps"] == 2
    assert "SNES Function norm" in result.err
    assert "Linear" in result.err
