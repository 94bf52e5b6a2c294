"""Decides whether the leading term of an `Equation` is a mass, which most of the quick methods rely on."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.traversal import unique_pre_traversal

from ..formulas.evaluation import NotEvaluable, scalar
from ..model.description import Description
from ..model.linearity import Splitter
from .projection import Projector


def with_plain_mass(description: Description) -> Description:
    """If the leading term is the L2 product, one matrix then serves as the mass and for norms."""
    l2, terms = description.l2_form, description.terms
    with suppress(NotEvaluable):
        if description.has_mass and not description.in_parts and _summands(terms[0].form) == _summands(l2):
            return replace(description, terms=[terms[0]._replace(form=l2), *terms[1:]])
    return description


def with_positive_mass(
    description: Description, projector: Callable[[ufl.Form], Projector]
) -> tuple[Description, ufl.Form]:
    """The equation, negated if its leading term is negative, and the form to project data with."""
    V, l2 = description.V, description.l2_form
    if not description.has_mass:
        return description, l2
    leading = description.terms[0].form
    if description.in_parts or leading.equals(l2):
        return description, leading
    project = projector(leading)
    for sign in (1, -1):
        if project.has_sign(sign) and (not V.value_shape or project.is_definite()):
            description = description if sign > 0 else _negated(description)
            return description, description.terms[0].form
    return description, l2


def _summands(form: ufl.Form) -> Counter[Any]:
    """The products that it adds up, however they are grouped or indexed, each with its measure."""
    summands: Counter[Any] = Counter()
    for integral in apply_algebra_lowering(form).integrals():
        measure = integral.integral_type(), integral.subdomain_id(), str(integral.metadata())
        pending = [scalar(integral.integrand())]
        while pending:
            if isinstance(node := pending.pop(), ufl.classes.Sum):
                pending += node.ufl_operands
            else:
                summands[measure, node] += 1
    return summands


def is_like_a_mass(form: ufl.Form) -> bool:
    """Whether a bilinear form pairs the value of each component with its own test function's, and no more."""
    form = expand_derivatives(form)
    if any(isinstance(each.ufl_operands[0], ufl.Argument) for each in extract_type(form, ufl.classes.Grad)):
        return False
    if form.empty() or not form.arguments()[0].ufl_shape:
        return True
    test, trial = form.arguments()
    partners = {trial[component]: test[component] for component in np.ndindex(trial.ufl_shape)}
    splitter, tests = Splitter(partners), set(partners.values())
    try:
        shares = [
            pair for part in form.integrals() for pair in splitter.split(scalar(part.integrand())).items()
        ]
    except NotEvaluable:
        return False
    return all(
        tests.intersection(unique_pre_traversal(share)) == {partners.get(own)} for own, share in shares
    )


def _negated(description: Description) -> Description:
    source, nonlinear = description.source, description.nonlinear
    return replace(
        description,
        terms=[term._replace(form=-term.form) for term in description.terms],
        stiffness=-description.stiffness,
        source=None if source is None else -source,
        nonlinear=None if nonlinear is None else lambda u: -nonlinear(u),
    )
