"""A rational Krylov space to project on."""

import numpy as np

from ...arrays import Array
from ...parallel import on_root, summed
from .modes import Modes, diagonalised, is_too_wide, products, sharpened, with_totals_apart
from .pencil import Pencil

# What is left of a vector after orthogonalisation is rounding below this fraction. So is one that
# shrinks to the second fraction on a second pass.
_DEPENDENT, _DEPENDENT_AGAIN = 1e-13, 0.1
# The basis is orthonormal to this share of the accuracy that is wanted of the solution.
_SLACK_SHARE = 1e-4


class KrylovBasis:
    """An M-orthonormal basis, grown a block at a time by (K + σ M)^(-1) M with the shifts in turn.

    Attributes:
        size: How many vectors it has.
        is_invariant: Whether the space has stopped growing, so that it holds the solution exactly.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self._space, self._is_symmetric = pencil, pencil.space, pencil.stiffness.is_symmetric
        self._rows = np.empty((0, self._space.size))
        self._stiffness = np.empty((0, 0))
        self._blocks = self.size = 0
        self._block_starts = [0, 0]
        held = pencil.held_functions
        images = pencil.stiffness_times(held) + pencil.shifts[0] * (self._space.mass @ held)
        self._lifts = held - pencil.solved(pencil.shifts[0], images)
        if self._is_symmetric and len(pencil.conserved):
            # These are modes already. Growing the basis from them would add nothing but rounding.
            self._append(pencil.conserved.copy())
        self._append(self._seeds())

    def _seeds(self) -> Array:
        """The functions whose Krylov space holds the solution.

        A load enters by its response, which has no spike on the smallest cells to drown slow modes in its
        rounding. The highest shift loses nothing that the outputs would show.
        """
        pencil, space = self._pencil, self._space
        start = [pencil.start - pencil.held_start @ self._lifts] if pencil.has_start else []
        loads = np.vstack([space.mass @ self._lifts, space.load.vectors])
        seeds = np.vstack([self._constants(), *start, pencil.solved(pencil.shifts[-1], loads)])
        seeds[:, space.boundary.fixed] = 0
        return seeds

    def _constants(self) -> Array:
        """Those of the conserved totals. In a long run, any constant may be close to a mode that lasts."""
        pencil, space = self._pencil, self._space
        is_long = pencil.slowest < pencil.lowest
        return space.layout.indicators(space.floating.values()) if is_long else pencil.conserved

    @property
    def block_size(self) -> int:
        return len(self._newest_images)

    @property
    def is_invariant(self) -> bool:
        return self.block_size == 0

    def grow_to(self, size: int) -> None:
        while self.size < size and not self.is_invariant:
            shift = self._pencil.shifts[self._blocks % len(self._pencil.shifts)]
            self._blocks += 1
            self._append(self._pencil.solved(shift, self._newest_images))

    def modes(self) -> Modes:
        """The Ritz pairs."""
        self._project_stiffness()
        pencil, stiffness, rows = self._pencil, self._stiffness, self._rows[: self.size]
        symmetric = (stiffness + stiffness.T) / 2
        mass = np.eye(self.size)
        eigenvalues, rotation = on_root(self._space.comm, lambda: diagonalised(pencil, symmetric, mass))
        modes = Modes(eigenvalues, rotation, rows, self._lifts)
        if not self._is_symmetric:
            skew = rotation.T @ (stiffness - symmetric) @ rotation
            return with_totals_apart(pencil, modes._replace(skew=skew))
        return sharpened(pencil, modes) if pencil.by_forms or is_too_wide(pencil, eigenvalues) else modes

    def _project_stiffness(self) -> None:
        """Add the rows and columns of the new vectors."""
        pencil, rows, old = self._pencil, self._rows[: self.size], len(self._stiffness)
        if old == self.size:
            return
        self._stiffness = np.pad(self._stiffness, (0, self.size - old))
        if pencil.by_forms and not self._is_symmetric:
            self._stiffness = self._products(rows, pencil.stiffness_times(rows))
            return
        self._stiffness[:, old:] = self._products(rows, pencil.stiffness @ rows[old:])
        if self._is_symmetric:
            self._stiffness[old:] = self._stiffness[:, old:].T.copy()
        else:
            images = np.sum([piece.transposed_times(rows[old:]) for piece in pencil.stiffness.pieces], axis=0)
            self._stiffness[old:, :old] = self._products(images, rows[:old])

    def _append(self, block: Array) -> None:
        """Take up these rows, which are overwritten."""
        space, old = self._space, self.size
        block, images = self._orthogonalised(block)
        self._block_starts.append(old)
        self.size += len(block)
        if self.size > len(self._rows):
            # Untouched rows cost no memory.
            rows, self._rows = self._rows, np.empty((2 * self.size + 192, space.size))
            self._rows[:old] = rows[:old]
        self._rows[old : self.size] = block
        self._newest_images = images

    def _products(self, block: Array, rows: Array) -> Array:
        return products(self._space.comm, block, rows)

    def _orthogonalised(self, block: Array) -> tuple[Array, Array]:
        """What is new in a block, as orthonormal rows, and their products with the mass."""
        # With one shift and a symmetric K this is the Lanczos process, where all that cancels lies in the
        # last two blocks.
        first = self._block_starts[-2] if len(self._pencil.shifts) == 1 and self._is_symmetric else 0
        rows, images = self._rows[: self.size], self._space.mass @ block
        overlaps = self._products(images, rows[first:])
        block, images = self._without(block, images, overlaps @ rows[first:], _DEPENDENT)
        # Gram-Schmidt loses orthogonality when much cancels. A second pass restores it.
        overlaps, within = self._products(images, rows), self._products(images, block) - np.eye(len(block))
        if np.abs(np.hstack([overlaps, within])).max(initial=0.0) <= _SLACK_SHARE * self._pencil.accuracy:
            return block, images
        return self._without(block, images, overlaps @ rows, _DEPENDENT_AGAIN)

    def _without(self, block: Array, images: Array, known: Array, least: float) -> tuple[Array, Array]:
        """Subtract `known` and orthonormalise. Rows that shrink to the share `least` are dropped."""
        comm, kept = self._space.comm, 0
        floors = least**2 * summed(comm, np.array([*map(np.dot, block, images)]))
        block -= known
        for row, floor in zip(block, floors, strict=True):
            if kept:
                row -= np.dot(summed(comm, images[:kept] @ row), block[:kept])
            image = self._space.mass @ row
            if (square := summed(comm, row @ image)) > floor:
                np.multiply(row, square**-0.5, out=block[kept])
                np.multiply(image, square**-0.5, out=images[kept])
                kept += 1
        return block[:kept], images[:kept]
