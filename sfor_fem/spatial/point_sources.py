"""Gives Dirac's delta a meaning on the mesh.

It becomes the polynomial on the point's cell whose integral against any polynomial of the same degree is
that one's value at the point. The rest of the integrand is read at the point itself. So the result is an
ordinary form, which is exact wherever the point lies.
"""

import functools
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import InputError, naming
from ..model.linearity import FREE, NONLINEAR, rewritten, split_form
from ..model.points import Delta, deltas_in
from .locating import locate
from .places import Places

# On the axis, factors are read at this radius, so that a delta can be divided by the coordinates' weight.
_NEXT_TO_AXIS = 1e-60


def with_deltas_resolved(key: str, form: ufl.Form, V: fem.FunctionSpace, weight: Any = 1) -> ufl.Form:
    """A form on V, without a delta in it. `weight` is that of the coordinates. Every rank must call it."""
    if not (deltas := deltas_in(form)):
        return form
    mesh, has_axis = V.mesh, isinstance(weight, nodes.Expr)
    own_degree = V.ufl_element().embedded_superdegree

    @functools.cache
    def polynomials(degree: int) -> fem.FunctionSpace:
        element = basix.ufl.element("DG", mesh.basix_cell(), degree, basix.LagrangeVariant.gll_warped)
        return fem.functionspace(mesh, element)

    def at_point(integral: ufl.Integral, delta: Delta) -> ufl.Integral:
        _require_plain_factor(integral, delta)
        place = np.array(delta.point)
        if has_axis and place[0] == 0:
            place[0] = _NEXT_TO_AXIS
        integrand = rewritten(integral.integrand(), {ufl.SpatialCoordinate(mesh): fem.Constant(mesh, place)})
        estimate = estimate_total_polynomial_degree(rewritten(integrand, {delta: ufl.as_ufl(1.0)}))
        # A product of a trial and a test function is the most that must be exact.
        degree = int(np.clip(np.max(estimate), own_degree, 2 * own_degree))
        polynomial = _polynomial(polynomials(degree), delta.point)
        return integral.reconstruct(integrand=rewritten(integrand, {delta: polynomial}), metadata={})

    with naming(key):
        shares = split_form(expand_derivatives(form), deltas)
        if not shares[NONLINEAR].empty():
            raise InputError("delta can only be a factor of a term, and only once")
        at_points = [at_point(integral, delta) for delta in deltas for integral in shares[delta].integrals()]
    return ufl.Form([*shares[FREE].integrals(), *at_points])


def _require_plain_factor(integral: ufl.Integral, delta: Delta) -> None:
    if integral.integral_type() != "cell":
        raise InputError("delta must stand in an integral over the cells, also for a point on the boundary")
    if nodes.Grad(delta) in unique_pre_traversal(integral.integrand()):
        raise InputError("delta cannot be differentiated; move the derivative onto the test function")


def _polynomial(space: fem.FunctionSpace, point: tuple[float, ...]) -> fem.Function:
    """The projection of a delta on a discontinuous space."""
    mesh, element, function = space.mesh, space.element.basix_element, fem.Function(space)
    cells, references = locate(mesh, np.array([point]))
    if cells[0] >= 0:
        degree = 2 * element.degree + mesh.topology.dim * mesh.geometry.cmaps[0].degree
        points, weights = map(np.asarray, basix.make_quadrature(mesh.basix_cell(), degree))
        (stretch,) = Places(mesh, cells, points[None]).stretch(np.eye(mesh.topology.dim))
        basis = element.tabulate(0, points)[0, :, :, 0]
        mass = basis.T @ (basis * (weights * stretch)[:, None])
        at_point = element.tabulate(0, references)[0, 0, :, 0]
        function.x.array[space.dofmap.cell_dofs(cells[0])] = np.linalg.solve(mass, at_point)
    function.x.scatter_forward()
    return function
