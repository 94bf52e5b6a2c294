"""Finds which fields are complex. Only the text counts, so no parameter's value changes a space."""

from collections.abc import Container, Iterable

from ..expressions.complex_functions import REAL_VALUED
from ..expressions.names import spelling
from ..expressions.parameters import Parameters
from ..expressions.tree import Node
from .schema import Tables


def complex_fields(tables: Tables, parameters: Parameters) -> set[str]:
    """Those whose equation or data hold i, a complex parameter, or in turn a complex field."""
    if tables.fields is None or not parameters.has_imaginary_unit:
        return set()
    trees = {name: [table.equation.tree] for name, table in tables.fields.items()}
    if tables.frequency is None:
        for name, table in tables.fields.items():
            trees[name] += [table.value.tree, table.velocity.tree]
    for index, entry in enumerate(tables.boundary):
        for field in tables.fields_at(index):
            trees[field] += [expression.tree for _, expression in entry.expressions()]
    trees |= {name: parameters.trees(name) for name in tables.parameters}
    uses = {name: {*_passed_on(given, trees)} for name, given in trees.items()}
    found = {"i"}
    while more := {name for name in uses.keys() - found if uses[name] & found}:
        found |= more
    return found.intersection(tables.fields)


def _passed_on(trees: Iterable[Node], known: Container[str]) -> Iterable[str]:
    """The names that make a value complex if they are."""
    pending = [*trees]
    while pending:
        node = pending.pop()
        if node.kind == "name":
            yield spelling(node.text, known)
        elif not node.calls(*REAL_VALUED):
            pending += node.operands
