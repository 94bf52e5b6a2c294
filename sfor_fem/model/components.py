"""The sub-spaces of a space, their entries in its value, and which of them a form involves."""

import functools
import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem

from ..arrays import Indices
from ..formulas.indexing import INDEX_NOTATION, addends

# The functions, each with a component, that one entry of an expression depends on. None if that entry is 0.
_Dependence = frozenset[tuple[Any, tuple[int, ...]]] | None


class Leaf(NamedTuple):
    """A sub-space that has none of its own, and its entries in the flattened value of the whole."""

    path: tuple[int, ...]
    entries: range


def sub_space(V: fem.FunctionSpace, path: tuple[int, ...]) -> fem.FunctionSpace:
    """`path` has the indices that `V.sub` takes in turn."""
    return functools.reduce(fem.FunctionSpace.sub, path, V)


def collapsed(V: fem.FunctionSpace) -> tuple[fem.FunctionSpace, Indices]:
    """V as a space of its own, and for each of its local entries the one in the whole that V is a part of."""
    if not V.component():
        index_map = V.dofmap.index_map
        return V, np.arange((index_map.size_local + index_map.num_ghosts) * V.dofmap.index_map_bs)
    space, (sources, *_) = V.collapse()
    return space, np.asarray(sources)


def entries_by_sub_space(V: fem.FunctionSpace) -> list[range]:
    """Where each sub-space lies in the flattened value of V."""
    sizes = [math.prod(V.sub(index).value_shape) for index in range(V.num_sub_spaces)]
    return [range(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def split_like(V: fem.FunctionSpace, expression: Any) -> list[Any]:
    """What `ufl.split` does to a function on a mixed space, for any expression of that shape."""
    parts = []
    for index, entries in enumerate(entries_by_sub_space(V)):
        table = np.reshape([expression[entry] for entry in entries], V.sub(index).value_shape)
        parts.append(ufl.as_tensor(table.tolist()))
    return parts


def leaves_of(V: fem.FunctionSpace, path: tuple[int, ...] = (), first: int = 0) -> list[Leaf]:
    """The smallest sub-spaces of V. If V is itself a part, `path` and `first` place it in the whole."""
    size = math.prod(V.value_shape)
    # The entries of a symmetric tensor share sub-spaces, so it stays whole.
    if not V.num_sub_spaces or (not V.ufl_element().is_mixed and V.num_sub_spaces != size):
        return [Leaf(path, range(first, first + size))]
    leaves: list[Leaf] = []
    for index, entries in enumerate(entries_by_sub_space(V)):
        leaves += leaves_of(V.sub(index), (*path, index), first + entries.start)
    return leaves


def leaves_in(form: ufl.Form, terminals: Collection[Any], leaves: list[Leaf]) -> dict[Any, set[Leaf]]:
    """For each of these functions, the leaves on which a form depends. Its derivatives must be expanded."""

    def within(node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> _Dependence:
        """Only the indices that are free in the node matter, and as a tuple they can be cached."""
        return visit(node, component, tuple(indices[count] for count in node.ufl_free_indices))

    @functools.cache
    def visit(node: Any, component: tuple[int, ...], free_values: tuple[int, ...]) -> _Dependence:
        operands, indices = node.ufl_operands, dict(zip(node.ufl_free_indices, free_values, strict=True))
        if isinstance(node, nodes.Zero) or (isinstance(node, nodes.Identity) and len(set(component)) > 1):
            return None
        if not operands:
            return frozenset([(node, component)] if node in terminals else [])
        if isinstance(node, nodes.Grad):
            return within(operands[0], component[:-1], indices)
        if isinstance(node, INDEX_NOTATION):
            return _joined([within(*entry) for entry in addends(node, component, indices)])
        if isinstance(node, nodes.Variable):
            return within(operands[0], component, indices)
        parts = [within(part, component if part.ufl_shape else (), indices) for part in operands]
        if isinstance(node, nodes.Product) and None in parts:
            return None
        return _joined(parts)

    found: dict[Any, set[Leaf]] = {terminal: set() for terminal in terminals}
    for terminal, component in _joined([visit(part.integrand(), (), ()) for part in form.integrals()]) or ():
        entry = np.ravel_multi_index(component, terminal.ufl_shape)
        found[terminal].update(leaf for leaf in leaves if entry in leaf.entries)
    return found


def _joined(parts: list[_Dependence]) -> _Dependence:
    present = [part for part in parts if part is not None]
    return frozenset().union(*present) if present else None


def assembled_from(parts: dict[Leaf, Any], shape: tuple[int, ...]) -> Any:
    """An expression of the whole shape that takes each of these leaves from its own function."""
    if len(functions := set(parts.values())) == 1:
        return functions.pop()
    entries = np.full(shape, ufl.zero(), dtype=object)
    for leaf, function in parts.items():
        for entry in leaf.entries:
            index = tuple(map(int, np.unravel_index(entry, shape)))
            entries[index] = function[index]
    return ufl.as_tensor(entries.tolist())
