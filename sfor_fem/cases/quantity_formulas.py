"""Translates `[quantities]`. Each measurement in a formula, such as mean(c), becomes a constant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..arrays import Indices
from ..errors import InputError, naming, suggestion
from ..expressions.calculus import EquationTranslator
from ..expressions.operator_checks import own_field
from ..expressions.operators import MEASURES, NONLOCAL
from ..expressions.pairs import Pair, is_complex
from ..expressions.tree import Expression, Node, PlacedError
from .case import CaseFile
from .coefficients import Formulas
from .jumping_factors import PUT_IT_INSIDE
from .measurements import Functional, Measurements, Part
from .weak_form import read


class FluxMeasurement(NamedTuple):
    """Its constants stand for `factor` times the reactions of these sub-spaces on these facets."""

    constants: tuple[Any, ...]
    spaces: tuple[int, ...]
    facets: Indices
    factor: float


class QuantityFormulas:
    """Those of a case on one mesh. Every rank must make them.

    Args:
        case: The case.
        formulas: Its formulas on that mesh.
        fields: The UFL that stands for each field.
        divisors: For each field that has a flux, the factor that its equation was divided by, or None
            if that changes in time.

    Attributes:
        values: For each quantity, UFL in the time and in the constants of the measurements.
        fluxes: The measurements that take the discrete equations.
        functionals: The others, each with its constant. Those that stand inside another come first.
    """

    def __init__(
        self, case: CaseFile, formulas: Formulas, fields: Mapping[str, Any], divisors: Mapping[str, Any]
    ) -> None:
        self._case, self._formulas, self._divisors = case, formulas, divisors
        self._measurements, self._variables = Measurements(case, formulas), dict(fields)
        self.values: list[Any] = []
        self.fluxes: list[FluxMeasurement] = []
        self.functionals: list[tuple[Any, Functional]] = []
        taken = {*fields, *case.parameters.names(), *formulas.symbols.axis_names, "t"}
        if case.settings.kind == "frequency" and "omega" not in taken:
            # An output of a spectrum has its ω for a time.
            self._variables["omega"] = formulas.time
        for name, expression in (case.tables.quantities or {}).items():
            self._key = f"quantities.{name}"
            with naming(self._key):
                self.values.append(self._number(expression))
            if name not in taken:
                self._variables.setdefault(name, self.values[-1])

    def _number(self, expression: Expression) -> Any:
        translator = self._translator(expression, expression.tree)
        tree, symbols = translator.expression.tree, self._formulas.symbols
        value = translator.result(tree)
        for node in tree.walk() if self._case.tables.domain is not None else ():
            if node.kind == "name" and symbols.varies_in_space(node):
                cure = f"write mean({node}), integral({node}), maximum({node}) or at({node}, ...)"
                raise expression.fault(node, f"this differs from place to place; {cure}")
        return translator.symbolic(value)

    def _translator(self, expression: Expression, node: Node) -> EquationTranslator:
        """For a part of the expression, with a name in the place of each measurement in it."""
        named = replace(expression, tree=self._named(expression, node))
        translator = read(
            named, self._formulas, self._variables, axis_width=self._formulas.coordinates.axis_width
        )
        for part in translator.expression.tree.walk():
            if part.calls(*NONLOCAL):
                raise expression.fault(part, f"a quantity cannot hold {part.text}; {own_field(part)}")
        if self._formulas.symbols.derivatives(translator.expression.tree) > max(self._formulas.degree, 1):
            raise expression.fault(
                node, "elements of degree 1 have no second derivative; raise domain.degree"
            )
        return translator

    def _named(self, expression: Expression, node: Node) -> Node:
        is_own = node.text in self._formulas.functions
        if node.kind != "call" or is_own or node.text.lower() not in MEASURES:
            return replace(node, operands=tuple(self._named(expression, part) for part in node.operands))
        if str(node) not in self._variables:
            try:
                constants = self._measured(expression, replace(node, text=node.text.lower()))
            except PlacedError:
                raise
            except InputError as error:
                raise expression.fault(node, error) from None
            self._variables[str(node)] = Pair(*constants) if len(constants) > 1 else constants[0]
        return Node("name", text=str(node), span=node.span)

    def _measured(self, expression: Expression, call: Node) -> tuple[Any, ...]:
        """Plan a measurement, and return the constants for its one or two parts."""
        signature = MEASURES[call.text]
        if self._case.tables.domain is None:
            raise InputError("there is no [domain]; a quantity of ODEs uses the fields themselves")
        if not signature.least <= len(call.operands) <= signature.most:
            raise InputError(f"write {signature.usage}")
        operand, *others = call.operands
        if call.calls("flux"):
            return self._flux(operand, self._part(expression, others, of_boundary=True))
        value = self._formulas.symbolic(self._value(expression, operand))
        if call.calls("at"):
            point = others[0].operands if len(others) == 1 and others[0].kind == "vector" else others
            functionals = self._measurements.at(value, [self._value(expression, each) for each in point])
        else:
            functionals = self._measurements.over(call.text, value, self._part(expression, others), self._key)
        constants = tuple(self._formulas.symbolic(0.0) for _ in functionals)
        self.functionals += zip(constants, functionals, strict=True)
        return constants

    def _value(self, expression: Expression, node: Node) -> Any:
        translator = self._translator(expression, node)
        return translator.result(translator.expression.tree)

    def _part(self, expression: Expression, given: Sequence[Node], *, of_boundary: bool = False) -> Part:
        if not given:
            return self._measurements.whole(of_boundary=of_boundary)
        return self._measurements.part(expression, given[0], of_boundary=of_boundary)

    def _flux(self, field: Node, part: Part) -> tuple[Any, ...]:
        name, names = str(field), self._case.field_names
        if name not in names:
            raise InputError(f"the first argument is the name of a field; {suggestion(name, names)}")
        if name not in self._divisors:
            raise InputError(f"the equation of {name} has no div or laplace, and so no flux")
        spaces = self._case.field_parts[name]
        count = 2 if self._case.settings.kind == "frequency" else len(spaces)
        constants = tuple(self._formulas.symbolic(0.0) for _ in range(count))
        self.fluxes.append(
            FluxMeasurement(constants, spaces, part.entities, self._factor(self._divisors[name], part))
        )
        return constants

    def _factor(self, divisor: Any, part: Part) -> float:
        """The reactions are those of the divided equation."""
        if isinstance(divisor, float):
            return divisor
        if divisor is not None and not is_complex(divisor):
            low, high = (
                self._measurements.over(end, divisor, part, "")[0]({}) for end in ("minimum", "maximum")
            )
            if low == high:
                return low
        raise InputError(
            f"a factor that may jump stands before the divergence, and varies here; {PUT_IT_INSIDE}"
        )
