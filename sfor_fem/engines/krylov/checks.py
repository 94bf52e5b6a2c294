"""Whether a run on modes can be trusted: beside a run on a smaller basis, and against rounding."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...parallel import largest, summed
from .modal import ModalEngine
from .modes import is_too_wide

# A rate that changes by less than this share from one basis to the next has been found.
_SETTLED = 1e-2
# A solution that has all but died out is judged against this share of its start, not against rounding.
_DIED_OUT = 1e-4
# Modes leave this share of the largest field in all the others.
_SHARED_ROUNDING = 1e-14


class NotConverged(Exception):
    """The basis would have to grow past its cap, or rounding spoils the modes."""


def basis_error(coarse: ModalEngine, coarse_values: Any, fine: ModalEngine, fine_values: Any) -> float:
    """That of a run on the leading part of a basis, from the same run on all of it.

    It is measured in L2, in energy and in each field, and the largest counts. In time it is relative to the
    largest u, and for the complex amplitudes of a spectrum to each row's own.
    """
    if len(coarse_values) != len(fine_values):
        # One of the runs failed before the other.
        return np.inf
    if not len(fine_values):
        return 0.0
    on_basis = coarse.beside_first_lifts(coarse_values) @ coarse.modes.rotation.T
    difference = fine.beside_first_lifts(fine_values) - on_basis @ fine.modes.rotation[: coarse.size]
    errors = _norms(fine, np.pad(difference, ((0, 0), (0, len(fine.held)))))
    sizes = _norms(fine, fine_values)
    if not np.iscomplexobj(fine_values):
        sizes = np.maximum(sizes.max(axis=0), _DIED_OUT * _norms(fine, fine.value[None])[0])
    error = largest(fine.space.comm, errors / np.where(sizes > 0, sizes, 1.0))
    return max(error, _unsettled_decay(coarse, fine))


def _norms(engine: ModalEngine, rows: Any) -> Array:
    """For each row its norm in the mass, in energy, and if there are several fields in each of them."""
    space, lifts = engine.space, engine.lifts
    of_lifts = summed(space.comm, (lifts * (space.mass @ lifts)).sum(axis=1))
    in_mass, in_energy = np.append(np.ones(engine.size), of_lifts), np.append(1 + _energies(engine), of_lifts)
    norms = np.sqrt(np.abs(rows) ** 2 @ np.column_stack([in_mass, in_energy]))
    if len(space.layout.dofs) == 1:
        return norms
    return np.hstack([norms, np.hypot(engine.norms(rows.real), engine.norms(rows.imag))])


def _energies(engine: ModalEngine) -> Array:
    """That of each mode, beside that of the smoothest function."""
    return np.abs(engine.modes.eigenvalues) / engine.pencil.lowest


def _unsettled_decay(coarse: ModalEngine, fine: ModalEngine) -> float:
    """The relative change in the slowest rate, if that is large and its mode dies out within the run.

    Two runs also agree if both bases lack the modes that last, as they do at first on a long thin domain.
    """
    # The modes that are nearly constant are in both.
    first = len(fine.space.floating)
    if coarse.size <= first or (rate := fine.rates[first]) <= fine.pencil.slowest:
        return 0.0
    change = abs(coarse.rates[first] / rate - 1)
    return change if change > _SETTLED else 0.0


def require_small_rounding(engine: ModalEngine, values: Any) -> None:
    """Refuse a run whose slow rates or faint fields are lost in the rounding of the others."""
    space, pencil = engine.space, engine.pencil
    if engine.modes.skew is not None and is_too_wide(pencil, engine.rates[len(pencil.conserved) :]):
        raise NotConverged("the operator is not symmetric, and its rates are too far apart for modes")
    if len(space.layout.dofs) == 1:
        return
    sizes = engine.norms(np.vstack([engine.value, values.real, values.imag])).max(axis=0)
    # The modes are orthogonal in the mass, so a field counts with the factor of its equation.
    mass = space.mass.diagonal()
    sizes = sizes * np.sqrt([largest(space.comm, mass[dofs]) for dofs in space.layout.dofs])
    if pencil.accuracy * sizes.min() < _SHARED_ROUNDING * sizes.max():
        raise NotConverged("modes mix the fields, and one is too small beside the others for that")
