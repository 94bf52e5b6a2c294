"""Resolves UFL's index notation, one node at a time."""

from collections.abc import Mapping
from typing import Any

import ufl.classes as nodes

INDEX_NOTATION = (nodes.Indexed, nodes.ComponentTensor, nodes.IndexSum, nodes.ListTensor)
# An expression, one of its components, and the value of each free index by its count.
Entry = tuple[Any, tuple[int, ...], Mapping[int, int]]


def addends(node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> list[Entry]:
    """The entries of its operands that add up to one entry of a node. Only an `IndexSum` has several."""
    operands = node.ufl_operands
    if isinstance(node, nodes.Indexed):
        entry = (int(i) if isinstance(i, nodes.FixedIndex) else indices[i.count()] for i in operands[1])
        return [(operands[0], tuple(entry), indices)]
    if isinstance(node, nodes.ComponentTensor):
        bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
        return [(operands[0], (), {**indices, **bound})]
    if isinstance(node, nodes.IndexSum):
        count = node.index().count()
        return [(operands[0], component, {**indices, count: value}) for value in range(node.dimension())]
    return [(operands[component[0]], component[1:], indices)]
