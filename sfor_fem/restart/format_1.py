"""The fixed quadrature rule for data with which the fingerprints of format 1 were measured."""

from typing import Any, Final

import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ..quadrature.fixed_rule import pinned
from ..spatial.cells import global_cells
from ..spatial.discretisation import Discretisation
from ..spatial.discretising import discretise

# Data got finer rules while the whole mesh stayed under this many points, and up to these degrees.
_POINT_BUDGET: Final = 2_000_000
_FINEST_DEGREE: Final = {1: 199, 2: 30, 3: 15}


def released_discretisation(space: Discretisation) -> Discretisation:
    """The same problem, with its data integrated as they were then."""
    time = float(space.clock.constant.value)
    released = discretise(space.description, space.formulation, space.end, data_rule=_data_rule)
    space.clock.set(time)
    return released


def _data_rule(form: ufl.Form, V: fem.FunctionSpace) -> ufl.Form:
    integrals = [
        part
        if {"quadrature_degree", "quadrature_rule"} & part.metadata().keys()
        else part.reconstruct(metadata={**part.metadata(), "quadrature_degree": _degree(part, V)})
        for part in form.integrals()
    ]
    return pinned(ufl.Form(integrals), V)


def _degree(integral: Any, V: fem.FunctionSpace) -> int:
    dimension = V.mesh.topology.dim
    points_per_axis = (_POINT_BUDGET / global_cells(V.mesh)) ** (1 / dimension)
    degree = max(
        2 * V.ufl_element().embedded_superdegree + 2,
        min(2 * int(points_per_axis) - 1, _FINEST_DEGREE[dimension]),
    )
    if not _may_jump(integral.integrand()):
        degree = min(degree, estimate_total_polynomial_degree(expand_derivatives(integral.integrand())))
    return degree + compute_integrand_scaling_factor(integral)[1]


def _may_jump(integrand: Any) -> bool:
    return any(
        isinstance(terminal, nodes.SpatialCoordinate)
        for node in unique_pre_traversal(integrand)
        if isinstance(node, nodes.Condition | nodes.MinValue | nodes.MaxValue | nodes.Abs)
        for terminal in traverse_unique_terminals(node)
    )
