"""The fluxes through named parts of the boundary, as `solve` takes them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..control.run import Output
from ..errors import InputError
from ..model.components import leaves_of, sub_space
from ..parallel import on_any_rank
from ..spatial.discretisation import Discretisation
from ..spatial.facets import selected_facets
from ..spatial.fields import is_nodal_scalar
from .reactions import Flux, Reactions

# Gives each component's flux, or one number for a scalar. It is NaN for one without values at nodes.
FluxMeter = Callable[[Output], Array]


def checked_fluxes(fluxes: Any) -> Mapping[str, Any]:
    if fluxes is not None and not isinstance(fluxes, Mapping):
        raise InputError("fluxes: expected a dictionary with a part of the boundary for each name")
    return fluxes or {}


def boundary_fluxes(space: Discretisation, parts: Mapping[str, Any]) -> dict[str, FluxMeter]:
    """Each part is given as the `where` of a `DirichletBC` is."""
    if not parts:
        return {}
    reactions = Reactions(space)
    return {name: _meter(reactions, f"fluxes[{name!r}]", where) for name, where in parts.items()}


def _meter(reactions: Reactions, key: str, where: Any) -> FluxMeter:
    V = reactions.space.V
    facets = selected_facets(key, V.mesh, where)
    if not on_any_rank(V.mesh.comm, len(facets)):
        raise InputError(f"{key}: it selects no facet of the boundary")
    fluxes: list[Flux | None] = []
    for leaf in leaves_of(V):
        if is_nodal_scalar(sub_space(V, leaf.path)):
            fluxes.append(reactions.flux(facets, leaf.path))
        else:
            fluxes += [None] * len(leaf.entries)
    if not any(fluxes):
        raise InputError(f"{key}: u has no component with values at nodes")

    def read(output: Output) -> Array:
        values = np.array([np.nan if flux is None else flux(output) for flux in fluxes])
        return values if V.value_shape else values[0]

    return read
