"""The weak form of one typed equation.

The equation is read as `leading time derivative = Σ f div(g) + the rest`. Each f div(g) is integrated by
parts, as −∫ g·grad(f v) + ∫ f g·n v ds. The boundary data give q·n, where q = Σ f g.
"""

from collections.abc import Mapping
from typing import Any

import ufl

from ...analysis.reactions import NO_FLUX
from ...errors import InputError
from ...expressions.divergences import fractional_fluxes, terms_of
from ...expressions.operator_checks import own_field
from ...expressions.operators import DERIVATIVES
from ...expressions.pairs import Pair, bilinear, partwise, real_part
from ...expressions.terms import TypedTerm, total
from ...expressions.tree import ONE, Expression, Node, product_of, shortened
from ..formulas import Formulas
from .jumping_factors import PUT_IT_INSIDE, common_jump
from .orientation import is_reversed


class WeakForm:
    """One equation, tested with `test`.

    A complex one is tested with the conjugate, and its real part then holds both of the real equations.

    Args:
        name: That of its own field.
        unknowns: The UFL for each field.
        start: The initial value of each field.
        ds: The measure of the whole boundary.

    Attributes:
        key: Where it stands in the case file.
        equation: As it was typed, with a checked tree.
        translator: That of the equation.
        terms: Those of `div(q) + the rest − leading time derivative`.
        residual: The integrals, without those of the boundary data.
        flux_text: q, or None if the equation has no flux.
    """

    def __init__(
        self,
        name: str,
        equation: Expression,
        formulas: Formulas,
        unknowns: Mapping[str, Any],
        test: Any,
        start: Mapping[str, Any],
        ds: Any,
    ) -> None:
        self.name, self.key = name, f"fields.{name}.equation"
        self._formulas, self._symbols = formulas, formulas.symbols
        self.translator = formulas.equation_translator(equation, unknowns, takes_deltas=True)
        self.equation = self.translator.expression
        if not self._symbols.has_fields(self.equation.tree):
            # A misspelt field is the likely cause, and translating names it.
            self.translator.result(Node("+", self.equation.tree.operands))
            raise InputError(f"the equation holds none of the fields ({', '.join(unknowns)})")
        terms = terms_of(self.equation.tree, self._symbols)
        for term in terms:
            self._check(term)
        if is_reversed(name, terms, self.translator, formulas, start):
            terms = [term.negated() for term in terms]
        self.terms = terms
        fluxes = [term for term in terms if term.role == "flux"]
        fluxes += fractional_fluxes(total(term for term in terms if not term.role), self.translator.result)
        self.flux_text = str(total(fluxes)) if fluxes else None
        divergences = [term for term in terms if term.role]
        divergences, self._divisor = common_jump(divergences, self.translator, formulas, start)
        self._test = test.conjugate() if isinstance(test, Pair) else test
        self._ds, self._dx, self._weight = ds, ufl.dx(ds.ufl_domain()), formulas.coordinates.weight
        self.residual = sum(self._by_parts(term) for term in divergences)
        # One integral, because UFL would join those of a long series in a sum too deep to traverse.
        if plain := [term.negated() for term in terms if not term.role]:
            self.residual += self._tested(self._value(total(plain))) * self._dx

    @property
    def notes(self) -> list[str]:
        """What the summary should say about this equation."""
        if not self._symbols.has_interface(self._divisor):
            return []
        return [
            f"For {self.name}, {shortened(str(self._divisor))} stands outside the divergence, so the flux q "
            f"jumps where it does. If the flux should be continuous, {PUT_IT_INSIDE}."
        ]

    @property
    def steady_divisor(self) -> Any:
        """The factor that the equation was divided by. None if that changes in time."""
        if self._symbols.has_fields(self._divisor) or "t" in self._divisor.names():
            return None
        return self.translator.result(self._divisor)

    def boundary_term(self, flux: Any, measure: Any) -> ufl.Form:
        """The integral that makes q·n equal to `flux`."""
        return self._tested(-flux) * measure

    def diffuses(self, field: str) -> bool:
        """Whether a derivative of the field is a part of q."""
        nodes = (node for term in self.terms if term.role == "flux" for node in term.core.walk())
        return any(node.calls(*DERIVATIVES) and field in node.names() for node in nodes)

    def check_data(self) -> None:
        """Refuse a source that is not finite, and a table that is read outside its range."""
        sample = self._formulas.sample
        for term in self.terms:
            if term.role or self._symbols.has_fields(term.tree()):
                sample.require_within_tables(self.key, self.translator.value(term.tree()))
            else:
                sample.finite(f"{self.key}, in {shortened(str(term.core))!r}", self._value(term.tree()))

    def _check(self, term: TypedTerm) -> None:
        """Refuse what cannot be translated. Doing so term by term reports the first mistake in the text."""
        scalars = [*term.factors, *([] if term.role else [term.core])]
        for part in scalars:
            self.translator.result(part)
        if term.role:
            self.translator.vector(term.core)
        for part in scalars:
            second = [node for node in part.walk() if self._symbols.derivatives(node) > 1]
            if second:
                cause = "a second derivative may only be multiplied by a factor, and added"
                raise self.equation.fault(second[-1], f"{cause}; {own_field(second[-1])}")

    def _value(self, node: Node) -> Any:
        return self.translator.symbolic(self.translator.result(node))

    def _tested(self, value: Any) -> Any:
        divided = value if self._divisor == ONE else value / self._value(self._divisor)
        return self._weight * real_part(divided * self._test)

    def _by_parts(self, term: TypedTerm) -> ufl.Form:
        """The factors that may jump are left out, because the equation has been divided by them."""
        smooth = product_of(factor for factor in term.factors if not self._symbols.may_jump(factor))
        vector, test = term.sign * self.translator.vector(term.core), self._test
        if self._symbols.varies_in_space(smooth):
            test = self._value(smooth) * test
        elif smooth != ONE:
            vector = self._value(smooth) * vector
        # By parts, dr(g) leaves its derivative on the weight too. In div(g), the term g/r makes up for that.
        weight, test = (1, self._weight * test) if term.is_partial else (self._weight, test)
        form = weight * real_part(bilinear(ufl.dot, vector, partwise(ufl.grad, test))) * self._dx
        if term.role == "interface":
            outflow = bilinear(ufl.dot, vector, ufl.FacetNormal(self._ds.ufl_domain()))
            form -= weight * real_part(outflow * test) * self._ds(metadata=NO_FLUX)
        return form
