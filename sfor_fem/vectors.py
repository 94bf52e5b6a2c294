"""Moves between `Function`s, forms and arrays of the degrees of freedom that this rank owns."""

from typing import Any

import numpy as np
from dolfinx import fem, la

from .arrays import Array, Indices


def owned_size(V: fem.FunctionSpace) -> int:
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def global_size(V: fem.FunctionSpace) -> int:
    return V.dofmap.index_map.size_global * V.dofmap.index_map_bs


def unrolled(V: fem.FunctionSpace, nodes: Indices) -> Indices:
    """The degrees of freedom at these entries of V's dofmap, along one more axis."""
    block = V.dofmap.bs
    return nodes[..., None] * block + np.arange(block, dtype=np.int32)


def fill(function: fem.Function, values: Array) -> fem.Function:
    """Set a function from its owned values, and update its ghosts."""
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
    return function


def assembled(form: Any, V: fem.FunctionSpace) -> Array:
    """The owned entries of a compiled linear form."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: owned_size(V)]
