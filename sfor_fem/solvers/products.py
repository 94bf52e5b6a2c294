"""Products of PETSc matrices with arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array


class Multiplier:
    """Applies PETSc matrices of one layout to a vector, or to each row of an array."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._arrays = np.zeros((2, matrix.local_size[0]))
        self._operand, self._product = (
            PETSc.Vec().createWithArray(array, matrix.sizes[0], comm=matrix.comm) for array in self._arrays
        )

    def __call__(self, matrix: PETSc.Mat, vectors: Array, *, transposed: bool = False) -> Array:
        multiply = matrix.multTranspose if transposed else matrix.mult
        (operand, product), images = self._arrays, np.empty(vectors.shape)
        pairs = [(vectors, images)] if vectors.ndim == 1 else zip(vectors, images, strict=True)
        for vector, image in pairs:
            operand[:] = vector
            multiply(self._operand, self._product)
            image[:] = product
        return images


def in_parts(operator: Callable[[Array], Array], vectors: Any) -> Any:
    """A real operator's product with real vectors, or with both parts of complex ones."""
    if not np.iscomplexobj(vectors):
        return operator(vectors)
    images = np.empty_like(vectors)
    images.real, images.imag = operator(vectors.real), operator(vectors.imag)
    return images
