"""The response to data that oscillate as exp(iωt), by a solve of the mesh's size at each frequency."""

from collections.abc import Iterator
from typing import Any, Final

import numpy as np

from ..arrays import Array
from ..errors import SolveError
from ..solvers.linear import UNSETTLED
from ..solvers.petsc_options import SolverOptions
from ..solvers.products import in_parts
from ..spatial.discretisation import Discretisation
from .base import relative_changes
from .jacobians import Jacobian
from .terms import operator_products, symbols_at

# An iterative solve gains this much, so that the second one both finishes and checks it.
_PASS_TOLERANCE = 1e-6
# Narrow systems are factored together, up to so many unknowns in all.
_BATCH: Final = 20_000


class HarmonicSolver:
    """Solves Σ symbol(iω) B û = load, with matrices that are assembled once.

    Attributes:
        error: The largest relative error so far, as refinement shows it.
    """

    def __init__(self, space: Discretisation, options: SolverOptions) -> None:
        self._space, self._accuracy, self.error = space, options.accuracy, 0.0
        self._factors = [product.scale for product in operator_products(space)]
        self._jacobian = Jacobian(space, options, self._factors, {}, many_solves=True)
        self._load, self._held = space.load.at(0.0), space.boundary.values.at(0.0)

    def amplitudes(self, omega: Array) -> Iterator[Any]:
        """The entries that this rank owns, at each frequency."""
        count = max(_BATCH // self._space.global_size, 1) if self._jacobian.complex.is_banded else 1
        for first in range(0, len(omega), count):
            yield from self._batch(omega[first : first + count])

    def _batch(self, omega: Array) -> Iterator[Any]:
        try:
            with np.errstate(all="ignore"):
                rows = self._refined(omega)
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

    def _refined(self, omega: Array) -> Any:
        """Solve, and refine until the error is within the accuracy or stops falling."""
        space, jacobian = self._space, self._jacobian
        typical = symbols_at(space, omega[0]).real
        weights = jacobian.weigh_each(self._factors, symbols_at(space, 1j * omega), typical)
        rows = np.zeros((len(omega), space.size), complex)
        rows[:, space.boundary.fixed] = self._held
        last = self._improve(rows, weights)
        while True:
            change = self._improve(rows, weights)
            # What is left is smaller than this change by the factor that the last pass gained.
            error = change * (change / last if change < last else 1.0)
            if error <= self._accuracy or not change < last / 2:
                break
            last = change
        if not error < UNSETTLED:
            raise SolveError("it is singular")
        self.error = max(self.error, error, np.finfo(float).eps)
        return rows

    def _improve(self, rows: Any, weights: Any) -> float:
        """Solve for the rows' residuals and mend them in place. Give the largest relative change."""
        residual = np.zeros_like(rows) - self._load
        for weight, times in zip(weights.T, self._jacobian.times.values(), strict=True):
            residual += weight[:, None] * in_parts(times, rows)
        residual[:, self._space.boundary.fixed] = 0
        update = self._jacobian.complex.solve(residual, _PASS_TOLERANCE)
        rows -= update
        return float(relative_changes(self._space, update, rows).max())

    def statistics(self) -> dict[str, int]:
        return {"linear_iterations": self._jacobian.iterations}
