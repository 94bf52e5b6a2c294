"""Decides whether a problem splits into scalar modes: whether each operator is a M + b K."""

import numpy as np

from ...arrays import Array
from ...parallel import largest, summed
from ...spatial.discretisation import Discretisation
from ...spatial.operators import Operator
from ...temporal.kernels import Caputo

# Operators that agree to this share are the same but for rounding.
_SAME = 1e-13


class NotApplicable(Exception):
    """The problem does not split into modes. The message starts with the key that is at fault."""


def split(space: Discretisation) -> tuple[Operator, Array]:
    """K, and a row of a and a row of b with a column for each summand."""
    _require_modes(space)
    stiffness = _stiffness_of(space)
    mixtures = np.array(
        [scale * _mixture(space, stiffness, operator) for scale, operator in space.summands]
    ).T
    if space.description.laplacian_power < 1:
        _require_fractional_power(space, stiffness, mixtures)
    return stiffness, mixtures


def _require_modes(space: Discretisation) -> None:
    if space.nonlinear is not None:
        raise NotApplicable(f"{space.key('nonlinear')}: the problem is not linear")
    if len({field.order for field in space.description.fields}) > 1:
        raise NotApplicable(f"{space.key('V')}: the fields differ in their leading order")
    for operator in space.operators:
        if not operator.is_constant:
            raise NotApplicable(f"{operator.key}: the operator changes in time")
    if not space.mass.is_symmetric:
        raise NotApplicable(f"{space.mass.key}: the operator is not symmetric")
    for key, _ in (*space.load.others, *space.boundary.values.others):
        raise NotApplicable(f"{key}: the data are not a sum of products a(t) b(x)")


def _stiffness_of(space: Discretisation) -> Operator:
    """The first operator that is no multiple of the mass. It may be a memory term's, as in Dt(u) = RL(Δu)."""
    plain = space.summands[0].operator
    if space.description.laplacian_power < 1 or (len(space.operators) == 2 and space.has_mass):
        return plain
    stiffness = next(
        (each for each in space.operators if fitted_weights(space, each, [space.mass]) is None), plain
    )
    if not space.has_mass and summed(space.comm, np.sum(stiffness.diagonal())) < 0:
        raise NotApplicable(f"{stiffness.key}: the operator is not positive")
    return stiffness


def require_closed_form(space: Discretisation, stiffness: Operator) -> None:
    """What the Mittag-Leffler functions of the exact scheme need."""
    terms = space.description.terms
    if len(terms) > 1:
        raise NotApplicable(f"{space.key('lower_terms')}: there is more than one Caputo term")
    if type(terms[0].kernel) is not Caputo or not space.has_mass:
        raise NotApplicable(f"{terms[0].key}: the memory term is not a Caputo derivative times a mass")
    for product in (*space.load.products, *space.boundary.values.products):
        if not product.amplitude.is_constant:
            raise NotApplicable(f"{product.key}: the data change in time")
    _require_symmetric(stiffness)


def _require_symmetric(stiffness: Operator) -> None:
    if not stiffness.is_symmetric:
        raise NotApplicable(f"{stiffness.key}: the operator is not symmetric")


def _require_fractional_power(space: Discretisation, stiffness: Operator, mixtures: Array) -> None:
    _require_symmetric(stiffness)
    for product in space.boundary.values.products:
        raise NotApplicable(f"{product.key}: the boundary values are not 0")
    for key, form in space.load_forms:
        if key.endswith("source") and form.integrals_by_type("exterior_facet"):
            raise NotApplicable(f"{key}: the boundary flux is not 0")
    for (_, operator), stiffness_share in zip(space.summands, mixtures[1], strict=True):
        if stiffness_share and operator is not stiffness:
            raise NotApplicable(f"{operator.key}: the operator is neither the mass nor the whole stiffness")


def _mixture(space: Discretisation, stiffness: Operator, operator: Operator) -> Array:
    if operator is stiffness and operator is not space.mass:
        return np.array([0.0, 1.0])
    if (shares := fitted_weights(space, operator, [space.mass, stiffness])) is None:
        raise NotApplicable(
            f"{operator.key}: the operator is not a combination of the mass and the stiffness"
        )
    return shares


def fitted_weights(
    space: Discretisation, operator: Operator, others: list[Operator], *, on_free_rows: bool = True
) -> Array | None:
    """The weights with which `others` sum to `operator`, if they do, from the action on random vectors."""
    if operator is others[0]:
        return np.eye(len(others))[0]
    # With no more vectors than weights, an operator that has only one or two free rows could always fit.
    probes = np.random.default_rng(space.comm.rank).random((len(others) + 1, space.size))
    images = np.array([[matrix @ probe for probe in probes] for matrix in (*others, operator)])
    if on_free_rows:
        images[..., space.boundary.fixed] = 0
    # A misfit counts as much in a small row, whose cell may be far larger or whose units may differ.
    own, first = (
        np.abs(image).max(axis=0) + np.abs(each.diagonal())
        for image, each in ((images[-1], operator), (images[0], others[0]))
    )
    ratio = (largest(space.comm, own) or 1.0) / (largest(space.comm, first) or 1.0)
    rows = np.where(own > 0, own, ratio * first)
    images /= np.where(rows > 0, rows, 1.0)
    images = images.reshape(len(images), probes.size)
    sizes = np.array([largest(space.comm, image) or 1.0 for image in images])
    basis, rest = images[:-1] / sizes[:-1, None], images[-1] / sizes[-1]
    gram, shares = summed(space.comm, basis @ basis.T), np.zeros(len(others))
    for _ in range(2):
        shares += np.linalg.lstsq(gram, summed(space.comm, basis @ (rest - shares @ basis)), rcond=_SAME)[0]
    if largest(space.comm, rest - shares @ basis) > _SAME:
        return None
    return np.where(np.abs(shares) > _SAME / 10, shares, 0.0) * sizes[-1] / sizes[:-1]
