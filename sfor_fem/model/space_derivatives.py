"""Fractional derivatives in space, on an interval, as factors in users' UFL."""

from typing import Any

import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import InputError
from .linearity import FREE, NONLINEAR, rewritten_form, split_form
from .memory import Marker, checked_order, domain_of_operand

_OWN_FIELD = "give the operand a field of its own, w, with the equation w = operand"


class SpaceDerivative(ufl.Constant):
    """The factor that stands for a derivative. In a bilinear form, it acts on the trial function alone.

    Attributes:
        sides: The ends that it starts from.
    """

    # For whatever bounds or samples the factors beside it.
    value = 1.0

    def __init__(self, name: str, sides: tuple[str, ...], operand: Any, order: Any) -> None:
        super().__init__(domain_of_operand(name, operand))
        self.name, self.sides, self.operand, self.given_order = name, sides, operand, order

    @property
    def order(self) -> float:
        return checked_order(self.name, self.given_order)

    @property
    def _cpp_object(self) -> Any:
        """DOLFINx asks for this when it is to assemble the product."""
        raise InputError(
            f"{self.name}: it is a dense matrix and no form, so it serves only in a linear term of an "
            "Equation, and not on the mixed engine"
        )


def left_dx(f: Any, order: Any) -> Any:
    """Riemann and Liouville's derivative in space from the left end of an interval, where f must be 0.

    Args:
        f: A field, or a sum of fields with constant factors. Any other factor goes in front.
        order: In (0, 2]: a number or a `Constant`. Above 1, an end that is not held has no flux.
    """
    return _marked("left_dx", ("left",), f, order)


def right_dx(f: Any, order: Any) -> Any:
    """The mirror image of `left_dx`. At order 1 it is −∂f/∂x, and at order 2 both are the Laplacian."""
    return _marked("right_dx", ("right",), f, order)


def riesz(f: Any, order: Any) -> Any:
    """−(−Δ)^(order/2) of f, which is 0 at both ends of an interval and beyond them."""
    return _marked("riesz", ("left", "right"), f, order)


def space_derivatives_in(form: ufl.Form) -> list[SpaceDerivative]:
    return [each for each in form.constants() if isinstance(each, SpaceDerivative)]


def split_by_derivative(form: ufl.Form) -> tuple[ufl.Form, dict[SpaceDerivative, ufl.Form]]:
    """The terms of a bilinear form that have no such derivative, and the others without that factor."""
    if not (derivatives := space_derivatives_in(form)):
        return form, {}
    shares = split_form(form, derivatives)
    require_linear_terms(shares[NONLINEAR])
    outer = {each: rewritten_form(shares[each], {each: ufl.as_ufl(1)}) for each in derivatives}
    return shares[FREE], {each: part for each, part in outer.items() if not part.empty()}


def require_unknown_operands(form: ufl.Form, u: fem.Function) -> None:
    for derivative in space_derivatives_in(form):
        if extract_type(derivative.operand, (ufl.Coefficient, ufl.Argument)) != {u}:
            raise InputError(f"F: the operand of {derivative.name} must hold u, and no other function")


def require_linear_terms(*others: ufl.Form) -> None:
    """These are the parts of a residual that are not linear in u."""
    if derivatives := [each for form in others for each in space_derivatives_in(form)]:
        raise InputError(
            f"F: {derivatives[0].name} must be of a field and enter linearly. For a nonlinear operand, "
            f"{_OWN_FIELD}; for a nonlinear use, give the derivative such a field"
        )


def _marked(name: str, sides: tuple[str, ...], f: Any, order: Any) -> Any:
    if domain_of_operand(name, f).geometric_dimension != 1:
        raise InputError(
            f"{name}: it needs an interval. In 2D and 3D, laplacian_power gives the spectral fractional "
            "Laplacian, and the package PyNucleus the integral one"
        )
    for node in unique_pre_traversal(f):
        varies = isinstance(node, Marker) and node.memory.varying_order is not None
        if varies or isinstance(node, nodes.GeometricQuantity | nodes.Derivative | SpaceDerivative):
            raise InputError(f"{name}: its operand may hold no x and no derivative in space; {_OWN_FIELD}")
    checked_order(name, order)
    return SpaceDerivative(name, sides, f, order) * f
