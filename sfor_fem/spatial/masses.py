"""Which terms are masses. Most of the quick methods rely on the leading term being one.

A mass is symmetric and positive definite, and holds no derivative in space. That of a `Problem` is one on the
user's word. The leading term of an `Equation` is examined.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import SolveError
from ..formulas.evaluation import NotEvaluable, scalar
from ..model.description import Description, Term
from ..model.linearity import Splitter
from ..model.space_derivatives import SpaceDerivative
from ..parallel import largest, on_any_rank
from ..solvers.linear import LinearSolver
from ..solvers.methods import Method
from .operators import Assembler, Piece

# A mass needs a few dozen of these iterations on any mesh.
_PLAIN_CG = Method({"ksp_type": "cg", "pc_type": "jacobi", "ksp_norm_type": "natural", "ksp_max_it": 500})
# A definite matrix gives a vector back to this share, from a solve to this tolerance.
_RECOVERED, _TRIAL_TOLERANCE = 1e-2, 1e-7


def with_plain_mass(description: Description) -> Description:
    """If the leading term is the L2 product, one matrix then serves as the mass and for norms."""
    l2, terms = description.l2_form, description.terms
    if description.in_parts or not _may_lead_with_mass(description):
        return description
    with suppress(NotEvaluable):
        if _summands(terms[0].form) == _summands(l2):
            return replace(description, terms=[terms[0]._replace(form=l2), *terms[1:]])
    return description


def with_positive_mass(description: Description, assembler: Assembler) -> tuple[Description, ufl.Form]:
    """The equation, negated if its mass is negative, and that mass, or the L2 product if it has none."""
    if description.in_parts:
        return description, description.terms[0].form
    if _may_lead_with_mass(description):
        leading = description.terms[0].form
        if leading.equals(description.l2_form):
            return description, leading
        piece = assembler.operator("F", leading).at_start
        sign = _sign_of_diagonal(piece)
        # With several components, the diagonal cannot tell: Dt(a + b) leaves a − b without a derivative.
        if sign and (not description.V.value_shape or _is_definite(piece, sign)):
            description = description if sign > 0 else _negated(description)
            return description, description.terms[0].form
    return description, description.l2_form


def differs_from_mass(term: Term, mass: ufl.Form, description: Description) -> bool:
    """Whether a memory term holds a derivative in space, or couples two components, unlike the mass.

    A coefficient does not count, since its effect fades with the cells as fast as the error does.
    """
    forms = [] if term.form is mass else [term.form, mass]
    if term.placeholder is not None:
        forms.append(ufl.derivative(description.nonlinear, term.placeholder))
    return not all(map(_pairs_like_values, forms))


def _may_lead_with_mass(description: Description) -> bool:
    """Whether one derivative leads in every field, and enters linearly, through values over the cells."""
    if not description.terms or len({field.order for field in description.fields}) > 1:
        return False
    leading = description.terms[0]
    if leading.placeholder is not None or leading.kernel.order <= 0 or leading.kernel.varies:
        return False
    has_derivatives = extract_type(leading.form, (nodes.Grad, SpaceDerivative))
    return bool(leading.form.integrals_by_type("cell")) and not has_derivatives


def _summands(form: ufl.Form) -> Counter[Any]:
    """The products that it adds up, however they are grouped or indexed, each with its measure."""
    summands: Counter[Any] = Counter()
    for integral in apply_algebra_lowering(form).integrals():
        measure = integral.integral_type(), integral.subdomain_id(), str(integral.metadata())
        pending = [scalar(integral.integrand())]
        while pending:
            if isinstance(node := pending.pop(), nodes.Sum):
                pending += node.ufl_operands
            else:
                summands[measure, node] += 1
    return summands


def _sign_of_diagonal(piece: Piece) -> int:
    """0 unless the matrix is symmetric, and has one sign all along its diagonal."""
    comm, diagonal = piece.matrix.comm.tompi4py(), piece.diagonal()
    for sign in (1, -1):
        if piece.symmetric and not on_any_rank(comm, (sign * diagonal <= 0).any()):
            return sign
    return 0


def _is_definite(piece: Piece, sign: int) -> bool:
    """Whether CG recovers a vector from its product with the matrix."""
    comm, scales = piece.matrix.comm.tompi4py(), np.sqrt(sign * piece.diagonal())
    matrix = piece.matrix.copy()
    matrix.scale(sign)
    probe = np.random.default_rng(comm.rank).uniform(-1, 1, len(scales))
    solver = LinearSolver(matrix, [_PLAIN_CG], tolerance=_TRIAL_TOLERANCE)
    try:
        found = solver.solve(sign * (piece @ (probe / scales)))
    except SolveError:
        return False
    return largest(comm, found * scales - probe) < _RECOVERED


def _negated(description: Description) -> Description:
    source, nonlinear = description.source, description.nonlinear
    return replace(
        description,
        terms=[term._replace(form=-term.form) for term in description.terms],
        stiffness=-description.stiffness,
        source=None if source is None else -source,
        nonlinear=None if nonlinear is None else -nonlinear,
    )


def _pairs_like_values(form: ufl.Form) -> bool:
    """Whether a bilinear form pairs the value of each component with its own test function's, and no more."""
    form = expand_derivatives(form)
    if any(isinstance(each.ufl_operands[0], ufl.Argument) for each in extract_type(form, nodes.Grad)):
        return False
    if form.empty() or not form.arguments()[0].ufl_shape:
        return True
    test, trial = form.arguments()
    partners = {trial[component]: test[component] for component in np.ndindex(trial.ufl_shape)}
    splitter, tests = Splitter(partners), set(partners.values())
    try:
        integrands = [scalar(integral.integrand()) for integral in form.integrals()]
    except NotEvaluable:
        return False
    return all(
        tests.intersection(unique_pre_traversal(share)) == {partners.get(component)}
        for integrand in integrands
        for component, share in splitter.split(integrand).items()
    )
