"""Judges a run in space: where its cells fail to hold it, and how far it is from another degree."""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Mask
from ..meshes.distribution import in_original_order
from ..parallel import summed
from ..spatial.cells import owned_cells
from ..spatial.locating import locate
from .expansions import CellShapes, Expansions, OrthonormalBasis, mean_squares
from .trial import Trial

# Outputs are judged by their own size, unless the run was this much larger at some other time.
_DECAYED = 0.1
# In a spectrum each frequency is judged by its own size, down to this share of the largest.
_ATTENUATED = 1e-3
# A field is rounding if it is this much smaller than another, and its highest terms are this share of it.
_NEGLIGIBLE, _NOISY = 1e-11, 1e-2
# Terms that decay by less than this factor from degree to degree are those of a jump or a kink.
ROUGH = 0.35


class Indicator(NamedTuple):
    """One measure of the error, relative to what it is judged against.

    Attributes:
        shares: That of each cell of the whole mesh, at its worst output. Their powers add up.
        power: 2 for a norm, and 1 for an energy.
        total: The error at the worst output or watched time.
        decay: The factor from the terms of one degree to those of the next, in the cells that have it.
    """

    shares: Array
    power: int
    total: float
    decay: float


class Indicators(NamedTuple):
    """What the highest terms of a run say of the error at one degree less.

    Attributes:
        energy: The square of the error's gradient. A corner spoils the whole field by about that much.
        directions: For each cell and axis, how much the highest term changes across the cell.
        decays: For each cell, the factor from the terms of one degree to those of the next.
        error: In L2 or at a probe, at the worst output.
        place: What has that error.
    """

    l2: Indicator
    probes: Indicator
    energy: Indicator
    directions: Array
    decays: Array
    error: float
    place: str


class Distance(NamedTuple):
    """The largest relative difference between two runs, and what has it."""

    error: float
    place: str


class Gauge:
    """Measures errors as an accuracy means them, against the sizes in one trial. All ranks use it together.

    Attributes:
        vanishing: The names of the fields that are 0 but for rounding, and so are not judged.
        initial_error: That of an output at t = 0 in its rough cells, which no mesh would mend.
    """

    def __init__(self, trial: Trial, probes: Array) -> None:
        self._trial, V = trial, trial.model.problem.V
        self._mesh, self._comm = V.mesh, V.mesh.comm
        self._shapes = CellShapes(V.mesh, np.arange(owned_cells(V.mesh)), trial.weight)
        self._expansions = Expansions(V, trial.parts, self._shapes.cells)
        self._bases = self._expansions.bases
        self._names = trial.names or [f"field {index}" for index in range(len(self._bases))]
        cells, references = locate(V.mesh, probes)
        self._probe_cells, self._probe_points = cells[cells >= 0], references[cells >= 0]
        self.initial_error = 0.0
        self._take_scales()

    def _take_scales(self) -> None:
        trial, shapes = self._trial, self._shapes
        squares, tops, energies, probed = np.zeros((4, len(self._bases), len(trial.rows)))
        for some, fields in self._expansions.batches(trial.rows):
            for index, (basis, field) in enumerate(zip(self._bases, fields, strict=True)):
                tails = basis.tails(field)
                squares[index, some] = tails[..., 0] @ shapes.volumes
                tops[index, some] = tails[..., -1] @ shapes.volumes * (basis.degree > 0)
                energies[index, some] = mean_squares(shapes.gradients(basis, field)) @ shapes.volumes
                probed[index, some] = self._largest_at_probes(basis, field)
        squares, tops, energies = summed(self._comm, np.array([squares, tops, energies]))
        norms = np.sqrt(squares)
        is_rounding = norms.max(axis=1) < _NEGLIGIBLE * norms.max()
        is_rounding &= tops.max(axis=1) > _NOISY**2 * squares.max(axis=1)
        self.vanishing = [name for name, flag in zip(self._names, is_rounding, strict=True) if flag]
        norms[is_rounding] = probed[is_rounding] = energies[is_rounding] = 0
        root_mean_squares = norms / np.sqrt(summed(self._comm, shapes.volumes.sum()))
        self._l2_scales, self._energy_scales = self._scales(norms), self._scales(energies)
        self._probe_scales = self._scales(np.maximum(self._most(probed), root_mean_squares))

    def _scales(self, sizes: Array, wanted: Any = None) -> Array:
        """What each row of sizes is judged against at each time. It is infinite where there is nothing."""
        largest = sizes.max(axis=1, keepdims=True, initial=0.0)
        if self._trial.is_spectrum:
            scales = np.maximum(sizes, _ATTENUATED * largest)
        else:
            wanted = self._trial.is_wanted if wanted is None else wanted
            at_outputs = sizes[:, wanted].max(axis=1, keepdims=True, initial=0.0)
            scales = np.broadcast_to(np.maximum(at_outputs, _DECAYED * largest), sizes.shape)
        return np.where(scales > 0, scales, np.inf)

    def _largest_at_probes(self, basis: OrthonormalBasis, field: Array) -> Array:
        values = np.einsum("opvm,pm->opv", field[:, self._probe_cells], basis.at(self._probe_points))
        return np.sqrt(mean_squares(values)).max(axis=1, initial=0.0)

    def _most(self, local: Array) -> Array:
        most = np.array(local, order="C")
        self._comm.Allreduce(MPI.IN_PLACE, most, MPI.MAX)
        return most

    def indicators(self) -> Indicators:
        trial, shapes = self._trial, self._shapes
        shares, decays = np.zeros((3, len(shapes.cells))), np.zeros(len(shapes.cells))
        directions = np.zeros(shapes.corners[:, 0].shape)
        l2, probed, energy = np.zeros((3, len(self._bases), len(trial.rows)))
        for some, fields in self._expansions.batches(trial.rows):
            importance = trial.importance[some, None]
            for index, (basis, field) in enumerate(zip(self._bases, fields, strict=True)):
                if not basis.degree:
                    continue
                tails = basis.tails(field)
                tops, highest = _top_squares(tails), field * (basis.degrees == basis.degree)
                if trial.has_initial and not some.start:
                    tops[0] = self._smooth_part(tops[0], _decays(tails[0], basis.degree), index)
                    highest[0] = 0
                l2_shares = np.sqrt(tops * shapes.volumes) / self._l2_scales[index, some, None]
                probe_shares = np.zeros_like(tops)
                probe_shares[:, self._probe_cells] = np.sqrt(tops[:, self._probe_cells])
                probe_shares /= self._probe_scales[index, some, None]
                energy_shares = mean_squares(shapes.gradients(basis, highest)) * shapes.volumes
                energy_shares /= self._energy_scales[index, some, None]
                l2[index, some], energy[index, some] = (l2_shares**2).sum(axis=1), energy_shares.sum(axis=1)
                probed[index, some] = probe_shares.max(axis=1, initial=0.0)
                weighted = importance * np.array([l2_shares, probe_shares, energy_shares])
                worst = weighted[0].argmax(axis=0), shapes.cells
                decays = np.where(weighted[0][worst] > shares[0], _decays(tails[worst], basis.degree), decays)
                strengths = self._strengths(basis, highest[worst])
                directions = np.maximum(directions, weighted[0][worst][:, None] * strengths)
                shares = np.maximum(shares, weighted.max(axis=1))
        l2, probed, energy = np.sqrt(summed(self._comm, l2)), self._most(probed), summed(self._comm, energy)
        decays, (error, place) = (
            in_original_order(self._mesh, decays),
            self._worst(l2, probed, trial.is_wanted),
        )

        def indicator(own: Array, power: int, totals: Array) -> Indicator:
            whole = in_original_order(self._mesh, own)
            decay = whole**power @ decays / ((whole**power).sum() or 1.0)
            return Indicator(whole, power, float((totals * trial.importance).max()), float(decay))

        return Indicators(
            indicator(shares[0], 2, l2),
            indicator(shares[1], 2, probed),
            indicator(shares[2], 1, energy),
            in_original_order(self._mesh, directions),
            decays,
            error,
            place,
        )

    def _smooth_part(self, tops: Array, decays: Array, field: int) -> Array:
        """Of the initial value's highest terms."""
        rough = summed(self._comm, (tops * (decays > ROUGH)) @ self._shapes.volumes)
        self.initial_error = max(self.initial_error, float(np.sqrt(rough) / self._l2_scales[field, 0]))
        return tops * (decays <= ROUGH)

    def _strengths(self, basis: OrthonormalBasis, highest: Array) -> Array:
        """For each cell, how much its highest terms change across it along each axis, over the most."""
        widths = np.ptp(self._shapes.corners, axis=1)
        strengths = np.zeros_like(widths)
        for axis, width in enumerate(widths.T):
            derivative = highest[None]
            for _ in range(basis.degree):
                derivative = self._shapes.gradients(basis, derivative)[..., axis, :] * width[:, None, None]
            strengths[:, axis] = np.sqrt(mean_squares(derivative)[0])
        strongest = strengths.max(axis=1, keepdims=True)
        return strengths / np.where(strongest > 0, strongest, 1)

    def distance(self, other: Trial) -> Distance:
        """`other` is on the same mesh, at a lower degree."""
        trial, shapes = self._trial, self._shapes
        count = min(len(trial.rows), len(other.rows))
        lower = Expansions(other.model.problem.V, other.parts, shapes.cells, self._bases)
        squares, probed = np.zeros((2, len(self._bases), len(trial.rows)))
        for some, fields in self._expansions.batches(trial.rows[:count]):
            for index, field in enumerate(lower(np.array(other.rows[some]))):
                difference = fields[index] - field
                squares[index, some] = mean_squares(difference) @ shapes.volumes
                probed[index, some] = self._largest_at_probes(self._bases[index], difference)
        l2 = np.sqrt(summed(self._comm, squares)) / self._l2_scales
        in_fields = self._worst(l2, self._most(probed) / self._probe_scales, trial.is_judged)
        return max([in_fields, *self._in_quantities(other)])

    def _in_quantities(self, other: Trial) -> list[Distance]:
        own, theirs = self._trial.quantities, other.quantities
        distances = []
        for name, values in own.items():
            count = min(len(values), len(theirs[name]))
            if not count:
                continue
            pair = np.array([values[:count], theirs[name][:count]]).reshape(2, count, -1).transpose(0, 2, 1)
            # A value that is not finite is reported as such, and has no error.
            first, second = np.where(np.isfinite(pair).all(axis=0), pair, 0)
            errors = np.abs(first - second) / self._scales(np.abs(first), slice(None))
            distances.append(Distance(float(errors.max(initial=0.0)), f"the quantity {name}"))
        return distances

    def _worst(self, l2: Array, probed: Array, is_judged: Mask) -> Distance:
        """Of errors by field and time."""
        return max(
            Distance(float(errors[is_judged].max(initial=0.0)), place + name)
            for place, by_field in (("", l2), ("a probe of ", probed))
            for name, errors in zip(self._names, by_field, strict=True)
        )


def _decays(tails: Array, degree: int) -> Array:
    """The factor by which the terms fall up to `degree`. It is read over two, as symmetry can cancel one."""
    lower = max(degree - 2, 0)
    ratios = tails[..., degree] / np.where(tails[..., lower] > 0, tails[..., lower], 1)
    return np.sqrt(ratios) ** (1 / (degree - lower))


def _top_squares(tails: Array) -> Array:
    """The mean square of the highest terms, which count as at least half of what the lower ones foretell."""
    degree = tails.shape[-1] - 1
    if degree < 2:
        return tails[..., degree]
    return np.maximum(tails[..., degree], tails[..., degree - 1] * (_decays(tails, degree - 1) / 2) ** 2)
