"""The rules by which a Krylov basis is seeded, grown and judged, each on a problem that tries it."""

import numpy as np
import pytest
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from sfor_fem.engines import slow_rates
from sfor_fem.engines.krylov import basis, reduction
from tests.engines.counting import calls_of
from tests.engines.test_engines import driven, graded_line
from tests.engines.test_slow_rates import layered, leaking, refined_towards, unknown
from tests.problems import (
    COMM,
    abscissae,
    distance,
    held,
    left_half,
    nodal,
    norm,
    peak,
    rough,
    sine,
    space,
    symbols,
)


def on_modes_and_stepped(problem, **options):
    return [sf.solve(problem, engine=engine, **options) for engine in ("krylov", "condensed")]


def modes_and_checks(problem, **options):
    with calls_of(reduction, "basis_error") as checks:
        solution = sf.solve(problem, **{"end": 1, "scheme": "exact", **options})
    return solution.statistics["modes"], len(checks)


@pytest.mark.fails_without("engines.krylov.reduction._FINAL_STRIDE", 1.5)
@pytest.mark.fails_without("engines.krylov.reduction._CLOSE", 0)
@pytest.mark.fails_without("control.selection._DECAYED", 1)
def test_a_basis_stops_soon_after_it_is_good_enough():
    assert modes_and_checks(rough(space(2, 40), 1.5), save_at=8)[0] < 120


@pytest.mark.fails_without("engines.krylov.reduction._STRIDE", 1.0)
def test_a_large_basis_is_seldom_checked():
    assert modes_and_checks(rough(space(2, 40), 1.6), save_at=8)[1] < 10


@pytest.mark.fails_without("engines.krylov.reduction._FEWEST_VECTORS", 0)
def test_a_small_basis_is_seldom_checked():
    assert modes_and_checks(rough(space(2, 40), 0.5))[1] < 3


@pytest.mark.fails_without("engines.krylov.reduction.QUICKEST_DENSE", 0)
def test_a_small_problem_needs_no_check():
    assert modes_and_checks(rough(space(2, 12), 1.5))[1] == 0


@pytest.mark.fails_without("engines.krylov.reduction._LARGEST_DENSE", 0)
def test_all_modes_take_over_from_a_basis_that_cannot_grow(monkeypatch):
    monkeypatch.setattr("sfor_fem.engines.krylov.reduction.MOST_VECTORS", 30)
    assert modes_and_checks(rough(space(1, 602), 1.97))[0] == 601


@pytest.mark.fails_without("engines.krylov.pencil._SHIFT_POSITION", 0.0)
def test_a_high_shift_makes_iterative_solves_cheaper():
    options = {"scheme": "exact", "petsc_options": {"ksp_type": "cg", "pc_type": "jacobi"}}
    solution = sf.solve(rough(space(2, 40), 1.5), end=1, save_at=8, **options)
    assert solution.statistics["linear_iterations"] < 2500


@pytest.mark.fails_without("engines.krylov.pencil._SHIFT_SPACING", np.inf)
def test_outputs_over_ten_decades_get_several_shifts():
    times = np.geomspace(1e-10, 1, 6)
    solution = sf.solve(rough(space(1, 3000), 0.8, source=1), end=1, save_at=times, scheme="exact")
    assert solution.statistics["modes"] < 100


def test_an_early_output_beside_a_slow_leak():
    equation = layered(space(1, 660, length=3), 2, 1e-12)
    equation = sf.Equation(equation.F, equation.u, initial_value=lambda x: np.abs(x[0] - 0.4))
    options = {"end": 1e12, "save_at": [0.01, 1e12], "tolerance": 1e-10}
    modal, stepped = (each.at([[0.1], [0.4], [2.5]]) for each in on_modes_and_stepped(equation, **options))
    assert np.abs(modal - stepped).max() < 1e-9


@pytest.mark.fails_without("engines.krylov.checks._energies", lambda engine: np.zeros(engine.size))
def test_gradients_converge_too():
    V = space(1, 700, length=1)
    modal, stepped = on_modes_and_stepped(leaking(V, robin=1), end=0.01, steps=10, scheme="l1")
    assert norm(grad(modal.u - stepped.u), V) < 1e-8 * norm(grad(stepped.u), V)


@pytest.mark.fails_without("engines.krylov.checks._DIED_OUT", 0.0)
def test_a_solution_that_has_died_out_needs_few_modes(monkeypatch):
    monkeypatch.setattr("sfor_fem.engines.krylov.reduction.MOST_VECTORS", 100)
    # The slowest mode holds only rounding, and outlives all the others.
    problem = held(space(1, 2000), 1, initial_value=lambda x: x[0] - np.pi / 2)
    solution = sf.solve(problem, end=33, scheme="exact")
    assert solution.statistics["modes"] < 30
    assert peak(solution.u.x.array) < 1e-12


@pytest.mark.fails_without("engines.krylov.checks._SHARED_ROUNDING", 0.0)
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


@pytest.mark.fails_without("engines.krylov.splitting._SAME", 0.1)
def test_operators_that_differ_only_on_large_cells_are_told_apart():
    V = refined_towards(0.0, 2)
    (x,), _, u, v = symbols(V)
    other = (1 + 1e-2 * x**4) * u.dx(0) * v.dx(0) * dx
    problem = held(V, 1, source=1, lower_terms=[(0.5, 1.0, other)])
    with pytest.raises(sf.InputError, match="not a combination"):
        sf.solve(problem, end=1, steps=4, engine="krylov")


@pytest.mark.fails_without("engines.krylov.reduction._WIDEST_DENSE_SPECTRUM", np.inf)
def test_the_slope_on_the_smallest_cell():
    V = refined_towards(0.0, 3)
    solution = sf.solve(held(V, 1, source=1), end=100, scheme="exact")
    x = abscissae(V)
    assert peak((nodal(solution)[0] - x * (1 - x) / 2) / np.maximum(x, 1e-300)) < 1e-7


@pytest.mark.fails_without("engines.krylov.basis._SLACK_SHARE", np.inf)
@pytest.mark.fails_without("engines.krylov.basis._DEPENDENT_AGAIN", 0.0)
def test_a_basis_from_many_data_stays_orthonormal():
    modal, stepped = on_modes_and_stepped(driven(space(1, 700), 1), end=0.01, steps=12, scheme="l1")
    assert distance(modal, stepped) < 1e-8
    assert modal.statistics["modes"] < 200


@pytest.mark.fails_without("engines.krylov.basis._DEPENDENT", 1e-4)
def test_a_faint_jump_beside_a_mode_is_not_taken_for_rounding():
    problem = held(space(1, 700), 1, initial_value=lambda x: sine(x) + 1e-5 * left_half(x))
    assert distance(*on_modes_and_stepped(problem, end=1e-4, steps=10, scheme="l1")) < 1e-8


def test_the_lanczos_process_spares_most_passes_over_the_basis():
    with calls_of(basis, "products") as calls:
        size, _ = modes_and_checks(rough(space(2, 40), 1.5), save_at=8)
    # Two full passes of Gram-Schmidt and the projection of K would take 1.5 size² products.
    assert sum(len(block) * len(rows) for _, block, rows in calls) < 1.3 * size**2


def test_an_insulated_body_needs_no_more_modes_than_a_held_one():
    V, options = space(1, 700), {"end": 1e3, "save_at": [1e-3, 1e3]}
    insulated, _ = modes_and_checks(sf.Problem(V, 1, initial_value=left_half), **options)
    assert insulated < 1.3 * modes_and_checks(held(V, 1, initial_value=left_half), **options)[0]


def film(width):
    return fem.functionspace(mesh.create_rectangle(COMM, [[0, 0], [1, width]], [310, 1]), ("Lagrange", 1))


@pytest.mark.fails_without("engines.krylov.basis.KrylovBasis._constants", lambda self: self._pencil.conserved)
def test_a_slow_decay_in_a_thin_film():
    solution = sf.solve(leaking(film(1e-2), decay=1e-9), end=1e9, scheme="exact")
    assert peak(solution.u.x.array - np.exp(-1)) < 1e-8
    assert solution.statistics["modes"] < 30


@pytest.mark.fails_without("engines.krylov.checks._SETTLED", np.inf)
def test_two_bases_that_lack_the_slow_modes_of_a_thin_film_do_not_agree():
    problem = sf.Problem(film(1e-4), 1, initial_value=1, bcs=[sf.DirichletBC(0, lambda x: x[0] < 1e-9)])
    solution = sf.solve(problem, end=2, steps=12, scheme="radau", engine="krylov")
    assert peak(solution.u.x.array) == pytest.approx(4 / np.pi * np.exp(-(np.pi**2) / 2), rel=1e-3)


@pytest.mark.fails_without("solvers.petsc_options.TOLERANCE_SHARE", np.inf)
def test_a_tight_tolerance_gets_more_modes():
    problem = held(space(1, 700), 1, initial_value=lambda x: sine(x) + 1e-6 * left_half(x))
    assert distance(*on_modes_and_stepped(problem, end=1, save_at=[1e-7, 1], tolerance=1e-11)) < 1e-11


@pytest.mark.fails_without("solvers.petsc_options._FINEST_ACCURACY", 0.0)
def test_the_tightest_tolerance_does_not_chase_rounding():
    assert modes_and_checks(rough(space(1, 700), 0.5), tolerance=1e-14)[0] < 50


@pytest.mark.fails_without("engines.krylov.reuse._CONTAINED", 1.0)
def test_earlier_modes_are_not_kept_for_other_data():
    def solved(kink, modes=None):
        problem = held(space(1, 700), 1, initial_value=lambda x: np.abs(x[0] - kink))
        settings = checked_settings({"end": 1e-3, "steps": 8, "engine": "krylov"})
        simulation = Simulation(problem, settings, np.array([1e-3]), modes=modes)
        (output,) = simulation.outputs()
        return output.values, simulation.modes

    assert peak(solved(2, modes=solved(1)[1])[0] - solved(2)[0]) < 1e-8


@pytest.mark.fails_without("engines.krylov.pencil.Pencil._change_bound", lambda *_: np.inf)
def test_small_cells_at_a_held_end_cost_no_trial_of_their_rounding():
    with calls_of(slow_rates, "_FalseReaction") as trials:
        modes_and_checks(held(graded_line(700, 2), 1, source=1))
    assert not trials
