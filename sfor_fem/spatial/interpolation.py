"""Interpolates an expression at some degrees of freedom of any space, with NumPy where that can."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array, Indices
from ..compiling import compiled_expression
from ..formulas.evaluation import NotEvaluable, evaluate, scalar
from ..model.components import collapsed, split_like
from ..parallel import on_any_rank

# Gives the degrees of freedom, from what the expression's functions and constants hold at the time.
Interpolator = Callable[[], Array]


def interpolator(expression: Any, V: fem.FunctionSpace, dofs: Indices) -> Interpolator:
    """V may be a sub-space, whose `dofs` are numbered as in the whole. Every rank must call it."""
    if V.ufl_element().is_mixed:
        return _by_sub_space(expression, V, dofs)
    if V.component():
        V, numbers = collapsed(V)
        order = np.argsort(numbers)
        dofs = order[np.searchsorted(numbers, dofs, sorter=order)]
    if isinstance(expression, fem.Function) and expression.function_space == V:
        return lambda: expression.x.array[dofs]
    try:
        return _evaluated(expression, V, dofs)
    except NotEvaluable:
        return _compiled(expression, V, dofs)


def _by_sub_space(expression: Any, V: fem.FunctionSpace, dofs: Indices) -> Interpolator:
    parts = []
    for index, value in enumerate(split_like(V, expression)):
        part = V.sub(index)
        own = np.isin(dofs, part.dofmap.list)
        if on_any_rank(V.mesh.comm, own.any()):
            parts.append((own, interpolator(value, part, dofs[own])))

    def interpolate() -> Array:
        values = np.zeros(len(dofs))
        for own, compute in parts:
            values[own] = compute()
        return values

    return interpolate


def _evaluated(expression: Any, V: fem.FunctionSpace, dofs: Indices) -> Interpolator:
    block = V.dofmap.index_map_bs
    if not V.element.interpolation_ident or block != math.prod(V.value_shape):
        raise NotEvaluable("the degrees of freedom are not the values at nodes")
    nodes, components = np.divmod(dofs, block)
    points, x = V.tabulate_dof_coordinates()[nodes], ufl.SpatialCoordinate(V.mesh)
    parts = [
        (components == index, scalar(expression, component) if component else expression)
        for index, component in enumerate(np.ndindex(expression.ufl_shape))
    ]

    def interpolate() -> Array:
        values = np.zeros(len(dofs))
        for own, part in parts:
            values[own] = evaluate(part, {x: points[own].T})
        return values

    # A first call shows whether NumPy can.
    interpolate()
    return interpolate


def _compiled(expression: Any, V: fem.FunctionSpace, dofs: Indices) -> Interpolator:
    function = fem.Function(V)
    compiled = compiled_expression(expression, V.element.interpolation_points, V.mesh.comm)
    touched = np.isin(V.dofmap.list, dofs // V.dofmap.index_map_bs).any(axis=1)
    cells = np.flatnonzero(touched).astype(np.int32)

    def interpolate() -> Array:
        function.interpolate(compiled, cells)
        return function.x.array[dofs]

    return interpolate
