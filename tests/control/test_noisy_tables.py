"""Tables of many noisy rows: few steps, and the tolerance against the exact response to every row."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from scipy.special import erfcx

import sfor_fem as sf
from sfor_fem.control.radau import noisy_tables
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from sfor_fem.formulas.tables import table_function
from sfor_fem.restart.checkpoints import Checkpoints

from ..problems import COMM

CELLS = 6
NODES = np.linspace(0, 1, CELLS + 1)
NEIGHBOURS = np.eye(CELLS + 1, k=1) + np.eye(CELLS + 1, k=-1)
STIFFNESS = CELLS * (np.diag(NEIGHBOURS.sum(axis=1)) - NEIGHBOURS)
MASS = (2 * np.diag(NEIGHBOURS.sum(axis=1)) + NEIGHBOURS) / (6 * CELLS)
RATES, MODES = scipy.linalg.eigh(STIFFNESS[1:-1, 1:-1], MASS[1:-1, 1:-1])
OUTPUTS = np.array([0.123456, 0.5, 1.0])


@pytest.fixture(scope="module")
def space():
    V = fem.functionspace(mesh.create_unit_interval(COMM, CELLS), ("Lagrange", 1))
    return V, fem.Constant(V.mesh, 0.0)


def signal(rows, noise=0.02):
    """A wave with a jump, a spike three rows wide, and noise, at uneven times."""
    random = np.random.default_rng(rows)
    times = np.linspace(0, 1, rows) + np.pad(random.uniform(-0.3, 0.3, rows - 2), 1) / rows
    values = 2 + np.sin(5 * times) + (times > 0.4) + random.normal(0, noise, rows)
    values[rows // 3 : rows // 3 + 3] += 20
    return times, values


def step_response(order, t):
    """That of D^order q + rate q = 1 for each rate, and its integral."""
    t = np.maximum(t, 0)[:, None]
    if order == 2:
        omega = np.sqrt(RATES)
        return (1 - np.cos(omega * t)) / RATES, (t - np.sin(omega * t) / omega) / RATES
    rise = 1 - erfcx(RATES * np.sqrt(t))
    return rise / RATES, (t - 2 * np.sqrt(t / np.pi) / RATES + rise / RATES**2) / RATES


def convolved(order, times, values, time, linear):
    steps, ramps = step_response(order, time - times)
    each = -np.diff(ramps, axis=0) / np.diff(times)[:, None] if linear else steps[1:]
    return values[0] * steps[0] + np.diff(values) @ each


def exact(order, role, times, values, linear):
    fields = np.zeros((len(OUTPUTS), CELLS + 1))
    for field, time in zip(fields, OUTPUTS, strict=True):
        modes = convolved(order, times, values, time, linear)
        if role == "source":
            field[1:-1] = MODES @ (modes * (MODES.T @ MASS[1:-1].sum(axis=1)))
        else:
            field[0] = np.interp(time, times, values) if linear else values[np.searchsorted(times, time) - 1]
            inertia, strain = MODES.T @ MASS[1:-1, 0], MODES.T @ STIFFNESS[1:-1, 0]
            field[1:-1] = MODES @ (modes * (RATES * inertia - strain) - field[0] * inertia)
    return fields


def driven(space, order, role, data):
    V, t = space
    if role == "source":
        return sf.Problem(V, order, source=data, bcs=[sf.DirichletBC(0)], time=t)
    return sf.Problem(V, order, bcs=[sf.DirichletBC(0), sf.DirichletBC(data, lambda x: x[0] < 1e-9)], time=t)


def relative_error(found, wanted):
    error, size = (np.sqrt(((rows @ MASS) * rows).sum(axis=1)).max() for rows in (found - wanted, wanted))
    return error / size


@pytest.mark.fails_without("control.radau.noisy_tables._SHARE", 1e9, case="2-dirichlet-5000")
@pytest.mark.fails_without("control.radau.noisy_tables._SHORTENING", 0.1, case="2-dirichlet-5000")
@pytest.mark.fails_without("control.radau.noisy_tables._NOISY_SHARE", 100, case="0.5-dirichlet-5000")
@pytest.mark.fails_without("control.radau.noisy_tables._FORGIVEN", 0, case="0.5-dirichlet-5000")
@pytest.mark.fails_without("control.radau.noisy_tables._FEW_ROWS", 0, case="0.5-source-300")
@pytest.mark.parametrize(
    ("order", "role", "rows", "linear", "options"),
    [
        (0.5, "source", 100_000, True, {"tolerance": 1e-7}),
        (0.5, "dirichlet", 100_000, True, {"tolerance": 1e-6}),
        (0.5, "dirichlet", 5_000, False, {"tolerance": 1e-4, "engine": "condensed"}),
        (2, "dirichlet", 5_000, True, {"tolerance": 1e-6}),
        (0.5, "source", 300, False, {"tolerance": 1e-8, "engine": "condensed"}),
    ],
)
def test_the_tolerance_holds_in_few_steps(space, order, role, rows, linear, options):
    times, values = signal(rows)
    table = table_function("f", times, values, linear=linear)
    solution = sf.solve(driven(space, order, role, table(space[1])), end=1, save_at=OUTPUTS, **options)
    wanted = exact(order, role, times, values, linear)
    assert relative_error(solution.at(NODES), wanted) < options["tolerance"]
    assert solution.statistics["total_steps"] < (140 if order == 2 else 250)


def test_a_burst_without_a_mean_just_before_an_output_is_felt(space):
    times = np.linspace(0, 1, 20_001)
    values = times + 20 * np.sin(np.pi / 2 * np.arange(len(times))) * np.exp(-(((times - 0.5) / 0.002) ** 2))
    table = table_function("f", times, values, linear=True)
    solution = sf.solve(driven(space, 0.5, "source", table(space[1])), end=1, save_at=OUTPUTS, tolerance=1e-2)
    assert relative_error(solution.at(NODES), exact(0.5, "source", times, values, True)) < 1e-2


@pytest.mark.ranks(2)
def test_a_clipped_signal_is_integrated_between_its_rows(space):
    V, t = space
    times, values = np.linspace(0, 1, 301), np.random.default_rng(0).normal(size=301)
    source = ufl.max_value(table_function("f", times, values, linear=True)(t), 0)
    solution = sf.solve(sf.Problem(V, 1, source=source, time=t), end=1, steps=2, scheme="radau")
    low, high = np.sort([values[:-1], values[1:]], axis=0)
    areas = (np.maximum(high, 0) ** 2 - np.maximum(low, 0) ** 2) / (2 * (high - low))
    assert solution.at([0.5]) == pytest.approx(areas.mean(), rel=1e-10)


@pytest.mark.fails_without("control.radau.noisy_tables._SQUARE_SHARE", 1e9)
def test_noise_that_acts_through_its_square_is_followed(space, monkeypatch):
    """u follows 1/k, whose mean is not 1 over the mean of k, and w adds it up."""
    monkeypatch.setattr(noisy_tables, "_MANY_STEPS", 50)
    domain, t = space[0].mesh, space[1]
    times, values = np.linspace(0, 1, 301), 1 + 0.1 * np.random.default_rng(0).normal(size=301)
    k = table_function("k", times, values, linear=False)(t)
    both = fem.Function(fem.functionspace(domain, ("DG", 0, (2,))))
    (u, w), (v, z) = ufl.split(both), ufl.TestFunctions(both.function_space)
    equation = sf.Equation(((k * u - 1) * v + (sf.Dt(w) - u) * z) * ufl.dx, both, time=t)
    with pytest.warns(UserWarning, match="the table 'k' acts through its square"):
        solution = sf.solve(equation, end=1, tolerance=1e-3)
    assert solution.at([0.5])[0, 0, 1] == pytest.approx(np.mean(1 / values[:-1]), rel=1e-3)


@pytest.mark.fails_without("control.rough_data._NOTICEABLE", 1e9)
def test_schemes_that_sample_the_noise_follow_its_rows_or_say_why_not(space):
    times, values = signal(400)
    problem = driven(space, 0.5, "dirichlet", table_function("f", times, values, linear=True)(space[1]))
    solution = sf.solve(problem, end=1, save_at=OUTPUTS, tolerance=2e-3, scheme="alikhanov")
    assert relative_error(solution.at(NODES), exact(0.5, "dirichlet", times, values, True)) < 2e-3
    problem = driven(space, 0.5, "source", table_function("f", *signal(30_000), linear=True)(space[1]))
    with pytest.raises(sf.InputError, match="noisy rows of the table 'f'; use 'radau'"):
        sf.solve(problem, end=1, tolerance=1e-4, scheme="l1")
    with pytest.warns(UserWarning, match="does not resolve the data"):
        sf.solve(problem, end=1, steps=100)


def test_a_checkpoint_knows_every_row(space, shared_folder):
    def stepper(change):
        times = np.linspace(0, 1, 50_000)
        values = np.exp(times) + change * (times == times[40_001])
        problem = driven(space, 0.5, "source", table_function("f", times, values, linear=True)(space[1]))
        return sf.Stepper(problem, end=1, steps=8, checkpoint=shared_folder / "run.zip", resume=True)

    stepper(0.0).save_checkpoint(shared_folder / "run.zip")
    stepper(0.0)
    with pytest.raises(sf.InputError, match="differs in: tables"):
        stepper(1e-11)


def test_a_run_resumes_among_noisy_rows(space, shared_folder):
    problem = driven(space, 0.5, "dirichlet", table_function("f", *signal(5_000), linear=True)(space[1]))
    settings = checked_settings({"end": 1, "tolerance": 1e-3, "engine": "condensed"})
    whole, resumed = (Simulation(problem, settings, OUTPUTS) for _ in range(2))

    def save(progress):
        if progress.step == 20:
            Checkpoints(whole).save(shared_folder / "run.zip")

    wanted = [output.values for output in whole.outputs(save)]
    Checkpoints(resumed).load(shared_folder / "run.zip")
    steps = []
    found = [output.values for output in resumed.outputs(lambda progress: steps.append(progress.step))]
    assert steps[0] == 20
    np.testing.assert_allclose(found, wanted, rtol=1e-10)
