"""Real problems from Python: coefficients, boundary conditions, vector fields, scales and kinds of data."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from tests.model.discretised import discretised
from tests.problems import COMM, distance, held, nodal, norm, peak, rough, sine, space, symbols
from tests.references import by_laplace, by_mittag_leffler, caputo_of_power


@pytest.mark.parametrize("formulation", ["v", "z", "shifted"])
@pytest.mark.ranks(2)
def test_varying_coefficient_with_moving_dirichlet_neumann_and_robin(formulation):
    V, alpha = space(2, 3, 2, length=1), 1.5
    (x, y), t, u, v = symbols(V)
    shape, amplitude, kappa = 1 + x * x + x * y, 1 + t + t**2, 1 + x + t * y
    exact = amplitude * shape
    flux = ufl.dot(kappa * ufl.grad(exact), ufl.FacetNormal(V.mesh))
    robin = ufl.conditional(y > 1 - 1e-9, 2, 0)
    source = caputo_of_power(alpha, 2, t) * shape - ufl.div(kappa * ufl.grad(exact))
    problem = sf.Problem(
        V,
        alpha,
        initial_value=shape,
        initial_velocity=shape,
        stiffness=kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + robin * u * v * ufl.ds,
        source=source * v * ufl.dx + (flux + robin * exact) * v * ufl.ds,
        bcs=[sf.DirichletBC(exact, lambda x: x[0] < 1e-9)],
        time=t,
    )
    coarse, fine = (
        norm(sf.solve(problem, end=1, steps=n, formulation=formulation).u - 3 * shape, V) for n in (64, 128)
    )
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert fine < (8e-4 if formulation == "v" else 1.5e-4)


@pytest.mark.parametrize("engine", ["mixed", "condensed", "krylov"])
@pytest.mark.ranks(2)
def test_vector_field_with_own_forms_and_rollers(engine):
    # A pressure wave along x, between rollers: its modulus is λ + 2μ = 4.
    V = space(2, 6, 3, (2,))
    (x, _), _, u, v = symbols(V)
    stress = 2 * ufl.sym(ufl.grad(u)) + 2 * ufl.div(u) * ufl.Identity(2)
    mode = ufl.as_vector([ufl.sin(x), 0])
    problem = sf.Problem(
        V,
        1.7,
        mass=2 * ufl.inner(u, v) * ufl.dx,
        stiffness=ufl.inner(stress, ufl.grad(v)) * ufl.dx,
        initial_velocity=mode,
        bcs=[sf.DirichletBC(0, lambda x, k=k: np.sin(x[k]) < 1e-9, component=k) for k in (0, 1)],
    )
    amplitude = by_laplace(1.7, 2, [1], velocity=1).item()
    assert norm(sf.solve(problem, end=1, steps=48, engine=engine).u - amplitude * mode, V) < 3e-4


@pytest.mark.ranks(2, 3)
def test_moving_value_of_one_component():
    V = space(2, 3, 2, (2,))
    (x, y), t, _, _ = symbols(V)
    bcs = [sf.DirichletBC(t * x, component=0), sf.DirichletBC(lambda x, t: t * x[1], component=1)]
    problem = sf.Problem(V, 1.5, initial_velocity=(x, y), bcs=bcs, time=t)
    assert norm(sf.solve(problem, end=2, steps=8).u - 2 * ufl.as_vector([x, y]), V) < 1e-7


@pytest.mark.parametrize("cell", [mesh.CellType.quadrilateral, mesh.CellType.hexahedron])
@pytest.mark.ranks(2)
def test_tensor_product_cells(cell):
    axes = mesh.cell_dim(cell)
    create = mesh.create_unit_square if axes == 2 else mesh.create_unit_cube
    V = fem.functionspace(create(COMM, *[5] * axes, cell), ("Lagrange", 2))
    mode = np.prod([ufl.sin(np.pi * x) for x in symbols(V)[0]])
    (amplitude,) = by_laplace(1.5, axes * np.pi**2, [0.1], 1)
    assert norm(sf.solve(held(V, 1.5, initial_value=mode), end=0.1, steps=64).u - amplitude * mode, V) < 8e-4


@pytest.mark.ranks(2)
def test_every_kind_of_data_means_the_same():
    V = space(1, 8, 2)
    (x,), t, _, v = symbols(V)
    function = fem.Function(V)
    function.interpolate(lambda x: x[0] ** 2)

    def solved(value, source):
        return sf.solve(held(V, 1.5, initial_value=value, source=source, time=t), end=1, steps=20)

    expected = solved(x**2, t * x**2)
    assert distance(solved(function, t * function * v * ufl.dx), expected) < 1e-11
    assert distance(solved(lambda x: x[0] ** 2, lambda x, t: t * x[0] ** 2), expected) < 1e-11
    assert distance(solved(function, lambda x: t.value * x[0] ** 2), expected) < 1e-11
    assert distance(solved(2, 3), solved(fem.Constant(V.mesh, 2.0), lambda x: 3 + 0 * x[0])) < 1e-11


@pytest.mark.ranks(2, 3)
def test_dolfinx_conditions_work_as_they_are():
    V = space(2, 6)
    dofs = fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9)
    native, ours = fem.dirichletbc(0.5, dofs, V), sf.DirichletBC(0.5, lambda x: x[0] < 1e-9)
    first, second = (
        sf.solve(sf.Problem(V, 1.5, source=1, bcs=[bc]), end=1, steps=9) for bc in (native, ours)
    )
    assert distance(first, second) < 1e-12
    assert peak(first.u.x.array[dofs] - 0.5) < 1e-14


def test_a_dolfinx_condition_may_hold_the_time_itself():
    V = space()
    t, ends = symbols(V)[1], fem.locate_dofs_geometrical(V, lambda x: np.sin(x[0]) < 1e-9)
    problem = sf.Problem(V, 1, source=1, bcs=[fem.dirichletbc(t, ends, V)], time=t)
    assert peak(sf.solve(problem, end=2, steps=4).u.x.array - 2) < 1e-10


@pytest.mark.parametrize("formulation", ["v", "z", "shifted"])
@pytest.mark.ranks(2)
def test_data_that_disagree_with_the_boundary_values(formulation):
    V = space(1, 64, 2)
    (x,), _, _, _ = symbols(V)
    odd = np.arange(1, 30, 2)
    amplitudes = 4 / (odd * np.pi) * by_mittag_leffler(1.3, odd**2, [1], value=1, velocity=1)[0]
    series = sum(amplitude * ufl.sin(k * x) for k, amplitude in zip(odd, amplitudes, strict=True))
    solution = sf.solve(
        held(V, 1.3, initial_value=1, initial_velocity=1), end=1, steps=400, formulation=formulation
    )
    assert norm(solution.u - series, V) < 8e-5


@pytest.mark.parametrize("engine", ["mixed", "condensed", "krylov"])
@pytest.mark.ranks(2)
def test_result_does_not_depend_on_the_units(engine):
    def solved(length, time, size):
        V = space(2, 40, length=length)
        (x, _), _, u, v = symbols(V)
        length, kappa, size = (fem.Constant(V.mesh, value) for value in (length, length**2 / time**1.5, size))
        stiffness = kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        problem = held(V, 1.5, initial_value=size * ufl.sin(x / length), stiffness=stiffness)
        return norm(sf.solve(problem, end=time, steps=5, engine=engine).u / (size * length), V)

    assert solved(1e-6, 1e-9, 1e-20) == pytest.approx(solved(1.0, 1.0, 1.0), rel=1e-8)


@pytest.mark.ranks(2)
def test_solution_holds_each_saved_time():
    solution = sf.solve(held(space(), 1.5, initial_value=sine), end=2, steps=16, save_at=[1, 0, 1])
    assert (solution.times.tolist(), solution.t, solution.steps) == ([0, 1], 2, 16)
    assert peak(nodal(solution)[0]) == pytest.approx(1)
    assert sf.solve(rough(space(), 1.5), end=2, steps=16, save_at=4).times.tolist() == [0.5, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("alpha", "data", "message"),
    [
        (2.5, {}, r"alpha: the order must lie in \(0, 2\]"),
        (float("nan"), {}, "alpha: expected a finite number"),
        (1, {"initial_velocity": 1}, "initial_velocity: .* takes an initial value only"),
        (2, {"singular_source": 1}, "singular_source: .* cannot be integrated"),
        (1.5, {"lower_terms": [(1.5, 1)]}, r"lower_terms\[0\].order: must lie between 0 and alpha"),
        (1.5, {"lower_terms": [{"order": 1, "coeficient": 1}]}, "did you mean 'coefficient'"),
        (1.5, {"laplacian_power": 1.5}, "laplacian_power"),
        (1.5, {"stiffness": 1}, "stiffness: expected a bilinear"),
        (1.5, {"initial_value": "x"}, "initial_value: expected numbers"),
        (1.5, {"initial_value": lambda x: np.where(x[0] > 3, np.nan, 0)}, "initial_value: .* not finite"),
        (1.5, {"source": lambda x, t: np.where(t > 0.5, np.inf, x[0])}, "source: .* not finite at t = "),
        (1.5, {"bcs": [sf.DirichletBC(0, lambda x: x[0] > 9)]}, "selects no boundary node"),
        (1.5, {"bcs": [sf.DirichletBC(0, [10**6])]}, r"bcs\[0\]: expected facets of the mesh"),
        (1.5, {"bcs": [sf.DirichletBC(0, "left")]}, r"bcs\[0\]: expected facets of the mesh"),
    ],
)
@pytest.mark.ranks(2)
def test_bad_problem_names_its_key(alpha, data, message):
    with pytest.raises(sf.InputError, match=message):
        sf.solve(sf.Problem(space(), alpha, **data), end=1, steps=8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": 1}, "steps: give a number of steps, or a tolerance"),
        ({"end": 1, "steps": 4, "tolerance": 0.1}, "not both"),
        ({"end": -1, "steps": 4}, "end: must be positive"),
        ({"end": 1, "steps": 2.5}, "steps: expected a whole number"),
        ({"end": 1, "steps": 10**9}, "past the limit of 10,000,000"),
        ({"end": 1, "steps": 4, "scheme": "alikanov"}, "did you mean 'alikhanov'"),
        ({"end": 1, "steps": 4, "grading": 0.5}, "grading: r must be at least 1"),
        ({"end": 1, "steps": 4, "save_at": [2]}, "save_at: t = 2 is past the end"),
        ({"grid": [0, 1, 1]}, "grid: the times must increase"),
    ],
)
@pytest.mark.ranks(2)
def test_bad_option_names_its_key(options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.solve(rough(space(), 1.5), **options)


@pytest.mark.fails_without("spatial.loads._ROUNDING", 0.0, case="auto")
@pytest.mark.parametrize("engine", ["auto", "mixed"])
@pytest.mark.ranks(2)
def test_source_may_be_singular_only_if_it_can_be_integrated(engine):
    V = space()
    t = symbols(V)[1]
    solution = sf.solve(sf.Problem(V, 1, source=t**-0.5, time=t), end=1, steps=200, grading=4, engine=engine)
    assert peak(solution.u.x.array - 2) < 1e-3
    (x,) = ufl.SpatialCoordinate(V.mesh)
    for source in (1 + 1 / t, ufl.exp(x * t) / t, 1 / (t + t * x) ** 1.5):
        with pytest.raises(sf.InputError, match=r"source: .* cannot be integrated"):
            sf.solve(sf.Problem(V, 1, source=source, time=t), end=1, steps=8, engine=engine)


@pytest.mark.filterwarnings("ignore:steps")
def test_source_that_only_looks_like_one_over_t_is_taken():
    V = space()
    (x,), t, _, _ = symbols(V)
    for source in ((ufl.exp(x * t) - 1) / t, ufl.exp(-((x - 0.5) ** 2) / t) / t, ufl.exp(x * t) / t**0.9):
        assert peak(sf.solve(sf.Problem(V, 1, source=source, time=t), end=1, steps=2).u.x.array) > 0.1


@pytest.mark.ranks(2)
def test_history_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("sfor_fem.limits.machine_memory", lambda: 2**30)
    with pytest.raises(sf.InputError, match=r"GiB of memory.*use history = 'compressed'"):
        sf.solve(rough(space(1, 4000), 1.5), end=1, steps=10**5, engine="condensed", history="direct")


@pytest.mark.fails_without("spatial.loads._EARLY", 1e-3)
@pytest.mark.filterwarnings("ignore:steps")
def test_a_short_pulse_at_the_start_is_not_taken_for_one_over_t():
    V = space()
    t = symbols(V)[1]
    problem = sf.Problem(V, 1, source=1e6 * ufl.exp(-1e6 * t), time=t)
    assert peak(sf.solve(problem, end=1, tolerance=1e-6).u.x.array - 1) < 1e-5


@pytest.mark.fails_without("spatial.discretising._BYTES_PER_ENTRY", 0)
def test_matrices_past_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("sfor_fem.limits.machine_memory", lambda: 2**20)
    with pytest.raises(sf.InputError, match=r"V: the matrices .* a coarser mesh"):
        discretised(sf.Problem(space(1, 200_000, 5), 1))


@pytest.mark.fails_without("model.formulations._STEEPEST_SUBDIFFUSION_GRADING", np.inf)
def test_a_very_low_order_keeps_its_late_steps_short():
    solution = sf.solve(held(space(1, 8, 4), 0.05, initial_value=sine), end=1, steps=32, scheme="alikhanov")
    (amplitude,) = by_mittag_leffler(0.05, [1], [1], value=1)[0]
    assert peak(solution.u.x.array) == pytest.approx(amplitude, abs=1e-5)


@pytest.mark.fails_without("spatial.projection._TOLERANCE", 1e-6)
def test_initial_data_are_projected_to_rounding_on_a_large_mesh():
    V = space(2, 40)
    (x, y), _, _, _ = symbols(V)
    start = sf.solve(sf.Problem(V, 1, initial_value=x + 2 * y), end=1, steps=1, save_at=[0]).saved[0]
    assert peak(start.x.array - V.tabulate_dof_coordinates() @ [1, 2, 0]) < 1e-10
