"""The one description that a `Problem`, an `Equation` and both kinds of case file become:

Σ_j scale_j b_j(kernel_j u, v) + k(u, v) = (source + t^(1−α) singular_source + nonlinear, v)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import ufl
from dolfinx import fem

from ..temporal.kernels import Kernel, VariableOrder
from .points import deltas_in


class Term(NamedTuple):
    """A memory operator on u, and the bilinear form through which it enters linearly.

    Attributes:
        key: The keyword that messages about it start with.
        field_order: The leading order of the fields that it acts on.
        scale: A number in front of the form. It stays apart, so that terms can share one matrix.
        placeholder: The function that stands for it in the nonlinear part, if it appears there.
    """

    key: str
    kernel: Kernel
    field_order: float
    scale: float
    form: ufl.Form
    placeholder: fem.Function | None = None


class Field(NamedTuple):
    """A part of u that has its own leading order and its own scale.

    Attributes:
        paths: Its sub-spaces, each as the indices that `V.sub` takes in turn.
        order: The highest order of derivative that acts on it, or 0 if none does.
    """

    paths: tuple[tuple[int, ...], ...]
    order: float

    @property
    def label(self) -> str:
        return label_of(self.paths[0][:1])


def label_of(path: tuple[int, ...]) -> str:
    """How messages name a sub-space."""
    if not path:
        return "the solution"
    return "".join(f"part {index} of " for index in reversed(path[1:])) + f"field {path[0]}"


@dataclass(frozen=True, eq=False)
class Description:
    """Data are as `Problem` takes them.

    Attributes:
        terms: The memory terms, by falling order for an `Equation`, and the leading one first in any case.
            A steady equation has none.
        unknown: The function that stands for u in the nonlinear part.
        nonlinear: As the user gave it to a `Problem`. Of an `Equation`, a form in `unknown` and the terms'
            placeholders, or None.
        in_parts: Whether it was given part by part, as a `Problem` is. Each part then has its own keyword,
            V is a Lagrange space, and the mass is one on the user's word.
        weight: That of the coordinates, such as 2πr. The forms hold it, and norms and data are given it.
        parameters: The `Constant`s that the kernels were read from.
    """

    V: fem.FunctionSpace
    fields: list[Field]
    terms: list[Term]
    stiffness: ufl.Form
    unknown: fem.Function
    time: fem.Constant | None
    bcs: tuple[Any, ...]
    initial_value: Any
    initial_velocity: Any
    source: Any
    nonlinear: Any
    singular_source: Any = None
    laplacian_power: float = 1.0
    in_parts: bool = False
    weight: Any = 1
    parameters: tuple[fem.Constant, ...] = ()

    def keyword(self, part: str) -> str:
        """What a message about a part of the equation starts with."""
        return part if self.in_parts else "F"

    @property
    def operator_forms(self) -> list[ufl.Form]:
        """All that holds u, but for the nonlinear part of a `Problem`, which is no form yet."""
        forms = [self.stiffness, *(term.form for term in self.terms)]
        if self.nonlinear is not None and not self.in_parts:
            forms.append(self.nonlinear)
        return forms

    @property
    def points(self) -> list[tuple[float, ...]]:
        """Where the deltas in the equation and in its initial data are."""
        data = [self.source, self.singular_source, self.initial_value, self.initial_velocity]
        return list(dict.fromkeys(each.point for each in deltas_in([*self.operator_forms, *data])))

    @property
    def starts_from_point(self) -> bool:
        """Whether u(0) holds a delta, so that its norm, and that of the first steps, is the mesh's own."""
        return bool(deltas_in(self.initial_value))

    @property
    def l2_form(self) -> ufl.Form:
        return self.weight * ufl.inner(ufl.TrialFunction(self.V), ufl.TestFunction(self.V)) * ufl.dx

    @property
    def order(self) -> float:
        """The highest order in the equation."""
        return max(field.order for field in self.fields)

    @property
    def varying_orders(self) -> list[float]:
        """The constant orders that stand for those that vary."""
        return [term.kernel.order for term in self.terms if isinstance(term.kernel, VariableOrder)]


def applied(form: ufl.Form, operand: Any) -> ufl.Form:
    """A bilinear form with an expression in the place of its trial function."""
    return form if form.empty() else ufl.replace(form, {form.arguments()[1]: operand})


def scaled(form: ufl.Form, factor: Any) -> ufl.Form:
    return ufl.Form([part.reconstruct(integrand=factor * part.integrand()) for part in form.integrals()])
