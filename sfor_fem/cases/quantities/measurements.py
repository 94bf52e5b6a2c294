"""Translates `[quantities]`. Each measurement in a formula, such as mean(c), becomes a constant."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from ...analysis.functionals import Integral, Known, Maximum, PointValue
from ...analysis.patches import patches_of
from ...arrays import Indices
from ...errors import InputError, naming, suggestion, warn
from ...expressions.calculus import EquationTranslator
from ...expressions.operator_checks import own_field
from ...expressions.operators import MEASURES, NONLOCAL
from ...expressions.pairs import from_parts, is_complex, parts
from ...expressions.tree import Expression, Node
from ..case import DEFAULT_ACCURACY
from ..formulas import Formulas
from ..typed.jumping_factors import PUT_IT_INSIDE
from .parts import Part, part_of

# An integral aims at this share of the error that is asked for, because its own estimate is rough.
_MARGIN = 0.01
# Below this, the two rules of an integral differ by their rounding, however small the patches.
_ROUNDING = 1e-11

# Gives one real number, from the values of the constants that its expression holds.
Functional = Callable[[Known], float]


class FluxMeasurement(NamedTuple):
    """Its constants stand for `factor` times the reactions of these sub-spaces on these facets."""

    constants: tuple[Any, ...]
    spaces: tuple[int, ...]
    facets: Indices
    factor: float


class Measurements:
    """What must be measured of each output, and how the quantities follow. Every rank must make them.

    Args:
        formulas: The case on its mesh.
        fields: The UFL that stands for each field.
        divisors: For each field that has a flux, the factor that its equation was divided by, or None
            if that changes in time.

    Attributes:
        values: For each quantity, UFL in the time and in the constants of the measurements.
        fluxes: The measurements that take the discrete equations.
        functionals: The others, each with its constant. Those that stand inside another come first.
    """

    def __init__(self, formulas: Formulas, fields: Mapping[str, Any], divisors: Mapping[str, Any]) -> None:
        case = formulas.case
        self._formulas, self._mesh, self._divisors = formulas, formulas.domain.mesh, divisors
        self._variables = dict(fields)
        self.values: list[Any] = []
        self.fluxes: list[FluxMeasurement] = []
        self.functionals: list[tuple[Any, Functional]] = []
        taken = {*fields, *case.parameters.names(), *formulas.symbols.axis_names, "t"}
        if case.settings.kind == "frequency" and "omega" not in taken:
            # An output of a spectrum has its ω for a time.
            self._variables["omega"] = formulas.time
        for name, expression in (case.tables.quantities or {}).items():
            self._key, self._expression = f"quantities.{name}", expression
            with naming(self._key):
                self.values.append(self._quantity())
            if name not in taken:
                self._variables.setdefault(name, self.values[-1])

    def _quantity(self) -> Any:
        """The one that `_key` and `_expression` belong to."""
        translator, symbols = self._translator(self._expression.tree), self._formulas.symbols
        value = translator.result()
        for node in translator.expression.tree.walk():
            if symbols.axes and node.kind == "name" and symbols.varies_in_space(node):
                cure = f"write mean({node}), integral({node}), maximum({node}) or at({node}, ...)"
                raise self._expression.fault(node, f"this differs from place to place; {cure}")
        return translator.symbolic(value)

    def _translator(self, node: Node) -> EquationTranslator:
        """For a part of the expression."""
        formulas, named = self._formulas, Expression(self._expression.text, self._named(node))
        translator = formulas.equation_translator(
            named, self._variables, axis_width=formulas.coordinates.axis_width
        )
        tree = translator.expression.tree
        if call := tree.find_call(*NONLOCAL):
            raise named.fault(call, f"a quantity cannot hold {call.text}; {own_field(call)}")
        if formulas.symbols.derivatives(tree) > max(formulas.degree, 1):
            raise named.fault(node, "elements of degree 1 have no second derivative; raise domain.degree")
        return translator

    def _named(self, node: Node) -> Node:
        """The tree with a variable in the place of each measurement, which is planned when first met."""
        if not node.calls(*MEASURES) or node.text in self._formulas.symbols.tables:
            return node.mapped(self._named)
        if str(node) not in self._variables:
            with self._expression.pointing_at(node):
                self._variables[str(node)] = from_parts(self._planned(replace(node, text=node.text.lower())))
        return Node("name", text=str(node), span=node.span)

    def _planned(self, call: Node) -> tuple[Any, ...]:
        """The constant for a real measurement, or the two for a complex one."""
        if not self._formulas.symbols.axes:
            raise InputError("there is no [domain]; a quantity of ODEs uses the fields themselves")
        if not MEASURES[call.text].takes(len(call.operands)):
            raise InputError(f"write {MEASURES[call.text].usage}")
        operand, *others = call.operands
        if call.calls("flux"):
            return self._flux(str(operand), self._part(others, of_boundary=True))
        value = self._formulas.symbolic(self._translator(operand).result())
        if call.calls("at"):
            point = self._point(others)
            functionals: list[Functional] = [PointValue(self._mesh, each, point) for each in parts(value)]
        else:
            part = self._part(others)
            if is_complex(value) and call.calls("maximum", "minimum"):
                raise InputError(f"{call.text} needs a real value; take abs(...), real(...) or imag(...)")
            over = {
                "integral": self._integral,
                "mean": self._mean,
                "maximum": self._maximum,
                "minimum": self._minimum,
            }
            functionals = [over[call.text](each, part) for each in parts(value)]
        constants = self._constants(len(functionals))
        self.functionals += zip(constants, functionals, strict=True)
        return constants

    def _constants(self, count: int) -> tuple[Any, ...]:
        return tuple(self._formulas.symbolic(0.0) for _ in range(count))

    def _part(self, given: Sequence[Node], *, of_boundary: bool = False) -> Part:
        return part_of(self._formulas, self._expression, given[0] if given else None, of_boundary=of_boundary)

    def _point(self, given: Sequence[Node]) -> np.ndarray:
        entries = given[0].operands if len(given) == 1 and given[0].kind == "vector" else given
        point, axes = [self._translator(each).result() for each in entries], self._formulas.symbols.axes
        if len(point) != len(axes) or not all(isinstance(each, float) for each in point):
            raise InputError(f"write at(f, {', '.join(axes)}), with a real constant for each axis")
        return np.array(point)

    def _maximum(self, value: Any, part: Part) -> Functional:
        return Maximum(value, patches_of(self._mesh, *part))

    def _minimum(self, value: Any, part: Part) -> Functional:
        opposite = self._maximum(-value, part)
        return lambda known: -opposite(known)

    def _mean(self, value: Any, part: Part) -> Functional:
        integral, of_one = self._integral(value, part), self._integral(ufl.as_ufl(1), part)
        size = functools.cache(lambda: of_one({}))
        return lambda known: integral(known) / size()

    def _integral(self, value: Any, part: Part) -> Functional:
        case, key = self._formulas.case, self._key
        accuracy = case.accuracy or DEFAULT_ACCURACY
        aim = max(_MARGIN * min(accuracy, case.settings.tolerance or 1), _ROUNDING)
        integral = Integral(self._formulas.coordinates.weight * value, patches_of(self._mesh, *part), aim)

        def checked(known: Known) -> float:
            result = integral(known)
            if integral.error > accuracy:
                cause = f"the integrand is too rough to be integrated to {accuracy:g}"
                warn(f"{key}: {cause}; a smooth one, or a region of the mesh, would do")
            return result

        return checked

    def _flux(self, field: str, part: Part) -> tuple[Any, ...]:
        case = self._formulas.case
        if field not in case.field_names:
            raise InputError(
                f"the first argument is the name of a field; {suggestion(field, case.field_names)}"
            )
        if field not in self._divisors:
            raise InputError(f"the equation of {field} has no div or laplace, and so no flux")
        constants, factor = (
            self._constants(2 if case.has_complex_values(field) else 1),
            self._divisor(field, part),
        )
        self.fluxes.append(FluxMeasurement(constants, case.field_parts[field], part.entities, factor))
        return constants

    def _divisor(self, field: str, part: Part) -> float:
        """The reactions are those of the divided equation, so its divisor must be one number on the part."""
        divisor = self._divisors[field]
        if isinstance(divisor, float):
            return divisor
        if divisor is not None and not is_complex(divisor):
            low, high = self._minimum(divisor, part)({}), self._maximum(divisor, part)({})
            if low == high:
                return low
        raise InputError(
            f"a factor that may jump stands before the divergence, and varies here; {PUT_IT_INSIDE}"
        )
