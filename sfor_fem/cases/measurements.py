"""What a quantity measures of the fields, and the parts of the domain on which it does so."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl

from ..analysis.functionals import Integral, Known, Maximum, PointValue
from ..analysis.patches import Patches, patches_of
from ..arrays import Indices
from ..errors import InputError, suggestion, warn
from ..expressions.pairs import is_complex, parts
from ..expressions.tree import Expression, Node
from ..meshes.domains import Group
from ..parallel import on_any_rank
from ..spatial.cells import owned_cells
from .case import CaseFile
from .coefficients import Formulas

# The error that a fixed mesh is held to. An integral aims at a hundredth of what is asked, down to rounding.
_ON_A_FIXED_MESH, _MARGIN, _ROUNDING = 1e-4, 0.01, 1e-11

# Gives one real number, from the values of the constants that its expression holds.
Functional = Callable[[Known], float]


class Part(NamedTuple):
    """This rank's cells or facets in a part of the domain."""

    dimension: int
    entities: Indices


class Measurements:
    """Makes functionals of the fields on one mesh. Every rank must ask for the same ones."""

    def __init__(self, case: CaseFile, formulas: Formulas) -> None:
        self._domain, self._mesh = formulas.domain, formulas.domain.mesh
        self._coordinates = formulas.coordinates
        self._accuracy = case.accuracy or _ON_A_FIXED_MESH
        self._aim = max(_MARGIN * min(self._accuracy, case.settings.tolerance or 1), _ROUNDING)

    def at(self, value: Any, point: list[Any]) -> list[Functional]:
        """A real value gets one functional, and a complex one two."""
        axes = self._coordinates.axes
        if len(point) != len(axes) or not all(isinstance(each, float) for each in point):
            raise InputError(f"write at(f, {', '.join(axes)}), with a real constant for each axis")
        return [PointValue(self._mesh, each, np.array(point)) for each in parts(value)]

    def over(self, name: str, value: Any, part: Part, label: str) -> list[Functional]:
        """`name` is integral, mean, maximum or minimum. `label` starts a warning."""
        if name in ("maximum", "minimum"):
            if is_complex(value):
                raise InputError(f"{name} needs a real value; take abs(...), real(...) or imag(...)")
            sign = 1 if name == "maximum" else -1
            highest = Maximum(sign * value, self._patches(part))
            return [lambda known: sign * highest(known)]
        integrals = [self._integral(each, part, label) for each in parts(value)]
        if name == "integral":
            return integrals
        size = functools.cache(functools.partial(self._integral(ufl.as_ufl(1), part, label), {}))
        return [functools.partial(_mean, integral, size) for integral in integrals]

    def _patches(self, part: Part) -> list[Patches]:
        return patches_of(self._mesh, *part)

    def _integral(self, value: Any, part: Part, label: str) -> Functional:
        integral = Integral(self._coordinates.weight * value, self._patches(part), self._aim)

        def checked(known: Known) -> float:
            result = integral(known)
            if integral.error > self._accuracy:
                cause = f"the integrand is too rough to be integrated to {self._accuracy:g}"
                warn(f"{label}: {cause}; a smooth one, or a region of the mesh, would do")
            return result

        return checked

    def whole(self, *, of_boundary: bool = False) -> Part:
        dimension = self._mesh.topology.dim
        if of_boundary:
            return self._of_group(self._domain.boundary("all"), dimension - 1)
        return Part(dimension, np.arange(owned_cells(self._mesh), dtype=np.int32))

    def part(self, expression: Expression, node: Node, *, of_boundary: bool = False) -> Part:
        """A group by its bare name or number, or a list of them."""
        entries = node.operands if node.kind == "vector" else (node,)
        found = [self._named(expression, entry, of_boundary) for entry in entries]
        if len({part.dimension for part in found}) > 1:
            raise InputError("a list cannot mix regions with parts of the boundary")
        return Part(found[0].dimension, np.unique(np.concatenate([part.entities for part in found])))

    def _named(self, expression: Expression, node: Node, of_boundary: bool) -> Part:
        dimension = self._mesh.topology.dim
        kinds = {"boundary": (self._domain.boundary, dimension - 1)}
        if not of_boundary:
            kinds["region"] = (self._domain.region, dimension)
        if node.calls(*kinds) and len(node.operands) == 1:
            kinds, (node,) = {node.text: kinds[node.text]}, node.operands
        name = expression.text[slice(*node.span or (0, 0))]
        found, faults = {}, []
        for kind, (find, own) in kinds.items():
            try:
                found[kind] = find(name), own
            except InputError as error:
                faults.append(error)
        if len(found) > 1:
            raise InputError(f"{name} names two groups; write region({name}) or boundary({name})")
        if not found and len(kinds) > 1 and self._domain.regions:
            labels = [group.label for group in (*self._domain.regions, *self._domain.boundaries)]
            raise InputError(f"unknown region or boundary {name!r}; {suggestion(name, [*labels, 'all'])}")
        if not found:
            raise faults[0]
        return self._of_group(*found.popitem()[1])

    def _of_group(self, group: Group, dimension: int) -> Part:
        entities = group.locate()
        if dimension < self._mesh.topology.dim:
            entities = self._coordinates.off_axis(entities)
        if not on_any_rank(self._mesh.comm, len(entities)):
            raise InputError(f"{group.label!r} has no area: it is empty, or lies at r = 0")
        return Part(dimension, entities)


def _mean(integral: Functional, size: Callable[[], float], known: Known) -> float:
    return integral(known) / size()
