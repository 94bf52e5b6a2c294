"""The first degree, and a first mesh that holds the data. Two degrees would both miss what it does not."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..cases.model import Model
from ..control.settings import Settings
from ..meshes.boxes import graded_box
from ..meshes.domains import Domain

# By dimension: the highest first degree, and the bricks along the shortest side of a box.
_HIGHEST_DEGREE = {1: 8, 2: 7, 3: 5}
_BRICKS = {1: 8, 2: 4, 3: 3}
# The first round has at most this share of the unknowns that are allowed.
_FIRST_SHARE = 0.25
# A long side gets at most this many times as many. Grading does the rest.
_LONGEST = 8
# A cut moves to a jump in the data that is within this share of a brick.
_NEAR = 0.3


def first_degree(accuracy: float, start: Domain, most_unknowns: int) -> int:
    """Three degrees for every five digits, unless the given mesh is too fine to leave room for refining."""
    topology = start.mesh.topology
    wanted = min(max(round(2 - 0.6 * math.log10(accuracy)), 3), _HIGHEST_DEGREE[topology.dim])
    affordable = (_FIRST_SHARE * most_unknowns / topology.index_map(0).size_global) ** (1 / topology.dim)
    return max(min(wanted, int(affordable)), 2)


def first_mesh(
    build: Callable[[Domain, int], Model],
    start: Domain,
    degree: int,
    settings: Settings,
    accuracy: float,
    most_unknowns: int,
) -> Domain:
    return (
        start
        if start.ticks is None
        else graded_box(
            start.mesh.comm, _even_ticks(start.ticks), periodic=start.periodic, ghosts=start.ghosts
        )
    )


def _even_ticks(ticks: list[Array]) -> list[Array]:
    """The given cuts, or more where bricks are few or far from square."""
    lengths = np.array([np.ptp(cuts) for cuts in ticks])
    counts = np.round(_BRICKS[len(ticks)] * np.minimum(lengths / lengths.min(), _LONGEST)).astype(int)
    return [
        cuts if len(cuts) > count else np.linspace(cuts[0], cuts[-1], count + 1)
        for cuts, count in zip(ticks, counts, strict=True)
    ]
