"""The range of one UFL node from those of its operands, and whether it is too steep for a Gauss rule."""

import math
from typing import Any

import numpy as np
import ufl.classes as nodes

from ..formulas.numeric import NumericCall
from ..formulas.special import UFL_BESSEL
from ..survey.intervals import OPERATIONS, UFL_OPERATIONS, Range, least, most
from .integrand import switch_operands
from .pieces import INSET

# A value counts as on a jump if its distance from there is below this share of its range.
SLACK = 10 * INSET
# Past these arguments a function is flat to the last digit of whatever it is added to.
_FLAT_BEYOND = {nodes.Tanh: 20.0, nodes.Erf: 6.0}
_VANISHING_EXPONENT = -60.0
# A special function that changes by less than this share of its size is slow, however far its argument goes.
_SLOW_CHANGE = 0.1
_KINDS = {
    **UFL_OPERATIONS,
    nodes.Sum: "add",
    nodes.Product: "multiply",
    nodes.AndCondition: "min",
    nodes.OrCondition: "max",
    nodes.Conditional: "where",
}


def _apply(kind: str, *operands: Range, number: Any = None) -> Range:
    return OPERATIONS[kind].range(number, *operands)


def difference(left: Range, right: Range) -> Range:
    return left[0] - right[1], left[1] - right[0]


def _quotient(top: Range, bottom: Range) -> Range:
    return _apply("multiply", top, _apply("power", bottom, number=-1))


def switch_range(node: Any, operands: list[Range]) -> Range:
    """The range of what decides where a node jumps or kinks."""
    ranges = switch_operands(node, operands)
    return difference(*ranges) if len(ranges) == 2 else ranges[0]


def range_of(node: Any, operands: list[Range]) -> Range:
    """Conditions have the values 0 and 1."""
    if kind := _KINDS.get(type(node)):
        return _apply(kind, *operands)
    first, last = operands[0], operands[-1]
    if isinstance(node, NumericCall):
        result = node.function.enclosure(*(low for low, _ in operands[:-1]), *last)
        if all(np.array_equal(*parameter) for parameter in operands[:-1]):
            return result
        other = node.function.enclosure(*(high for _, high in operands[:-1]), *last)
        return np.minimum(result[0], other[0]), np.maximum(result[1], other[1])
    if isinstance(node, nodes.NotCondition):
        return 1 - first[1], 1 - first[0]
    if isinstance(node, nodes.Condition):
        low, high = difference(first, last)
        holds = {"<": (low < 0, high >= 0), ">": (high > 0, low <= 0)}
        holds["=="] = ((low <= 0) & (high >= 0), (low < 0) | (high > 0))
        holds |= {">=": holds["<"][::-1], "<=": holds[">"][::-1], "!=": holds["=="][::-1]}
        may_hold, may_fail = holds[node._name]
        return 1.0 - may_fail, 1.0 * may_hold
    if isinstance(node, nodes.Division):
        return _quotient(first, last)
    if isinstance(node, nodes.Sqrt):
        return _apply("power", first, number=0.5)
    if isinstance(node, nodes.Power) and np.ndim(last[0]) == 0:
        return _apply("power", first, number=float(last[0]))
    if isinstance(node, nodes.Power):
        return _apply("exp", _apply("multiply", last, _apply("log", first)))
    if isinstance(node, nodes.Cos):
        return _apply("sin", first, number=math.pi / 2)
    if isinstance(node, nodes.Tan):
        return _quotient(_apply("sin", first), _apply("sin", first, number=math.pi / 2))
    if isinstance(node, nodes.Acos):
        return difference((math.pi / 2, math.pi / 2), _apply("asin", first))
    if isinstance(node, nodes.Atan2):
        angles = np.broadcast_arrays(*(np.arctan2(y, x) for y in first for x in last))
        wraps = (first[0] < 0) & (first[1] >= 0) & (last[0] <= 0)
        return np.where(wraps, -np.pi, np.min(angles, axis=0)), np.where(wraps, np.pi, np.max(angles, axis=0))
    return UFL_BESSEL[type(node)].enclosure(first[0], *last)


def is_steep(node: Any, operands: list[Range], limit: Any) -> Any:
    """Whether a node's argument changes by more than `limit` radians.

    A "radian" is a change over which the function bends about as much as a sine does over one. For a function
    with a singularity, it is half the distance from there.
    """
    low, high = argument = operands[0 if isinstance(node, nodes.Power) else -1]
    width = high - low
    if isinstance(node, nodes.Exp):
        return ~((width <= limit) | (high < _VANISHING_EXPONENT))
    if type(node) in _FLAT_BEYOND:
        return ~((2 * width <= limit) | (least(argument) > _FLAT_BEYOND[type(node)]))
    if isinstance(node, NumericCall):
        return _is_steep_call(node, operands, limit)
    radian = 1.0
    if isinstance(node, nodes.Power):
        exponent = operands[1]
        growth = (exponent[1] - exponent[0]) * most(_apply("log", argument))
        return (growth > limit) | ~(width * np.maximum(most(exponent), 2) <= limit * least(argument))
    if isinstance(node, nodes.Division | nodes.Sqrt | nodes.Ln):
        radian = least(argument) / 2
    elif isinstance(node, nodes.Atan):
        radian = np.hypot(1, least(argument)) / 2
    elif isinstance(node, nodes.Asin | nodes.Acos):
        radian = (1 - most(argument)) / 2
    elif isinstance(node, nodes.Tan):
        radian = least(_apply("sin", argument, number=math.pi / 2)) / 2
    elif isinstance(node, nodes.Atan2):
        across = operands[0]
        width, radian = width + across[1] - across[0], np.hypot(least(across), least(argument)) / 2
    return ~(width <= limit * radian)


def _is_steep_call(node: NumericCall, operands: list[Range], limit: Any) -> Any:
    *parameters, (low, high) = operands
    least_value, greatest = result = range_of(node, operands)
    steep = (2 * (high - low) > limit) & (greatest - least_value > _SLOW_CHANGE * limit * most(result))
    if node.function.bounds is None:
        # The monotone ones have tails that fall like exponentials, or faster.
        steep |= (most(result) > np.exp(limit) * least(result)) & (most(result) > np.exp(_VANISHING_EXPONENT))
    margin = np.minimum(2 * (high - low) / limit, 1)
    return steep | ~np.isfinite(most(range_of(node, [*parameters, (low - margin, high + margin)])))
