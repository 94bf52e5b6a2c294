"""The `[quantities]` of a case: numbers that are worked out from each output.

Each measurement in a formula, such as mean(c), stands there as a constant. An output gives the constants
their values in turn, the inner ones first, and NumPy then evaluates the formulas.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..arrays import Array, Indices
from ..control.run import Output
from ..errors import InputError, naming, suggestion
from ..expressions.calculus import EquationTranslator
from ..expressions.operator_checks import own_field
from ..expressions.operators import MEASURES, NONLOCAL
from ..expressions.pairs import Pair, is_complex, parts
from ..expressions.tree import Expression, Node, PlacedError
from ..formulas.evaluation import evaluate, scalar
from ..meshes.domains import Domain
from ..parallel import summed
from ..spatial.discretisation import Discretisation
from ..spatial.reactions import Reactions
from ..vectors import fill
from .case import Case
from .coefficients import Formulas
from .jumping_factors import PUT_IT_INSIDE
from .measurements import Functional, Measurements, Part
from .spaces import by_field, scalar_parts
from .weak_form import read


class _Flux(NamedTuple):
    """`factor` times the reactions of these sub-spaces on these facets."""

    constants: tuple[Any, ...]
    spaces: tuple[int, ...]
    facets: Indices
    factor: float


class Quantities:
    """Those of a case on one mesh. Every rank must make them, and read them.

    Args:
        case: The case.
        domain: Its mesh.
        formulas: Its formulas on that mesh.
        V: The space of its fields.
        divisors: For each field that has a flux, the factor that its equation was divided by, or None
            if that changes in time.

    Attributes:
        names: As they were typed.
        are_complex: Whether each is complex.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        formulas: Formulas,
        V: fem.FunctionSpace,
        divisors: Mapping[str, Any],
    ) -> None:
        self._case, self._formulas, self._V, self._divisors = case, formulas, V, divisors
        self.names = [*(case.tables.quantities or ())]
        self._functionals: list[tuple[Any, Functional]] = []
        self._fluxes: list[_Flux] = []
        self._formulas_by_name: dict[str, Any] = {}
        if self.names:
            self._translate(domain)
        self.are_complex = [*map(is_complex, self._formulas_by_name.values())]

    @property
    def is_complex(self) -> bool:
        return any(self.are_complex)

    @property
    def needs_terms(self) -> bool:
        """Whether an output must come with its memory terms."""
        return bool(self._fluxes)

    def reader(self, space: Discretisation | None) -> Callable[[Output], Array]:
        """It gives a number for each name, on every rank. `space` is needed only for fluxes."""
        reactions = Reactions(space) if space is not None and self._fluxes else None
        is_mixed = self._V.num_sub_spaces > 0
        by_space = [
            [reactions.flux(flux.facets, (index,) if is_mixed else ()) for index in flux.spaces]
            for flux in self._fluxes
            if reactions is not None
        ]

        def read_output(output: Output) -> Array:
            known = self._state(output)
            for flux, readers in zip(self._fluxes, by_space, strict=True):
                total = flux.factor * sum(1j**power * each(output) for power, each in enumerate(readers))
                known |= zip(flux.constants, (np.real(total), np.imag(total)), strict=False)
            for constant, functional in self._functionals:
                known[constant] = np.float64(functional(known))
            numbers = np.zeros((len(self.names), 2))
            for row, formula in zip(numbers, self._scalars, strict=True):
                row[: len(formula)] = [evaluate(part, known) for part in formula]
            return numbers.view(complex)[:, 0] if self.is_complex else numbers[:, 0]

        return read_output if self.names else lambda output: np.empty(0)

    def _state(self, output: Output) -> dict[Any, Any]:
        """Set the fields, and return the values of the constants that need no measurement."""
        known = {self._clock: np.float64(output.time)}
        arrays = (output.values.real, output.values.imag)
        if self._case.tables.domain is not None:
            for function, array in zip(self._functions, arrays, strict=False):
                fill(function, array)
            return known
        values = np.zeros((2, len(self._dofs)))
        if len(output.values):
            values = np.array(arrays)[:, np.concatenate(self._dofs)]
        return known | dict(zip(self._unknowns, summed(self._formulas.comm, values).ravel(), strict=False))

    def _translate(self, domain: Domain) -> None:
        case = self._case
        self._measurements = Measurements(case, domain, self._formulas)
        self._clock, self._variables = self._formulas.time, self._fields()
        if case.settings.kind == "frequency" and "omega" not in (*case.parameters.names(), *case.field_names):
            self._variables["omega"] = self._clock
        taken = {*self._variables, *case.parameters.names(), *self._formulas.symbols.axis_names, "t"}
        for name, expression in (case.tables.quantities or {}).items():
            self._key = f"quantities.{name}"
            with naming(self._key):
                self._formulas_by_name[name] = self._number(expression)
            if name not in taken:
                self._variables[name] = self._formulas_by_name[name]
        self._scalars = [
            [scalar(expand_derivatives(part)) for part in parts(formula)]
            for formula in self._formulas_by_name.values()
        ]

    def _fields(self) -> dict[str, Any]:
        """In a spectrum each sub-space has a complex amplitude, which takes a second function."""
        copies, count = 1 + (self._case.settings.kind == "frequency"), max(self._V.num_sub_spaces, 1)
        scalars: list[Sequence[Any]]
        if self._case.tables.domain is not None:
            self._functions = [fem.Function(self._V) for _ in range(copies)]
            scalars = [*map(scalar_parts, self._functions)]
        else:
            spaces = [self._V.sub(index) for index in range(count)] if count > 1 else [self._V]
            self._dofs = [space.dofmap.list.ravel()[:1] for space in spaces]
            scalars = [[self._formulas.symbolic(0.0) for _ in range(count)] for _ in range(copies)]
            self._unknowns = [constant for row in scalars for constant in row]
        real, *imaginary = (by_field(self._case, row) for row in scalars)
        for other in imaginary:
            return {name: real[name] + other[name] * self._formulas.symbolic(1j) for name in real}
        return real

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
        self._functionals += zip(constants, functionals, strict=True)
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
        self._fluxes.append(_Flux(constants, spaces, part.entities, self._factor(self._divisors[name], part)))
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
