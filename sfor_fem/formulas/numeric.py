"""Puts functions that NumPy can evaluate inside UFL, and inside the kernels that FFCx compiles.

A call is a UFL node. Its first operand is a `Constant` that holds the address of a list of C function
pointers, so a compiled kernel finds the function at run time and can be cached like any other.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ffcx.codegeneration import lnodes
from ffcx.ir.analysis import reconstruct
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
from ufl.algorithms.estimate_degrees import SumDegreeEstimator
from ufl.algorithms.transformer import Transformer
from ufl.core.ufl_type import ufl_type
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import traverse_unique_terminals

from .pointers import c_code, pointers_to

# Compiled kernels are cached by the form's signature, so raise this when a derivative or a C name changes.
_RULES_VERSION = 1
# Parameters are orders, of size 1. This step balances rounding and truncation in a five-point difference.
_PARAMETER_STEP = 2.0**-11


@dataclass(frozen=True, eq=False)
class NumericFunction:
    """A function of one variable, which comes last among its arguments, after any parameters.

    Attributes:
        name: What it is called in messages.
        values: Evaluates it, for arrays and for floats.
        derivative: In the variable. Another function, or a rule `(call, *arguments) -> UFL` in which
            `call(function, *arguments)` applies this function or one of `uses`. None stands for 0.
        bounds: `(*parameters, low, high) -> (least, greatest)`. None if the function is monotone.
        next_break: The first jump or kink beyond each point, or inf. None if the function is smooth.
        parameters: How many arguments come before the variable.
        uses: The other functions that the derivative's rule calls.
        c_name: What computes it in C's own maths library.
        scipy_name: Its name in `scipy.special.cython_special`. With neither name, kernels call Python.
    """

    name: str
    values: Callable[..., Any]
    derivative: "NumericFunction | Callable[..., Any] | None" = None
    bounds: Callable[..., Any] | None = None
    next_break: Callable[[Any], Any] | None = None
    parameters: int = 0
    uses: tuple["NumericFunction", ...] = ()
    c_name: str | None = None
    scipy_name: str | None = None

    def __call__(self, *arguments: Any) -> Any:
        inputs = [ufl.as_ufl(argument) for argument in arguments]
        terminals = (terminal for part in inputs for terminal in traverse_unique_terminals(part))
        domain = next(filter(None, map(_domain_of, terminals)), None)
        if domain is None:
            return ufl.as_ufl(float(self.values(*map(float, inputs))))
        key = (self, domain.ufl_id())
        pointers = _POINTERS.get(key)
        if pointers is None:
            pointers = _POINTERS[key] = _Pointers(domain, self)
        return pointers.call(self, *inputs)

    def enclosure(self, *arguments: Any) -> tuple[Any, Any]:
        """The least and the greatest value between two ends, which follow the parameters."""
        *parameters, low, high = np.broadcast_arrays(*(np.asarray(part, dtype=float) for part in arguments))
        with np.errstate(all="ignore"):
            if self.bounds is not None:
                return self.bounds(*parameters, low, high)
            ends = self.values(*parameters, low), self.values(*parameters, high)
            return np.minimum(*ends), np.maximum(*ends)

    def family(self) -> tuple["NumericFunction", ...]:
        """This function, and all that its derivatives call."""
        others = (self.derivative,) if isinstance(self.derivative, NumericFunction) else self.uses
        return (self, *(member for other in others for member in other.family()))


@ufl_type(is_scalar=True, num_ops="varying")
class NumericCall(nodes.Operator):
    """A `NumericFunction` applied to scalars. Its operands are pointers, a place in them, and the inputs."""

    __slots__ = ()

    def __init__(self, *operands: Any) -> None:
        super().__init__(operands)

    def __str__(self) -> str:
        return f"{self.function.name}({', '.join(map(str, self.inputs))})"

    @property
    def function(self) -> NumericFunction:
        return self.ufl_operands[0].family[int(self.ufl_operands[1])]

    @property
    def inputs(self) -> tuple[Any, ...]:
        return self.ufl_operands[2:]

    def slope(self, position: int = -1) -> Any:
        """The derivative in one of the inputs, by default the variable."""
        call, derivative, inputs = self.ufl_operands[0].call, self.function.derivative, self.inputs
        if position in range(self.function.parameters):

            def moved(steps: int) -> Any:
                parameter = inputs[position] + steps * _PARAMETER_STEP
                return call(self.function, *inputs[:position], parameter, *inputs[position + 1 :])

            return (8 * (moved(1) - moved(-1)) - (moved(2) - moved(-2))) / (12 * _PARAMETER_STEP)
        if derivative is None:
            return nodes.Zero()
        return (
            call(derivative, *inputs)
            if isinstance(derivative, NumericFunction)
            else derivative(call, *inputs)
        )


class _Pointers(fem.Constant):
    """The address of the pointers to a function and to its derivatives, for which FFCx adds no `Constant`."""

    def __init__(self, domain: Any, function: NumericFunction) -> None:
        self.family = function.family()
        super().__init__(domain, np.float64(pointers_to(self.family)))

    def call(self, function: NumericFunction, *inputs: Any) -> NumericCall:
        return NumericCall(self, *map(ufl.as_ufl, (self.family.index(function), *inputs)))

    def _ufl_signature_data_(self, renumbering: Any) -> str:
        rules = [
            (member.c_name, member.name if member.derivative is not None else None) for member in self.family
        ]
        return f"{super()._ufl_signature_data_(renumbering)} {rules} {_RULES_VERSION}"


# Calls of one function on one mesh share a Constant, so that UFL sees when they are equal.
_POINTERS: weakref.WeakValueDictionary[Any, _Pointers] = weakref.WeakValueDictionary()


def _domain_of(terminal: Any) -> Any:
    if isinstance(terminal, nodes.Constant):
        return terminal.ufl_domain()
    return next(iter(ufl.domain.extract_domains(terminal)), None)


def _chain_rule(differentiate: Any, node: NumericCall) -> Any:
    changes = [differentiate(part) for part in node.inputs]
    terms = [
        change * node.slope(position)
        for position, change in enumerate(changes)
        if not isinstance(change, nodes.Zero)
    ]
    return sum(terms[1:], terms[0]) if terms else changes[-1]


def _tanh_rule(differentiate: Any, node: Any) -> Any:
    """UFL's own rule divides one cosh by another, which is NaN far from a steep front."""
    (argument,) = node.ufl_operands
    decay = ufl.exp(ufl.conditional(ufl.gt(argument, 0), -2 * argument, 2 * argument))
    return differentiate(argument) * (4 * decay / (1 + decay) ** 2)


def _degree(estimator: Any, node: NumericCall, *degrees: Any) -> Any:
    return estimator.math_function(node, estimator._max_degrees(node, *degrees))


def _teach_ufl_and_ffcx() -> None:
    rules = vars(GenericDerivativeRuleset)["process"]
    rules.register(NumericCall, _chain_rule)
    rules.register(nodes.Tanh, _tanh_rule)
    SumDegreeEstimator.numeric_call = _degree
    reconstruct._reconstruct_call_lookup[NumericCall] = reconstruct.handle_scalar_nary
    lnodes._ufl_call_lookup[NumericCall] = c_code
    nodes.all_ufl_classes.add(NumericCall)
    # Algorithms that have run already hold a list of handlers that lacks the new node.
    MultiFunction._handlers_cache.clear()
    Transformer._handlers_cache.clear()


_teach_ufl_and_ffcx()
