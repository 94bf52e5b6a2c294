"""Finds, before a run, where an expression reads a table outside its range.

A table is NaN there, so whatever slips through between the samples still stops the run.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes

from ..arrays import Array
from ..errors import InputError
from ..formulas.evaluation import NotEvaluable, evaluate
from ..formulas.tables import table_calls

# How many times an argument is checked at: if it depends on t alone, and if it varies in space too.
_TIMES_ALONE = 4097
_TIMES_WITH_PLACES = 33
_HIDING_NAN = (nodes.Condition, nodes.MinValue, nodes.MaxValue)


class _Use(NamedTuple):
    """A call of a table.

    Attributes:
        guards: The conditions of the `where` branches in which it stands.
        hides_nan: Whether a NaN from it would be lost on the way up.
    """

    call: Any
    guards: tuple[Any, ...]
    hides_nan: bool


def require_within_tables(value: Any, time: Any, end: float, position: Any, points: Array) -> None:
    """Checks from t = 0 to `end`, at `points`, which has a row for each coordinate."""
    for call, guards, hides_nan in _uses(value, (), False):
        table, parts = call.function, (*call.inputs, *guards)
        known = {time: np.array([[0.0], [end]]), position: points}
        try:
            shape = np.broadcast_shapes((2, 1), *(np.shape(evaluate(part, known)) for part in parts))
        except NotEvaluable:
            if hides_nan:
                raise InputError(
                    f"the table {table.name!r} is read at a field here, so it cannot stand in a comparison, "
                    "min or max, which would hide a reading outside its range"
                ) from None
            continue
        known[time] = np.linspace(0, end, _TIMES_ALONE if shape[1] == 1 else _TIMES_WITH_PLACES)[:, None]
        arguments, *holds = np.broadcast_arrays(*(evaluate(part, known) for part in parts))
        outside = arguments[np.all([~table.values.covers(arguments), ~np.isnan(arguments), *holds], axis=0)]
        if outside.size:
            raise InputError(table.outside(outside[np.abs(outside - table.values.keys.mean()).argmax()]))


def _uses(node: Any, guards: tuple[Any, ...], hides_nan: bool) -> Iterator[_Use]:
    calls = list(table_calls(node))
    if not calls:
        return
    branches = [guards] * len(node.ufl_operands)
    if isinstance(node, nodes.Conditional):
        test = node.ufl_operands[0]
        branches[1:] = (*guards, test), (*guards, ufl.Not(test))
    for operand, conditions in zip(node.ufl_operands, branches, strict=True):
        yield from _uses(operand, conditions, hides_nan or isinstance(node, _HIDING_NAN))
    if calls[0] is node:
        yield _Use(node, guards, hides_nan)
