"""Signs that a mesh file does not hold the domain that its author meant."""

import numpy as np

from .cleaning import CleanMesh
from .raw import RawMesh

_ENTITIES = {1: "Curve", 2: "Surface", 3: "Volume"}
# Nodes closer than this fraction of the shortest edge are in one place.
_COINCIDENT = 1e-4


def mesh_warnings(raw: RawMesh, mesh: CleanMesh) -> list[str]:
    found = [_only_a_boundary(raw, mesh) or _loose_parts(mesh), *raw.warnings]
    if raw.periodic:
        found.append(
            "the file declares periodic sides ($Periodic), which are not joined here: they are ordinary "
            "boundaries. Only a box can be periodic, with domain.periodic"
        )
    return [warning for warning in found if warning]


def _only_a_boundary(raw: RawMesh, mesh: CleanMesh) -> str | None:
    """Once a model has any physical group, Gmsh saves only the elements that are in one."""
    dimension, modelled = mesh.kind.dimension, raw.modelled_dimension
    embedded = dimension < mesh.points.shape[1]
    # A file with no groups holds the whole model. A surface alone is then probably meant, but not curves.
    if modelled is not None and modelled > dimension and (mesh.cell_groups or dimension == 1):
        missing = modelled
    elif embedded and mesh.cell_groups and (modelled is None or dimension == 1):
        missing = dimension + 1
    else:
        return None
    own, entity = _ENTITIES[dimension].lower(), _ENTITIES[missing]
    return (
        f"the mesh holds only {own}s, so the equation is solved on these. If you meant the {entity.lower()} "
        f"that they bound, add a Physical {entity} in Gmsh, which saves only what is in a physical group, "
        f"and mesh in {missing}D"
    )


def _loose_parts(mesh: CleanMesh) -> str | None:
    """Bodies that are not connected, and nodes that lie on one another."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    count, width = len(mesh.points), mesh.cells.shape[1]
    links = np.repeat(mesh.cells[:, 0], width).astype(np.int32), mesh.cells.ravel().astype(np.int32)
    graph = coo_array((np.ones(len(links[0])), links), (count, count))
    bodies = connected_components(graph, directed=False)[0]
    shortest = np.linalg.norm(mesh.points[mesh.cells[:, 1]] - mesh.points[mesh.cells[:, 0]], axis=1).min()
    tree = KDTree(mesh.points, balanced_tree=False)
    twins = tree.query_pairs(_COINCIDENT * shortest, output_type="ndarray")
    touching = ""
    if len(twins):
        place = ", ".join(f"{value:.4g}" for value in mesh.points[twins.min()])
        touching = f"touch at ({place}) without sharing nodes"
    cure = "To join them, use BooleanFragments or Coherence in Gmsh, or merge the nodes"
    if bodies > 1:
        detail = f", though they {touching}" if touching else ""
        return f"the mesh has {bodies:,} parts that are not connected{detail}; each is solved alone. {cure}"
    if touching:
        return f"cells {touching}, so they are not connected there, as at a crack. {cure}"
    return None
