"""Gives expressions their meaning: a number where they are constant, or else UFL or a `Pair` of it."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
import ufl
from ufl.domain import extract_unique_domain

from ..errors import InputError, suggestion
from ..formulas.evaluation import magnitude
from ..formulas.tables import TableFunction
from .complex_functions import complex_call
from .functions import EXTREMA, FUNCTIONS, fused, real_call, require_argument_count
from .names import GREEK, spelling, warn_of_other_case
from .noise import random_field, random_number
from .operators import MEASURES, OPERATORS
from .pairs import Pair, is_complex, is_number, partwise
from .tree import ZERO, Expression, Node, shortened

_VARIABLES = ("x", "y", "z", "t", "u")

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
# Whole powers up to this one are multiplied out, so that UFL integrates them as polynomials.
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


def _balanced(operation: Callable[[Any, Any], Any], values: list[Any]) -> Any:
    """Join the values two by two, so that a long series becomes a shallow tree."""
    if len(values) == 1:
        return values[0]
    half = (len(values) + 1) // 2
    return operation(_balanced(operation, values[:half]), _balanced(operation, values[half:]))


def translate(
    expression: Expression,
    parameters: NamedNumbers,
    variables: Mapping[str, Any],
    constant: Callable[[float], Any],
    **options: Any,
) -> Any:
    """A number if the expression is constant, or else UFL. The arguments are those of `Translator`."""
    return Translator(expression, parameters, variables, constant, **options).result()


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
        tables: The case's measured functions.
    """

    expression: Expression
    parameters: NamedNumbers
    variables: Mapping[str, Any]
    constant: Callable[[float], Any]
    at_nodes: bool = False
    initial_key: str | None = None
    tables: Mapping[str, TableFunction] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._known: dict[Node, Any] = {}
        self._draws = 0

    def with_variables(self, values: Mapping[str, Any]) -> Self:
        """A translator for which some variables have other values: numbers or UFL."""
        known = {name: _lenient(value) if is_number(value) else value for name, value in values.items()}
        return replace(self, variables={**self.variables, **known})

    def result(self, node: Node | None = None) -> Any:
        """A finite number, or scalar UFL. By default it is that of the whole expression."""
        with np.errstate(all="ignore"):
            result = self._scalar(fused(node or self.expression.tree))
        return self._finite(result) if is_number(result) else result

    def symbolic(self, value: Any) -> Any:
        """Wraps a number for UFL, and leaves UFL as it is."""
        if not is_number(value):
            return value
        number = self._finite(value)
        if is_complex(number):
            return Pair(self.constant(number.real), self.constant(number.imag))
        return self.constant(number)

    def value(self, node: Node) -> Any:
        """Unlike a `result`, it may be a vector, and is not checked."""
        # Equal parts become one UFL object, so that equal time factors are found to be equal.
        # Initial values are exempt, because each random() draws anew.
        if self.initial_key is not None or node not in self._known:
            self._known[node] = self._translated(node)
        return self._known[node]

    def _scalar(self, node: Node) -> Any:
        return self.value(node)

    def _finite(self, number: Any) -> Any:
        if not np.isfinite(number):
            raise self._not_finite()
        return complex(number) if is_complex(number) else float(number)

    def _not_finite(self) -> InputError:
        return InputError(f"{shortened(self.expression.text)!r} is not finite")

    def _translated(self, node: Node) -> Any:
        if node.kind == "number":
            return np.float64(node.text)
        if node.kind in ("name", "laplace"):
            return self._name(node)
        if node.kind == "call":
            return self._call(node)
        if node.kind == "table":
            return self._table(node)
        if node.kind == "vector":
            raise InputError("a vector [a, b] can stand only in an equation or a flux of [fields]")
        if node.kind == "^":
            return self._power(*node.operands)
        if node.kind == "negative":
            return -self.value(node.operands[0])
        if node.kind == "+":
            return _balanced(functools.partial(self._apply, operator.add), [*map(self.value, node.operands)])
        if node.kind == "*":
            return self._apply(operator.mul, *map(self.value, node.operands))
        if node.kind == "/":
            left, right = self.value(node.operands[0]), self._scalar(node.operands[1])
            if not is_number(left) and is_number(right) and right == 0:
                raise self._not_finite()
            return self._apply(operator.truediv, left, right)
        test = self._condition(node)
        return np.float64(test) if isinstance(test, bool) else ufl.conditional(test, 1.0, 0.0)

    def _apply(self, operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if is_number(left) and is_number(right):
            return _lenient(operation(left, right))
        return operation(self.symbolic(left), self.symbolic(right))

    def _power(self, base_node: Node, exponent_node: Node) -> Any:
        base, exponent = self._scalar(base_node), self._scalar(exponent_node)
        if is_number(base) and is_number(exponent):
            return _lenient(np.power(base + 0j if is_complex(base) else base, exponent))
        if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _HIGHEST_WHOLE_POWER:
            if exponent == 0:
                return np.float64(1)
            if isinstance(base, Pair) or (exponent > 0 and not self.parameters.varies(exponent_node)):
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
        if name in _VARIABLES:
            allowed = f"only on {', '.join(self.variables)}" if self.variables else "on no variable"
            raise InputError(f"{typed!r} cannot be used here: this value may depend {allowed}")
        if name in FUNCTIONS or name in self.tables:
            raise InputError(f"{typed!r} is a function; write {name}(...), or define it under [parameters]")
        if name in ("i", "j") and self.parameters.has_imaginary_unit:
            raise InputError(f"unknown name {typed!r}; for the imaginary unit, write i")
        raise InputError(
            f"unknown name {typed!r}; {suggestion(typed, [*self.variables, *self.parameters.names()])}"
        )

    def _call(self, node: Node) -> Any:
        name = GREEK.get(node.text.lower(), node.text.lower())
        if name not in FUNCTIONS:
            raise InputError(self._no_such_function(node.text))
        require_argument_count(name, len(node.operands), self.expression.text)
        if name == "where":
            return self._where(*node.operands)
        if name == "pow":
            return self._power(*node.operands)
        values = [*map(self._scalar, node.operands)]
        if len(values) < FUNCTIONS[name].arity:
            values += FUNCTIONS[name].defaults
        if name == "random":
            return self._random(*values)
        if any(map(is_complex, values)):
            return complex_call(name, values)
        if name in EXTREMA:
            return _balanced(lambda a, b: real_call(name, [a, b], self.symbolic), values)
        return real_call(name, values, self.symbolic)

    def _where(self, condition: Node, *branches: Node) -> Any:
        test, (then, otherwise) = self._condition(condition), map(self.value, branches)
        if isinstance(test, bool):
            return then if test else otherwise
        choice = functools.partial(ufl.conditional, test)
        return partwise(choice, self.symbolic(then), self.symbolic(otherwise))

    def _random(self, seed: Any) -> Any:
        if self.initial_key is None:
            raise InputError("random() can be used only in an initial value or an initial velocity")
        if not isinstance(seed, float) or seed % 1 != 0:
            raise InputError("the seed of random(seed) must be a whole number, or a parameter that is one")
        self._draws += 1
        label = f"{self.initial_key} {self._draws} {int(seed)}"
        if "x" not in self.variables:
            return np.float64(random_number(label))
        return random_field(extract_unique_domain(self.variables["x"]), label)

    def _table(self, node: Node) -> Any:
        if len(node.operands) != 1:
            raise InputError(f"{node.text} takes 1 argument, and has {len(node.operands)}")
        table, argument = self.tables[node.text], self._real(node.operands[0], f"the argument of {node.text}")
        if not isinstance(argument, float):
            return table(argument)
        if not table.values.covers(argument):
            raise InputError(table.outside(argument))
        return np.float64(table.values(argument))

    def _real(self, node: Node, role: str) -> Any:
        if is_complex(value := self._scalar(node)):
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
        return f"unknown function {name!r}; {self._other_function(name)}"

    def _other_function(self, name: str) -> str:
        return suggestion(name, [*FUNCTIONS, *self.tables])

    def _condition(self, node: Node) -> Any:
        """A bool if the test is constant, or else a UFL condition."""
        if node.kind == "not":
            test = self._condition(node.operands[0])
            return not test if isinstance(test, bool) else ufl.Not(test)
        if node.kind in ("and", "or"):
            first, second = map(self._condition, node.operands)
            # A constant test either settles the matter, or leaves it to the other.
            decisive = node.kind == "or"
            for test, other in ((first, second), (second, first)):
                if isinstance(test, bool):
                    return decisive if test == decisive else other
            return ufl.Or(first, second) if decisive else ufl.And(first, second)
        if node.kind not in _COMPARISONS:
            node = Node("!=", (node, ZERO))
        numeric, symbolic = _COMPARISONS[node.kind]
        left, right = (self._real(side, "each side of a comparison") for side in node.operands)
        if isinstance(left, float) and isinstance(right, float):
            return bool(numeric(self._finite(left), self._finite(right)))
        left, right = self.symbolic(left), self.symbolic(right)
        if self.at_nodes and "t" not in node.names():
            on_jump = ufl.le(magnitude(left - right), _NODE_SLACK * magnitude(right))
            return symbolic(ufl.conditional(on_jump, 0.0, left - right), 0.0)
        return symbolic(left, right)
