"""Decides whether the leading term of an `Equation` is a mass, which most of the quick methods rely on."""

from collections.abc import Callable
from dataclasses import replace

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from ..model.description import Description
from .projection import Projector


def with_positive_mass(
    description: Description, projector: Callable[[ufl.Form], Projector]
) -> tuple[Description, ufl.Form]:
    """The equation, negated if its leading term is negative, and the form to project data with."""
    if not description.has_mass:
        return description, description.l2_form
    V, leading, l2 = description.V, description.terms[0].form, description.l2_form
    if description.in_parts:
        return description, leading
    if _is_same(leading, l2):
        # One matrix then serves as the mass and for norms.
        return replace(
            description, terms=[description.terms[0]._replace(form=l2), *description.terms[1:]]
        ), l2
    project = projector(leading)
    for sign in (1, -1):
        if project.has_sign(sign) and (not V.value_shape or project.is_definite()):
            description = description if sign > 0 else _negated(description)
            return description, description.terms[0].form
    return description, l2


def _is_same(form: ufl.Form, l2: ufl.Form) -> bool:
    """Whether it is the L2 product, as users write that."""
    first, second = (remove_complex_nodes(expand_derivatives(each)) for each in (form, l2))
    return first.signature() == second.signature() and first.constants() == second.constants()


def _negated(description: Description) -> Description:
    source, nonlinear = description.source, description.nonlinear
    return replace(
        description,
        terms=[term._replace(form=-term.form) for term in description.terms],
        stiffness=-description.stiffness,
        source=None if source is None else -source,
        nonlinear=None if nonlinear is None else lambda u: -nonlinear(u),
    )
