"""Modes for a problem that differs only slightly from one whose modes were found good enough."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...parallel import largest, on_any_rank, summed
from .basis import KrylovBasis
from .modal import ModalEngine
from .modes import Modes
from .pencil import Pencil
from .splitting import fitted_weights

# New data are sums of the old ones if they miss by no more than this share.
_CONTAINED = 1e-9


def engine_like(earlier: ModalEngine, pencil: Pencil) -> ModalEngine | None:
    """On the earlier modes if they still hold, or else on as many new ones. None if neither is safe."""
    free = pencil.space.global_size - summed(pencil.space.comm, len(pencil.space.boundary.fixed))
    if (modes := _rescaled(earlier, pencil, is_complete=earlier.size == free)) is not None:
        return ModalEngine(pencil, modes)
    if earlier.size == free or _kinds_of_data(pencil) != _kinds_of_data(earlier.pencil):
        return None
    basis = KrylovBasis(pencil)
    basis.grow_to(earlier.size)
    return ModalEngine(pencil, basis.modes())


def _kinds_of_data(pencil: Pencil) -> tuple[int, ...]:
    """Each takes its own share of a basis."""
    space = pencil.space
    starts = (largest(space.comm, vector) > 0 for vector in pencil.start)
    return len(space.boundary.values.products), len(space.load.products), *starts


def _rescaled(earlier: ModalEngine, pencil: Pencil, *, is_complete: bool) -> Modes | None:
    """The earlier modes, if the new operators are c M and a K + b M, and the new data are sums of the old."""
    space, old, modes = pencil.space, earlier.pencil, earlier.modes
    is_same = space.size == old.space.size and np.array_equal(space.boundary.fixed, old.space.boundary.fixed)
    # Where rounding hides slow rates, the matrices cannot tell how those have changed.
    if on_any_rank(space.comm, not is_same) or old.by_forms is not None:
        return None
    mass = fitted_weights(space, space.mass, [old.space.mass])
    stiffness = fitted_weights(space, pencil.stiffness, [old.stiffness, old.space.mass])
    if mass is None or stiffness is None or not stiffness[0] > 0:
        return None
    lifts = pencil.held_functions
    if not is_complete:
        pairs = (
            (lifts, old.held_functions),
            (pencil.start, old.start),
            (space.load.vectors, old.space.load.vectors),
        )
        shares = [_shares(pencil, new, known) for new, known in pairs]
        if any(each is None for each in shares):
            return None
        lifts = shares[0] @ modes.lifts
    (c,), (a, b) = mass, stiffness
    skew = None if modes.skew is None else a / c * modes.skew
    return Modes((a * modes.eigenvalues + b) / c, modes.rotation / np.sqrt(c), modes.rows, lifts, skew)


def _shares(pencil: Pencil, new: Array, known: Array) -> Any:
    """The weights with which the known rows sum to each new one, or None if there are none."""
    comm = pencil.space.comm
    sizes = np.array([largest(comm, row) or 1.0 for row in known])
    units = known / sizes[:, None]
    shares = summed(comm, new @ units.T) @ np.linalg.pinv(summed(comm, units @ units.T))
    misses = zip(new - shares @ units, new, strict=True)
    is_contained = all(largest(comm, miss) <= _CONTAINED * largest(comm, row) for miss, row in misses)
    return shares / sizes if is_contained else None
