"""Opens checkpoints of format 1.

Their fingerprints were measured with a fixed quadrature rule for data, which is kept here for that purpose.
Their histories are those of today. Their searches for a tolerance are not, and start again.
"""

import warnings
from typing import Any

import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ..control.march import State
from ..control.simulation import Simulation
from ..quadrature.fixed_rule import pinned
from ..spatial.discretising import discretise
from .fingerprint import fingerprint
from .layout import Layout

# Data got finer rules while the whole mesh stayed under this many points, and up to these degrees.
_POINT_BUDGET = 2_000_000
_FINEST_DEGREE = {1: 199, 2: 30, 3: 15}


def released_fingerprint(simulation: Simulation, layout: Layout, stored: dict[str, Any]) -> dict[str, Any]:
    """The fingerprint that format 1 would have for this simulation."""
    space = simulation.space
    time = float(space.clock.constant.value)
    released = discretise(space.description, space.formulation, space.end, data_rule=_data_rule)
    space.clock.set(time)
    current = fingerprint(simulation, released, layout)
    if simulation.settings.scheme == "auto" and stored["exact"]["scheme"] == "alikhanov":
        # That was the default.
        current["exact"]["scheme"] = "alikhanov"
    return current


def migrated(state: State, simulation: Simulation) -> State:
    if "trials" not in state.facts:
        return state
    if simulation.times is None:
        warnings.warn(
            "checkpoint: it is from an earlier search for the tolerance, so the steps start again at t = 0",
            stacklevel=4,
        )
    return State({"step": 0, "delivered": 0, "compressed": state.facts["compressed"]}, {})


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
    points_per_axis = (_POINT_BUDGET / V.mesh.topology.index_map(dimension).size_global) ** (1 / dimension)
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
