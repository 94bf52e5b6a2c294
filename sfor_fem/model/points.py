"""Dirac's delta, as a factor in users' UFL."""

from collections.abc import Iterator
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as meshes
from ufl.algorithms import extract_coefficients

from ..errors import InputError
from .linearity import rewritten, zero_like


class Delta(ufl.Coefficient):
    """It poses as a function that varies in space, so that UFL does not take its gradient for 0."""

    def __init__(self, mesh: meshes.Mesh, point: tuple[float, ...]) -> None:
        element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1)
        super().__init__(ufl.FunctionSpace(mesh.ufl_domain(), element))
        self.point = point

    @property
    def _cpp_object(self) -> Any:
        """DOLFINx asks for this when it is to assemble the product."""
        raise InputError("delta: it has a meaning only as a factor in an equation, or in its initial data")


def delta(mesh: meshes.Mesh, point: Any) -> Any:
    """Dirac's delta at a fixed point, as a factor of a source or an initial value.

    `f * delta(mesh, point) * v * dx` is f v at that point, also where the point lies on the boundary.

    Args:
        mesh: The mesh of the problem.
        point: Its coordinates, as numbers. On a line, one number will do.
    """
    if not isinstance(mesh, meshes.Mesh):
        raise InputError(f"delta: expected a dolfinx mesh and then a point, got {type(mesh).__name__}")
    entries = list(point) if isinstance(point, list | tuple) else [point]
    if any(isinstance(entry, ufl.core.expr.Expr) for entry in entries):
        raise InputError(
            "delta: the point must be fixed, and given by numbers; for one that moves, use a Gaussian"
        )
    axes = mesh.geometry.dim
    try:
        coordinates = np.array(point, dtype=float).ravel()
    except (TypeError, ValueError):
        coordinates = np.empty(0)
    if len(coordinates) < axes or coordinates[axes:].any() or not np.isfinite(coordinates).all():
        raise InputError(f"delta: expected a point with {axes} finite coordinates, got {point!r}")
    return Delta(mesh, tuple(coordinates[:axes].tolist()))


def deltas_in(data: Any) -> list[Delta]:
    """Those in a form, an expression or a sequence of them, in the order in which they were made."""
    return sorted({each for each in _functions_in(data) if isinstance(each, Delta)}, key=Delta.count)


def without_deltas(expression: Any) -> Any:
    """An expression as it is away from its points."""
    return rewritten(expression, {each: zero_like(each) for each in deltas_in(expression)})


def _functions_in(data: Any) -> Iterator[Any]:
    if isinstance(data, list | tuple):
        for entry in data:
            yield from _functions_in(entry)
    elif isinstance(data, ufl.Form):
        yield from data.coefficients()
    elif isinstance(data, ufl.core.expr.Expr):
        yield from extract_coefficients(data)
