"""The rules by which a Krylov basis is seeded, grown and judged, each on a problem that tries it."""

import re

import numpy as np
import pytest
from ufl import dx, grad, inner

import sfor_fem as sf
from tests.engines.test_slow_rates import layered, refined_towards, unknown
from tests.problems import abscissae, held, nodal, norm, peak, rough, space, symbols


def on_modes_and_stepped(problem, **options):
    return [sf.solve(problem, engine=engine, **options) for engine in ("krylov", "condensed")]


def test_a_basis_stops_soon_after_it_is_good_enough():
    # 96 vectors are enough, and a full stride past them would take 144.
    assert (
        sf.solve(rough(space(2, 40), 1.5), end=1, steps=64, save_at=8, engine="krylov").statistics["modes"]
        < 115
    )


def test_a_hopeless_basis_is_given_up_well_before_its_cap():
    # These steps would pay for 120 vectors.
    reason = sf.solve(rough(space(2, 48), 1.97), end=1, steps=300, save_at=8).statistics["engine_reason"]
    assert int(re.search(r"(\d+) vectors leave", reason)[1]) < 80


def test_a_few_steps_are_not_worth_a_basis():
    assert (
        "would cost more" in sf.solve(rough(space(2, 40), 0.5), end=1, steps=20).statistics["engine_reason"]
    )


@pytest.mark.parametrize(("cells", "engine"), [(700, "condensed"), (7000, "krylov")])
def test_a_line_is_stepped_unless_it_is_long(cells, engine):
    assert sf.solve(rough(space(1, cells), 0.5), end=1, steps=200).engine == engine


def test_outputs_over_ten_decades_get_several_poles():
    times = np.geomspace(1e-10, 1, 6)
    solution = sf.solve(rough(space(1, 3000), 0.8, source=1), end=1, save_at=times, scheme="exact")
    assert solution.statistics["modes"] < 100


def test_an_early_output_beside_a_slow_leak():
    equation = layered(space(1, 660, length=3), 2, 1e-12)
    equation = sf.Equation(equation.F, equation.u, initial_value=lambda x: np.abs(x[0] - 0.4))
    options = {"end": 1e12, "save_at": [0.01, 1e12], "tolerance": 1e-10}
    modal, stepped = (each.at([[0.1], [0.4], [2.5]]) for each in on_modes_and_stepped(equation, **options))
    assert np.abs(modal - stepped).max() < 1e-9


def test_gradients_converge_too():
    V = space(1, 4000)
    modal, stepped = on_modes_and_stepped(rough(V, 1.6), end=0.3, steps=20, scheme="l1")
    assert norm(grad(modal.u - stepped.u), V) < 1e-8 * norm(grad(stepped.u), V)


def test_a_solution_that_has_died_out_needs_few_modes():
    # The slowest mode holds only rounding, and outlives all the others.
    problem = held(space(1, 2000), 1, initial_value=lambda x: x[0] - np.pi / 2)
    solution = sf.solve(problem, end=33, scheme="exact")
    assert solution.statistics["modes"] < 20
    assert peak(solution.u.x.array) < 1e-12


def test_a_faint_field_is_not_mixed_with_a_large_one():
    w, test = unknown(space(1, 12, shape=(2,)))
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) + w[0] * test[0] + w[1] * test[1]) * dx
    solution = sf.solve(sf.Equation(F, w, initial_value=(1.0, 1e-14)), end=1, tolerance=1e-6)
    assert "too small beside" in solution.statistics["engine_reason"]
    assert peak(solution.u.x.array[1::2] * 1e14 - np.exp(-1)) < 1e-6


def test_a_slow_decay_without_symmetry_is_refused():
    u, v = unknown(space(1, 10, length=1))
    F = ((sf.Dt(u) + 1e-11 * u) * v + (u.dx(0) - u) * v.dx(0)) * dx
    with pytest.raises(sf.SolveError, match="not symmetric, and its rates are too far apart"):
        sf.solve(sf.Equation(F, u, initial_value=1.0), end=1e11, steps=10, engine="krylov")


def test_operators_that_differ_only_on_large_cells_are_told_apart():
    V = refined_towards(0.0, 2)
    (x,), _, u, v = symbols(V)
    other = (1 + 1e-2 * x**4) * u.dx(0) * v.dx(0) * dx
    problem = held(V, 1, source=1, lower_terms=[(0.5, 1.0, other)])
    with pytest.raises(sf.InputError, match="not a combination"):
        sf.solve(problem, end=1, steps=4, engine="krylov")


def test_the_slope_on_the_smallest_cell():
    V = refined_towards(0.0, 3)
    solution = sf.solve(held(V, 1, source=1), end=100, scheme="exact")
    x = abscissae(V)
    assert peak((nodal(solution)[0] - x * (1 - x) / 2) / np.maximum(x, 1e-300)) < 1e-7
