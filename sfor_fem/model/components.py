"""The smallest sub-spaces of a space, and which of them an expression involves."""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem

from ..formulas.indexing import INDEX_NOTATION, addends

# The functions, each with a component, that one entry of an expression depends on. None if that entry is 0.
Entries = frozenset[tuple[Any, tuple[int, ...]]] | None


class Leaf(NamedTuple):
    """A sub-space that has none of its own, and its entries in the flattened value of the whole."""

    path: tuple[int, ...]
    entries: range


def leaves_of(V: fem.FunctionSpace, path: tuple[int, ...] = (), first: int = 0) -> list[Leaf]:
    size = math.prod(V.value_shape)
    # The entries of a symmetric tensor share sub-spaces, so it stays whole.
    if not V.num_sub_spaces or (not V.ufl_element().is_mixed and V.num_sub_spaces != size):
        return [Leaf(path, range(first, first + size))]
    leaves: list[Leaf] = []
    for index in range(V.num_sub_spaces):
        leaves += leaves_of(V.sub(index), (*path, index), leaves[-1].entries.stop if leaves else first)
    return leaves


def leaves_in(form: ufl.Form, terminals: Collection[Any], leaves: list[Leaf]) -> dict[Any, set[Leaf]]:
    """For each of these functions, the leaves on which a form depends. Its derivatives must be expanded."""

    def within(node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> Entries:
        return visit(node, component, tuple(indices[count] for count in node.ufl_free_indices))

    @functools.cache
    def visit(node: Any, component: tuple[int, ...], free_values: tuple[int, ...]) -> Entries:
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
        return None if isinstance(node, nodes.Product) and None in parts else _joined(parts)

    found: dict[Any, set[Leaf]] = {terminal: set() for terminal in terminals}
    for terminal, component in _joined([visit(part.integrand(), (), ()) for part in form.integrals()]) or ():
        entry = np.ravel_multi_index(component, terminal.ufl_shape)
        found[terminal].update(leaf for leaf in leaves if entry in leaf.entries)
    return found


def _joined(parts: list[Entries]) -> Entries:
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
