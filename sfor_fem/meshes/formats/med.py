"""Reads a MED file, as Salome, Gmsh and meshio write it.

Each node and cell has a family, and each family lists the groups that it is in. meshio fails on a family that
is in none, and on a kind of cell that has no families.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ...text import decoded
from ..raw import Block, Label, RawMesh, extend, groups_from_tags, rows_by_tag, tag_sets

_KINDS = {
    "PO1": "vertex",
    "SE2": "line",
    "SE3": "line3",
    "TR3": "triangle",
    "TR6": "triangle6",
    "QU4": "quad",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tetra",
    "T10": "tetra10",
    "HE8": "hexahedron",
    "H20": "hexahedron20",
    "PY5": "pyramid",
    "PE6": "wedge",
}
_ON_EVERY_CELL = "MED_NO_PROFILE_INTERNAL"


def read_med(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r") as file:
        if len(file["ENS_MAA"]) != 1:
            raise InputError(f"expected one mesh in the MED file, and found {len(file['ENS_MAA'])}")
        ((name, mesh),) = file["ENS_MAA"].items()
        if "NOE" not in mesh:
            mesh = next(iter(mesh.values()))  # Its first step in time.
        families = mesh.get("FAS") or file.get(f"FAS/{name}", {})
        points = _table(mesh["NOE/COO"]).astype(float)
        node_sets = _named_groups(_families_of(mesh["NOE"], len(points)), _groups(families, "NOEUD"))
        blocks = _blocks(mesh.get("MAI", {}), _groups(families, "ELEME"), file.get("CHA", {}))
    return RawMesh(points, blocks, node_sets)


def _blocks(cells: Any, groups: dict[int, list[str]], fields: Any) -> list[Block]:
    if unknown := [code for code in cells if code not in _KINDS]:
        raise InputError(f"cells of type {', '.join(unknown)} are not supported")
    if not cells:
        return []
    nodes = {code: _table(cells[code]["NOD"]) - 1 for code in cells}
    families = np.concatenate([_families_of(cells[code], len(nodes[code])) for code in cells])
    numbered = _cell_data(fields, list(cells))
    if not groups and families.any():
        numbered["cell_tags"] = families
    tags = tag_sets({name: values for name, values in numbered.items() if len(values) == len(families)})
    blocks, start = [], 0
    for code, own in nodes.items():
        rows = slice(start, start + len(own))
        labelled = groups_from_tags(tags, rows) | _named_groups(families[rows], groups)
        blocks.append(Block(_KINDS[code], own, labelled))
        start = rows.stop
    return blocks


def _table(dataset: Any) -> np.ndarray:
    return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")


def _families_of(entities: Any, count: int) -> Indices:
    return entities["FAM"][()] if "FAM" in entities else np.zeros(count, dtype=np.int64)


def _groups(families: Any, kind: str) -> dict[int, list[str]]:
    """The names of the groups of each family that has some."""
    return {
        int(family.attrs["NUM"]): [
            decoded(name.tobytes().partition(b"\0")[0]).strip() for name in family["GRO/NOM"][()]
        ]
        for family in families.get(kind, {}).values()
        if "GRO/NOM" in family
    }


def _named_groups(families: Indices, groups: dict[int, list[str]]) -> dict[Label, Indices]:
    named: dict[Label, Indices] = {}
    for family, rows in rows_by_tag(families).items():
        for name in groups.get(family, ()):
            extend(named, Label(None, name), rows)
    return named


def _cell_data(fields: Any, codes: list[str]) -> dict[str, np.ndarray]:
    """The first step of each field that has values on all cells."""
    data = {}
    for name, steps in fields.items():
        step: Any = next(iter(steps.values()), {})
        paths = [f"MAI.{code}/{_ON_EVERY_CELL}/CO" for code in codes]
        if all(path in step for path in paths):
            data[name] = np.concatenate([step[path][()] for path in paths])
    return data
