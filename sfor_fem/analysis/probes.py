"""The values of a function at fixed points."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem, la

from ..arrays import Array
from ..errors import InputError
from ..parallel import summed
from ..spatial.cells import extent
from ..spatial.locating import SLACK, locate
from .sampling import fields_of


class Probes:
    """Evaluates functions of one space, which may be of any kind, or a sub-space of theirs.

    Args:
        V: The space.
        points: They may have more coordinates than the mesh, if these are 0 or those of `level`.
        level: The coordinates that a flat mesh has lost.

    Attributes:
        points: A row for each point, with as many coordinates as the mesh has.
    """

    def __init__(
        self, V: fem.FunctionSpace, points: Sequence[Sequence[float]], level: Sequence[float] = ()
    ) -> None:
        self._V = V
        low, high = extent(V.mesh)
        self.points = _checked_points(points, V.mesh.geometry.dim, level, SLACK * (high - low).max())
        cells, references = locate(V.mesh, self.points)
        self._own = cells >= 0
        self._cells = cells[self._own]
        self._bases = {field: field.basis(references[self._own]) for field in fields_of(V)}
        self._components = sum(field.components for field in self._bases)

    def __call__(self, u: fem.Function) -> Array:
        """A value for each point, or for a space that is not scalar a row of all its components."""
        (values,) = self._of_columns(u.x.array[:, None])
        return values if self._V.value_shape else values[:, 0]

    def of_rows(self, rows: Array) -> Array:
        """By row, point and component: the values of many functions of V, given by their owned entries."""
        if not len(rows) or not len(self.points):
            return np.zeros((len(rows), len(self.points), self._components))
        # As the blocks of one vector, all get their ghosts at once.
        together = la.vector(self._V.dofmap.index_map, self._V.dofmap.index_map_bs * len(rows))
        columns = together.array.reshape(-1, len(rows))
        columns[: rows.shape[1]] = rows.T
        together.scatter_forward()
        return self._of_columns(columns)

    def _of_columns(self, columns: Array) -> Array:
        values = np.zeros((columns.shape[1], len(self.points), self._components))
        parts = [field.at_points(columns, self._cells, basis) for field, basis in self._bases.items()]
        values[:, self._own] = np.concatenate(parts, axis=2)
        return summed(self._V.mesh.comm, values)


def _checked_points(
    points: Sequence[Sequence[float]], axes: int, level: Sequence[float], slack: float
) -> Array:
    # The coordinates of a single point may come one by one.
    if len(points) == axes > 1 and all(len(point) == 1 for point in points):
        points = [[point[0] for point in points]]
    for point in points:
        shown, extra = [float(value) for value in point], point[axes:]
        if not np.isfinite(shown).all():
            raise InputError(f"the point {shown} is not finite")
        in_plane = all(abs(value - own) <= slack for value, own in zip(extra, [*level, 0, 0], strict=False))
        if axes <= len(point) <= 3 and (in_plane or not any(extra)):
            continue
        if axes < len(point) <= 3 and any(level):
            plane = ", ".join(f"{axis} = {own:.12g}" for axis, own in zip("xyz"[axes:], level, strict=False))
            raise InputError(f"the point {shown} lies outside the mesh, which is at {plane}")
        hint = "; write decimals with a point, not a comma" if len(point) > axes else ""
        raise InputError(f"the point {shown} has {len(point)} coordinates, and the mesh has {axes}{hint}")
    return np.array([point[:axes] for point in points], dtype=float).reshape(len(points), axes)
