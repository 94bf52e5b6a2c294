"""Reads the error of each cell from the highest terms of a run. It is the error at one degree less."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..meshes.distribution import in_original_order
from ..parallel import maxima, summed
from .expansions import Batch, CellShapes, OrthonormalBasis, mean_squares
from .gauge import Gauge

# Terms that decay by less than this factor from degree to degree are those of a jump or a kink.
ROUGH = 0.35
# A cell is halved along the axes on which its highest term changes by this share of the most.
_LEADING_AXES = 0.25


class Indicator(NamedTuple):
    """One measure of the error, relative to what it is judged against.

    Attributes:
        shares: That of each cell of the whole mesh, at its worst time. Their powers add up.
        power: 2 for a norm, and 1 for an energy.
        total: The error at the worst output or watched time.
    """

    shares: Array
    power: int
    total: float

    def mean(self, values: Array) -> float:
        """That of a value for each cell, weighted by the cells' errors."""
        weights = self.shares**self.power
        return float(weights @ values / (weights.sum() or 1.0))


class Indicators(NamedTuple):
    """The three measures, and what else the highest terms show.

    Attributes:
        energy: The square of the error's gradient. A corner spoils the whole field by about that much.
        leading_axes: For each cell and axis, whether its error calls for halving it along that axis.
        decays: For each cell, the factor from the terms of one degree to those of the next.
        error: In L2 or at a probe, at the worst output.
        initial_error: That of an output at t = 0 in its rough cells, which no mesh would mend.
    """

    l2: Indicator
    probes: Indicator
    energy: Indicator
    leading_axes: Mask
    decays: Array
    error: float
    initial_error: float


def indicators_of(gauge: Gauge) -> Indicators:
    trial, shapes, comm = gauge.trial, gauge.shapes, gauge.comm
    # Each cell is judged at its own worst field and time.
    shares, decays = np.zeros((3, len(shapes.cells))), np.zeros(len(shapes.cells))
    directions = np.zeros(shapes.corners[:, 0].shape)
    # These are by field and time.
    l2, probed, energy, rough = np.zeros((4, *gauge.l2_scales.shape))
    for batch in gauge.batches():
        place, basis, coefficients = batch
        if not basis.degree:
            continue
        (_, rows), tails = place, basis.tails(coefficients)
        tops, highest = _top_squares(tails), coefficients * (basis.degrees == basis.degree)
        if trial.has_initial and rows.start == 0:
            is_rough = _decays(tails[0], basis.degree) > ROUGH
            rough[place][0] = tops[0, is_rough] @ shapes.volumes[is_rough]
            tops[0, is_rough] = highest[0] = 0
        errors = _cell_errors(gauge, batch, tops, highest)
        l2[place], energy[place] = (errors[0] ** 2).sum(axis=1), errors[2].sum(axis=1)
        probed[place] = errors[1].max(axis=1, initial=0.0)

        errors *= trial.importance[rows, None]
        worst = errors[0].argmax(axis=0), shapes.cells
        worst_l2 = errors[0][worst]
        decays = np.where(worst_l2 > shares[0], _decays(tails[worst], basis.degree), decays)
        directions = np.maximum(directions, worst_l2[:, None] * _directions(shapes, basis, highest[worst]))
        shares = np.maximum(shares, errors.max(axis=1))
    l2, probed, energy = np.sqrt(summed(comm, l2)), maxima(comm, probed), summed(comm, energy)
    directions = in_original_order(gauge.mesh, directions)

    def indicator(own: Array, power: int, totals: Array) -> Indicator:
        return Indicator(in_original_order(gauge.mesh, own), power, float((totals * trial.importance).max()))

    return Indicators(
        l2=indicator(shares[0], 2, l2),
        probes=indicator(shares[1], 2, probed),
        energy=indicator(shares[2], 1, energy),
        leading_axes=directions >= _LEADING_AXES * directions.max(axis=1, keepdims=True),
        decays=in_original_order(gauge.mesh, decays),
        error=float(np.maximum(l2, probed)[:, trial.is_wanted].max(initial=0.0)),
        initial_error=float((np.sqrt(summed(comm, rough)) / gauge.l2_scales).max()),
    )


def _cell_errors(gauge: Gauge, batch: Batch, tops: Array, highest: Array) -> Array:
    """The relative error in L2, at the probes and in energy, each by time and cell."""
    shapes, place = gauge.shapes, batch.place
    in_l2 = np.sqrt(tops * shapes.volumes)
    at_probes = np.zeros_like(tops)
    at_probes[:, gauge.probe_cells] = np.sqrt(tops[:, gauge.probe_cells])
    in_energy = mean_squares(shapes.gradients(batch.basis, highest)) * shapes.volumes
    scales = np.array([gauge.l2_scales[place], gauge.probe_scales[place], gauge.energy_scales[place]])
    return np.array([in_l2, at_probes, in_energy]) / scales[..., None]


def _directions(shapes: CellShapes, basis: OrthonormalBasis, highest: Array) -> Array:
    """For each cell, how much its highest terms change across it along each axis, over the most."""
    widths = np.ptp(shapes.corners, axis=1)
    changes = np.zeros_like(widths)
    for axis, width in enumerate(widths.T):
        derivative = highest[None]
        for _ in range(basis.degree):
            derivative = shapes.gradients(basis, derivative)[..., axis, :] * width[:, None, None]
        changes[:, axis] = np.sqrt(mean_squares(derivative)[0])
    largest = changes.max(axis=1, keepdims=True)
    return changes / np.where(largest > 0, largest, 1)


def _decays(tails: Array, degree: int) -> Array:
    """The factor by which the terms fall up to `degree`. It is read over two, as symmetry can cancel one."""
    lower = max(degree - 2, 0)
    ratios = tails[..., degree] / np.where(tails[..., lower] > 0, tails[..., lower], 1)
    return np.sqrt(ratios) ** (1 / (degree - lower))


def _top_squares(tails: Array) -> Array:
    """The mean square of the highest terms, which count as at least half of what the lower ones foretell."""
    degree = tails.shape[-1] - 1
    if degree < 2:
        return tails[..., degree].copy()
    return np.maximum(tails[..., degree], tails[..., degree - 1] * (_decays(tails, degree - 1) / 2) ** 2)
