"""Translates the parts of an equation: expressions with vectors, derivatives and memory."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from ..errors import InputError, suggestion, warn
from ..formulas.evaluation import NotEvaluable, scalar
from ..model import memory, space_derivatives
from .complex_functions import REAL_VALUED
from .functions import FUNCTIONS, fused
from .names import spelling
from .notation import foreign_derivative, other_function, other_operator
from .operator_checks import lower_order
from .operators import DERIVATIVES, MEASURES, MEMORY, NONLOCAL, OPERATORS, PARTIALS
from .pairs import Pair, bilinear, is_complex, is_number, partwise, real_part
from .symbols import Symbols
from .translation import Translator
from .tree import ONE, Node

_CONSTANTS = (float, complex, ufl.classes.ConstantValue)


def _shape(value: Any) -> tuple[int, ...]:
    return () if is_number(value) else value.ufl_shape


def _kind(value: Any) -> str:
    shape = _shape(value)
    return ("a scalar", "a vector of {}", "a {}×{} matrix")[len(shape)].format(*shape)


def _number_if_constant(value: Any) -> Any:
    """UFL would find only later that dx(y) is 0, and then fail on 1/dx(y) with no word of where."""
    if _shape(value) or is_number(value) or isinstance(value, Pair):
        return value
    try:
        expanded = scalar(expand_derivatives(value))
    except NotEvaluable:
        return value
    is_constant = isinstance(expanded, ufl.classes.Zero | ufl.classes.ScalarValue)
    return np.float64(float(expanded)) if is_constant else value


@dataclass(kw_only=True)
class EquationTranslator(Translator):
    """Each complaint points at its place in the text.

    The tree must have passed `Symbols.standardised` and `require_proper_operators`.

    Attributes:
        ignores_memory: Whether to read Dt(f, order), and every other nonlocal operator, as plain f.
        axis_width: Where it is given, a divergence takes its limit at radii up to this.
    """

    symbols: Symbols
    ignores_memory: bool = False
    axis_width: float | None = None

    def result(self, node: Node | None = None) -> Any:
        with self.expression.pointing_at(node or self.expression.tree):
            return super().result(node)

    def vector(self, node: Node) -> Any:
        """The operand of a divergence, which must have one entry for each axis."""
        with np.errstate(all="ignore"):
            value, size = self.value(node), len(self.symbols.axes)
        if _shape(value) != (size,):
            example = f"div(k*grad(u)) or div([{', '.join('abc'[:size])}])"
            raise self.expression.fault(
                node, f"this is {_kind(value)}, and div needs a vector of {size}; write {example}"
            )
        return value

    def time_order(self, call: Node) -> Any:
        """The highest order of the memory operator that a node calls: a number, or UFL if it varies."""
        for marker in extract_type(real_part(self.value(fused(call))), memory.Marker):
            use = marker.memory
            return use.varying_order if use.kernel is None else float(use.kernel().order)
        # UFL has found that the operand is 0.
        return 0.0

    def _scalar(self, node: Node) -> Any:
        value = self.value(node)
        if _shape(value):
            cure = "dx(u) for one derivative, or dot(a, b) for the product of two vectors"
            raise self.expression.fault(node, f"this is {_kind(value)}, where a scalar belongs; write {cure}")
        return value

    def _not_finite(self) -> InputError:
        return InputError("this is not finite")

    def _translated(self, node: Node) -> Any:
        with self.expression.pointing_at(node):
            if node.kind == "vector":
                return self._listed(node)
            if node.kind in ("+", "*") or (node.calls("where") and len(node.operands) == 3):
                self._require_fitting_shapes(node)
            return super()._translated(node)

    def _listed(self, node: Node) -> Any:
        entries = [self.symbolic(self.value(entry)) for entry in node.operands]
        if len({entry.ufl_shape for entry in entries}) > 1 or len(entries[0].ufl_shape) > 1:
            raise InputError("write a vector as [a, b], and a matrix as [[a, b], [c, d]]")
        return partwise(lambda *listed: ufl.as_tensor(listed), *entries)

    def _require_fitting_shapes(self, node: Node) -> None:
        operands = node.operands[1:] if node.kind == "call" else node.operands
        values = [self.value(operand) for operand in operands]
        shapes = [_shape(value) for value in values]
        if node.kind == "*":
            left, right = shapes
            if left and right and not (len(left) == 2 and left[1] == right[0]):
                cure = "; for the product of two vectors, write dot(a, b)"
                raise InputError(f"{_kind(values[0])} cannot be multiplied by {_kind(values[1])}{cure}")
        elif () in shapes:
            for operand in operands:
                self._scalar(operand)
        elif len(set(shapes)) > 1:
            raise InputError(f"{' and '.join(sorted(set(map(_kind, values))))} do not fit together")

    def _name(self, node: Node) -> Any:
        name = spelling(node.text, self.variables, self.parameters)
        if name not in self.variables and name not in self.parameters and node.span is not None:
            if fault := foreign_derivative(self.expression.text, node.span[0], self.symbols.fields):
                raise fault
            if name.lower() in OPERATORS:
                usage = OPERATORS[name.lower()].usage
                raise InputError(f"this is an operator; write {usage}, or define it under [parameters]")
        return super()._name(node)

    def _no_such_function(self, name: str) -> str:
        if name in self.symbols.fields:
            return f"a field takes no arguments; write {name} alone, or {name}*(...) for a product"
        return super()._no_such_function(name)

    def _other_function(self, name: str) -> str:
        if ours := other_function(name):
            return f"write {ours}"
        operators = [signature.name for signature in OPERATORS.values()]
        return suggestion(name, [*operators, *FUNCTIONS, *MEASURES, *self.tables])

    def _call(self, node: Node) -> Any:
        is_known = node.text in self.variables or node.text in self.parameters
        if not is_known and (spelled := other_operator(node)):
            raise InputError(f"unknown function {node.text!r}; write {spelled}")
        if node.calls(*DERIVATIVES):
            return _number_if_constant(self._derivative(node.text, node.operands[0]))
        if node.calls(*NONLOCAL):
            return self._nonlocal(node)
        if node.calls("dot"):
            left, right = map(self.value, node.operands)
            if not _shape(left) or _shape(left)[-1:] != _shape(right)[:1]:
                raise InputError(f"dot needs vectors of one length, and has {_kind(left)} and {_kind(right)}")
            return _number_if_constant(bilinear(ufl.dot, left, right))
        return super()._call(node)

    def _nonlocal(self, node: Node) -> Any:
        operand = self.symbolic(self.value(node.operands[0]))
        if self.ignores_memory:
            return operand
        settings = self._settings(node)
        if node.calls("Dt") and isinstance(order := settings[0], float) and order > 2:
            raise InputError(f"the order must lie in (0, 2]; {lower_order(node.operands[0], order)}")
        operator = getattr(memory if node.calls(*MEMORY) else space_derivatives, node.text)
        return partwise(lambda part: operator(part, *settings), operand)

    def _derivative(self, name: str, node: Node) -> Any:
        operand = self.vector(node) if name == "div" else self._scalar(node)
        if not self.symbols.varies_in_space(node) or isinstance(operand, _CONSTANTS):
            if name == "div" and self.symbols.radial_power:
                return partwise(self._spreading, operand)
            return ufl.zero(len(self.symbols.axes)) if name == "grad" else np.float64(0)
        if any(name in self.symbols.regional for name in node.names()):
            raise InputError(
                "what is given by region jumps, and has no derivative; move it out of the brackets"
            )
        if self.symbols.has_interface(node):
            cause = "this is differentiated piece by piece, which is right only if it is continuous"
            warn(f"fields: {self.expression.fault(node, cause)}")
        return partwise(lambda part: self._real_derivative(name, part), operand)

    def _real_derivative(self, name: str, operand: Any) -> Any:
        if name == "div":
            return self._divergence(operand)
        gradient = ufl.grad(operand)
        if name in PARTIALS:
            return gradient[self.symbols.axes.index(name[1])]
        return self._divergence(gradient) if name == "laplace" else gradient

    def _divergence(self, vector: Any) -> Any:
        if not self.symbols.radial_power:
            return ufl.div(vector)
        spreading = self._spreading(vector)
        if self.axis_width is not None:
            limit = self.symbols.radial_power * ufl.grad(vector)[0, 0]
            spreading = ufl.conditional(ufl.le(self.variables["r"], self.axis_width), limit, spreading)
        return ufl.div(vector) + spreading

    def _spreading(self, vector: Any) -> Any:
        """What a divergence gains because the area grows with r."""
        return self.symbols.radial_power * vector[0] / self.variables["r"]

    def _settings(self, node: Node) -> list[Any]:
        """The arguments of a nonlocal operator that follow its operand. Most are real constants."""
        first, *others = node.operands[1:] or [ONE]
        if node.calls("prony"):
            lists = (part.operands if part.kind == "vector" else [part] for part in (first, *others))
            return [[*map(self._number, entries)] for entries in lists]
        readers = {"distributed": self._weight, "memory": self._symbol, "Dt": self._order, "RL": self._order}
        return [readers.get(node.text, self._number)(first), *map(self._number, others)]

    def _symbol(self, node: Node) -> Callable[[Any], Any]:
        if varying := {"t", *self.symbols.axes, *self.symbols.regional}.intersection(node.names()):
            cause = f"a symbol may hold only s and constants; put any factor with {min(varying)} in front"
            raise self.expression.fault(node, cause)
        for part in node.walk():
            if part.calls(*REAL_VALUED, "conj") and any(each.kind == "laplace" for each in part.walk()):
                raise self.expression.fault(part, "a symbol must be an analytic function of s")

        def symbol(rates: Any) -> Any:
            with np.errstate(all="ignore"):
                values = replace(self, variables={"s": np.complex128(rates)})._scalar(fused(node))
            return np.broadcast_to(values, np.shape(rates)).astype(complex)

        return symbol

    def _order(self, node: Node) -> Any:
        if is_complex(value := self.result(node)):
            raise self.expression.fault(node, "an order must be real")
        return value

    def _number(self, node: Node) -> float:
        if not isinstance(value := self.result(node), float):
            raise self.expression.fault(node, "this must be a real constant")
        return value

    def _weight(self, node: Node) -> Callable[[float], float]:
        # Each use of the kernel samples it at the same thousands of orders.
        @functools.cache
        def weight(order: float) -> float:
            return replace(self, variables={"order": np.float64(order)}).result(node)

        return weight
