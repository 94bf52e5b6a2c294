"""What the names in a case stand for, and so what each part of an expression depends on."""

from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..formulas.tables import TableFunction
from .functions import FUNCTIONS
from .names import spelling, warn_of_other_case
from .operators import DERIVATIVES, FRACTIONAL_IN_SPACE, OPERATORS, PARTIALS
from .tree import COMPARISONS, Expression, Node


@dataclass(frozen=True)
class Symbols:
    """The names of one case.

    Attributes:
        axes: Some of x, y and z, or of r and z; none for ODEs.
        regional: The parameters that are given by region.
        tables: The case's measured functions.
        radial_power: 1 in cylindrical and 2 in spherical coordinates.
    """

    fields: Sequence[str]
    axes: Sequence[str]
    parameters: Container[str] = ()
    regional: Collection[str] = ()
    tables: Mapping[str, TableFunction] = field(default_factory=dict)
    radial_power: int = 0

    @property
    def axis_names(self) -> dict[str, str]:
        """For each way to write an axis, its name. Those of the mesh, x and y, serve for r and z too."""
        others = zip("xyz", self.axes, strict=False)
        return {axis: axis for axis in self.axes} | dict(others)

    def standardised(self, expression: Expression) -> Expression:
        """With one spelling for each variable and operator, and with the calls of tables told apart."""

        def visit(node: Node) -> Node:
            node = node.mapped(visit)
            if node.kind == "name":
                return replace(node, text=self._standard_name(node.text))
            return self._standard_call(node) if node.kind == "call" else node

        return Expression(expression.text, visit(expression.tree))

    def _standard_name(self, typed: str) -> str:
        meant = spelling(typed, self.fields, self.parameters)
        if meant not in (*self.fields, *self.axis_names, *self.regional, "t"):
            return typed
        warn_of_other_case(typed, meant)
        return self.axis_names.get(meant, meant)

    def _standard_call(self, node: Node) -> Node:
        if (table := spelling(node.text, self.tables)) in self.tables:
            return replace(node, kind="table", text=table)
        name = node.text.lower()
        if name in PARTIALS:
            return replace(node, text="d" + self.axis_names.get(name[1], name[1]))
        if name == "memory":
            node = replace(node, operands=(*node.operands[:1], *map(_in_laplace_variable, node.operands[1:])))
        return replace(node, text=OPERATORS[name].name) if name in OPERATORS else node

    def has_fields(self, node: Node) -> bool:
        return any(name in self.fields for name in node.names())

    def varies_in_space(self, node: Node) -> bool:
        return any(name in self.fields or name in self.axes or name in self.regional for name in node.names())

    def derivatives(self, node: Node) -> int:
        """How often a field is differentiated in space, at most. A fractional derivative counts as one."""
        below = max(map(self.derivatives, node.operands), default=0)
        if node.calls(*FRACTIONAL_IN_SPACE):
            return below + 1
        return below + DERIVATIVES[node.text] if node.calls(*DERIVATIVES) and self.has_fields(node) else below

    def has_interface(self, node: Node) -> bool:
        """Whether it may jump at places that do not depend on the solution."""
        return any(not self.has_fields(part) for part in self._jumping_parts(node))

    def may_jump(self, node: Node) -> bool:
        """Whether it may jump anywhere in space. A field's derivative does, from cell to cell."""
        return self.derivatives(node) > 0 or any(self._jumping_parts(node))

    def _jumping_parts(self, node: Node, derivatives: int = 0) -> Iterator[Node]:
        """`derivatives` counts those that the node stands under, which turn its kinks into jumps."""
        if self._jumps(node, derivatives) and self.varies_in_space(node):
            yield node
        if node.calls(*DERIVATIVES):
            derivatives += DERIVATIVES[node.text]
        for operand in node.operands:
            yield from self._jumping_parts(operand, derivatives)

    def _jumps(self, node: Node, derivatives: int) -> bool:
        if node.kind == "table":
            return derivatives > 0 or self.tables[node.text].jumps
        if node.kind == "call" and (function := FUNCTIONS.get(node.text.lower())):
            return derivatives >= function.first_jump
        return node.kind in COMPARISONS or (node.kind == "name" and node.text in self.regional)


def _in_laplace_variable(node: Node) -> Node:
    if node.kind == "name" and node.text == "s":
        return replace(node, kind="laplace")
    return node.mapped(_in_laplace_variable)
