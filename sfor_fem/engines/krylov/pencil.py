"""Decides whether a problem splits into scalar modes, and writes it in the terms that the modes need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...parallel import largest, summed
from ...solvers.systems import ExactProducts
from ...spatial.discretisation import Discretisation
from ...spatial.operators import Operator, Piece
from ...spatial.totals import conserved_by
from ...temporal.kernels import Caputo
from ..slow_rates import OFF_AXIS, exact_products, symbols_at

# The largest eigenvalue is about this many times the largest ratio of the diagonals.
_DIAGONAL_FACTOR = 4
# Operators that agree to this share are the same but for rounding.
_SAME = 1e-13


class NotApplicable(Exception):
    """The problem does not split into modes. The message starts with the key that is at fault."""


@dataclass(frozen=True)
class Pencil:
    """A problem in which every operator is a M + b K, and all data are sums of products.

    Attributes:
        stiffness: K.
        mixtures: A row of a and a row of b, with a column for u and then one for each memory term.
        highest: About the largest eigenvalue.
        lowest: About the smallest eigenvalue that the mesh's softest part has, other than 0.
        accuracy: The relative error that modes may add to the solution.
        has_start: Whether initial data count, as they do not in a spectrum.
    """

    space: Discretisation
    stiffness: Operator
    mixtures: Array
    highest: float
    lowest: float
    accuracy: float
    has_start: bool

    @property
    def pieces(self) -> list[Piece]:
        return [*self.space.mass.pieces, *self.stiffness.pieces]

    def weights(self, shift: complex) -> Any:
        """Those of the pieces in K + shift M."""
        return np.array([shift] * len(self.space.mass.pieces) + [1.0] * len(self.stiffness.pieces))

    def _balance_at(self, rate: float) -> float:
        """The ratio of the weights of M and K, for a motion at this rate."""
        symbols = np.abs(symbols_at(self.space, rate))
        mass, stiffness = np.abs(self.mixtures[0, 1:]) @ symbols[1:], np.abs(self.mixtures[1]) @ symbols
        return float(mass / (stiffness or 1.0))

    def eigenvalue_at(self, rate: float) -> float:
        """The eigenvalue, within the spectrum, whose mode changes at this rate."""
        return float(np.clip(self._balance_at(rate), self.lowest, max(self.highest, self.lowest)))

    @cached_property
    def slowest(self) -> float:
        """An error in an eigenvalue matters beside this, or beside the eigenvalue if that is larger."""
        return self._balance_at(1 / self.space.end) or self.lowest

    @cached_property
    def exact(self) -> ExactProducts | None:
        """The pieces' products by their forms, if the rounding of the matrices would show."""
        weights = self.weights(OFF_AXIS * self.slowest)
        return exact_products(self.space, self.pieces, weights, self.slowest, self.accuracy)

    def stiffness_times(self, rows: Array) -> Array:
        if self.exact is None:
            return self.stiffness @ rows
        products = self.exact.products[len(self.space.mass.pieces) :]
        return sum((product(rows) for product in products), np.zeros_like(rows))

    @cached_property
    def conserved(self) -> Array:
        """The constant functions whose totals K conserves."""
        return conserved_by(self.space, [self.stiffness])

    @cached_property
    def l2_scale(self) -> float | None:
        """The L2 product over the mass, if that is a number and there is one field."""
        space = self.space
        if len(space.layout.dofs) > 1:
            return None
        shares = fitted_weights(space, space.l2, [space.mass], on_free_rows=False)
        return None if shares is None else float(shares[0])

    @property
    def held_functions(self) -> Array:
        """For each product in the Dirichlet values, the function that is 0 but for those."""
        boundary = self.space.boundary
        functions = np.zeros((len(boundary.values.products), self.space.size))
        functions[:, boundary.fixed] = boundary.values.vectors
        return functions

    @cached_property
    def held_start(self) -> Array:
        """A row of their amplitudes in u(0), and a row of those in the drift."""
        space = self.space
        values = space.boundary.values.amplitudes(np.zeros(1))[0]
        has_drift = space.description.order > 1 and space.formulation.absorbs_velocity
        return np.array([values, space.boundary.amplitude_slopes(space.end) * has_drift])

    @property
    def start(self) -> Array:
        """u(0) and the drift."""
        return np.array([self.space.initial.value, self.space.initial.drift])


def pencil_of(
    space: Discretisation, accuracy: float, *, closed_form: bool = False, has_start: bool = True
) -> Pencil:
    _require_modes(space)
    stiffness = _stiffness_of(space)
    mixtures = np.array(
        [scale * _mixture(space, stiffness, operator) for scale, operator in space.summands]
    ).T
    if closed_form:
        _require_closed_form(space, stiffness)
    if space.description.laplacian_power < 1:
        _require_fractional_power(space, stiffness, mixtures)
    mass = space.mass.diagonal()
    # Each node's ratio is about the largest eigenvalue of a mesh whose cells are all like its own.
    ratios = np.abs(stiffness.diagonal()) / mass
    highest = _DIAGONAL_FACTOR * largest(space.comm, ratios) or space.end**-space.description.order
    softest = _DIAGONAL_FACTOR / (largest(space.comm, 1 / ratios[ratios > 0]) or _DIAGONAL_FACTOR / highest)
    lowest = softest * space.global_size ** (-2 / space.dimension)
    pencil = Pencil(space, stiffness, mixtures, highest, lowest, accuracy, has_start)
    for (_, operator), share in zip(space.summands, mixtures[1], strict=True):
        if share and operator is not stiffness and pencil.exact is not None:
            raise NotApplicable(f"{operator.key}: rounding hides how the operator differs from the stiffness")
    return pencil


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


def _require_closed_form(space: Discretisation, stiffness: Operator) -> None:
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
