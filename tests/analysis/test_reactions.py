"""Boundary fluxes, against closed forms, the Laplace transform, and the totals that they must balance."""

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem import Dt
from sfor_fem.analysis.reactions import Reactions
from sfor_fem.compiling import compiled_form
from sfor_fem.control.run import Output
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulating import simulation_for
from sfor_fem.parallel import summed
from sfor_fem.vectors import fill

from ..model.test_mismatch import KERNELS, SPEED, START, V, cole_davidson, left, t, u, v
from ..problems import COMM


def run(problem, times, **options):
    settings = checked_settings({"end": times[-1], **options})
    simulation = simulation_for(problem, settings, np.array(times), with_terms=True)
    return Reactions(simulation.space), list(simulation.outputs(lambda _: None))


def side(domain, axis, level):
    return mesh.locate_entities_boundary(
        domain, domain.topology.dim - 1, lambda x: np.isclose(x[axis], level)
    )


def integral(form):
    return float(summed(COMM, fem.assemble_scalar(compiled_form(form))))


@pytest.mark.parametrize("in_flux", [False, True], ids=["in the mass", "in the flux"])
@pytest.mark.parametrize("name", KERNELS)
def test_flux_balances_the_total_for_every_kernel(name, in_flux):
    """Both are compared with the transform of the exact solution, which has K(total) = flux."""
    operator, remembered = KERNELS[name]
    order, (held, slope) = 1.5 if name == "above 1" else 1, np.random.default_rng(len(name)).uniform(1, 2, 2)
    memory = operator(u.dx(0)) * v.dx(0) if in_flux else operator(u) * v
    equation = sf.Equation(
        (Dt(u, order) * v + memory / 2 + u.dx(0) * v.dx(0)) * dx,
        u,
        initial_value=START,
        initial_velocity=SPEED if order > 1 else None,
        bcs=[sf.DirichletBC(fem.Constant(V.mesh, held) + fem.Constant(V.mesh, slope) * t, left)],
        time=t,
    )

    def total(s):
        symbol, start = remembered(s, 1) - remembered(s, 0), -remembered(s, 0)
        inertia = s**order + (not in_flux) * symbol / 2
        rest = (s**order * (START / s + (order > 1) * SPEED / s**2) + (not in_flux) * start / 2) / inertia
        rate = mpmath.sqrt(inertia / (1 + in_flux * symbol / 2))
        return rest + (held / s + slope / s**2 - rest) * mpmath.tanh(rate) / rate

    def change(s):
        own = s**order * (total(s) - START / s - (order > 1) * SPEED / s**2)
        return own + (not in_flux) * remembered(s, total(s)) / 2

    reactions, (output,) = run(equation, [0.3], tolerance=1e-7)
    expected = [float(mpmath.invertlaplace(each, 0.3)) for each in (total, change)]
    found = [integral(fill(u.copy(), output.values) * dx), reactions.flux()(output)]
    assert found == pytest.approx(expected, rel=3e-6)


@pytest.mark.fails_without("analysis.residuals._KERNEL_ACCURACY", 1e-6)
def test_flux_under_a_fitted_symbol_meets_a_tight_tolerance():
    """One linear cell is held at 1 on its left, and its right end obeys K(1/6 + w/3) + w − 1 = 0."""
    W = fem.functionspace(mesh.create_unit_interval(COMM, 1), ("Lagrange", 1))
    w, z = fem.Function(W), ufl.TestFunction(W)
    F = (sf.memory(w, cole_davidson) * z + w.dx(0) * z.dx(0)) * dx
    reactions, (output,) = run(sf.Equation(F, w, bcs=[sf.DirichletBC(1, left)]), [0.3], tolerance=1e-10)

    def flux(s):
        K = cole_davidson(s)
        return K / s * (1 + (1 - K / 6) / (1 + K / 3)) / 2

    assert reactions.flux()(output) == pytest.approx(float(mpmath.invertlaplace(flux, 0.3)), abs=1e-9)


@pytest.mark.fails_without("analysis.residuals._ROUGH_KERNEL_ACCURACY", 1e-10)
def test_flux_under_a_symbol_that_is_known_to_eight_digits():
    def symbol(s):
        return np.sqrt(s) * (1 + 1e-8 * np.sin(50 * np.log(np.abs(s))))

    F = (sf.memory(u, symbol) * v + u.dx(0) * v.dx(0)) * dx
    equation = sf.Equation(F, u, initial_value=0, bcs=[sf.DirichletBC(1, left)])
    reactions, (output,) = run(equation, [0.3], tolerance=1e-4)
    expected = mpmath.invertlaplace(lambda s: s**-0.75 * mpmath.tanh(s**0.25), 0.3)
    assert reactions.flux()(output) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.parametrize("formulation", ["v", "z", "shifted"])
def test_flux_with_a_velocity_and_a_singular_source(formulation):
    problem = sf.Problem(V, 1.4, initial_velocity=1, singular_source=2, bcs=[sf.DirichletBC(0, left)])
    reactions, (output,) = run(problem, [0.5], steps=400, formulation=formulation)
    speed = 1 + 2 * mpmath.gamma(0.6)
    expected = mpmath.invertlaplace(lambda s: -speed * s**-1.3 * mpmath.tanh(s**0.7), 0.5)
    assert reactions.flux()(output) == pytest.approx(float(expected), rel=2e-4)


def corner_errors(cells):
    """For u = exp(x) sin(y + 1), held on two sides that meet. The others have a flux and a Robin term."""
    square = mesh.create_unit_square(COMM, cells, cells)
    W, (x, y) = fem.functionspace(square, ("Lagrange", 2)), ufl.SpatialCoordinate(square)
    w, z, exact = fem.Function(W), ufl.TestFunction(W), ufl.exp(x) * ufl.sin(y + 1)
    sides = [side(square, axis, level) for level in (0, 1) for axis in (0, 1)]
    facets, numbers = np.concatenate(sides), np.repeat(np.arange(4, dtype=np.int32), [*map(len, sides)])
    order = np.argsort(facets)
    ds = ufl.ds(subdomain_data=mesh.meshtags(square, 1, facets[order], numbers[order]))
    F = (Dt(w) * z + inner(grad(w), grad(z))) * dx - exact.dx(0) * z * ds(2)
    F += (w - exact - exact.dx(1)) * z * ds(3)
    bcs = [sf.DirichletBC(exact, facets) for facets in sides[:2]]
    reactions, (output,) = run(sf.Equation(F, w, bcs=bcs), [10.0], steps=30, scheme="radau")
    along_x, along_y = np.e - 1, np.cos(1) - np.cos(2)
    expected = [-along_y, -along_x * np.cos(1), np.e * along_y, along_x * np.cos(2)]
    fluxes = [reactions.flux(facets)(output) for facets in sides]
    assert abs(sum(fluxes)) < 1e-9
    return np.abs(np.array(fluxes) - expected).max()


@pytest.mark.ranks(2)
def test_parts_that_share_a_corner_get_their_own_shares():
    coarse, fine = corner_errors(6), corner_errors(12)
    assert fine < min(2e-5, coarse / 7)


@pytest.mark.ranks(2)
def test_flux_of_one_field_with_nonlinear_and_moving_coefficients():
    """The fields are 1 + x and 2 − 3x."""
    W = fem.functionspace(V.mesh, ("Lagrange", 2, (2,)))
    w, (p, q), (x,) = fem.Function(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(V.mesh)
    (a, b), exact = ufl.split(w), ufl.as_vector([1 + x, 2 - 3 * x])
    F = (Dt(a, 0.5) * p + a * a.dx(0) * p.dx(0) + p) * dx
    F += (Dt(b, 0.5) * q + ufl.sqrt(1 + x * t) * b.dx(0) * q.dx(0) - 1.5 * t / ufl.sqrt(1 + x * t) * q) * dx
    equation = sf.Equation(F, w, initial_value=exact, bcs=[sf.DirichletBC(exact)], time=t)
    reactions, outputs = run(equation, [0.0, 3.0], steps=4, scheme="l1")
    found = [[reactions.flux(side(V.mesh, 0, 1), (field,))(each) for field in (0, 1)] for each in outputs]
    assert np.array(found) == pytest.approx(np.array([[2, -3], [2, -6]]), rel=1e-7)


def test_a_load_counts_in_the_real_part_alone():
    reactions, (output,) = run(sf.Problem(V, 1, source=2, bcs=[sf.DirichletBC(0)]), [9.0], tolerance=1e-9)
    turned = Output(output.time, output.values * (1 + 3j), output.terms * (1 + 3j))
    # Each end node takes a twentieth of the load on its cell.
    assert reactions.flux()(turned) == pytest.approx(-2 + 3j * (-2 + 2 * 2 / 12 / 20))
