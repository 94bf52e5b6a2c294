"""The matrix of a term with a fractional derivative in space: a sparse form, times a dense derivative.

The derivative is projected on discontinuous polynomials, which then take the place of the trial function.
Every rank builds the whole matrix, and keeps its own rows.
"""

from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.sparse
import ufl
import ufl.classes as nodes
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from ufl.algorithms.analysis import extract_type

from ..arrays import Array, Indices
from ..compiling import compiled_form
from ..errors import InputError
from ..limits import MAX_DENSE_UNKNOWNS
from ..model.components import leaves_in, leaves_of, sub_space
from ..model.description import label_of
from ..model.linearity import rewritten_form
from ..model.space_derivatives import split_by_derivative
from ..parallel import on_any_rank
from ..vectors import global_size, owned_size, unrolled
from .boundary import Boundary
from .cells import is_periodic, owned_cells
from .fractional_matrices import derivative_matrix, legendre_values

# The projection has so many degrees more than the fields, for the factor in front.
_EXTRA_DEGREES = 2
# A matrix that is symmetric to this, relative to its diagonal, is so but for the sum of exponentials.
_NEARLY_SYMMETRIC = 1e-8


def dense_matrix(term: ufl.Form, boundary: Boundary) -> PETSc.Mat:
    """`term` is bilinear, and has one derivative as a factor."""
    ((derivative, form),) = split_by_derivative(term)[1].items()
    trial = form.arguments()[1]
    V, name = trial.ufl_function_space(), derivative.name
    _require_supported(name, form, V)
    interval = _Interval(V.mesh, name)
    degree = V.ufl_element().embedded_superdegree + _EXTRA_DEGREES
    shape, legendre = tuple(V.value_shape) or None, basix.LagrangeVariant.legendre
    W = fem.functionspace(V.mesh, basix.ufl.element("DG", "interval", degree, legendre, shape=shape))
    outer = _gathered(assemble_matrix(compiled_form(_on_projection(form, W))))
    derivatives = derivative_matrix(interval.nodes, degree + 1, derivative.order, derivative.sides)
    derivatives *= interval.signs(degree + 1).reshape(-1, 1)

    size, leaves = global_size(V), leaves_of(V)
    whole, zeros = np.zeros((size, size)), []
    for leaf in sorted(leaves_in(form, {trial}, leaves)[trial], key=leaves.index):
        part = sub_space(V, leaf.path)
        element, dofs = part.element.basix_element, interval.dofs(part, V)
        if element.sobolev_space != basix.SobolevSpace.H1 or len(leaf.entries) > 1:
            raise InputError(f"{name}: {label_of(leaf.path)} must be a continuous scalar")
        # At order 2 it is the Laplacian, which needs no zero to start from.
        if derivative.order < 2:
            for side in derivative.sides:
                zeros.append(interval.dof_at(side, dofs))
                _require_zero(name, side, zeros[-1], V, boundary)
        in_projection = interval.dofs(W, W)[:, leaf.entries[0] :: W.dofmap.index_map_bs].ravel()
        whole += outer[:, in_projection] @ (derivatives @ interval.expansion(element, dofs, degree + 1, size))
    return _distributed(_symmetrised(whole, zeros), V)


def _require_supported(name: str, form: ufl.Form, V: fem.FunctionSpace) -> None:
    if global_size(V) > MAX_DENSE_UNKNOWNS:
        raise InputError(
            f"{name}: its matrix is dense, and {global_size(V):,} unknowns are past the limit of "
            f"{MAX_DENSE_UNKNOWNS:,}; use fewer cells of a higher degree, or give an accuracy"
        )
    if any(each.ufl_operands[0] == form.arguments()[1] for each in extract_type(form, nodes.Grad)):
        raise InputError(f"{name}: a derivative of it must be moved to the test function")


def _on_projection(form: ufl.Form, W: fem.FunctionSpace) -> ufl.Form:
    """With the trial function of W, and a rule that integrates the factor as far as W follows it."""
    rule = {"quadrature_degree": 2 * W.ufl_element().embedded_superdegree + 1}
    integrals = rewritten_form(form, {form.arguments()[1]: ufl.TrialFunction(W)}).integrals()
    return ufl.Form([integral.reconstruct(metadata=rule) for integral in integrals])


class _Interval:
    """The cells of all ranks, from left to right."""

    def __init__(self, mesh: Any, name: str) -> None:
        self._mesh = mesh
        ends = self._joined(mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh), :2], 0])
        self._order = np.argsort(ends.min(axis=1))
        self._is_reversed, ends = (ends[:, 0] > ends[:, 1])[self._order], np.sort(ends[self._order])
        if is_periodic(mesh) or (ends[1:, 0] != ends[:-1, 1]).any() or mesh.geometry.cmaps[0].degree > 1:
            raise InputError(f"{name}: it needs one interval of straight cells, with two ends")
        self.nodes = np.append(ends[:, 0], ends[-1, 1])

    def _joined(self, rows: Any) -> Any:
        return np.concatenate(self._mesh.comm.allgather(rows))

    def dofs(self, part: fem.FunctionSpace, V: fem.FunctionSpace) -> Indices:
        """Those of a sub-space on each cell, by their global numbers in V."""
        own, size = part.dofmap.list[: owned_cells(self._mesh)], V.dofmap.index_map_bs
        local = unrolled(part, own).reshape(len(own), own.shape[1] * part.dofmap.bs)
        blocks = V.dofmap.index_map.local_to_global((local // size).ravel().astype(np.int32))
        return self._joined(blocks.reshape(local.shape) * size + local % size)[self._order]

    def dof_at(self, side: str, dofs: Indices) -> int:
        """That at one end of the interval. A cell's first two are at its vertices."""
        cell, vertex = (0, 0) if side == "left" else (-1, 1)
        return int(dofs[cell, 1 - vertex if self._is_reversed[cell] else vertex])

    def signs(self, count: int) -> Array:
        """Of each polynomial on each cell, since a cell may run from right to left."""
        return np.where(self._is_reversed[:, None], (-1.0) ** np.arange(count), 1.0)

    def expansion(self, element: Any, dofs: Indices, count: int, size: int) -> Any:
        """The sparse matrix that takes a function to its coefficients on all cells."""
        points, weights = basix.make_quadrature(basix.CellType.interval, 2 * count)
        block = (legendre_values(points[:, 0], count).T * weights) @ element.tabulate(0, points)[0, :, :, 0]
        entries = self.signs(count)[:, :, None] * block
        rows, columns = np.broadcast_arrays(np.arange(len(dofs) * count).reshape(-1, count, 1), dofs[:, None])
        positions = rows.ravel(), columns.ravel()
        return scipy.sparse.csr_array((entries.ravel(), positions), shape=(len(dofs) * count, size))


def _first_row(V: fem.FunctionSpace) -> int:
    return V.dofmap.index_map.local_range[0] * V.dofmap.index_map_bs


def _require_zero(name: str, side: str, dof: int, V: fem.FunctionSpace, boundary: Boundary) -> None:
    if not on_any_rank(V.mesh.comm, dof - _first_row(V) in boundary.held_at_zero()):
        raise InputError(
            f"{name}: its field must be held at 0 on the {side} end, where the derivative starts. Give "
            "dirichlet = 0 there; for another value, solve for the field less that value"
        )


def _gathered(matrix: PETSc.Mat) -> Any:
    matrix.assemble()
    starts, columns, entries = matrix.getValuesCSR()
    own = scipy.sparse.csr_array((entries, columns, starts), shape=(len(starts) - 1, matrix.size[1]))
    return scipy.sparse.vstack(matrix.comm.tompi4py().allgather(own), format="csc")


def _symmetrised(whole: Array, zeros: list[int]) -> Array:
    """A symmetric matrix has quicker solvers. The columns of nodes that are always 0 are free to choose."""
    chosen, sizes = whole.copy(), np.sqrt(np.abs(np.diag(whole)))
    chosen[:, zeros] = whole[zeros].T
    chosen[np.ix_(zeros, zeros)] = np.diag(whole[zeros, zeros])
    is_symmetric = (np.abs(chosen - chosen.T) <= _NEARLY_SYMMETRIC * np.outer(sizes, sizes)).all()
    return (chosen + chosen.T) / 2 if is_symmetric else whole


def _distributed(whole: Array, V: fem.FunctionSpace) -> PETSc.Mat:
    first, size = _first_row(V), owned_size(V)
    # Both triangles and the diagonal are stored, as they are in the matrix of a form.
    is_stored = (whole != 0) | (whole.T != 0) | np.eye(len(whole), dtype=bool)
    rows, columns = np.nonzero(is_stored[first : first + size])
    starts = np.searchsorted(rows, np.arange(size + 1)).astype(PETSc.IntType)
    csr = starts, columns.astype(PETSc.IntType), whole[first + rows, columns]
    matrix = PETSc.Mat().createAIJ(((size, len(whole)),) * 2, csr=csr, comm=V.mesh.comm)
    matrix.assemble()
    return matrix
