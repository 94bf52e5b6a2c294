"""Splits pieces, round by round, until their integrals are accurate or the budget is spent."""

from collections.abc import Iterable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..parallel import summed
from .estimates import BatchEstimate, Moments
from .integrand import Integrand
from .pieces import Pieces, joined
from .rules import Rule
from .samples import SIZE_CLASSES, Samples, batches
from .splitting import split


class _Limits(NamedTuple):
    """The allowed sum of each kind of error estimate, relative to the total mass.

    For a piece that a jump cuts, the estimate is close to the true error. For smooth data and for slivers it
    is some thousand times too large in 2D and 3D, so their limits are looser.
    """

    cut: float
    smooth: float
    sliver: float


# By the dimension of what is integrated over. Data that move are integrated thousands of times.
_LIMITS = {1: _Limits(1e-12, 1e-12, 1e-12), 2: _Limits(1e-8, 1e-6, 1e-4), 3: _Limits(1e-6, 3e-4, 1e-2)}
_MOVING_LIMITS = {1: _LIMITS[1], 2: _Limits(1e-8, 1e-5, 3e-3), 3: _Limits(1e-6, 3e-3, 1e-1)}
# How many new pieces one call may make, for steady data and for data that depend on time.
_BUDGET, _MOVING_BUDGET = 400_000, 40_000
# Each cell that needs splitting adds this many to the budget.
_BUDGET_FOR_EACH = 16
# A round splits at most this share of what is left, so that later rounds can go on where it is worst.
_SHARE_FOR_A_ROUND = 0.25
# An integral that needs more rounds than this diverges, or nearly so.
_MOST_ROUNDS = 120
# Until a narrow peak is resolved, this share of what its samples suggest stands in for its integral.
_UNRESOLVED_SHARE = 1e-8
# A cell's errors are measured against the mass of the cells that are wider by at most this power of 2.
_CLASSES_ALIKE = 5


def refine(
    V: fem.FunctionSpace,
    integrand: Integrand,
    rule: Rule,
    samples: Iterable[Samples],
    masses: Array,
    *,
    moves: bool,
) -> tuple[Moments, float]:
    """What the pieces add to the vector, and the relative error of those that could not be refined.

    Args:
        V: The space of the test function.
        integrand: What is integrated.
        rule: The rule for each piece.
        samples: The pieces to start from, in batches.
        masses: For each class of size, the mass of this rank's other cells.
        moves: Whether the data depend on time.
    """
    comm, limits = V.mesh.comm, (_MOVING_LIMITS if moves else _LIMITS)[max(rule.dimension, 1)]
    moments: Moments = []
    budget, unrefined_error, rounds = float(_MOVING_BUDGET if moves else _BUDGET), 0.0, 0
    while True:
        estimates = [BatchEstimate(integrand, batch, rule) for batch in samples]
        total_mass, weights = _weights_by_size(comm, masses, estimates)
        # In these units the errors may add up to the total mass.
        errors = [_scaled_error(part, limits) * weights[part.samples.size_classes] for part in estimates]
        tally = [sum(each.sum() for each in errors), sum(map(np.count_nonzero, errors)), unrefined_error]
        total_error, inexact_pieces, total_unrefined = summed(comm, np.array(tally))
        if not total_error > total_mass:
            for part in estimates:
                moments += part.moments(np.ones(len(part.mass), dtype=bool))
            return moments, total_unrefined / total_mass if total_unrefined else 0.0

        # A piece needs splitting if its error is more than an equal share of what is allowed.
        allowed = total_mass / inexact_pieces
        in_need = float(summed(comm, sum(int((error > allowed).sum()) for error in errors)))
        if rounds == 0:
            budget += _BUDGET_FOR_EACH * in_need
        affordable = max(_SHARE_FOR_A_ROUND * budget, 0) if rounds < _MOST_ROUNDS else 0
        threshold = allowed if in_need <= affordable else _threshold(comm, errors, affordable)

        children: list[Pieces] = []
        for part, error in zip(estimates, errors, strict=True):
            parts, were_split = split(part, error > threshold)
            children += parts
            kept = ~were_split
            moments += part.moments(kept)
            masses = masses + np.bincount(part.samples.size_classes[kept], part.mass[kept], SIZE_CLASSES)
            unrefined_error += part.error[kept & (error > allowed)].sum()
        budget -= float(summed(comm, sum(map(len, children))))
        samples, rounds = batches(V, joined(children), rule), rounds + 1


def _weights_by_size(comm: MPI.Comm, masses: Array, estimates: list[BatchEstimate]) -> tuple[float, Array]:
    """The total mass, and for each class of size by how much that exceeds the mass that counts for it.

    On a mesh that is graded towards the action, the far field would otherwise take all the digits.
    """
    for part in estimates:
        sure = np.maximum(part.mass - part.error, _UNRESOLVED_SHARE * part.mass)
        masses = masses + np.bincount(part.samples.size_classes, sure, SIZE_CLASSES)
    up_to = np.cumsum(summed(comm, masses))
    counted = up_to.take(np.arange(SIZE_CLASSES) + _CLASSES_ALIKE, mode="clip")
    return up_to[-1], np.where(counted > 0, up_to[-1] / counted, 1.0)


def _scaled_error(part: BatchEstimate, limits: _Limits) -> Array:
    """Each error in units of the limit for its main cause."""
    spots = part.blind_spots
    is_cut, is_sliver = part.is_hidden & spots.is_cut, part.is_hidden & ~spots.is_unresolved
    return part.error / np.where(is_cut, limits.cut, np.where(is_sliver, limits.sliver, limits.smooth))


def _threshold(comm: MPI.Comm, errors: list[Array], count: float) -> float:
    """The least power of 2 that no more than `count` of the errors on all ranks reach."""
    lowest, highest = np.finfo(float).minexp, np.finfo(float).maxexp
    sizes = np.clip(np.concatenate([[], *errors]), 2.0**lowest, np.finfo(float).max)
    counts = np.bincount(np.frexp(sizes)[1] - lowest, minlength=highest - lowest + 1)
    histogram = summed(comm, counts.astype(float))
    too_many = np.flatnonzero(np.cumsum(histogram[::-1])[::-1] > count)
    return float(np.ldexp(1.0, too_many.max(initial=0) + lowest))
