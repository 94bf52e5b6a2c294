"""The diffusion and the reaction of `[equation]`: an expression, a matrix of them, or either by region."""

from typing import Any

import numpy as np
import ufl

from ..arrays import Array
from ..errors import InputError, naming
from ..parallel import on_any_rank
from .coefficients import Formulas
from .regions import Regions
from .samples import DataSampler

# A negative eigenvalue smaller than this share of the largest is a rounded 0.
_ROUNDING = 1e-12


def has_negative_eigenvalue(matrices: Array) -> bool:
    """Whether the symmetric part of any of these matrices has one. The last two axes are a matrix."""
    eigenvalues = np.linalg.eigvalsh(matrices + np.swapaxes(matrices, -1, -2))
    return bool((eigenvalues[..., 0] < -_ROUNDING * abs(eigenvalues[..., -1])).any())


def material(formulas: Formulas, key: str, given: Any, *, diffusive: bool) -> Any:
    """A diffusion may be a matrix, but not negative."""
    if not isinstance(given, dict):
        return _tensor(formulas, key, given, formulas.sample, diffusive)
    with naming(key):
        regions = Regions(formulas.domain, given)
    values = [
        _tensor(formulas, f"{key}.{name}", entry, formulas.sample.on_cells(cells), diffusive)
        for (name, entry), cells in zip(given.items(), regions.cells, strict=True)
    ]
    index = regions.function(range(1, len(values) + 1))
    parts = [regions.function(value if isinstance(value, float) else 0.0 for value in values)]
    for number, value in enumerate(values, 1):
        if not isinstance(value, float):
            parts.append(ufl.conditional(ufl.eq(index, number), value, ufl.zero(value.ufl_shape)))
    if any(part.ufl_shape for part in parts):
        identity = ufl.Identity(len(formulas.symbols.axes))
        parts = [part if part.ufl_shape else part * identity for part in parts]
    return sum(parts[1:], parts[0])


def _tensor(formulas: Formulas, key: str, given: Any, sample: DataSampler, diffusive: bool) -> Any:
    is_matrix, size = isinstance(given, list), len(formulas.symbols.axes)
    if is_matrix and not (diffusive and len(given) == size):
        or_a_matrix = f", or a {size}×{size} matrix" if diffusive else ""
        raise InputError(f"{key}: expected a number or an expression{or_a_matrix}")
    entries = [
        [formulas.translated(key, entry) for entry in row] for row in (given if is_matrix else [[given]])
    ]
    samples = np.array([[sample.finite(key, entry) for entry in row] for row in entries])
    matrices = np.moveaxis(samples.reshape(len(entries), len(entries), samples[0, 0].size), 2, 0)
    if diffusive and on_any_rank(formulas.comm, has_negative_eigenvalue(matrices)):
        fault = "have a negative eigenvalue" if is_matrix else "be negative"
        raise InputError(f"{key}: the diffusion must not {fault}, or the problem is ill-posed")
    return ufl.as_matrix([[*map(formulas.symbolic, row)] for row in entries]) if is_matrix else entries[0][0]
