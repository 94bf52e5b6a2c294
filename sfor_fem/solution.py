"""What `solve` returns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from .analysis.probes import Probes
from .arrays import Array
from .errors import InputError, naming
from .parallel import collectively, on_root
from .results.complex_parts import ComplexParts
from .results.fields import FIELD_FILES, FieldWriter
from .results.plots import SNAPSHOTS, field_picture
from .results.sections import Section
from .results.series import OutputAxis, spread
from .vectors import fill, owned_size


@dataclass(frozen=True)
class Solution:
    """What `solve` returns. All ranks call its methods together.

    A steady solution has the one time 0. In a spectrum, angular frequencies stand in the place of times, in
    the order in which they were given, and all values are complex.

    Attributes:
        u: The solution at `t`.
        t: The end of the run.
        times: The times of `save_at`, ascending; by default the end alone.
        saved: u at each of `times`.
        steps: The number of time steps; 0 for the exact scheme, and without time.
        engine: How the steps were solved: "krylov", "condensed" or "mixed".
        error_estimate: The estimated error in time, relative to the largest L2 norm of each field. It is
            None without a tolerance.
        statistics: How the result was computed; see docs/python.md.
        space_error_estimate: The same for the error of the mesh. On a given mesh it is an order of magnitude.
        fluxes: For each name in the `fluxes` of `solve`, the integral of q·n by time, and then by component
            if u is not scalar. In Dt(u) = div(q), that is what flows in.
        quantities: For a problem from `load_case`, each of its `[quantities]` by time.
    """

    u: fem.Function
    t: float
    times: Array
    saved: list[fem.Function]
    steps: int
    engine: str
    error_estimate: float | None
    statistics: dict[str, Any]
    space_error_estimate: float | None = None
    fluxes: dict[str, Array] = field(default_factory=dict)
    quantities: dict[str, Array] = field(default_factory=dict)
    _kind: str = field(default="time", repr=False)

    def at(self, points: Any) -> Array:
        """The values of u at some points, for each of `times`. Every rank gets all of them.

        The array is indexed by time and point, and then by component if u is not scalar.
        """
        V = self.u.function_space
        probes = probes_at("points", V, points)
        if self._kind != "frequency":
            return np.array([probes(u) for u in self.saved])
        part, values = fem.Function(V), []
        for u in self.saved:
            amplitudes = u.x.array[: owned_size(V)]
            values.append(probes(fill(part, amplitudes.real)) + 1j * probes(fill(part, amplitudes.imag)))
        return np.array(values)

    def _shown(
        self, names: Sequence[str] | None
    ) -> tuple[fem.FunctionSpace, Sequence[str] | None, Callable[[fem.Function], fem.Function]]:
        """The space and the names that files and pictures show, and the map from a saved function to it."""
        if self._kind != "frequency":
            return self.u.function_space, names, lambda u: u
        parts = ComplexParts(self.u.function_space, names)
        return parts.space, parts.names, parts

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        title: str = "",
        *,
        names: Sequence[str] | None = None,
    ) -> Any:
        """Draw u at up to six of `times`, and save the picture if there is a path.

        `names` has one name for each field. Returns the Matplotlib figure, on rank 0.
        """
        V, names, shown = self._shown(names)
        section, chosen, figure = Section(V, names), spread(len(self.saved), SNAPSHOTS), None
        frames = np.stack([section.values(shown(self.saved[index])) for index in chosen], axis=1)
        axis = OutputAxis(self._kind, symbol="ω" if self._kind == "frequency" else "t")
        with collectively(V.mesh.comm):
            if V.mesh.comm.rank == 0:
                panels = field_picture(title, section.canvas, [*map(axis.label, self.times[chosen])], frames)
                figure = panels.figure
                if path is not None:
                    panels.save(Path(path))
        return figure

    def write(self, path: str | os.PathLike[str], *, names: Sequence[str] | None = None) -> None:
        """Write u at all `times` for ParaView, to a file that ends in `.xdmf`, or in `.bp` for VTX."""
        (V, names, shown), file = self._shown(names), Path(path)
        kinds = {Path(name).suffix: kind for kind, name in FIELD_FILES.items()}
        if file.suffix not in kinds:
            raise InputError(f"path: expected a name that ends in {' or '.join(kinds)}, got {file.name!r}")
        on_root(V.mesh.comm, lambda: file.parent.mkdir(parents=True, exist_ok=True))
        writer = FieldWriter(file.parent, kinds[file.suffix], V, names, stem=file.stem)
        try:
            for time, index in zip(*np.unique(self.times, return_index=True), strict=True):
                writer.write(float(time), shown(self.saved[index]))
        finally:
            writer.close()


def point_rows(key: str, points: Any) -> list[list[float]]:
    """Points as a Python user gives them: a list of points, or one alone, and plain numbers on a line."""
    try:
        rows = np.atleast_1d(np.asarray(points, dtype=float))
        rows = rows.reshape(len(rows), 1) if rows.ndim == 1 else rows.reshape(rows.shape[:2])
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected a list of points, each a list of its coordinates") from None
    return rows.tolist()


def probes_at(key: str, V: fem.FunctionSpace, points: Any) -> Probes:
    rows = point_rows(key, points)
    with naming(key):
        return Probes(V, rows)
