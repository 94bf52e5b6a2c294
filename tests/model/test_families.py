"""Equations beyond the paper: each one's rate against an independent answer, and a long stiff run."""

import numpy as np
import pytest
import ufl

import sfor_fem as sf
from tests.problems import (
    abscissae,
    distance,
    hat,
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
from tests.references import (
    by_laplace,
    caputo_of_power,
    fitted_order,
    linear_element_eigenvalue,
    semidiscrete,
)

STEPS = [1024, 2048, 4096]
TIMES = [0.1, 0.45, 1.0]
LOWER_TERMS = {
    "telegraph": (2, [(1, 0.7, "mass")]),
    "bagley-torvik": (2, [(1.5, 0.5, "mass")]),
    "power-law loss": (2, [(0.5, 0.1, "stiffness")]),
    "kelvin-voigt": (1.6, [(0.7, 0.3, "stiffness")]),
    "three terms": (1.8, [(1.3, 0.5, "mass"), (0.4, 2.0, "mass"), (1.1, 0.2, "stiffness")]),
    "subdiffusion": (0.7, [(0.3, 1.0, "mass")]),
}


def errors_of(problem, exact, times=TIMES, **options):
    return [peak(nodal(sf.solve(problem, end=1, steps=n, save_at=times, **options)) - exact) for n in STEPS]


@pytest.mark.parametrize(
    ("alpha", "scheme", "order", "error"),
    [
        (0.1, "alikhanov", 2, 6e-9),
        (0.5, "alikhanov", 2, 2e-8),
        (0.9, "alikhanov", 2, 3e-8),
        (1, "alikhanov", 2, 3e-8),
        (2, "alikhanov", 2, 1e-7),
        (0.5, "l1", 1.5, 3e-6),
        (1, "l1", 1, 2e-4),
    ],
)
def test_orders_outside_the_paper(alpha, scheme, order, error):
    V = space(1, 6)
    exact = semidiscrete(
        alpha, 6, TIMES, abscissae(V), value=hat, **({"velocity": left_half} if alpha > 1 else {})
    )
    errors = errors_of(rough(V, alpha), exact, scheme=scheme)
    assert fitted_order(STEPS, errors) == pytest.approx(order, abs=0.1)
    assert errors[-1] < error


@pytest.mark.parametrize(
    ("name", "formulation", "error"),
    [
        ("telegraph", "z", 7e-9),
        ("bagley-torvik", "z", 5e-9),
        ("power-law loss", "z", 1e-8),
        ("kelvin-voigt", "z", 6e-8),
        ("three terms", "z", 1.3e-7),
        ("three terms", "v", 1e-6),
        ("subdiffusion", "z", 6e-9),
    ],
)
def test_lower_terms_keep_second_order(name, formulation, error):
    (alpha, terms), V, eigenvalue = LOWER_TERMS[name], space(), linear_element_eigenvalue(1, 16)
    lower = [(order, c * (eigenvalue if operator == "stiffness" else 1)) for order, c, operator in terms]
    velocity, singular = 0.5 * (alpha > 1), 0.3 * (1 < alpha < 2)
    amplitudes = by_laplace(alpha, eigenvalue, TIMES, 1, velocity, singular, lower=lower)
    problem = held(
        V,
        alpha,
        initial_value=sine,
        initial_velocity=velocity and (lambda x: velocity * sine(x)),
        singular_source=singular and (lambda x: singular * sine(x)),
        lower_terms=[sf.LowerTerm(*term) for term in terms],
    )
    errors = errors_of(problem, np.outer(amplitudes, np.sin(abscissae(V))), formulation=formulation)
    assert fitted_order(STEPS, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < error


def test_lower_term_close_to_alpha_is_tame_on_a_coarse_steep_grid():
    V, lower = space(), [(1.9, 3.0), (1, 1.0)]
    problem = held(V, 1.95, initial_value=sine, singular_source=sine, lower_terms=lower)
    (amplitude,) = by_laplace(1.95, linear_element_eigenvalue(1, 16), [1], 1, singular=1, lower=lower)
    steps = [64, 128, 256]
    errors = [
        peak(sf.solve(problem, end=1, steps=n).u.x.array - amplitude * np.sin(abscissae(V))) for n in steps
    ]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 0.04


@pytest.mark.parametrize(
    ("alpha", "nonlinear", "error"),
    [(0.6, lambda u: u - u**3, 5e-5), (1.5, lambda u: -u * u.dx(0), 3e-4), (2, lambda u: -(u**3), 9e-5)],
    ids=["allen-cahn", "burgers", "klein-gordon"],
)
def test_newton_keeps_second_order(alpha, nonlinear, error):
    V = space(1, 8, 2, length=1)
    (x,), t, _, _ = symbols(V)
    shape, powers = 4 * x * (1 - x), (0, alpha, alpha + 1)
    amplitude = sum(t**power for power in powers)
    source = (
        sum(caputo_of_power(alpha, p, t) for p in powers) * shape
        + 8 * amplitude
        - nonlinear(amplitude * shape)
    )
    problem = held(V, alpha, initial_value=shape, source=source, nonlinear=nonlinear, time=t)
    steps = [32, 64, 128]
    errors = [norm(sf.solve(problem, end=1, steps=n).u - 3 * shape, V) for n in steps]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < error


@pytest.mark.parametrize("engine", ["condensed", "mixed"])
def test_blow_up_reports_its_time_and_keeps_the_outputs(engine):
    # u' = u², so u = 1 / (1 − t).
    problem = sf.Problem(space(), 1, initial_value=1, nonlinear=lambda u: u**2)
    with pytest.raises(sf.SolveError, match="failed at t = ") as failure:
        sf.solve(problem, end=2, steps=300, grading=1, save_at=[0.25, 0.5, 1.5], engine=engine)
    assert failure.value.time == pytest.approx(1, abs=0.02)
    assert failure.value.solution.times.tolist() == [0.25, 0.5]
    assert peak(nodal(failure.value.solution) - [[4 / 3], [2]]) < 1e-3


@pytest.mark.parametrize(("cells", "power", "error"), [(6, 0.6, 8e-8), (2000, 0.3, 8e-8)])
def test_fractional_laplacian_keeps_second_order(cells, power, error):
    V = space(1, cells)
    exact = semidiscrete(1.3, cells, TIMES, abscissae(V), power, value=hat, velocity=left_half)
    errors = errors_of(rough(V, 1.3, laplacian_power=power), exact)
    assert fitted_order(STEPS, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < error


def test_fractional_laplacian_in_the_plane():
    V = space(2, 20, 2)
    x, y = symbols(V)[0]
    modes = {2: ufl.sin(x) * ufl.sin(y), 5: ufl.sin(2 * x) * ufl.sin(y)}
    solution = sf.solve(
        held(V, 0.8, initial_value=sum(modes.values()), laplacian_power=0.5), end=1, steps=256
    )
    exact = sum(by_laplace(0.8, eigenvalue**0.5, [1], 1)[0] * mode for eigenvalue, mode in modes.items())
    assert solution.statistics["modes"] < 200
    assert norm(solution.u - exact, V) < 1e-4


@pytest.mark.parametrize(
    ("alpha", "engine", "error"), [(0.5, "krylov", 4e-8), (1.5, "condensed", 5e-8), (2, "auto", 4e-9)]
)
def test_breaks_keep_second_order(alpha, engine, error):
    V, times = space(1, 6), np.array([0.3, 0.4, 0.45, 1.0])
    _, t, _, _ = symbols(V)
    shape = sf.solve(held(V, 1, initial_value=sine), end=1, steps=1, save_at=[0]).saved[0]
    problem = held(V, alpha, source=ufl.conditional(t < 0.4, 1, 0) * shape, time=t)
    on, off = (semidiscrete(alpha, 6, since, abscissae(V), load=sine) for since in (times, times - 0.4))
    errors = errors_of(problem, on - off, times, breaks=[0.4], engine=engine)
    assert fitted_order(STEPS, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < error
    with pytest.warns(UserWarning, match=r"the data jump at t = 0\.4;"):
        sf.solve(problem, end=1, steps=8)


@pytest.mark.parametrize(("alpha", "order"), [(1.9, 1), (2, 1.4)])
def test_high_lower_term_takes_a_ramp_on_the_boundary_but_no_jump(alpha, order):
    V = space()
    t = symbols(V)[1]

    def solved(value, steps):
        problem = sf.Problem(
            V, alpha, bcs=[sf.DirichletBC(value)], lower_terms=[(order, 0.2, "stiffness")], time=t
        )
        return sf.solve(problem, end=1, steps=steps, breaks=[0.5], scheme="alikhanov")

    ramp = ufl.max_value(t - 0.5, 0)
    coarse, middle, fine = (solved(ramp, steps) for steps in (256, 1024, 4096))
    assert distance(middle, fine) < distance(coarse, fine) / 3 < 1e-3
    with pytest.raises(sf.InputError, match=r"lower_terms\[0\]: the Dirichlet values jump .* at t = 0.5"):
        solved(ufl.conditional(t > 0.5, 1, 0), 8)


@pytest.mark.parametrize(
    ("alpha", "data"),
    [
        *((alpha, {}) for alpha in (0.1, 0.5, 1, 1.5, 1.99, 2)),
        *((alpha, {"lower_terms": terms}) for alpha, terms in LOWER_TERMS.values()),
        (1.7, {"nonlinear": lambda u: -ufl.sin(u)}),
        (0.6, {"nonlinear": lambda u: u - u**3}),
        (1.5, {"laplacian_power": 0.5}),
    ],
)
def test_long_stiff_run_stays_bounded(alpha, data):
    V = space(1, 4000)
    solution = sf.solve(rough(V, alpha, **data), end=100, steps=300, save_at=100, breaks=[40])
    # The energy at the start bounds u by about 2.5.
    assert peak(nodal(solution)) < 2.5
    if alpha < 1.9 or data:
        assert peak(solution.u.x.array) < 0.5 * np.pi / 2


@pytest.mark.parametrize(
    ("alpha", "data", "engine"),
    [(alpha, {"lower_terms": terms}, "krylov") for alpha, terms in LOWER_TERMS.values()]
    + [(0.5, {}, "krylov"), (1.5, {"nonlinear": ufl.sin}, "condensed")],
)
def test_linear_families_take_the_krylov_engine(alpha, data, engine):
    assert sf.solve(rough(space(), alpha, **data), end=1, steps=64).engine == engine
