"""Gives expressions their meaning: a number where they are constant, or else UFL or a `Pair` of it."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import ufl

from ..errors import InputError, suggestion
from ..formulas.evaluation import magnitude
from .complex_functions import PART_FUNCTIONS, complex_call
from .functions import FUNCTIONS, Site, call, fused, require_argument_count
from .names import GREEK, spelling, warn_of_other_case
from .operators import MEASURES, OPERATORS
from .pairs import Pair, is_complex, is_number, partwise
from .syntax import decimal_comma_hint
from .tree import ZERO, Expression, Node

VARIABLES = ("x", "y", "z", "t", "u")

_COMPARISONS = {
    "<": (operator.lt, ufl.lt),
    "<=": (operator.le, ufl.le),
    ">": (operator.gt, ufl.gt),
    ">=": (operator.ge, ufl.ge),
    "==": (operator.eq, ufl.eq),
    "!=": (operator.ne, ufl.ne),
}
# Mesh coordinates carry rounding, so a node that lies on a jump is given this much slack.
_NODE_SLACK = 1e-12
# Whole powers up to this one are multiplied out.
_HIGHEST_WHOLE_POWER = 8


class NamedNumbers(Protocol):
    """The parameters of a case, as far as a translation needs them."""

    has_imaginary_unit: bool

    def __contains__(self, name: object) -> bool: ...

    def __getitem__(self, name: str) -> Any: ...

    def names(self) -> list[str]: ...

    def varies(self, tree: Node) -> bool:
        """Whether its value must not shape a form."""


def _lenient(number: Any) -> Any:
    """NumPy's numbers give inf or nan where Python's raise an error."""
    return np.complex128(number) if is_complex(number) else np.float64(number)


def translate(
    expression: Expression,
    parameters: NamedNumbers,
    variables: Mapping[str, Any],
    constant: Callable[[float], Any],
    **options: Any,
) -> Any:
    """A number if the expression is constant, or else UFL. The arguments are those of `Translator`."""
    return Translator(expression, parameters, variables, constant, **options).result(expression.tree)


@dataclass
class Translator:
    """Translates the parts of one expression.

    Attributes:
        expression: What they are parts of.
        parameters: The named numbers.
        variables: The UFL object for each variable that may be used.
        constant: Wraps a number that goes into UFL, so that changing it needs no new compilation.
        at_nodes: Whether it will be evaluated at mesh nodes.
        initial_key: The key of the initial value that it gives. Only there may `random()` stand.
        functions: The case's own functions of one argument. Each is called with a value and the `Site`.
    """

    expression: Expression
    parameters: NamedNumbers
    variables: Mapping[str, Any]
    constant: Callable[[float], Any]
    at_nodes: bool = False
    initial_key: str | None = None
    functions: Mapping[str, Callable[[Any, Site], Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.site = Site(self.symbolic, self.variables, self.initial_key)
        self._known: dict[Node, Any] = {}

    def result(self, node: Node) -> Any:
        with np.errstate(all="ignore"):
            result = self.scalar(fused(node))
        return self.finite(result) if is_number(result) else result

    def finite(self, number: Any) -> Any:
        if not np.isfinite(number):
            raise InputError(f"{self._quoted()} is not finite")
        return complex(number) if is_complex(number) else float(number)

    def _quoted(self) -> str:
        return repr(self.expression.text[:60])

    def scalar(self, node: Node) -> Any:
        return self.value(node)

    def value(self, node: Node) -> Any:
        # Equal parts become one UFL object, so that equal time factors are found to be equal.
        # Initial values are exempt, because each random() draws anew.
        if self.initial_key is not None or node not in self._known:
            self._known[node] = self._translated(node)
        return self._known[node]

    def _translated(self, node: Node) -> Any:
        if node.kind == "number":
            return np.float64(node.text)
        if node.kind in ("name", "laplace"):
            return self._name(node)
        if node.kind in ("call", "table"):
            return self._call(node)
        if node.kind == "vector":
            raise InputError("a vector [a, b] can stand only in an equation or a flux of [fields]")
        if node.kind == "^":
            return self._power(*node.operands)
        if node.kind == "negative":
            return -self.value(node.operands[0])
        if node.kind == "+":
            return self._balanced(operator.add, operator.add, [self.value(term) for term in node.operands])
        if node.kind == "*":
            return self._apply(operator.mul, operator.mul, *map(self.value, node.operands))
        if node.kind == "/":
            left, right = self.value(node.operands[0]), self.scalar(node.operands[1])
            if not is_number(left) and is_number(right) and right == 0:
                self.finite(np.inf)
            return self._apply(operator.truediv, operator.truediv, left, right)
        test = self._condition(node)
        return np.float64(test) if isinstance(test, bool) else ufl.conditional(test, 1.0, 0.0)

    def _apply(self, numeric: Any, symbolic: Any, *values: Any) -> Any:
        if all(map(is_number, values)):
            return _lenient(numeric(*values))
        return symbolic(*map(self.symbolic, values))

    def symbolic(self, value: Any) -> Any:
        if not is_number(value):
            return value
        number = self.finite(value)
        if is_complex(number):
            return Pair(self.constant(number.real), self.constant(number.imag))
        return self.constant(number)

    def _balanced(self, numeric: Any, symbolic: Any, values: list[Any]) -> Any:
        """A long series becomes a shallow tree."""
        if len(values) == 1:
            return values[0]
        half = (len(values) + 1) // 2
        parts = (self._balanced(numeric, symbolic, part) for part in (values[:half], values[half:]))
        return self._apply(numeric, symbolic, *parts)

    def _power(self, base_node: Node, exponent_node: Node) -> Any:
        base, exponent = self.scalar(base_node), self.scalar(exponent_node)
        if is_number(base) and is_number(exponent):
            return _lenient(np.power(base + 0j if is_complex(base) else base, exponent))
        if isinstance(exponent, float):
            if exponent == 0:
                return np.float64(1)
            if isinstance(base, Pair) and exponent.is_integer() and abs(exponent) <= _HIGHEST_WHOLE_POWER:
                return base ** int(exponent)
            if exponent in range(_HIGHEST_WHOLE_POWER + 1) and not self.parameters.varies(exponent_node):
                return base ** int(exponent)
        if is_complex(base) or is_complex(exponent):
            logarithm = self.symbolic(complex_call("log", [base]))
            return complex_call("exp", [self.symbolic(exponent) * logarithm])
        return self.symbolic(base) ** self.symbolic(exponent)

    def _name(self, node: Node) -> Any:
        typed, name = node.text, spelling(node.text, self.variables, self.parameters)
        if name in self.variables or name in self.parameters:
            warn_of_other_case(typed, name)
            return self.variables[name] if name in self.variables else _lenient(self.parameters[name])
        if typed == "i" and self.parameters.has_imaginary_unit:
            return np.complex128(1j)
        if name == "r" and "x" in self.variables:
            raise InputError(f"unknown name {typed!r}; define it, or for the radius give domain.coordinates")
        if name in VARIABLES:
            allowed = f"only on {', '.join(self.variables)}" if self.variables else "on no variable"
            raise InputError(f"{typed!r} cannot be used here: this value may depend {allowed}")
        if name in FUNCTIONS or name in self.functions:
            raise InputError(f"{typed!r} is a function; write {name}(...), or define it under [parameters]")
        if name in ("i", "j") and self.parameters.has_imaginary_unit:
            raise InputError(f"unknown name {typed!r}; for the imaginary unit, write i")
        raise InputError(
            f"unknown name {typed!r}; {suggestion(typed, [*self.variables, *self.parameters.names()])}"
        )

    def _call(self, node: Node) -> Any:
        if (own := spelling(node.text, self.functions)) in self.functions:
            if len(node.operands) != 1:
                raise InputError(f"{own} takes 1 argument, and has {len(node.operands)}")
            return self.functions[own](self._real(node.operands[0], f"the argument of {own}"), self.site)
        name = GREEK.get(node.text.lower(), node.text.lower())
        if name in PART_FUNCTIONS:
            if len(node.operands) != 1:
                raise InputError(f"{name} takes 1 argument, and has {len(node.operands)}")
            return complex_call(name, [self.scalar(node.operands[0])])
        if name not in FUNCTIONS:
            raise InputError(self._no_such_function(node.text))
        require_argument_count(name, len(node.operands), decimal_comma_hint(self.expression.text))
        if name == "where":
            test, (then, otherwise) = self._condition(node.operands[0]), map(self.value, node.operands[1:])
            if isinstance(test, bool):
                return then if test else otherwise
            choice = functools.partial(ufl.conditional, test)
            return partwise(choice, self.symbolic(then), self.symbolic(otherwise))
        if name == "pow":
            return self._power(*node.operands)
        values = [self.scalar(operand) for operand in node.operands]
        return complex_call(name, values) if any(map(is_complex, values)) else call(name, values, self.site)

    def _real(self, node: Node, role: str) -> Any:
        if is_complex(value := self.scalar(node)):
            raise InputError(f"{role} must be real; take real(...), imag(...) or abs(...) of {node}")
        return value

    def _no_such_function(self, name: str) -> str:
        if name in self.variables or name in self.parameters:
            return f"{name!r} is not a function; for a product, write {name}*(...)"
        if name.lower() == "delta":
            return "delta(...) can only be a factor of a term in an equation, or of a projected initial value"
        if name.lower() in MEASURES:
            return f"{name}(...) can stand only under [quantities]"
        if name.lower() in OPERATORS:
            return f"{name}(...) can stand only in an equation or a flux of [fields]"
        return (
            f"unknown function {name!r}; {suggestion(name, [*FUNCTIONS, *PART_FUNCTIONS, *self.functions])}"
        )

    def _condition(self, node: Node) -> Any:
        """A bool if the test is constant, or else a UFL condition."""
        if node.kind in ("and", "or", "not"):
            tests = [self._condition(operand) for operand in node.operands]
            if node.kind == "not":
                return not tests[0] if isinstance(tests[0], bool) else ufl.Not(tests[0])
            decisive = node.kind == "or"
            if any(test is decisive for test in tests):
                return decisive
            open_tests = [test for test in tests if not isinstance(test, bool)]
            return (
                functools.reduce(ufl.Or if decisive else ufl.And, open_tests) if open_tests else not decisive
            )
        if node.kind not in _COMPARISONS:
            node = Node("!=", (node, ZERO))
        numeric, symbolic = _COMPARISONS[node.kind]
        left, right = (self._real(side, "each side of a comparison") for side in node.operands)
        if isinstance(left, float) and isinstance(right, float):
            return bool(numeric(self.finite(left), self.finite(right)))
        left, right = self.symbolic(left), self.symbolic(right)
        if self.at_nodes and "t" not in node.names():
            on_jump = ufl.le(magnitude(left - right), _NODE_SLACK * magnitude(right))
            return symbolic(ufl.conditional(on_jump, 0.0, left - right), 0.0)
        return symbolic(left, right)
