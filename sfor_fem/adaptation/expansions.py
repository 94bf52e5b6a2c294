"""Fields as orthonormal polynomials on each cell, whose highest terms show how well the cell holds them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Final, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..analysis.sampling import FieldReader, fields_of
from ..arrays import Array, Indices
from ..formulas.evaluation import evaluate
from ..vectors import fill, global_size

# Outputs are expanded together, as many as give about this many coefficients.
_BATCH: Final = 2**21


class OrthonormalBasis:
    """Polynomials on the reference cell, scaled so that a mean square is the sum of squared coefficients.

    Attributes:
        degrees: That of each polynomial.
        derivatives: For each reference axis, the matrix that takes coefficients to those of the derivative.
        points: A quadrature rule's.
        projection: Takes values at `points` to coefficients.
    """

    def __init__(self, cell: basix.CellType, degree: int) -> None:
        self._cell, self.degree = cell, degree
        self.points, weights = basix.make_quadrature(cell, 2 * degree)
        values, *slopes = self._tabulated(degree, self.points, derivatives=1)
        self.projection = (values * weights / weights.sum()).T
        self.derivatives = np.array(slopes) @ self.projection
        # Each polynomial lies either within the space of a lower degree, or at right angles to it.
        overlaps = [self._tabulated(lower, self.points)[0] @ self.projection for lower in range(degree)]
        self.degrees = sum(((each**2).sum(axis=0) < 0.5 for each in overlaps), np.zeros(len(values), int))

    def magnitudes(self, coefficients: Array, points: Array) -> Array:
        """Those of a field by output and point, from its coefficients in the cell of each point."""
        if not len(points):
            return np.zeros((len(coefficients), 0))
        values = np.einsum("opvm,mp->opv", coefficients, self._tabulated(self.degree, points)[0])
        return np.sqrt(mean_squares(values))

    def _tabulated(self, degree: int, points: Array, derivatives: int = 0) -> Array:
        kind, points = basix.PolysetType.standard, np.ascontiguousarray(points)
        table = basix.polynomials.tabulate_polynomial_set(self._cell, kind, degree, derivatives, points)
        return table * np.sqrt(basix.cell.volume(self._cell))

    def tails(self, coefficients: Array) -> Array:
        """Along a last axis, for each degree k, the mean square of the terms of degree k and above."""
        squares = (coefficients * coefficients.conj()).real.sum(axis=-2)
        return squares @ (self.degrees[:, None] >= np.arange(self.degree + 1))


orthonormal_basis = functools.cache(OrthonormalBasis)


class CellShapes:
    """Some of this rank's cells, each taken as the affine image of the reference cell.

    Attributes:
        corners: By cell, vertex and axis.
        volumes: With the weight of the coordinates.
        inverses: Of each cell's Jacobian, by reference axis and then by axis.
    """

    def __init__(self, mesh: Any, cells: Indices, weight: Any) -> None:
        shape, axes = mesh.basix_cell(), mesh.geometry.dim
        reference = basix.geometry(shape)
        self.cells = cells
        self.corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells, : len(reference)], :axes]
        linear = basix.create_element(basix.ElementFamily.P, shape, 1)
        slopes = linear.tabulate(1, reference.mean(axis=0, keepdims=True))[1:, 0, :, 0]
        jacobians = (slopes @ self.corners).transpose(0, 2, 1)
        if axes == len(slopes):
            self.inverses, stretch = np.linalg.inv(jacobians), np.abs(np.linalg.det(jacobians))
        else:
            self.inverses, stretch = np.linalg.pinv(jacobians), np.linalg.svd(jacobians)[1].prod(axis=1)
        centres = {ufl.SpatialCoordinate(mesh): self.corners.mean(axis=1).T}
        self.volumes = stretch * basix.cell.volume(shape) * evaluate(ufl.as_ufl(weight), centres)

    def gradients(self, basis: OrthonormalBasis, coefficients: Array) -> Array:
        """Coefficients by output, cell, component and polynomial become those of each axis's derivative."""
        slopes = np.tensordot(coefficients, basis.derivatives, axes=(-1, 1))
        return self.inverses.transpose(0, 2, 1)[:, None] @ slopes


class Batch(NamedTuple):
    """One field at some consecutive outputs.

    Attributes:
        place: The field and the outputs, as an index into an array that has those two axes.
        coefficients: By output, cell, component and polynomial.
    """

    place: tuple[int, slice]
    basis: OrthonormalBasis
    coefficients: Array


class Expansions:
    """Expands the fields of a space on some cells.

    Args:
        V: The space.
        parts: For each field, the one sub-space that it is, or those of its real and imaginary part. If there
            are none, each space that is not mixed is a field.
        cells: The cells.
        like: Those of another space, whose bases and batches these are to share.

    Attributes:
        bases: One for each field.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        parts: Sequence[tuple[int, ...]],
        cells: Indices,
        like: "Expansions | None" = None,
    ) -> None:
        spaces = fields_of(V)
        self._fields = [[spaces[index] for index in each] for each in parts] or [[each] for each in spaces]
        self._u, self._cells = fem.Function(V), cells
        self.bases = [orthonormal_basis(V.mesh.basix_cell(), field[0].degree) for field in self._fields]
        # The same on all ranks, since they update their ghosts together.
        self._batch_size = max(_BATCH // global_size(V), 1)
        if like is not None:
            self.bases, self._batch_size = like.bases, like._batch_size
        self._tables = [
            field[0].basis(basis.points) for field, basis in zip(self._fields, self.bases, strict=True)
        ]

    def batches(self, rows: Sequence[Array]) -> Iterator[Batch]:
        """Each field of these vectors, some vectors at a time."""
        for first in range(0, len(rows), self._batch_size):
            some = slice(first, min(first + self._batch_size, len(rows)))
            vectors = np.array(rows[some])
            for index, basis in enumerate(self.bases):
                yield Batch((index, some), basis, self.coefficients(index, vectors))

    def coefficients(self, field: int, rows: Array) -> Array:
        """Those of one field, by row, cell, component and polynomial."""
        if np.iscomplexobj(rows):
            return self.coefficients(field, rows.real) + 1j * self.coefficients(field, rows.imag)
        table, projection = self._tables[field], self.bases[field].projection
        real, *imaginary = (self._sampled(part, table, rows) @ projection for part in self._fields[field])
        return real + 1j * imaginary[0] if imaginary else real

    def _sampled(self, part: FieldReader, table: Array, rows: Array) -> Array:
        values = [part.in_cells(fill(self._u, row), self._cells, table) for row in rows]
        return np.array(values).transpose(0, 1, 3, 2)


def mean_squares(coefficients: Array) -> Array:
    """For each output and cell, over all that follows those two axes."""
    return (coefficients * coefficients.conj()).real.sum(axis=tuple(range(2, coefficients.ndim)))
