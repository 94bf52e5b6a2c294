"""The part of the domain that a quantity names, as in integral(u, left)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Indices
from ...errors import InputError, suggestion
from ...expressions.tree import Expression, Node
from ...meshes.domains import Group
from ...parallel import on_any_rank
from ...spatial.cells import owned_cells
from ..formulas import Formulas


class Part(NamedTuple):
    """This rank's cells or facets in a part of the domain."""

    dimension: int
    entities: Indices


def part_of(formulas: Formulas, expression: Expression, node: Node | None, *, of_boundary: bool) -> Part:
    """A group by its bare name or number, or a list of them. None is the whole domain, or its boundary."""
    domain = formulas.domain
    if node is None and of_boundary:
        return _located(formulas, "boundary", domain.boundary("all"))
    if node is None:
        return Part(domain.mesh.topology.dim, np.arange(owned_cells(domain.mesh), dtype=np.int32))
    kinds = ["boundary"] if of_boundary else ["boundary", "region"]
    entries = node.operands if node.kind == "vector" else (node,)
    found = [_named(formulas, expression, entry, kinds) for entry in entries]
    if len({part.dimension for part in found}) > 1:
        raise InputError("a list cannot mix regions with parts of the boundary")
    return Part(found[0].dimension, np.unique(np.concatenate([part.entities for part in found])))


def _named(formulas: Formulas, expression: Expression, node: Node, kinds: list[str]) -> Part:
    """Where a region and a boundary share a name, region(name) or boundary(name) says which is meant."""
    domain = formulas.domain
    if node.calls(*kinds) and len(node.operands) == 1:
        kinds, node = [node.text.lower()], node.operands[0]
    name = expression.text[slice(*node.span or (0, 0))]
    groups, faults = {}, []
    for kind in kinds:
        try:
            groups[kind] = domain.region(name) if kind == "region" else domain.boundary(name)
        except InputError as error:
            faults.append(error)
    if len(groups) > 1:
        raise InputError(f"{name} names two groups; write region({name}) or boundary({name})")
    if groups:
        return _located(formulas, *groups.popitem())
    if len(kinds) > 1 and domain.regions:
        labels = [group.label for group in (*domain.regions, *domain.boundaries)]
        raise InputError(f"unknown region or boundary {name!r}; {suggestion(name, [*labels, 'all'])}")
    raise faults[0]


def _located(formulas: Formulas, kind: str, group: Group) -> Part:
    dimension, entities = formulas.domain.mesh.topology.dim, group.locate()
    if kind == "boundary":
        dimension, entities = dimension - 1, formulas.coordinates.off_axis(entities)
    if not on_any_rank(formulas.comm, len(entities)):
        raise InputError(f"{group.label!r} has no area: it is empty, or lies at r = 0")
    return Part(dimension, entities)
