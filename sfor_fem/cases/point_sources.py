"""Turns each product of deltas, one for each axis, into a point source."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..expressions.pairs import is_complex
from ..expressions.symbols import Symbols
from ..expressions.terms import TypedTerm, multiplied_out, nonlinear_part, total
from ..expressions.translation import Translator
from ..expressions.tree import ONE, Node, product_of, shortened
from ..model.points import delta
from ..parallel import on_any_rank
from .coordinates import Coordinates
from .samples import DataSampler

# A source on the axis stands this many of its widths beside it, where the weight cancels a factor 1/r.
_BESIDE_THE_AXIS = 10
_WIDTH = "with a small width under [parameters]"


def with_point_sources(
    translator: Translator, symbols: Symbols, coordinates: Coordinates, sample: DataSampler
) -> Translator:
    """A translator for the same expression or equation, in which each point source is a variable."""
    tree = translator.expression.tree
    if not tree.find_call("delta"):
        return translator
    sources = _PointSources(translator, symbols, coordinates, sample)
    tree = tree.mapped(sources.rewritten) if tree.kind == "=" else sources.rewritten(tree)
    expression = replace(translator.expression, tree=tree)
    return replace(translator, expression=expression).with_variables(sources.variables)


def _gathered(node: Node) -> list[tuple[TypedTerm, tuple[Node, ...]]]:
    """Multiply out. Each term comes without its deltas, and beside them."""
    terms: list[tuple[TypedTerm, tuple[Node, ...]]] = []
    for term in multiplied_out(node, lambda part: part.calls("delta")):
        if not term.role:
            terms.append((term, ()))
            continue
        for rest, deltas in _gathered(replace(term, core=ONE, role="").tree()):
            terms.append((rest, (*deltas, term.core)))
    return terms


class _PointSources:
    """Rewrites trees, and gathers in `variables` the UFL of each point source that they now name."""

    def __init__(
        self, translator: Translator, symbols: Symbols, coordinates: Coordinates, sample: DataSampler
    ) -> None:
        self._translator, self._symbols, self._fault = translator, symbols, translator.expression.fault
        self._coordinates, self._sample = coordinates, sample
        self.variables: dict[str, Any] = {}

    def rewritten(self, node: Node) -> Node:
        if not node.find_call("delta"):
            return node
        return total(self._source(term, deltas) if deltas else term for term, deltas in _gathered(node))

    def _source(self, rest: TypedTerm, deltas: tuple[Node, ...]) -> TypedTerm:
        axes, zeros = self._symbols.axes, [*map(self._zero, deltas)]
        if sorted(axis for axis, _, _ in zeros) != sorted(axes):
            example = "*".join(f"delta({axis} - {name})" for axis, name in zip(axes, "abc", strict=False))
            cure = f"as in {example}"
            if len(deltas) < len(axes):
                cure += f"; for a line or a sheet, write {_gaussian(deltas[0].operands[0])}, {_WIDTH}"
            raise self._fault(deltas[0], f"a point needs one delta for each axis, {cure}")
        if self._symbols.derivatives(rest.tree()) > 1:
            raise self._fault(deltas[0], "delta cannot multiply a second derivative")
        point = {axis: place for axis, place, _ in zeros}
        if self._coordinates.power and abs(point["r"]) <= self._coordinates.axis_width:
            point["r"] = _BESIDE_THE_AXIS * self._coordinates.axis_width
            self._require_a_strength_on_the_axis(rest, point, deltas[0])
        name = str(product_of(deltas))
        scale = self._translator.symbolic(1 / math.prod(abs(slope) for _, _, slope in zeros))
        self.variables[name] = scale * delta(self._sample.mesh, [point[axis] for axis in axes])
        return TypedTerm(Node("name", text=name, span=deltas[0].span)).times(rest.tree())

    def _zero(self, call: Node) -> tuple[str, float, float]:
        """The axis of a delta, the place where its argument is 0, and the argument's slope."""
        if len(call.operands) != 1:
            raise self._fault(call, "delta takes 1 argument; for a point, write delta(x - a)*delta(y - b)")
        (argument,) = call.operands
        names = set(argument.names())
        axes = [axis for axis in self._symbols.axes if axis in names]
        if self._symbols.has_fields(argument):
            cure = f"write {_gaussian(argument)}, {_WIDTH}, or for the Laplacian laplace(...)"
            raise self._fault(call, f"the argument of delta cannot hold a field; {cure}")
        if "t" in names and axes:
            raise self._fault(call, f"a delta cannot move; write {_gaussian(argument)}, {_WIDTH}")
        if "t" in names:
            pulse = f"(0 <= {shortened(str(argument))} < width)/width"
            raise self._fault(call, f"a delta in time is not taken; write the pulse {pulse}, {_WIDTH}")
        is_real = not is_complex(self._translator.result(argument))
        if is_real and len(axes) == 1 and not nonlinear_part(argument, axes):
            # A linear function has its value at 0 and its slope as the two parts of its value at i.
            value = self._translator.with_variables({axes[0]: 1j}).result(argument)
            if isinstance(value, complex) and value.imag:
                return axes[0], -value.real / value.imag, value.imag
        raise self._fault(
            call, "the argument of delta must be real and linear in one axis, as in delta(x - 1)"
        )

    def _require_a_strength_on_the_axis(self, rest: TypedTerm, point: dict[str, float], call: Node) -> None:
        """The factor times the weight must have a limit other than 0 or infinity."""
        factors = TypedTerm(ONE).times(rest.tree()).factors
        radial = product_of(f for f in factors if "r" in f.names() and not self._symbols.has_fields(f))
        near, far = (
            self._sample(self._translator.with_variables(place).result(radial))
            for place in (point, point | {"r": 2 * point["r"]})
        )
        has_limit = np.allclose(2**self._coordinates.power * far, near, atol=0)
        if on_any_rank(self._sample.mesh.comm, not has_limit):
            area = "2*pi*r" if self._coordinates.power == 1 else "4*pi*r^2"
            raise self._fault(call, f"for a source of strength 1 at r = 0, write delta(r)/({area})")


def _gaussian(argument: Node) -> str:
    return f"exp(-(({shortened(str(argument))})/width)^2)/(sqrt(pi)*width)"
