"""The response to data that oscillate as exp(iωt), by a solve of the mesh's size at each frequency."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..solvers.petsc_options import SolverOptions
from ..solvers.systems import times
from ..spatial.discretisation import Discretisation
from .base import relative_changes
from .jacobians import Jacobian, inertia_of, operator_products, placements
from .slow_rates import exact_products_of, symbols_at

# An iterative solve gains this much, so that the second one both finishes and checks it.
_PASS_TOLERANCE = 1e-6
# Refinement that has not settled after so many passes, or to this share, is solving a singular system.
_MOST_PASSES, _UNSETTLED = 6, 0.02
# Narrow systems are factored together, up to so many unknowns in all.
_BATCH = 20_000


class HarmonicSolver:
    """Solves Σ symbol(iω) B û = load, with matrices that are assembled once.

    Attributes:
        error: The largest relative error so far, as refinement shows it.
    """

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        self._space, self._accuracy, self.error = space, options.accuracy, 0.0
        products = operator_products(space)
        pieces = list(dict.fromkeys(product.piece for product in products))
        self._shares = placements(space, products, pieces) @ [product.scale for product in products]
        exact = exact_products_of(space, pieces, self._shares, options.accuracy)
        self._products = [piece.__matmul__ for piece in pieces] if exact is None else exact.products
        self._jacobian = Jacobian(space, pieces, len(pieces), options.linear, exact, many_solves=True)
        self._load, self._held = space.load.at(0.0), space.boundary.values.at(0.0)

    def amplitudes(self, omega: Array) -> Iterator[Any]:
        """The entries that this rank owns, at each frequency."""
        count = max(_BATCH // self._space.global_size, 1) if self._jacobian.solver.is_banded else 1
        for first in range(0, len(omega), count):
            yield from self._batch(omega[first : first + count])

    def _batch(self, omega: Array) -> Iterator[Any]:
        try:
            with np.errstate(all="ignore"):
                rows = self._solved(omega)
        except SolveError as error:
            if len(omega) == 1:
                raise SolveError(
                    f"the system at omega = {omega[0]:.6g} could not be solved ({error}); look for a "
                    "resonance without damping, a missing boundary condition, or a repeated equation",
                    float(omega[0]),
                ) from None
            # One at a time, to keep those that can be solved and to name the other.
            rows = (row for each in omega[:, None] for row in self._batch(each))
        yield from rows

    def _solved(self, omega: Array) -> Any:
        space, solver = self._space, self._jacobian.solver
        weights, typical = (self._shares @ symbols_at(space, 1j * omega)).T, symbols_at(space, omega[0]).real
        solver.prepare(weights, self._shares @ typical, inertia_of(typical))
        rows = np.zeros((len(omega), space.size), complex)
        rows[:, space.boundary.fixed] = self._held
        change = np.inf
        for count in range(_MOST_PASSES):
            images = (times(product, rows) for product in self._products)
            residual = sum(weight[:, None] * image for weight, image in zip(weights.T, images, strict=True))
            residual = residual - self._load
            residual[:, space.boundary.fixed] = 0
            update = solver.solve_each(residual, _PASS_TOLERANCE)
            rows -= update
            last, change = change, float(relative_changes(space, update, rows).max())
            # What is left is smaller than this update by the factor that the last pass gained.
            error = change * min(change / last, 1.0) if count and last else change
            if count and (error <= self._accuracy or not change < last / 2):
                break
        if not error < _UNSETTLED:
            raise SolveError("it is singular")
        self.error = max(self.error, error, np.finfo(float).eps)
        return rows

    def statistics(self) -> dict[str, int]:
        return {"linear_iterations": self._jacobian.iterations}
