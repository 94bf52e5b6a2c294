"""A part of the residual that is assembled anew whenever it is needed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction

from ..arrays import Array
from ..compiling import compile_together, compiled_form
from ..formulas.clock import Clock
from ..vectors import assembled, fill
from .operators import FormPiece, Piece


class _PowersAsProducts(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def power(self, node: Any, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, ufl.classes.RealValue) and float(exponent) > 1 and float(exponent) % 1 == 0:
            return _whole_power(base, int(float(exponent)))
        return self.reuse_if_untouched(node, base, exponent)


def _whole_power(base: Any, exponent: int) -> Any:
    if exponent == 1:
        return base
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def _multiplied_out(form: ufl.Form) -> ufl.Form:
    """With products for whole powers. C's pow would take most of a kernel's time."""
    return map_integrand_dags(_PowersAsProducts(), form)


class ResidualForm:
    """A linear form in placeholders for u and the memory terms.

    Args:
        form: The form, with its quadrature fixed.
        placeholders: The function that stands for u, and then that for each memory term, or None.
        clock: The clock of the problem.
    """

    def __init__(self, form: ufl.Form, placeholders: Sequence[fem.Function | None], clock: Clock) -> None:
        self.form, self._clock = form, clock
        present = set(form.coefficients())
        self.placeholders = {index: each for index, each in enumerate(placeholders) if each in present}
        self._V = form.arguments()[0].ufl_function_space()

    @cached_property
    def _forms(self) -> tuple[fem.Form, dict[int, ufl.Form]]:
        """The compiled form, and its derivatives, which are compiled with it."""
        derivatives = {}
        for index, placeholder in self.placeholders.items():
            derivative = expand_derivatives(ufl.derivative(self.form, placeholder))
            if not derivative.empty():
                derivatives[index] = _multiplied_out(derivative)
        form = _multiplied_out(self.form)
        compile_together([form, *derivatives.values()])
        return compiled_form(form), derivatives

    def set(self, time: float, arguments: Mapping[int, Array], row: int) -> None:
        """Move the clock, and fill each placeholder from one row of its argument."""
        self._clock.set(time)
        for index, placeholder in self.placeholders.items():
            fill(placeholder, arguments[index][row])

    def vector(self) -> Array:
        return assembled(self._forms[0], self._V)

    def jacobians(self) -> dict[int, Piece]:
        """New matrices of the derivative in each argument that the form depends on."""
        return {index: FormPiece(form) for index, form in self._forms[1].items()}
