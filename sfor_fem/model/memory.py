"""The memory operators that users write into their own UFL."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.domain import extract_domains

from ..errors import InputError, checked_number
from ..temporal.kernels import Caputo, Distributed, Kernel, Prony, RiemannLiouville, Tempered
from ..temporal.symbols import symbol_kernel
from .distributed_orders import order_rule


@dataclass(frozen=True, eq=False)
class Memory:
    """One use of an operator.

    Attributes:
        kernel: Builds its kernel from the present values of its `Constant`s.
        arguments: The numbers and `Constant`s that it reads.
        varying_order: Instead, the order of `Dt` or `RL` as an expression in x and t.
    """

    name: str
    kernel: Callable[[], Kernel] | None = None
    arguments: tuple[Any, ...] = ()
    varying_order: Any = None


class Marker(ufl.Constant):
    """The factor that stands for an operator.

    An operator is linear and commutes with derivatives in space, as a constant factor does. So whatever UFL
    makes of the product still means the same.
    """

    def __init__(self, domain: Any, memory: Memory) -> None:
        super().__init__(domain)
        self.memory = memory

    @property
    def _cpp_object(self) -> Any:
        """DOLFINx asks for this when it is to assemble the product."""
        raise InputError("a memory operator such as Dt has a value only in the residual of an Equation")


def Dt(f: Any, order: Any = 1) -> Any:
    """Caputo's derivative of f in time, for the residual of an `Equation`.

    Args:
        f: An expression that is linear in the unknown and constant in time, such as `u` or `grad(u)`.
        order: In (0, 2]. A number, a `Constant`, or an expression in x and t that stays within (0, 1] or
            within (1, 2]. An expression is read at the present time and place.
    """
    if _varies("Dt", order):
        return _marked(f, Memory("Dt", varying_order=order))
    return _marked(f, Memory("Dt", lambda: Caputo(checked_order("Dt", order)), (order,)))


def RL(f: Any, order: Any) -> Any:
    """The Riemann-Liouville derivative of f in time, for −1 ≤ order < 1. A negative order integrates.

    The order may be an expression in x. A derivative in space of the result then acts on the order too.
    """
    if _varies("RL", order):
        return _marked(f, Memory("RL", varying_order=order))

    def kernel() -> Kernel:
        if not -1 <= (value := _value_of("RL: order", order)) < 1:
            raise InputError(f"RL: the order must lie in [-1, 1), got {value:g}")
        return RiemannLiouville(value)

    return _marked(f, Memory("RL", kernel, (order,)))


def tempered(f: Any, order: Any, rate: Any) -> Any:
    """The tempered derivative exp(−rate t) Dt(exp(rate t) f, order), for 0 < order < 1 and rate ≥ 0."""

    def kernel() -> Kernel:
        if not 0 < (value := _value_of("tempered: order", order)) < 1:
            raise InputError(f"tempered: the order must lie in (0, 1), got {value:g}")
        return Tempered(value, _rate("tempered", rate))

    return _marked(f, Memory("tempered", kernel, (order, rate)))


def distributed(f: Any, weight: Any, low: Any, high: Any) -> Any:
    """The integral of `weight(order) * Dt(f, order)` over the orders from `low` to `high`, within [0, 2].

    `weight` is a Python function of the order, or a number.
    """

    def density(order: float) -> float:
        return _value_of("distributed: weight", weight(order) if _is_function(weight) else weight)

    def kernel() -> Kernel:
        first, last = _value_of("distributed: low", low), _value_of("distributed: high", high)
        if not 0 <= first < last <= 2:
            raise InputError(f"distributed: expected 0 <= low < high <= 2, got {first:g} and {last:g}")
        orders, weights = order_rule(density, first, last)
        if not weights.any():
            raise InputError("distributed: the weight is 0 at every order")
        orders, weights = orders[weights != 0], weights[weights != 0]
        # A weight that is 0 above order 1 needs no initial velocity.
        highest = min(last, 1.0) if orders.max() < 1 else last
        return Distributed(highest, tuple(orders), tuple(weights))

    return _marked(f, Memory("distributed", kernel, (weight, low, high)))


def prony(f: Any, weights: Sequence[Any], rates: Sequence[Any]) -> Any:
    """The convolution in time of ∂f/∂t with a Prony series, the sum of `weights[k] * exp(−rates[k] t)`."""

    def kernel() -> Kernel:
        sizes = tuple(_value_of("prony: weights", weight) for weight in _entries(weights))
        decays = tuple(_rate("prony", rate) for rate in _entries(rates))
        if not sizes or len(sizes) != len(decays):
            raise InputError(f"prony: expected a rate for each weight, got {len(decays)} for {len(sizes)}")
        return Prony(sizes, decays)

    return _marked(f, Memory("prony", kernel, (weights, rates, *_entries(weights), *_entries(rates))))


def memory(f: Any, symbol: Callable[[Any], Any]) -> Any:
    """The operator whose Laplace transform is `symbol(s)` times that of f − f(0).

    `symbol` takes a NumPy array of complex s. It must be real for real s, and grow no faster than s². It is
    called anew for each solve, so it may read the values of `Constant`s.
    """
    if not _is_function(symbol):
        raise InputError("memory: expected a Python function of s, such as lambda s: s**0.5")
    return _marked(f, Memory("memory", lambda: symbol_kernel(symbol)))


def _varies(name: str, order: Any) -> bool:
    if not isinstance(order, nodes.Expr) or isinstance(order, fem.Constant | nodes.RealValue | nodes.Zero):
        return False
    if order.ufl_shape or order.ufl_free_indices:
        raise InputError(f"{name}: the order must be a scalar")
    return True


def checked_order(name: str, given: Any) -> float:
    if not 0 < (order := _value_of(f"{name}: order", given)) <= 2:
        raise InputError(f"{name}: the order must lie in (0, 2], got {order:g}")
    return order


def domain_of_operand(name: str, f: Any) -> Any:
    if not isinstance(f, nodes.Expr) or not extract_domains(f):
        raise InputError(f"{name}: expected a UFL expression in the unknown, got {type(f).__name__}")
    return extract_domains(f)[0]


def _marked(f: Any, memory: Memory) -> Any:
    domain = domain_of_operand(memory.name, f)
    if memory.kernel is not None:
        # Bad arguments are then named on the user's own line.
        memory.kernel()
    return Marker(domain, memory) * f


def _is_function(weight: Any) -> bool:
    return callable(weight) and not isinstance(weight, nodes.Expr)


def _entries(values: Any) -> list[Any]:
    if isinstance(values, fem.Constant):
        return np.ravel(values.value).tolist()
    return list(values) if isinstance(values, Sequence | np.ndarray) else [values]


def _value_of(key: str, number: Any) -> float:
    if isinstance(number, fem.Constant):
        number = number.value
    is_scalar_array = isinstance(number, np.ndarray) and not number.ndim
    if is_scalar_array or isinstance(number, nodes.RealValue | nodes.Zero):
        number = float(number)
    if isinstance(number, nodes.Expr):
        raise InputError(f"{key}: expected a number or a Constant; only the orders of Dt and RL may vary")
    return checked_number(key, number)


def _rate(name: str, rate: Any) -> float:
    if (value := _value_of(f"{name}: rate", rate)) < 0:
        raise InputError(f"{name}: a rate must not be negative, got {value:g}")
    return value
