"""Whether the mesh of a fit is good enough at the optimum, and what its error does to the parameters."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import warn
from .objective import Evaluation, Objective
from .search import LeastSquares

# This share of a standard error is nothing. It is small: one degree more mends only part of a kink.
NEGLIGIBLE = 0.03


class MeshEffect(NamedTuple):
    """What a better mesh would change.

    Attributes:
        error: The largest change in a column of the model, relative to that column.
        shifts: The change in each parameter.
        is_rough: Whether these are known only to an order of magnitude.
    """

    error: float
    shifts: Array
    is_rough: bool

    def matters(self, accuracy: float, errors: Array) -> bool:
        return self.error > accuracy or bool((np.abs(self.shifts) > NEGLIGIBLE * errors).any())


def mesh_effect(objective: Objective, search: LeastSquares, point: Evaluation) -> MeshEffect:
    model = objective.model
    finer = model.finer(point.values, point.grid)
    if finer is None:
        change = model.rough_mesh_error(point.values, point.grid) * point.model
    else:
        change = finer - point.model
    used = objective.data.used
    change, sizes = np.where(used, change, 0), np.abs(np.where(used, point.model, 0)).max(axis=0)
    for pair in objective.data.pairs:
        sizes[[*pair]] = sizes[[*pair]].max()
    error = np.abs(change / np.where(sizes > 0, sizes, 1)).max()
    residuals = objective.scaled(change / objective.data.units)
    shifts = search.directions.shifts(search.slopes.jacobian, residuals)
    # Two runs may differ by their tolerance whatever their meshes.
    is_measurable = (np.abs(shifts) > objective.measurable * search.slopes.sizes) & (error > model.tolerance)
    return MeshEffect(float(error), shifts * is_measurable, finer is None)


def warn_of_mesh(effect: MeshEffect, names: list[str], errors: Array, advice: str) -> None:
    """Names the parameter that the mesh moves most, if that is more than its standard error."""
    is_moved = np.abs(effect.shifts) > errors
    if not is_moved.any():
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = int(np.where(is_moved, np.abs(effect.shifts) / errors, 0).argmax())
    verb = "may move" if effect.is_rough else "moves"
    warn(
        f"the mesh is too coarse for these data: it {verb} {names[worst]} by about "
        f"{abs(effect.shifts[worst]):.2g}, and the standard error is {errors[worst]:.2g}; {advice}"
    )
