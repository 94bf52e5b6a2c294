"""On a large mesh, leaves to compiled forms all the cells over which the data are plainly smooth."""

import weakref
from typing import Any, Final, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array, Indices, Mask
from ..compiling import compiled_form
from ..formulas.clock import Clock
from ..formulas.enclosure import Enclosure
from ..formulas.functions import EXP
from ..formulas.graph import Formula
from ..formulas.intervals import Range
from ..formulas.operations import MULTIPLY, POWER
from ..formulas.steepness import is_steep
from ..parallel import largest
from .fixed_rule import estimated_degree
from .integrand import Integrand
from .rules import SLACK, extra_degrees, interior_family


class _Tier(NamedTuple):
    """A rule with `spare_degrees` is accurate on a cell over which no argument changes by over `radians`."""

    spare_degrees: int
    radians: float


# By dimension. A cell gets the first rule that is accurate on it.
_TIERS = {2: (_Tier(4, 0.2), _Tier(10, 3.0)), 3: (_Tier(3, 0.25), _Tier(7, 2.0))}
# The bounds of this many cells stay in the processor's cache.
_BATCH_CELLS: Final = 30_000
# The boxes round the cells serve all the data of one run.
_BOXES: weakref.WeakKeyDictionary[Clock, dict[Any, Array]] = weakref.WeakKeyDictionary()


class Screen:
    """Sorts the cells of one integral by interval bounds, and integrates over the plain ones.

    Attributes:
        widest: The width of the widest cell, if any cell can be left over.
    """

    def __init__(
        self, integral: Any, integrand: Integrand, V: fem.FunctionSpace, cells: Indices, clock: Clock
    ) -> None:
        self._integrand, self._V, self._cells = integrand, V, cells
        self._examined, curves = _curves_and_switches(integrand)
        tiers = _TIERS[V.mesh.topology.dim] if integrand.curves else (_Tier(0, 0.0),)
        # A product of n curves bends like a bell, about √n times as fast as one of them.
        self._radians = [tier.radians / np.sqrt(curves) for tier in tiers]
        degree = integrand.degree
        if not V.mesh.ufl_domain().is_piecewise_linear_simplex_domain():
            degree = estimated_degree(integral, V)
        extra = extra_degrees(integrand) if integrand.curves else 0
        rules = [_metadata(V, degree + tier.spare_degrees + extra) for tier in tiers]
        self._form = ufl.Form(
            [integral.reconstruct(subdomain_id=number, metadata=rule) for number, rule in enumerate(rules)]
        )
        self.widest = 0.0
        if self._examined:
            boxes = _boxes(V.mesh, clock)
            self.widest = largest(V.mesh.comm, boxes[:, 1] - boxes[:, 0])
            self._boxes = boxes if np.array_equal(cells, np.arange(boxes.shape[2])) else boxes[:, :, cells]
            reach = np.array([largest(V.mesh.comm, axis) for axis in V.mesh.geometry.x.T[: len(boxes)]])
            self._whole_mesh = np.stack([-reach, reach], axis=1)[:, :, None]

    def __call__(self) -> tuple[Array, Indices]:
        """What the plain cells add to the local entries of the vector, and the cells that are left."""
        tiers = np.zeros(len(self._cells), dtype=np.int8)
        if self._examined:
            for batch in _batches(len(tiers)):
                tiers[batch] = self._tiers(np.dstack([self._whole_mesh, self._boxes[:, :, batch]]))
        numbers = range(len(self._radians))
        form = compiled_form(self._form, cells={number: self._cells[tiers == number] for number in numbers})
        return fem.assemble_vector(form).array, self._cells[tiers == len(numbers)]

    def _tiers(self, boxes: Array) -> Indices:
        """How many of the rules fail on each box but the first, which holds the whole mesh."""
        integrand = self._integrand
        leaves = {node: (time, time) for node, time in integrand.present_time.items()}
        for node, part in integrand.parts.items():
            if part.is_position:
                leaves[node] = tuple(boxes[part.axis])
        bounds = Enclosure(places=leaves)
        fails = np.zeros((len(self._radians), boxes.shape[2]), dtype=bool)
        for node in self._examined:
            if node in integrand.switches:
                fails |= _may_switch(node, bounds[integrand.switches[node]])
            if node in integrand.curves and not node.is_table:
                operands = [bounds[operand] for operand in node.operands]
                leeway = _leeway(operands[0][1]) if node.operation is EXP else 1.0
                for failed, radians in zip(fails, self._radians, strict=True):
                    failed |= is_steep(node, operands, radians * leeway)
                    if not failed[1:].any():
                        break
        return fails[:, 1:].sum(axis=0)


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _BATCH_CELLS) for start in range(0, count, _BATCH_CELLS)]


def _metadata(V: fem.FunctionSpace, degree: int) -> dict[str, Any]:
    return {"quadrature_degree": degree, "quadrature_rule": interior_family(V.mesh.basix_cell(), degree).name}


def _leeway(exponents: Array) -> Array:
    """A factor on the allowed change of an exponent. Far below its peak, an exponential matters less.

    The first of the exponents is the highest on the whole mesh.
    """
    depth = np.maximum(np.minimum(np.ravel(exponents)[0], 0) - exponents, 0)
    return (1 + np.sqrt(depth) + depth / 4) / 2


def _may_switch(node: Any, switch: Range) -> Mask:
    """A jump or a kink along the edge of a cell does no harm."""
    low, high = switch
    slack = SLACK * (high - low)
    level = node.operation.next_break(low + slack)
    return ~(level >= high - slack)


def _curves_and_switches(integrand: Integrand) -> tuple[list[Formula], int]:
    """The curves and switches that depend on the position, and the most curves that multiply each other.

    The mesh resolves its own `Function`s and its own shape.
    """
    factors = {node: 0 for node, part in integrand.parts.items() if part.is_position}
    examined = []
    for node in integrand.varying:
        counts = [factors[operand] for operand in node.operands if operand in factors]
        if not counts:
            continue
        factors[node] = sum(counts) if node.operation is MULTIPLY else max(counts)
        if node in integrand.curves:
            factors[node] = max(factors[node], 1)
        elif node.operation is POWER:
            factors[node] *= int(node.parameters[0])
        if node in integrand.switches or node in integrand.curves:
            examined.append(node)
    return examined, max([1, *factors.values()])


def _boxes(grid: Any, clock: Clock) -> Array:
    """The bounding boxes of the owned cells, indexed by axis, end and cell."""
    known = _BOXES.setdefault(clock, {})
    if grid.ufl_domain() not in known:
        points = np.ascontiguousarray(grid.geometry.x.T[: grid.geometry.dim])
        cells = grid.geometry.dofmaps[0][: grid.topology.index_map(grid.topology.dim).size_local]
        boxes = known[grid.ufl_domain()] = np.empty((len(points), 2, len(cells)))
        for batch in _batches(len(cells)):
            corners = points.take(cells[batch].T, axis=1)
            boxes[:, 0, batch], boxes[:, 1, batch] = corners.min(axis=1), corners.max(axis=1)
    return known[grid.ufl_domain()]
