"""Models that `sf.adapt` can make on any mesh."""

import basix.ufl
import ufl
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.analysis.norms import Norms

LINE, SQUARE = [[0, 1]], [[0, 1], [0, 1]]


def symbols(domain, degree):
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    return fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)


def two_fields(domain, degree):
    """The function of both, its parts, their test functions, and x."""
    element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), degree)
    V = fem.functionspace(domain.mesh, basix.ufl.mixed_element([element, element]))
    both = fem.Function(V)
    return both, ufl.split(both), ufl.TestFunctions(V), ufl.SpatialCoordinate(domain.mesh)[0]


def stiffness(u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v))


def heated_end(domain, degree):
    u, v, _ = symbols(domain, degree)
    held = sf.DirichletBC(1, domain.facets("left"))
    return sf.Equation((sf.Dt(u) * v + stiffness(u, v)) * ufl.dx, u, bcs=[held])


def warm_patch(domain, degree):
    u, v, (x,) = symbols(domain, degree)
    F = (sf.Dt(u) * v + stiffness(u, v)) * ufl.dx
    return sf.Equation(F, u, initial_value=1 + ufl.conditional(x < 0.7, 1, 0))


def harmonic(function):
    """The steady problem that has this function of x and y for its solution."""

    def build(domain, degree):
        u, v, x = symbols(domain, degree)
        return sf.Equation(stiffness(u, v) * ufl.dx, u, bcs=[sf.DirichletBC(function(*x))])

    return build


def l2_error(solution, function):
    x = ufl.SpatialCoordinate(solution.u.function_space.mesh)
    return Norms(solution.u, function(*x))()[0] / Norms(solution.u)()[0]


def crack(x, y):
    return (x * x + y * y) ** 0.25 * ufl.cos(ufl.atan2(y, x) / 2)
