"""Gives Dirac's delta a meaning on the mesh.

It becomes the polynomial on the point's cell whose integral against any polynomial of the same degree is
that one's value at the point. The rest of the integrand is read at the point itself. So the result is an
ordinary form, which is exact wherever the point lies.
"""

from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Array
from ..errors import InputError, naming
from ..model.linearity import FREE, NONLINEAR, rewritten, split_form
from ..model.points import Delta, deltas_in
from .cells import measures
from .locating import locate

# On the axis, factors are read at this radius, so that a delta can be divided by the coordinates' weight.
_NEXT_TO_AXIS = 1e-60


class PointSources:
    """Resolves the deltas in the forms of one space."""

    def __init__(self, V: fem.FunctionSpace, *, has_axis: bool = False) -> None:
        self._has_axis = has_axis
        self._mesh, self._degree = V.mesh, V.ufl_element().embedded_superdegree
        self._spaces: dict[int, fem.FunctionSpace] = {}

    def resolved(self, key: str, form: ufl.Form) -> ufl.Form:
        """The form without a delta in it. Every rank must call it."""
        if not (deltas := deltas_in(form)):
            return form
        with naming(key):
            shares = split_form(expand_derivatives(form), deltas)
            if not shares[NONLINEAR].empty():
                raise InputError("delta can only be a factor of a term, and only once")
            at_points = [self._at_point(part, each) for each in deltas for part in shares[each].integrals()]
        return ufl.Form([*shares[FREE].integrals(), *at_points])

    def _at_point(self, integral: ufl.Integral, delta: Delta) -> ufl.Integral:
        mesh = self._mesh
        if integral.integral_type() != "cell":
            raise InputError(
                "delta must stand in an integral over the cells, also for a point on the boundary"
            )
        if nodes.Grad(delta) in unique_pre_traversal(integral.integrand()):
            raise InputError("delta cannot be differentiated; move the derivative onto the test function")
        place = np.array(delta.point)
        if self._has_axis and place[0] == 0:
            place[0] = _NEXT_TO_AXIS
        integrand = rewritten(integral.integrand(), {ufl.SpatialCoordinate(mesh): fem.Constant(mesh, place)})
        degree = estimate_total_polynomial_degree(rewritten(integrand, {delta: ufl.as_ufl(1.0)}))
        # A product of a trial and a test function is the most that must be exact.
        polynomial = self._polynomial(delta.point, min(int(np.max(degree)), 2 * self._degree))
        return integral.reconstruct(integrand=rewritten(integrand, {delta: polynomial}), metadata={})

    def _polynomial(self, point: tuple[float, ...], degree: int) -> fem.Function:
        mesh, degree = self._mesh, max(degree, self._degree)
        if degree not in self._spaces:
            element = basix.ufl.element("DG", mesh.basix_cell(), degree, basix.LagrangeVariant.gll_warped)
            self._spaces[degree] = fem.functionspace(mesh, element)
        function = fem.Function(self._spaces[degree])
        (cell,), references = locate(mesh, np.array([point]))
        if cell >= 0:
            dofs = function.function_space.dofmap.cell_dofs(cell)
            function.x.array[dofs] = _coefficients(function.function_space, cell, references)
        function.x.scatter_forward()
        return function


def _coefficients(space: fem.FunctionSpace, cell: int, reference: Array) -> Any:
    mesh, element = space.mesh, space.element.basix_element
    bending = mesh.topology.dim * mesh.geometry.cmaps[0].degree
    points, weights = map(np.asarray, basix.make_quadrature(mesh.basix_cell(), 2 * element.degree + bending))
    (sizes,) = measures(mesh, np.array([cell]), points)
    basis = element.tabulate(0, points)[0, :, :, 0]
    mass = basis.T @ (basis * (weights * sizes)[:, None])
    return np.linalg.solve(mass, element.tabulate(0, reference)[0, 0, :, 0])
