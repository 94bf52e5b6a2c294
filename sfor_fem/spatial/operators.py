"""Bilinear forms as PETSc matrices, assembled once where they are sums of products a(t) B."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from ..arrays import Array
from ..compiling import compile_together, compiled_form
from ..errors import InputError
from ..formulas.clock import Amplitude, Clock
from ..model.description import Description, scaled
from ..model.space_derivatives import space_derivatives_in, split_by_derivative
from ..parallel import largest, on_any_rank
from ..quadrature.fixed_rule import pinned
from ..solvers.combination import Combination
from ..solvers.products import Multiplier
from .boundary import Boundary
from .data import checked_ufl
from .dense import dense_matrix
from .point_sources import with_deltas_resolved
from .separation import separate_form
from .timed import not_finite

# A sum of entries that cancels to this share of their sizes is 0, but for the rounding of assembly.
CANCELLED = 1e-13
# The size of a row is read from its products with so many random vectors, since one may cancel by chance.
_PROBES = 4
# A row's entries are taken to be at most this many times its diagonal, or its product with a random vector.
_ROW_MARGIN = 1e3


class Piece:
    """A matrix, sparse or with full rows, and all that the engines ask of it.

    Attributes:
        form: The bilinear form that it was assembled from, if there is one.
        is_finite: Whether all its entries are.
        symmetric: Whether it is, but for rounding.
    """

    form: ufl.Form | None = None

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix, self._comm = matrix, matrix.comm.tompi4py()
        self._multiply = Multiplier(matrix)
        self._probe = np.random.default_rng(self._comm.rank).random(matrix.local_size[0]) - 0.5
        self._examine()

    def __matmul__(self, vectors: Array) -> Array:
        """The product with a vector, or with each row of an array."""
        return self._multiply(self.matrix, vectors)

    def transposed_times(self, vector: Array) -> Array:
        return self._multiply(self.matrix, vector, transposed=True)

    def image_and_sizes(self, vector: Array, *, transposed: bool = False) -> tuple[Array, Array]:
        """The product with a vector, and for each of its entries the size of the terms that it sums."""
        probes = np.random.default_rng(self._comm.rank).normal(size=(_PROBES, len(vector)))
        images = self._multiply(self.matrix, np.vstack([vector, probes * vector]), transposed=transposed)
        return images[0], np.abs(images[1:]).max(axis=0)

    def diagonal(self) -> Array:
        diagonal = self.matrix.getDiagonal()
        entries = diagonal.array.copy()
        diagonal.destroy()
        return entries

    def refresh(self) -> None:
        """Take up what the functions and constants of the form now hold."""

    def _examine(self) -> None:
        forward = self._multiply(self.matrix, self._probe)
        size = largest(self._comm, forward)
        self.is_finite = size < np.inf
        self.symmetric = self.is_finite and self._is_symmetric(forward, size)

    def _is_symmetric(self, forward: Array, size: float) -> bool:
        """Small rows are judged by their own size, because their equation may be in other units."""
        rows = np.maximum(np.abs(self.diagonal()), np.abs(forward))
        allowed = CANCELLED * np.minimum(size, _ROW_MARGIN * rows)
        asymmetry = np.abs(forward - self.transposed_times(self._probe))
        return not on_any_rank(self._comm, (asymmetry > allowed).any())


class FormPiece(Piece):
    """The matrix of a form."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._compiled = form, compiled_form(form)
        matrix = assemble_matrix(self._compiled)
        matrix.assemble()
        super().__init__(matrix)

    def refresh(self) -> None:
        self.matrix.zeroEntries()
        assemble_matrix(self.matrix, self._compiled)
        self.matrix.assemble()
        self._examine()


@dataclass(frozen=True, eq=False)
class Operator:
    """A bilinear form, taken apart.

    Attributes:
        key: The keyword that messages about it start with.
        form: The whole, with its quadrature fixed.
        products: The matrices that are assembled once, each with its factor in time.
        moving: The integrals that are no such products, if there are any.
    """

    key: str
    form: ufl.Form
    products: list[tuple[Amplitude, Piece]]
    moving: ufl.Form | None

    @property
    def pieces(self) -> list[Piece]:
        return [piece for _, piece in self.products]

    @property
    def is_constant(self) -> bool:
        return self.moving is None and all(amplitude.is_constant for amplitude, _ in self.products)

    @property
    def is_one_product(self) -> bool:
        return self.moving is None and len(self.products) == 1

    @property
    def is_symmetric(self) -> bool:
        return all(piece.symmetric for piece in self.pieces)

    def __matmul__(self, vectors: Array) -> Array:
        """The product with an operator that is constant in time."""
        if len(self.products) == 1:
            return self.pieces[0] @ vectors
        return sum((piece @ vectors for piece in self.pieces), np.zeros_like(vectors))

    def diagonal(self) -> Any:
        return sum(piece.diagonal() for piece in self.pieces)

    def at(self, time: float) -> list[tuple[float, Piece]]:
        """As weights and pieces. The clock must stand at this time."""
        parts = [(float(amplitude([time])[0]), piece) for amplitude, piece in self.products]
        return parts if self.moving is None else [*parts, (1.0, FormPiece(self.moving))]

    @cached_property
    def at_start(self) -> Piece:
        """As one matrix. The clock must stand at 0."""
        weights, pieces = zip(*self.at(0.0), strict=True)
        if weights == (1.0,):
            return pieces[0]
        none_held = np.empty(0, dtype=np.int32)
        return Piece(Combination([piece.matrix for piece in pieces], none_held).set_weights(weights))


class _Separated(NamedTuple):
    """An `Operator` before it is assembled."""

    form: ufl.Form
    products: list[tuple[Amplitude, ufl.Form]]
    moving: ufl.Form | None


class Assembler:
    """Makes the operators of one problem. Equal forms give the same operator, and the same pieces."""

    def __init__(self, description: Description, clock: Clock, boundary: Boundary) -> None:
        self._V, self._weight = description.V, description.weight
        self._clock, self._boundary = clock, boundary
        self._separations: dict[ufl.Form, _Separated] = {}
        self._operators: dict[ufl.Form, Operator] = {}
        self._pieces: dict[ufl.Form, Piece] = {}

    def compile(self, forms: Iterable[tuple[str, ufl.Form]]) -> None:
        """Compile at one go what the operators of these forms, each with its key, will need."""
        parts = [part for key, form in forms for _, part in self._separated(key, form).products]
        compile_together([part for part in parts if not space_derivatives_in(part)])

    def operator(self, key: str, form: ufl.Form) -> Operator:
        if form not in self._operators:
            fixed, products, moving = self._separated(key, form)
            pieces = [(amplitude, self._piece(key, part)) for amplitude, part in products]
            self._operators[form] = Operator(key, fixed, pieces, moving)
        return self._operators[form]

    def _separated(self, key: str, form: ufl.Form) -> _Separated:
        if form not in self._separations:
            resolved = with_deltas_resolved(key, checked_ufl(key, form), self._V, self._weight)
            fixed = pinned(resolved, self._V)
            local, dense = split_by_derivative(fixed)
            products, moving = separate_form(local, self._clock)
            for derivative, outer in dense.items():
                own, rest = separate_form(outer, self._clock)
                if rest is not None:
                    raise InputError(
                        f"{key}: the factor of {derivative.name} must be a sum of products a(t) b(x)"
                    )
                products += [(amplitude, scaled(part, derivative)) for amplitude, part in own]
            self._separations[form] = _Separated(fixed, products, moving)
        return self._separations[form]

    def _piece(self, key: str, form: ufl.Form) -> Piece:
        if form not in self._pieces:
            is_dense = bool(space_derivatives_in(form))
            piece = Piece(dense_matrix(form, self._boundary)) if is_dense else FormPiece(form)
            self._pieces[form] = piece
            if not piece.is_finite:
                raise not_finite(key)
        return self._pieces[form]
