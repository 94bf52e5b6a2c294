"""The functions that expressions may call, for numbers and for UFL.

Each row of the table in formulas/functions.py is one. This module adds other spellings, and the functions
that are written with those rows.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import ufl

from ..errors import InputError
from ..formulas.evaluation import magnitude
from ..formulas.functions import ERFC, ERFCX, FLOOR, MITTAG_LEFFLER, TABLE
from ..formulas.numeric import NumericFunction
from .syntax import decimal_comma_hint
from .tree import ONE, Node

# Nobody can type this name. `fused` gives it to exp(a)*erfc(b).
_EXP_ERFC = "exp*erfc"
# These take two or more arguments.
EXTREMA = ("min", "max")


class _Function(NamedTuple):
    """What it does to numbers, and to UFL.

    Attributes:
        arity: How many arguments it takes. `defaults` stand in for the last.
        usage: Its arguments, for messages.
        first_jump: How many derivatives are taken before it jumps: 0 for a step, and 1 for a kink.
    """

    arity: int
    numeric: Any = None
    symbolic: Any = None
    defaults: tuple[float, ...] = ()
    usage: str = ""
    first_jump: float = np.inf


def _of_row(row: NumericFunction, *leading: int) -> _Function:
    """A row of the table of functions, with its first parameters fixed."""
    numeric, symbolic = functools.partial(row.values, *leading), functools.partial(row, *leading)
    arity = row.parameters + len(row.level) - len(leading)
    function = _Function(arity, numeric, symbolic, usage="" if leading else row.usage)
    if row.next_break is None:
        return function
    return function._replace(first_jump=0 if row.jumps else 1)


def _heaviside(value: Any, at_zero: Any) -> Any:
    return ufl.conditional(ufl.gt(value, 0), 1.0, ufl.conditional(ufl.lt(value, 0), 0.0, at_zero))


def _mod(value: Any, period: Any) -> Any:
    """It has the sign of the period, even where the quotient is rounded up to a whole number."""
    return ufl.sign(period) * magnitude(value - period * FLOOR(value / period))


def _exp_erfc_of_numbers(a: Any, b: Any) -> Any:
    tail = np.exp(a - b**2) * scipy.special.erfcx(b)
    return np.where(np.real(b) > 0, tail, np.exp(a) * scipy.special.erfc(b))[()]


def _exp_erfc(a: Any, b: Any) -> Any:
    tail = ufl.gt(b, 0)
    return ufl.exp(a - ufl.conditional(tail, b**2, 0)) * ufl.conditional(tail, ERFCX(b), ERFC(b))


FUNCTIONS: dict[str, _Function] = {name: _of_row(row) for name, row in TABLE.items()}
FUNCTIONS |= {
    "abs": FUNCTIONS["abs"]._replace(symbolic=magnitude),
    # A NaN in a number must not hide.
    "min": FUNCTIONS["min"]._replace(numeric=np.minimum),
    "max": FUNCTIONS["max"]._replace(numeric=np.maximum),
    # Those who write an angle put its cut outside the domain.
    "atan2": FUNCTIONS["atan2"]._replace(first_jump=np.inf),
    "mittag_leffler": _of_row(MITTAG_LEFFLER, 0)._replace(usage="a, b, z"),
}
FUNCTIONS |= {
    **{f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "tan2")},
    **{f"bessel_{kind}": FUNCTIONS[f"bessel{kind}"] for kind in "jyik"},
    **{f"{kind}{order}": _of_row(TABLE[f"bessel{kind}"], order) for kind in "jyik" for order in (0, 1)},
    "ln": FUNCTIONS["log"],
    "log10": _Function(1, np.log10, lambda value: ufl.ln(value) / np.log(10)),
    "log2": _Function(1, np.log2, lambda value: ufl.ln(value) / np.log(2)),
    "sign": _Function(1, np.sign, ufl.sign, first_jump=0),
    "ceil": _Function(1, np.ceil, lambda value: -FLOOR(-value), first_jump=0),
    "mod": _Function(2, np.mod, _mod, usage="value, period", first_jump=0),
    "heaviside": _Function(2, np.heaviside, _heaviside, defaults=(0.5,), first_jump=0),
    "real": _Function(1, np.real, lambda value: value),
    "imag": _Function(1, np.imag, lambda value: 0 * value),
    "conj": _Function(1, np.conj, lambda value: value),
    "arg": _Function(1, np.angle, lambda value: ufl.conditional(ufl.lt(value, 0), np.pi, 0.0)),
    _EXP_ERFC: _Function(2, _exp_erfc_of_numbers, _exp_erfc),
    # These need more than the values of their arguments, so the `Translator` gives them their meaning.
    "pow": _Function(2),
    "where": _Function(3),
    "random": _Function(1, defaults=(0.0,)),
}


def require_argument_count(name: str, given: int, text: str) -> None:
    """`text` is the whole expression, in which a decimal comma may have passed for a second argument."""
    function, comma_hint = FUNCTIONS[name], decimal_comma_hint(text)
    counts = range(function.arity - len(function.defaults), function.arity + 1)
    if given in counts or (name in EXTREMA and given > function.arity and not comma_hint):
        return
    expected = f"{' or '.join(map(str, counts))} argument{'s' * (function.arity > 1)}"
    usage = f", as in {name}({function.usage})" if function.usage else ""
    raise InputError(f"{name} takes {expected}{usage}, and has {given}{comma_hint}")


def real_call(name: str, values: list[Any], symbolic: Callable[[Any], Any]) -> Any:
    """A float if all the values are floats, or else UFL. `symbolic` wraps a float for UFL."""
    function = FUNCTIONS[name]
    if name == "mittag_leffler" and isinstance(values[0], float) and not values[0] > 0:
        raise InputError(f"mittag_leffler(a, b, z) needs a > 0, and has a = {values[0]:g}")
    if all(isinstance(value, float) for value in values):
        return np.float64(function.numeric(*values))
    return function.symbolic(*map(symbolic, values))


def fused(node: Node) -> Node:
    """The tree with each product of exp(a) and erfc(b) as one call: alone, they overflow and underflow."""
    node = node.mapped(fused)
    if node.kind not in ("*", "/"):
        return node
    growth, decay = _factor(node, "exp"), _factor(node, "erfc")
    if growth is None or decay is None:
        return node

    def rewritten(part: Node) -> Node:
        if part is growth:
            return ONE
        if part is decay:
            return replace(part, text=_EXP_ERFC, operands=growth.operands + decay.operands)
        return part.mapped(rewritten) if part.kind in ("*", "/", "negative") else part

    return rewritten(node)


def _factor(node: Node, name: str) -> Node | None:
    """A call of a function that multiplies the whole of a product."""
    if node.kind == "*":
        return _factor(node.operands[0], name) or _factor(node.operands[1], name)
    if node.kind in ("/", "negative"):
        return _factor(node.operands[0], name)
    return node if node.calls(name) and len(node.operands) == 1 else None
