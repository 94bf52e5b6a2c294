"""The fields of a run as polynomials on each cell, and the sizes against which their errors are judged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import maxima, summed
from ..spatial.cells import owned_cells
from ..spatial.locating import locate
from .expansions import Batch, CellShapes, Expansions, OrthonormalBasis, mean_squares
from .trial import Trial

# Outputs are judged by their own size, unless the run was this much larger at some other time.
_DECAYED = 0.1
# In a spectrum each frequency is judged by its own size, down to this share of the largest.
_ATTENUATED = 1e-3
# A field is rounding if it is this much smaller than another ...
NEGLIGIBLE = 1e-11
# ... and its highest terms are this share of it.
_NOISY = 1e-2


class Gauge:
    """Measures errors as an accuracy means them, against the sizes in one trial. All ranks use it together.

    Attributes:
        names: Those of the fields.
        vanishing: The names of the fields that are 0 but for rounding, and so are not judged.
        probe_cells: The cell of each probe that lies on this rank.
        l2_scales: By field and time, what an error in L2 is judged against.
        probe_scales: The same for an error at a probe.
        energy_scales: The same for the square of an error's gradient.
    """

    def __init__(self, trial: Trial, probes: Array) -> None:
        V, weight = trial.model.problem.V, trial.simulation.space.description.weight
        self.trial, self.mesh, self.comm = trial, V.mesh, V.mesh.comm
        self.shapes = CellShapes(V.mesh, np.arange(owned_cells(V.mesh)), weight)
        self.expansions = Expansions(V, trial.parts, self.shapes.cells)
        numbered = [f"field {index}" for index in range(len(self.expansions.bases))]
        self.names = [field.name for field in trial.model.fields] or numbered
        cells, references = locate(V.mesh, probes)
        self.probe_cells, self._probe_points = cells[cells >= 0], references[cells >= 0]

        norms, highest, energies, probed = self._sizes()
        largest = norms.max(axis=1)
        is_rounding = (largest < NEGLIGIBLE * largest.max()) & (highest.max(axis=1) > _NOISY * largest)
        self.vanishing = [name for name, flag in zip(self.names, is_rounding, strict=True) if flag]
        norms[is_rounding] = probed[is_rounding] = energies[is_rounding] = 0
        root_mean_squares = norms / np.sqrt(summed(self.comm, self.shapes.volumes.sum()))
        self.l2_scales = self.scales(norms, trial.is_wanted)
        self.energy_scales = self.scales(energies, trial.is_wanted)
        self.probe_scales = self.scales(np.maximum(probed, root_mean_squares), trial.is_wanted)

    def batches(self) -> Iterator[Batch]:
        return self.expansions.batches(self.trial.rows)

    def _sizes(self) -> tuple[Array, Array, Array, Array]:
        """By field and time: the norm, that of the highest terms, the energy, and the most at a probe."""
        volumes = self.shapes.volumes
        squares, tops, energies, probed = np.zeros((4, len(self.names), len(self.trial.rows)))
        for place, basis, coefficients in self.batches():
            tails = basis.tails(coefficients)
            squares[place] = tails[..., 0] @ volumes
            tops[place] = tails[..., -1] @ volumes if basis.degree else 0
            energies[place] = mean_squares(self.shapes.gradients(basis, coefficients)) @ volumes
            probed[place] = self.largest_at_probes(basis, coefficients)
        squares, tops, energies = summed(self.comm, np.array([squares, tops, energies]))
        return np.sqrt(squares), np.sqrt(tops), energies, maxima(self.comm, probed)

    def scales(self, sizes: Array, outputs: Any = slice(None)) -> Array:
        """What each row of sizes is judged against at each time. It is infinite where there is nothing.

        `outputs` picks the columns that are the user's outputs.
        """
        largest = sizes.max(axis=1, keepdims=True, initial=0.0)
        if self.trial.simulation.settings.kind == "frequency":
            scales = np.maximum(sizes, _ATTENUATED * largest)
        else:
            at_outputs = sizes[:, outputs].max(axis=1, keepdims=True, initial=0.0)
            scales = np.broadcast_to(np.maximum(at_outputs, _DECAYED * largest), sizes.shape)
        return np.where(scales > 0, scales, np.inf)

    def largest_at_probes(self, basis: OrthonormalBasis, coefficients: Array) -> Array:
        """For each output, over the probes of this rank."""
        values = basis.magnitudes(coefficients[:, self.probe_cells], self._probe_points)
        return values.max(axis=1, initial=0.0)
