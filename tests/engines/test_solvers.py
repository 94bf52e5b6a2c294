"""The linear solvers, each rule on a problem that needs it."""

import numpy as np
import pytest
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem.solvers.complex_systems import ComplexSolver
from sfor_fem.solvers.linear import LinearSolver
from sfor_fem.solvers.methods import Structure
from sfor_fem.solvers.systems import SystemSolver
from sfor_fem.spatial.operators import FormPiece
from tests.engines.counting import calls_of
from tests.engines.test_slow_rates import unknown
from tests.problems import distance, peak, rough, sine, space, symbols


def heat_solver(dimension=2, cells=128, **options):
    V = space(dimension, cells)
    _, _, u, v = symbols(V)
    pieces = [FormPiece(form * dx) for form in (u * v, inner(grad(u), grad(v)))]
    matrices, none = [piece.matrix for piece in pieces], np.empty(0, np.int32)
    rhs = np.random.default_rng(V.mesh.comm.rank).random(V.dofmap.index_map.size_local)
    return SystemSolver(matrices, none, dimension, Structure.SYMMETRIC, {}, **options), pieces, rhs


def iterations_at(solver, rhs, mass_weight, turn=1.0):
    """Those of the last of a few solves with `turn * mass_weight * M + K`, and its solution."""
    complex_solver = ComplexSolver(solver)
    for _ in range(8):
        before, weights = solver.ladder.iterations, np.array([mass_weight, 1.0])
        if turn == 1:
            solver.set_weights(weights, mass_weight)
            solution = solver.solve(rhs)
        else:
            complex_solver.set_weights(np.array([[turn * mass_weight, 1.0]]), weights, mass_weight)
            (solution,) = complex_solver.solve(rhs[None] + 0j, 1e-11)
    return solver.ladder.iterations - before, solution


def stepped(problem, **options):
    """The linear iterations of a run, and how many preconditioners it built."""
    with calls_of(LinearSolver, "_renew") as renewals:
        solution = sf.solve(problem, engine="condensed", **{"end": 1, **options})
    return solution.statistics["linear_iterations"], len(renewals)


@pytest.mark.ranks(2)
@pytest.mark.fails_without("solvers.linear._DRIFT", np.inf, case="real")
@pytest.mark.fails_without("solvers.linear._TYPICAL_DIGITS", 0, case="complex")
@pytest.mark.fails_without("solvers.gmres._MOST_ITERATIONS", 5, case="complex")
@pytest.mark.fails_without("solvers.methods._INCOMPLETE_PATIENCE", {2: np.inf}, case="real")
@pytest.mark.parametrize("turn", [1.0, np.exp(1j)], ids=["real", "complex"])
def test_one_ladder_climbs_renews_and_comes_down(turn):
    solver, (mass, stiffness), rhs = heat_solver()
    # Jacobi would need hundreds of iterations on the long steps, and a stale factor dozens.
    for weight, least, most in [(1e6, 8, 30), (3.0, 1, 16), (0.03, 1, 16), (1e5, 3, 30), (1e7, 18, 30)]:
        count, solution = iterations_at(solver, rhs, weight, turn)
        assert least <= count <= most
        images = [piece @ solution.real + 1j * (piece @ solution.imag) for piece in (mass, stiffness)]
        assert peak(turn * weight * images[0] + images[1] - rhs) < 1e-7


def test_a_matrix_in_tiny_units_keeps_its_first_factor():
    solver, (mass, _), rhs = heat_solver(1, 16)
    solver.set_weights(np.array([1e-20, 0.0]))
    assert peak(1e-20 * (mass @ solver.solve(rhs)) - rhs) < 1e-13
    assert solver.ladder._rung == 0


@pytest.mark.fails_without("solvers.linear._OVERRATED_GUESS", np.inf)
def test_a_guess_that_is_far_too_large_costs_no_digits():
    solver, (mass, _), rhs = heat_solver(cells=48)
    solver.set_weights(np.array([1.0, 0.0]))
    assert peak(mass @ solver.solve(rhs, guess=1e10 * rhs) - rhs) < 1e-9


@pytest.mark.fails_without("solvers.methods._LARGEST_NATIVE", 0)
def test_many_solves_in_a_plane_avoid_the_slow_substitutions_of_mumps():
    solver, _, rhs = heat_solver(cells=48, many_solves=True)
    solver.set_weights(np.ones(2))
    solver.solve(rhs)
    assert solver.ladder._ksp.getPC().getFactorSolverType() == "petsc"


@pytest.mark.fails_without("solvers.methods._FACTORED_PER_ENTRY", 0)
def test_many_solves_in_a_solid_share_one_factor():
    solver, _, rhs = heat_solver(3, 12, many_solves=True)
    assert iterations_at(solver, rhs, 1.0)[0] == 1


@pytest.mark.fails_without("solvers.methods._SMALL", 0)
def test_a_small_plane_takes_one_solve_a_step():
    assert stepped(rough(space(2, 12), 0.5), steps=10)[0] <= 10


@pytest.mark.fails_without("solvers.methods._JACOBI_PATIENCE", np.inf)
def test_jacobi_is_left_as_the_steps_get_stiff():
    assert stepped(rough(space(2, 48), 0.5), end=100, steps=20)[0] < 1000


@pytest.mark.fails_without("solvers.linear._SETUP_COST", 0)
def test_a_preconditioner_serves_many_steps():
    assert stepped(rough(space(2, 48), 0.5), end=100, steps=60)[1] < 20


@pytest.mark.fails_without("solvers.linear._AVERAGED_SOLVES", 1)
def test_a_slow_first_solve_does_not_end_the_use_of_jacobi():
    with calls_of(LinearSolver, "_use") as choices:
        stepped(rough(space(3, 6, 2), 0.8), end=0.01, steps=20)
    assert {rung for _, rung in choices[-2:]} == {0}


@pytest.mark.fails_without("solvers.predictor._DEPTH", 1)
def test_earlier_steps_give_a_good_guess():
    assert stepped(rough(space(2, 48), 1.5), steps=100)[0] < 1100


@pytest.mark.fails_without("solvers.methods._DENSE_ROW", np.inf)
def test_a_dense_factor_serves_many_steps():
    u, v = unknown(space(1, 80, 4))
    F = (sf.Dt(u) - sf.riesz(u, 1.5)) * v * dx
    assert stepped(sf.Equation(F, u, bcs=[sf.DirichletBC(0)], initial_value=sine), steps=40)[1] < 20


@pytest.mark.fails_without("solvers.banded._MOST_WORK", 0, case="plane")
@pytest.mark.fails_without("solvers.banded._NARROW", 0, case="line")
@pytest.mark.parametrize("mesh", [(2, 12, 1, (2,)), (1, 2500, 1, (8,))], ids=["plane", "line"])
def test_the_stages_of_a_narrow_system_need_no_iterations(mesh):
    w, test = unknown(space(*mesh))
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) - test[0]) * dx
    assert stepped(sf.Equation(F, w), scheme="radau", steps=1)[0] == 0


@pytest.mark.parametrize("scheme", ["alikhanov", "radau"])
def test_petsc_options_replace_the_solver(scheme):
    problem, options = rough(space(2, 8), 1.5), {"end": 1, "steps": 10, "scheme": scheme}
    chosen = sf.solve(problem, petsc_options={"ksp_type": "cg", "pc_type": "jacobi"}, **options)
    assert chosen.statistics["linear_iterations"] > 50
    assert distance(chosen, sf.solve(problem, **options)) < 1e-8
    with pytest.warns(UserWarning, match="did not use ksp_rtoll"):
        sf.solve(problem, petsc_options={"ksp_rtoll": 1e-3}, **options)
    with pytest.raises(sf.InputError, match=r"petsc_options: .*nonsense"):
        sf.solve(problem, petsc_options={"pc_type": "nonsense"}, **options)


@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}, {"ksp_type": "preonly", "pc_type": "jacobi"}],
)
def test_unconverged_linear_solve_raises(options):
    with pytest.raises(sf.SolveError, match=r"step 1 of 10 failed.*diverged"):
        sf.solve(rough(space(2, 8), 1.5), end=1, steps=10, petsc_options=options)
