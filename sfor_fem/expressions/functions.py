"""The functions that expressions may call, for numbers and for UFL."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import ufl
from ufl.domain import extract_unique_domain

from ..errors import InputError
from ..formulas.evaluation import magnitude
from ..formulas.functions import ERFC, ERFCX, FLOOR, MITTAG_LEFFLER, TABLE
from ..formulas.numeric import NumericFunction
from ..formulas.tables import TableFunction
from .noise import random_field, random_number
from .tree import ONE, Node

# Nobody can type this name. `fused` gives it to exp(a)*erfc(b).
_EXP_ERFC = "exp*erfc"


@dataclass
class Site:
    """The one expression that calls stand in.

    Attributes:
        symbolic: Wraps a number for UFL, and leaves UFL as it is.
        variables: The UFL object for each variable that may be used.
        initial_key: The key of the initial value that the expression gives, if it gives one.
        draws: How often it has called `random` so far.
    """

    symbolic: Callable[[Any], Any]
    variables: Mapping[str, Any]
    initial_key: str | None = None
    draws: int = 0


class _Function(NamedTuple):
    """It takes `arity` arguments, of which `defaults` stand in for the last.

    `first_jump` counts the derivatives that are taken before it jumps.
    """

    arity: int
    numeric: Any
    symbolic: Any
    defaults: tuple[float, ...] = ()
    usage: str = ""
    first_jump: float = np.inf


def _of_row(row: NumericFunction, *leading: int) -> _Function:
    """A row of the table of functions, with its first parameters fixed."""
    numeric, symbolic = (functools.partial(form, *leading) for form in (row.values, row))
    arity = row.parameters + len(row.level) - len(leading)
    first_jump = np.inf if row.next_break is None else 0 if row.jumps else 1
    return _Function(arity, numeric, symbolic, usage="" if leading else row.usage, first_jump=first_jump)


def _heaviside(value: Any, at_zero: Any) -> Any:
    return ufl.conditional(ufl.gt(value, 0), 1.0, ufl.conditional(ufl.lt(value, 0), 0.0, at_zero))


def _mod(value: Any, period: Any) -> Any:
    """It has the sign of the period, even where the quotient is rounded up to a whole number."""
    return ufl.sign(period) * magnitude(value - period * FLOOR(value / period))


def _exp_erfc_of_numbers(a: float, b: float) -> float:
    return np.exp(a - b**2) * scipy.special.erfcx(b) if b > 0 else np.exp(a) * scipy.special.erfc(b)


def _exp_erfc(a: Any, b: Any) -> Any:
    tail = ufl.gt(b, 0)
    return ufl.exp(a - ufl.conditional(tail, b**2, 0)) * ufl.conditional(tail, ERFCX(b), ERFC(b))


# Beyond the rows of the table, these are other spellings, or are written with those rows.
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
    "pow": _Function(2, np.power, operator.pow),
    "where": _Function(3, np.where, ufl.conditional),
    "random": _Function(1, None, None, defaults=(0.0,)),
    _EXP_ERFC: _Function(2, _exp_erfc_of_numbers, _exp_erfc),
}


def jumps(name: str, tables: Mapping[str, TableFunction], derivatives: int = 0) -> bool:
    """Whether the function or the table of this name jumps somewhere, after so many derivatives."""
    if name in tables:
        return derivatives > 0 or tables[name].jumps
    return name.lower() in FUNCTIONS and derivatives >= FUNCTIONS[name.lower()].first_jump


def require_argument_count(name: str, given: int, comma_hint: str) -> None:
    """`comma_hint` is empty unless the expression seems to hold a decimal comma."""
    function = FUNCTIONS[name]
    counts = range(function.arity - len(function.defaults), function.arity + 1)
    if given in counts or (name in ("min", "max") and given > function.arity and not comma_hint):
        return
    expected = f"{' or '.join(map(str, counts))} argument{'s' * (function.arity > 1)}"
    usage = f", as in {name}({function.usage})" if function.usage else ""
    raise InputError(f"{name} takes {expected}{usage}, and has {given}{comma_hint}")


def call(name: str, values: list[Any], site: Site) -> Any:
    """A float if the result is constant, or else UFL. Each value is a float or scalar UFL."""
    function = FUNCTIONS[name]
    if len(values) > function.arity:
        halves = values[: (len(values) + 1) // 2], values[(len(values) + 1) // 2 :]
        values = [half[0] if len(half) == 1 else call(name, half, site) for half in halves]
    elif len(values) < function.arity:
        values = [*values, *function.defaults]
    if name == "random":
        return _random(values[0], site)
    if name == "mittag_leffler" and isinstance(values[0], float) and not values[0] > 0:
        raise InputError(f"mittag_leffler(a, b, z) needs a > 0, and has a = {values[0]:g}")
    if all(isinstance(value, float) for value in values):
        return np.float64(function.numeric(*values))
    return function.symbolic(*map(site.symbolic, values))


def _random(seed: Any, site: Site) -> Any:
    if site.initial_key is None:
        raise InputError("random() can be used only in an initial value or an initial velocity")
    if not isinstance(seed, float) or seed % 1 != 0:
        raise InputError("the seed of random(seed) must be a whole number, or a parameter that is one")
    site.draws += 1
    label = f"{site.initial_key} {site.draws} {int(seed)}"
    if "x" not in site.variables:
        return np.float64(random_number(label))
    return random_field(extract_unique_domain(site.variables["x"]), label)


def fused(node: Node) -> Node:
    """The tree with each product of exp(a) and erfc(b) as one call: alone, they overflow and underflow."""
    node = replace(node, operands=tuple(map(fused, node.operands)))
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
        if part.kind in ("*", "/", "negative"):
            return replace(part, operands=tuple(map(rewritten, part.operands)))
        return part

    return rewritten(node)


def _factor(node: Node, name: str) -> Node | None:
    """A call of a function that multiplies the whole of a product."""
    if node.kind == "call" and node.text.lower() == name and len(node.operands) == 1:
        return node
    factors = (
        node.operands if node.kind == "*" else node.operands[:1] if node.kind in ("/", "negative") else ()
    )
    return next(filter(None, (_factor(part, name) for part in factors)), None)
