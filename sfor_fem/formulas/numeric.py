"""Puts functions that NumPy can evaluate inside UFL, and inside the kernels that FFCx compiles.

A call is a UFL node. Its first operand is a `Constant` that holds the address of a list of C function
pointers, so a compiled kernel finds the function at run time and can be cached like any other.
"""

import weakref
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Final

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.core.ufl_type import ufl_type
from ufl.corealg.traversal import traverse_unique_terminals

from .intervals import Range, hull
from .operations import Operation
from .pointers import c_function, pointers_to
from .private_tables import add_node

# Compiled kernels are cached by the form's signature, so raise this when a derivative or a C name changes.
_RULES_VERSION: Final = 2
# Parameters are orders, of size 1. This step balances rounding and truncation in a five-point difference.
_PARAMETER_STEP = 2.0**-11


@dataclass(frozen=True, eq=False)
class NumericFunction(Operation):
    """An `Operation` that UFL can call. Its parameters come first among its arguments.

    Attributes:
        derivative: In the variable. Another function, or a rule `(call, *arguments) -> UFL` in which
            `call(function, *arguments)` applies this function or one that it `uses`. None stands for 0.
        uses: The other functions that the derivative's rule calls.
        parameters: How many arguments come before the variable.
        usage: Its arguments, for messages.
        ufl_class: The node that UFL has for it. Unless we give a derivative, calls become that node.
        composed: Writes it in a `Graph` with other operations, which then stand in for the rest of its row.
        c_name: What computes it in C's own maths library.
        scipy_name: Its name in `scipy.special.cython_special`. With neither name, kernels call Python.
    """

    derivative: "NumericFunction | Callable[..., Any] | None" = None
    _: KW_ONLY
    uses: tuple["NumericFunction", ...] = ()
    parameters: int = 0
    usage: str = ""
    ufl_class: Any = None
    composed: Callable[..., Any] | None = None
    c_name: str | None = None
    scipy_name: str | None = None

    def __call__(self, *arguments: Any) -> Any:
        inputs = [ufl.as_ufl(argument) for argument in arguments]
        if self.ufl_class is not None and self.derivative is None:
            return self.ufl_class(*inputs)
        terminals = (terminal for part in inputs for terminal in traverse_unique_terminals(part))
        domain = next(filter(None, map(_domain_of, terminals)), None)
        if domain is None:
            return ufl.as_ufl(float(self.values(*map(float, inputs))))
        key = (self, domain.ufl_id())
        pointers = _POINTERS.get(key)
        if pointers is None:
            pointers = _POINTERS[key] = _Pointers(domain, self)
        return pointers.call(self, *inputs)

    @cached_property
    def with_varying_parameters(self) -> "VaryingParameters":
        def bounds(*operands: Range) -> Range:
            lowest, highest = zip(*operands[:-1], strict=True)
            return hull(*self.range(*lowest, operands[-1]), *self.range(*highest, operands[-1]))

        return VaryingParameters(self.name, self.values, bounds=bounds)

    def family(self) -> tuple["NumericFunction", ...]:
        """This function, and all that its derivatives call."""
        others = (self.derivative,) if isinstance(self.derivative, NumericFunction) else self.uses
        return (self, *(member for other in others for member in other.family()))


class VaryingParameters(Operation):
    """A function whose parameters are operands. Its bounds look only at the ends of their ranges."""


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
        if isinstance(derivative, NumericFunction):
            return call(derivative, *inputs)
        return derivative(call, *inputs)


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


add_node(NumericCall, _chain_rule, c_function)
