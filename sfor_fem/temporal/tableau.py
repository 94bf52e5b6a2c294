"""The Radau IIA methods: collocation at the right-hand Radau points of a step."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .lattice import lagrange_basis


class Tableau:
    """The method with so many stages, on a step of length 1.

    Attributes:
        nodes: The stage times. The last is 1.
        integration: Butcher's matrix A, from derivatives at the stages to increments.
        differentiation: Its inverse Q.
        eigenvalues: Those of Q, with one of each complex pair.
        decouple: From values at the stages to their components along the eigenvectors.
        couple: The way back; take the real part of the product.
        expansion: From increments at the stages to the Legendre coefficients of the step's polynomial.
        stage_expansion: The same for the polynomial through the stages alone, without the step's start.
    """

    def __init__(self, stages: int) -> None:
        self.stages = stages
        polynomial = np.append(np.zeros(stages - 1), [-1.0, 1.0])
        roots = np.sort(legendre.legroots(polynomial).real)
        roots -= legendre.legval(roots, polynomial) / legendre.legval(roots, legendre.legder(polynomial))
        roots[-1] = 1.0
        self.nodes = (roots + 1) / 2
        self.stage_expansion = np.linalg.inv(legendre.legvander(roots, stages - 1))
        self.expansion = np.linalg.inv(legendre.legvander(np.append(-1.0, roots), stages))[:, 1:]
        self.integration = legendre.legval(roots, legendre.legint(self.stage_expansion, lbnd=-1)).T / 2
        self.differentiation = np.linalg.inv(self.integration)
        self._adjugate = _adjugate(self.integration)
        eigenvalues, vectors = np.linalg.eig(self.differentiation)
        kept = eigenvalues.imag >= 0
        self.eigenvalues = eigenvalues[kept].astype(complex)
        self.decouple = np.linalg.inv(vectors)[kept].astype(complex)
        self.couple = vectors[:, kept] * np.where(self.eigenvalues.imag > 0, 2, 1)

    def resolvents(self, z: Array) -> Array:
        """(1 + z A)⁻¹ for each z ≥ 0, as adjugate over determinant, both scaled to stay finite."""
        powers = np.arange(self.stages + 1)
        monomials = np.minimum(z, 1)[:, None] ** powers * (1 / np.maximum(z, 1))[:, None] ** powers[::-1]
        values = monomials @ self._adjugate
        return (values[:, :-1] / values[:, -1:]).reshape(-1, self.stages, self.stages)

    def interpolation(self, fractions: Array) -> Array:
        """From increments at the stages to the increments at these fractions of the step."""
        return lagrange_basis(np.append(0.0, self.nodes), fractions)[:, 1:]


def _adjugate(matrix: Array) -> Array:
    """For each power of z, its coefficient in each entry of adj(1 + z A), and then in det(1 + z A).

    Faddeev and LeVerrier's recurrence cancels badly, so it runs on whole numbers.
    """
    size, unit = len(matrix), 2**80
    whole = np.vectorize(int, otypes=[object])(matrix * unit)
    term = identity = np.eye(size, dtype=int).astype(object)
    rows = [np.append(identity, 1)]
    for power in range(1, size + 1):
        product = whole @ term
        coefficient = np.trace(product) // power
        term = coefficient * identity - product
        rows.append(np.append(term, coefficient) / unit**power)
    return np.array(rows, dtype=float)


@cache
def tableau(stages: int) -> Tableau:
    return Tableau(stages)
