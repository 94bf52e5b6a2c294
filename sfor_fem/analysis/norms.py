"""The L2 norm and the H1 seminorm of a function, or of its error."""

import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients

from ..arrays import Array
from ..compiling import compiled_form
from ..formulas.functions import with_stable_tanh
from ..parallel import summed
from ..spatial.cells import owned_cells
from ..vectors import unrolled

# An error is integrated as a polynomial of so many degrees more than the field.
_EXTRA_DEGREES = 2


class Norms:
    """Compiled once, and evaluated at whatever `u` and `exact` hold when called.

    `u` is a function on any space, or a part of one from `sub` or `ufl.split`. Where it is not continuous,
    its gradient is taken cell by cell. `weight` is that of the coordinates.
    """

    def __init__(self, u: Any, exact: Any = None, *, weight: Any = 1) -> None:
        V = extract_coefficients(u)[0].function_space
        self._comm, field, dx = V.mesh.comm, u, ufl.dx(V.mesh)
        if exact is not None:
            field = with_stable_tanh(u - exact)
            dx = ufl.dx(V.mesh, degree=2 * (V.ufl_element().embedded_superdegree + _EXTRA_DEGREES))
        gradient, cells = expand_derivatives(ufl.grad(field)), np.arange(owned_cells(V.mesh), dtype=np.int32)
        # As two numbered integrals of one form, they take one compile.
        both = weight * ufl.inner(field, field) * dx(0) + weight * ufl.inner(gradient, gradient) * dx(1)
        self._forms = [compiled_form(both, cells={own: cells, 1 - own: cells[:0]}) for own in (0, 1)]

    def __call__(self) -> tuple[float, float]:
        l2, h1_semi = summed(self._comm, np.array([fem.assemble_scalar(form) for form in self._forms]))
        return math.sqrt(max(l2, 0.0)), math.sqrt(max(h1_semi, 0.0))


class SubspaceNorms:
    """The norms of each sub-space of V, or of V itself if it has none. Equal elements share one form."""

    def __init__(self, V: fem.FunctionSpace, weight: Any = 1) -> None:
        shared: dict[Any, tuple[fem.Function, Norms]] = {}
        self._parts = []
        for part in [V.sub(index) for index in range(V.num_sub_spaces)] or [V]:
            if (element := part.ufl_element()) not in shared:
                copy = fem.Function(V if part is V else part.collapse()[0])
                shared[element] = copy, Norms(copy, weight=weight)
            copy, norms = shared[element]
            # Equal elements number a cell's nodes alike, though not those of the mesh.
            sources = np.empty(len(copy.x.array), dtype=np.int32)
            own, theirs = (unrolled(each, each.dofmap.list).ravel() for each in (copy.function_space, part))
            sources[own] = theirs
            self._parts.append((copy, sources, norms))

    def __call__(self, u: fem.Function) -> Array:
        """A row for each sub-space, with its L2 norm and its H1 seminorm."""
        rows = []
        for copy, sources, norms in self._parts:
            copy.x.array[:] = u.x.array[sources]
            rows.append(norms())
        return np.array(rows)
