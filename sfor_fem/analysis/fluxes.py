"""The fluxes through named parts of the boundary, as `solve` takes them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem, mesh

from ..arrays import Array
from ..control.run import Output
from ..errors import InputError
from ..model.components import leaves_of
from ..parallel import collectively
from ..spatial.discretisation import Discretisation
from ..spatial.fields import is_nodal_scalar
from ..spatial.reactions import Flux, Reactions


def checked_fluxes(fluxes: Any) -> Mapping[str, Any]:
    if fluxes is not None and not isinstance(fluxes, Mapping):
        raise InputError("fluxes: expected a dictionary with a part of the boundary for each name")
    return fluxes or {}


class BoundaryFlux:
    """That of each component of u through one part, which is given as the `where` of a `DirichletBC` is."""

    def __init__(self, reactions: Reactions, key: str, where: Any) -> None:
        V = reactions.space.V
        facets = _facets(reactions, key, where)
        self._is_scalar = not V.ufl_element().is_mixed and not V.value_shape
        self._components: list[Flux | None] = []
        for leaf in leaves_of(V):
            has_flux = is_nodal_scalar(functools.reduce(fem.FunctionSpace.sub, leaf.path, V))
            self._components += (
                [reactions.flux(facets, leaf.path)] if has_flux else [None] * len(leaf.entries)
            )
        if not any(self._components):
            raise InputError(f"{key}: u has no component with values at nodes")

    def __call__(self, output: Output) -> Array:
        """It is NaN for a component without values at nodes."""
        values = np.array([np.nan if flux is None else flux(output) for flux in self._components])
        return values[0] if self._is_scalar else values


def boundary_fluxes(space: Discretisation, parts: Mapping[str, Any]) -> dict[str, BoundaryFlux]:
    if not parts:
        return {}
    reactions = Reactions(space)
    return {name: BoundaryFlux(reactions, f"fluxes[{name!r}]", where) for name, where in parts.items()}


def _facets(reactions: Reactions, key: str, where: Any) -> Any:
    domain, boundary = reactions.space.V.mesh, reactions.facets.all
    dimension = domain.topology.dim - 1
    with collectively(domain.comm):
        if callable(where):
            facets = np.intersect1d(boundary, mesh.locate_entities_boundary(domain, dimension, where))
        else:
            facets = boundary if where is None else np.ravel(where)
        if len(facets) and (facets.dtype.kind not in "iu" or facets.min() < 0):
            raise InputError(f"{key}: expected facets, as from `domain.facets`, or a marker function f(x)")
    if not domain.comm.allreduce(len(reactions.facets.checked(facets))):
        raise InputError(f"{key}: it selects no facet of the boundary")
    return facets
