"""Keeps conserved totals conserved.

On a long step, the rounding of the stiffness outweighs the mass, and would act on a total as a source. The
total's own equation holds no stiffness, so it is imposed apart: whatever a solve leaves of that equation, its
defect, is taken out by adding some multiples of fixed shapes. In exact arithmetic this changes nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..parallel import summed
from ..spatial.discretisation import Discretisation
from ..spatial.operators import CANCELLED
from ..spatial.totals import conserved_by, on_constants
from ..temporal.equations import StepEquations

# A defect that changes a field by less than this share is taken out by a constant. A larger one is taken out
# where it arose, along the steady state, which costs a solve.
_SLIGHT = 1e-12


class _Shapes(NamedTuple):
    """Functions to add to u, and the matrix from a step's defects to their amounts at each stage."""

    rows: Array
    amounts: Array
    are_steady: bool


class Conservation:
    """The equations of the totals, on the step that was loaded last.

    Args:
        space: The problem.
        tests: For each total, the constant test function that gives it.
        densities: For each memory term that counts, its products with those.
    """

    def __init__(self, space: Discretisation, tests: Array, densities: dict[int, Array]) -> None:
        self._space, self._tests, self._densities = space, tests, densities
        self._constants = space.layout.indicators(space.floating.values())
        # Without advection or coupling, the steady state is a constant.
        self._settles_evenly = (
            len(self._constants) == 1
            and space.has_mass
            and space.nonlinear is None
            and all(operator.is_symmetric and operator.moving is None for operator in space.operators)
        )

    @classmethod
    def of(cls, space: Discretisation) -> "Conservation | None":
        """None if nothing is conserved. Only memory terms whose operator is constant can hold a total."""
        stores = {i: each for i, each in enumerate(space.summands) if i and each.operator.is_constant}
        tests = conserved_by(
            space, [each.operator for i, each in enumerate(space.summands) if i not in stores]
        )
        densities = {
            index: scale * np.sum([piece.transposed_times(tests) for piece in operator.pieces], axis=0)
            for index, (scale, operator) in stores.items()
            if len(tests) and not on_constants(operator.form).empty()
        }
        if not densities:
            return None
        is_stored = summed(space.comm, np.abs([*densities.values()]).sum(axis=(0, 2))) > 0
        if not is_stored.any():
            return None
        return cls(space, tests[is_stored], {index: rows[is_stored] for index, rows in densities.items()})

    def load(self, equations: StepEquations, loads: Array) -> None:
        self._equations = equations
        known = [equations.arguments[index].known @ rows.T for index, rows in self._densities.items()]
        self._known = np.sum(known, axis=0) - loads @ self._tests.T
        self.forget_jacobian()

    def forget_jacobian(self) -> None:
        self._shapes: _Shapes | None = None

    def mended(
        self, increments: Array, update: Array, slack: float, solve: Callable[[Array], Array]
    ) -> Array:
        """The update with which `increments - update` has the right totals.

        Args:
            increments: Of the loaded step.
            update: As the linear solver left it.
            slack: The share of it that the solver may have got wrong.
            solve: That solver.
        """
        comm, arguments, result = self._space.comm, self._equations.arguments, increments - update
        changes = (arguments[index].weight @ (result @ rows.T) for index, rows in self._densities.items())
        defects = summed(comm, sum(changes, self._known))
        if not np.isfinite(defects).all():
            return update
        last = len(defects) - 1
        size = np.abs(self._equations.start) + np.abs(result[last])
        self._shapes = self._shapes or self._even_shapes(size)
        excess = self._excess(self._shapes, defects)
        if not self._shapes.are_steady:
            room = _SLIGHT * size + slack * np.abs(update[last]) - np.abs(excess[last])
            if (summed(comm, self._constants @ room) < 0).any():
                self._shapes = self._steady_shapes(solve)
                excess = self._excess(self._shapes, defects)
        return update + excess

    def _even_shapes(self, size: Array) -> _Shapes:
        """A constant in each field. Several fields take shares by their sizes."""
        rows = self._constants
        if not self._settles_evenly:
            rows = rows * summed(self._space.comm, rows @ size)[:, None]
        return _Shapes(rows, self._amounts_of(rows), self._settles_evenly)

    def _steady_shapes(self, solve: Callable[[Array], Array]) -> _Shapes:
        """How u answers to a source of each total."""
        stages, unknowns = self._equations.arguments[0].weight.shape
        sources = np.zeros((len(self._tests), unknowns, self._space.size))
        sources[:, :stages] = (self._tests * self._space.l2.diagonal())[:, None]
        rows = np.array([solve(source)[stages - 1] for source in sources])
        sizes = summed(self._space.comm, np.abs(rows).sum(axis=1, keepdims=True))
        rows /= np.where(sizes > 0, sizes, 1.0)
        return _Shapes(rows, self._amounts_of(rows), are_steady=True)

    def _amounts_of(self, shapes: Array) -> Array:
        """Invert the effect that each shape at each stage has on each total's equation at each stage."""
        equations, stages = self._equations, len(self._known)
        effect = np.zeros((stages, len(self._tests), stages, len(shapes)))
        for index, rows in self._densities.items():
            weight = equations.arguments[index].weight
            effect += weight[:, None, :stages, None] * (rows @ shapes.T)[:, None]
            if equations.definition is not None:
                effect[0, :, 0] += weight[0, 1] * rows @ auxiliary_increments(equations, shapes).T
        matrix = np.nan_to_num(summed(self._space.comm, effect)).reshape(stages * len(self._tests), -1)
        sizes = np.abs(matrix).max(axis=1)
        sizes[sizes == 0] = 1
        inverse = np.linalg.pinv(matrix / sizes[:, None])
        # Its rounding would spill one field's defect into another, which may be 0 and could not settle.
        inverse[np.abs(inverse) < CANCELLED * np.abs(inverse).max(axis=1, keepdims=True)] = 0
        return inverse / sizes

    def _excess(self, shapes: _Shapes, defects: Array) -> Array:
        """The increments that cause these defects, with those of the auxiliary field if it is kept."""
        excess = (shapes.amounts @ defects.ravel()).reshape(len(defects), -1) @ shapes.rows
        if self._equations.definition is None:
            return excess
        return np.vstack([excess, auxiliary_increments(self._equations, excess)])


def auxiliary_increments(equations: StepEquations, increments: Array) -> Array:
    """The change in the auxiliary field that goes with this change in u, by the field's definition."""
    assert equations.definition is not None
    of_u, of_auxiliary, _ = equations.definition
    return -of_u / of_auxiliary * increments
