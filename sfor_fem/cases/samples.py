"""Evaluates UFL at a few points and times, to find faults before anything is compiled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import extract_coefficients

from ..arrays import Array, Indices
from ..errors import InputError, naming
from ..expressions.pairs import Pair, is_number, parts
from ..formulas.evaluation import NotEvaluable, evaluate
from ..formulas.tables import table_calls
from ..model.points import without_deltas
from ..parallel import collectively, on_any_rank
from ..spatial.cells import extent
from .table_ranges import require_within_tables

# A mistake in a formula shows on this many cells as well as on a million.
_MOST_POINTS = 4000
# These times and places are not round, because data such as sin(x)/x are 0/0 at round ones.
_OFF_CENTRE = 0.0123
_FRACTIONS_OF_THE_RUN = np.array([0.0123, 0.2345, 0.5678, 0.7891, 0.9876])
# A pole is approached from these two distances, as shares of the way to the middle of the mesh.
_APPROACH = (1e-4, 1e-8)
# A negative eigenvalue smaller than this share of the largest is a rounded 0.
_ROUNDING = 1e-12


class DataSampler:
    """Its arrays have a row for each of a few times, and a column for each of some cells or facets.

    Args:
        domain: The mesh.
        axes: The names of the coordinates.
        time: The `Constant` that stands for t.
        end: The end of the run, or 0 if there is no time.
        entities: This rank's cells or facets to choose from; by default all its cells.
        are_facets: Which of the two they are.

    Attributes:
        chosen: The entities that are sampled.
    """

    def __init__(
        self,
        domain: mesh.Mesh,
        axes: Sequence[str],
        time: fem.Constant,
        end: float,
        entities: Indices | None = None,
        are_facets: bool = False,
    ) -> None:
        self.mesh, self._axes, self._time, self._end = domain, axes, time, end
        self._are_facets, self._dimension = are_facets, domain.topology.dim - are_facets
        if entities is None:
            entities = np.arange(domain.topology.index_map(self._dimension).size_local)
        self._entities = entities.astype(np.int32)
        self.chosen = _some_of(self._entities)
        self._position, self._times = ufl.SpatialCoordinate(domain), end * _FRACTIONS_OF_THE_RUN[:, None]
        if are_facets:
            self._points = mesh.compute_midpoints(domain, self._dimension, self.chosen).T
        else:
            corners = domain.geometry.x[domain.geometry.dofmaps[0][self.chosen]]
            self._points = ((1 - _OFF_CENTRE) * corners.mean(axis=1) + _OFF_CENTRE * corners[:, 0]).T

    def on_cells(self, cells: Indices) -> "DataSampler":
        return DataSampler(self.mesh, self._axes, self._time, self._end, cells)

    def on_facets(self, facets: Indices) -> "DataSampler":
        return DataSampler(self.mesh, self._axes, self._time, self._end, facets, are_facets=True)

    def __call__(
        self, value: Any, bindings: Mapping[Any, Any] | None = None, *, unknown: float = 1.0
    ) -> Array:
        """`bindings` gives values to further nodes. What NumPy cannot evaluate is taken to be `unknown`."""
        if isinstance(value, Pair):
            return self(value.real, bindings, unknown=unknown) + 1j * self(value.imag, bindings, unknown=0.0)
        if not is_number(value):
            known = {self._time: self._times, self._position: self._points}
            for function in [] if self._are_facets else extract_coefficients(value):
                if isinstance(function, fem.Function):
                    known[function] = function.x.array[function.function_space.dofmap.list[self.chosen, 0]]
            try:
                value = evaluate(without_deltas(value), known | dict(bindings or {}))
            except NotEvaluable:
                value = unknown
        return np.broadcast_to(value, (len(self._times), len(self.chosen)))

    def grows_without_bound(self, value: Any) -> bool:
        """Whether it does so towards one of the points, coming from the middle of the mesh."""
        low, high = extent(self.mesh)
        inward = (low + high)[:, None] / 2 - self._points
        with np.errstate(all="ignore"):
            far, near = (
                abs(self(value, {self._position: self._points + share * inward})) for share in _APPROACH
            )
            there = self(value)
        return on_any_rank(self.mesh.comm, (~np.isfinite(there) & (near > 2 * far)).any())

    def finite(self, key: str, value: Any) -> Array:
        """The samples of data, which are refused unless they are finite."""
        self.require_within_tables(key, value)
        with np.errstate(all="ignore"):
            samples = self(value)
        with collectively(self.mesh.comm):
            for time, point in np.argwhere(~np.isfinite(samples))[:1]:
                position = zip(self._axes, self._points[:, point], strict=False)
                where = [f"{name} = {x:.4g}" for name, x in position]
                if self._end:
                    where.append(f"t = {self._times[time, 0]:.4g}")
                raise InputError(f"{key}: the value is not finite at {', '.join(where)}".removesuffix(" at "))
        return samples

    def require_within_tables(self, key: str, value: Any, *, at_start: bool = False) -> None:
        """Refuse an expression that reads a table outside its range."""
        readers = [part for part in parts(value) if not is_number(part) and list(table_calls(part))]
        if not readers:
            return
        points, end = self._nodes(), 0.0 if at_start else self._end
        with naming(key), collectively(self.mesh.comm):
            for part in readers:
                require_within_tables(part, self._time, end, self._position, points.T)

    def _nodes(self) -> Array:
        """Some nodes of the entities, with the first and the last along each axis."""
        self.mesh.topology.create_connectivity(self._dimension, self.mesh.topology.dim)
        self.mesh.topology.create_entity_permutations()
        nodes = np.unique(mesh.entities_to_geometry(self.mesh, self._dimension, self._entities))
        points = self.mesh.geometry.x[nodes]
        extremes = [*points.argmin(axis=0), *points.argmax(axis=0)] if len(points) else []
        return points[[*_some_of(np.arange(len(points))), *extremes]]


def has_negative_eigenvalue(matrices: Array) -> bool:
    """Whether the symmetric part of any of these matrices has one. The last two axes are a matrix."""
    eigenvalues = np.linalg.eigvalsh(matrices + np.swapaxes(matrices, -1, -2))
    return bool((eigenvalues[..., 0] < -_ROUNDING * abs(eigenvalues[..., -1])).any())


def _some_of(entities: Indices) -> Indices:
    return np.ascontiguousarray(entities[:: 1 + len(entities) // _MOST_POINTS])
