"""Joins a file of facet tags to its mesh."""

from typing import Any

import numpy as np

from ..arrays import Indices
from ..errors import InputError
from .cleaning import require_nodes
from .raw import CELL_KINDS, Block, Label, RawMesh

# A node in a file of tags is a node of the mesh within this fraction of the mesh's size. Either file may be
# in single precision.
_SAME_NODE = 1e-6


def tagged_facets(tags: RawMesh, raw: RawMesh, dimension: int, name: str) -> list[Block]:
    """The groups of facets in a file of tags, on the nodes of the mesh."""
    from scipy.spatial import KDTree

    kinds = _kinds(dimension)
    blocks = [block for block in tags.blocks if block.kind in kinds and len(block.nodes) and block.groups]
    if not blocks:
        raise InputError(f"the file holds no tags of facets, which in this mesh have dimension {dimension}")
    require_nodes(blocks, len(tags.points) or len(raw.points))
    # One of the two files may have lost the z column of a flat mesh.
    axes = min(tags.points.shape[1], raw.points.shape[1])
    theirs, ours = tags.points[:, :axes], raw.points[:, :axes]
    if len(theirs) and not np.array_equal(theirs, ours):
        gaps, nearest = KDTree(ours).query(theirs)
        if max(gaps[block.nodes].max() for block in blocks) > _SAME_NODE * np.ptp(ours, axis=0).max():
            raise InputError("its nodes are not those of the mesh; the tags belong to another mesh")
        blocks = [block._replace(nodes=nearest[block.nodes]) for block in blocks]
    if not all(_are_facets(block, raw, dimension + 1) for block in blocks):
        raise InputError("it tags facets that the mesh does not have; the tags belong to another mesh")
    # The mesh's own file may use the same numbers, in a set of the same name.
    taken = {label.tag_set for block in raw.blocks if block.kind in kinds for label in block.groups}

    def apart(label: Label) -> Label:
        return label._replace(tag_set=name) if label.tag_set in taken else label

    return [
        block._replace(groups={apart(label): rows for label, rows in block.groups.items()})
        for block in blocks
    ]


def _are_facets(block: Block, raw: RawMesh, dimension: int) -> bool:
    """Whether the vertices of each element of the block lie in one cell."""
    from scipy.sparse import csr_array

    def incidence(rows: Indices) -> Any:
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        return csr_array((np.ones(rows.size, np.int8), rows.ravel(), starts), (len(rows), len(raw.points)))

    cells = np.vstack([own.nodes for own in raw.blocks if len(own.nodes) and own.kind in _kinds(dimension)])
    facets = block.nodes[:, : CELL_KINDS[block.kind].vertices]
    shared = (incidence(facets) @ incidence(cells).T).max(axis=1).toarray()
    return bool((shared == facets.shape[1]).all())


def _kinds(dimension: int) -> set[str]:
    return {name for name, kind in CELL_KINDS.items() if kind.dimension == dimension}
