"""The L2 norm and the H1 seminorm of a function, or of its error."""

import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients

from ..compiling import compiled_form
from ..parallel import summed


class Norms:
    """Compiled once, and evaluated at whatever `u` and `exact` hold when called.

    `u` is a function on any space, or a part of one from `sub` or `ufl.split`. Where it is not continuous,
    its gradient is taken cell by cell.
    """

    def __init__(self, u: Any, exact: Any = None) -> None:
        V = extract_coefficients(u)[0].function_space
        self._comm, field, dx = V.mesh.comm, u, ufl.dx(V.mesh)
        if exact is not None:
            field, dx = u - exact, ufl.dx(V.mesh, degree=2 * V.ufl_element().embedded_superdegree + 4)
        parts = field, expand_derivatives(ufl.grad(field))
        # The gradient of a piecewise constant is 0 to UFL, which leaves no form to compile.
        self._forms = [
            None if isinstance(part, ufl.constantvalue.Zero) else compiled_form(ufl.inner(part, part) * dx)
            for part in parts
        ]

    def __call__(self) -> tuple[float, float]:
        squares = [0.0 if form is None else fem.assemble_scalar(form) for form in self._forms]
        l2, h1_semi = summed(self._comm, np.array(squares))
        return math.sqrt(max(l2, 0.0)), math.sqrt(max(h1_semi, 0.0))
