"""Finds the memory operators in a residual, the fields that they act on, and the mistakes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ..errors import InputError
from ..formulas.functions import with_stable_tanh
from ..temporal.kernels import Kernel
from .components import Leaf, assembled_from, leaves_in, leaves_of
from .conditions import is_absent
from .description import Field, label_of
from .linearity import is_linear, rewritten, rewritten_form, zero_like
from .memory import Marker
from .orders import Horizon, varying_order
from .space_derivatives import require_unknown_operands, space_derivatives_in

# For each use of an operator, the kernels that it is a sum of, with their factors.
Expansions = dict[Marker, list[tuple[Kernel, Any]]]
# For each kernel and leading order of a field, the function that stands for the kernel on those fields.
Placeholders = dict[tuple[Kernel, float], fem.Function]

_DIRECTIONAL = (nodes.Div, nodes.NablaDiv, nodes.Curl, nodes.Sym, nodes.Transposed, nodes.Trace)
_CURE = "give it a field of its own, w, with the equation w = operand"


class Residual:
    """A form that may hold memory operators."""

    def __init__(self, form: ufl.Form, u: fem.Function, time: fem.Constant | None) -> None:
        self._form, self._u, self._time, self._leaves = form, u, time, leaves_of(u.function_space)
        require_unknown_operands(form, u)
        parts = (node for integral in form.integrals() for node in unique_pre_traversal(integral.integrand()))
        self._uses = {node: self._checked_use(node) for node in parts if _is_use(node)}
        markers = sorted({marker for marker, _ in self._uses.values()}, key=Marker.count)
        self._acts_on = {marker: leaves for marker, leaves in self._leaves_under(markers).items() if leaves}

    def _checked_use(self, product: Any) -> tuple[Marker, Any]:
        """The operator and its operand."""
        marker, operand = product.ufl_operands
        if not isinstance(marker, Marker):
            marker, operand = operand, marker
        name, order, time = marker.memory.name, marker.memory.varying_order, self._time
        terminals = set(traverse_unique_terminals(operand))
        if any(isinstance(terminal, Marker) for terminal in terminals):
            raise InputError(f"F: the operand of {name} holds another memory operator; {_CURE}")
        if any(isinstance(terminal, ufl.Argument) for terminal in terminals):
            raise InputError(f"F: the operand of {name} holds the test function; move that outside")
        if self._u not in terminals:
            raise InputError(f"F: the operand of {name} does not hold u; on a mixed space, use ufl.split(u)")
        if time is not None and time in terminals:
            raise InputError(f"F: the operand of {name} changes in time; {_CURE}")
        operand = expand_derivatives(with_stable_tanh(operand))
        if not is_linear(operand, self._u):
            raise InputError(f"F: the operand of {name} is not linear in u; {_CURE}")
        if order is not None and self._u in traverse_unique_terminals(order):
            raise InputError(f"F: the order of {name} may depend on x and t, but not on u")
        if name == "RL" and order is not None and time in set(traverse_unique_terminals(order)):
            raise InputError("F: the order of RL may depend on x, but not on t")
        if time is not None and any(argument is time for argument in marker.memory.arguments):
            raise InputError(f"F: {name} cannot take the time itself for an order, a rate or a weight")
        return marker, operand

    def _leaves_under(self, markers: list[Marker]) -> dict[Marker, set[Leaf]]:
        """Only the leaves that reach the residual count, so Dt(u)[0] gives no order to u[1]."""
        if len(self._leaves) == 1:
            return {marker: set(self._leaves) for marker in markers}
        proxies = {marker: ufl.Coefficient(self._u.function_space) for marker in markers}
        form = self._with_memory(lambda marker, operand: self._applied(operand, proxies[marker]))
        test = ufl.TestFunction(self._u.function_space)
        found = leaves_in(form, {test, self._u, *proxies.values()}, self._leaves)
        under = {marker: found[proxy] for marker, proxy in proxies.items()}
        self._require_every_leaf(found[self._u].union(*under.values()), "appears nowhere in the residual")
        self._require_every_leaf(found[test], "has no equation: its test function appears nowhere")
        return under

    def _require_every_leaf(self, present: set[Leaf], fault: str) -> None:
        for leaf in self._leaves:
            if leaf not in present:
                raise InputError(f"F: {label_of(leaf.path)} {fault}")

    def _applied(self, operand: Any, function: Any) -> Any:
        """The operand, with this function for u."""
        return rewritten(operand, {self._u: function}, keep_variables=False)

    def _with_memory(self, meaning: Callable[[Marker, Any], Any]) -> ufl.Form:
        """Each operator is replaced first, so that `ufl.derivative` and `ufl.diff` hold the memory fixed."""
        meanings = {product: meaning(*use) for product, use in self._uses.items()}
        return expand_derivatives(with_stable_tanh(rewritten_form(self._form, meanings)))

    @property
    def has_memory(self) -> bool:
        return bool(self._acts_on)

    @property
    def has_varying_order(self) -> bool:
        return any(marker.memory.kernel is None for marker in self._acts_on)

    @property
    def parameters(self) -> tuple[fem.Constant, ...]:
        """The `Constant`s that the operators read."""
        given = (each for marker in self._acts_on for each in marker.memory.arguments)
        orders = (each.given_order for each in space_derivatives_in(self._form))
        return tuple(each for each in (*given, *orders) if isinstance(each, fem.Constant))

    def require_orders_for(self, velocity: Any, orders: dict[Leaf, float]) -> None:
        """Refuse an initial velocity for a field that has no use for one."""

        def require(key: str, data: Any, own_orders: Iterable[float]) -> None:
            if max(own_orders) <= 1 and not is_absent(data):
                raise InputError(
                    f"{key}: a field with no order above 1 takes an initial value only; the velocity follows"
                )

        if isinstance(velocity, tuple | list) and len(velocity) == self._u.function_space.num_sub_spaces:
            for index, entry in enumerate(velocity):
                own = [order for leaf, order in orders.items() if leaf.path[:1] in ((), (index,))]
                require(f"initial_velocity[{index}]", entry, own)
        else:
            require("initial_velocity", velocity, orders.values())

    def expansions(self, horizon: Horizon | None) -> Expansions:
        """Read from what the `Constant`s hold now. `horizon` is needed only where an order varies."""

        def expansion(memory: Any) -> list[tuple[Kernel, Any]]:
            if memory.kernel is not None:
                return [(memory.kernel(), 1)]
            assert horizon is not None
            mesh = self._u.function_space.mesh
            return varying_order(memory.name, memory.varying_order, mesh, self._time, horizon)

        return {marker: expansion(marker.memory) for marker in self._acts_on}

    def leaf_orders(self, expansions: Expansions) -> dict[Leaf, float]:
        """The highest order that acts on each leaf."""
        orders = dict.fromkeys(self._leaves, 0.0)
        for marker, expansion in expansions.items():
            for leaf in self._acts_on[marker]:
                orders[leaf] = max(orders[leaf], *(kernel.order for kernel, _ in expansion))
        return orders

    def fields(self, orders: dict[Leaf, float], groups: Sequence[Sequence[int]]) -> list[Field]:
        """The sub-spaces of a mixed space are fields, but for those that are grouped.

        The components of a vector are too, unless they share an order and the form treats them as directions
        in space. One of those may well be 0 but for rounding.
        """
        V = self._u.function_space
        has_shape = set(V.value_shape) <= {V.mesh.geometry.dim} and not V.ufl_element().is_mixed
        is_spatial = has_shape and extract_type(self._form, _DIRECTIONAL)
        leaders: dict[Any, Any] = {(index,): (group[0],) for group in groups for index in group}
        members: dict[Any, list[tuple[int, ...]]] = {}
        for leaf, order in orders.items():
            sub_space = () if is_spatial else leaf.path[:1]
            members.setdefault((leaders.get(sub_space, sub_space), order), []).append(leaf.path)
        return [Field(tuple(paths), order) for (_, order), paths in members.items()]

    def substituted(
        self, expansions: Expansions, orders: dict[Leaf, float], unknown: fem.Function
    ) -> tuple[ufl.Form, Placeholders]:
        """Plain UFL, with `unknown` for u. An operator commutes with its operand, so it is applied to u."""
        placeholders: Placeholders = {}

        def remembered(marker: Marker, kernel: Kernel) -> Any:
            leaves = [leaf for leaf in self._leaves if leaf in self._acts_on[marker]]
            for leaf in leaves:
                if (kernel, orders[leaf]) not in placeholders:
                    placeholders[kernel, orders[leaf]] = unknown.copy()
            return assembled_from(
                {leaf: placeholders[kernel, orders[leaf]] for leaf in leaves}, unknown.ufl_shape
            )

        def meaning(marker: Marker, operand: Any) -> Any:
            terms = expansions.get(marker, ())
            parts = (factor * self._applied(operand, remembered(marker, kernel)) for kernel, factor in terms)
            return sum(parts, zero_like(operand))

        return rewritten_form(self._with_memory(meaning), {self._u: unknown}), placeholders


def _is_use(node: Any) -> bool:
    return isinstance(node, nodes.Product) and any(isinstance(factor, Marker) for factor in node.ufl_operands)
