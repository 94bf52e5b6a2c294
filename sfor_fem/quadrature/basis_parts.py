"""What the leaves of a lowered integrand stand for, in terms of basix elements."""

from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem

from ..formulas.evaluation import NotEvaluable
from ..formulas.reading import terminal_of

BOXES = ("quadrilateral", "hexahedron")


class BasisPart(NamedTuple):
    """One component of a reference derivative of the coordinates, a `Function` or the test function.

    Attributes:
        terminal: Which of these it is.
        element: The basix element that holds the component.
        component: The component within that element.
        dofs: Where that element's degrees of freedom lie among those of a cell.
        derivatives: How many are taken along each axis.
    """

    terminal: Any
    element: Any
    component: int
    dofs: slice
    derivatives: tuple[int, ...]

    @property
    def is_position(self) -> bool:
        return isinstance(self.terminal, nodes.SpatialCoordinate) and not any(self.derivatives)

    @property
    def axis(self) -> int:
        """In space, if it is a part of the coordinates."""
        return self.dofs.start

    @property
    def degree(self) -> int:
        """The total degree, which on a square or a cube is that of all its axes together."""
        axes = len(self.derivatives) if self.element.cell_type.name in BOXES else 1
        return max(axes * self.element.embedded_superdegree - sum(self.derivatives), 0)


def basis_part(tensor: Any, component: tuple[int, ...], domain: Any) -> BasisPart:
    index, terminal, axes = list(component), terminal_of(tensor), list[int]()
    while isinstance(tensor, nodes.ReferenceGrad):
        tensor, axes = tensor.ufl_operands[0], [*axes, index.pop()]
    derivatives = tuple(map(axes.count, range(domain.topological_dimension)))
    if isinstance(terminal, nodes.SpatialCoordinate):
        element = domain.ufl_coordinate_element()
    elif isinstance(terminal, fem.Function | nodes.Argument):
        element = terminal.ufl_element()
    else:
        raise NotEvaluable(type(terminal).__name__)
    if ufl.domain.extract_unique_domain(terminal) != domain:
        raise NotEvaluable("another mesh")
    flat = int(np.ravel_multi_index(index, tensor.ufl_shape)) if index else 0
    return BasisPart(terminal, *_component(element, flat), derivatives)


def _component(element: Any, flat: int, start: int = 0) -> tuple[Any, int, slice]:
    """The basix element with one reference component of a UFL element, its place there, and its dofs."""
    if element.is_mixed:
        for part in element.sub_elements:
            if flat < part.reference_value_size:
                return _component(part, flat, start)
            flat, start = flat - part.reference_value_size, start + part.dim
    try:
        if element.sub_elements:
            dofs = slice(start + flat, start + element.dim, element.block_size)
            return element.sub_elements[0].basix_element, 0, dofs
        return element.basix_element, flat, slice(start, start + element.dim)
    except NotImplementedError:
        raise NotEvaluable("an element without a basis") from None
