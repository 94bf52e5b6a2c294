"""Takes the outputs of a run as they come, and writes the tables, fields and pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from ..analysis.norms import Norms
from ..analysis.probes import Probes
from ..arrays import Array
from ..cases.case import Case
from ..cases.model import Model, scalar_parts
from ..control.run import Output
from ..errors import naming
from ..parallel import on_root
from ..vectors import fill
from .fields import FieldWriter
from .plots import SNAPSHOTS, plot_field, plot_probes, spread
from .sections import Section

TABLE_FILES = ("probes.csv", "norms.csv")
_SPACE_TIME_ROWS = 400


def probe_labels(points: Array, names: Sequence[str]) -> list[str]:
    """The columns of probes.csv: all points of the first field, then of the next. An ODE's point is empty."""
    places = [f"({' '.join(f'{x:.12g}' for x in point)})" if len(point) else "" for point in points]
    return [name + place for name in names for place in places]


class FieldProbes:
    """Evaluates the fields of a case, in the order of `probe_labels`.

    Attributes:
        points: As the user knows them.
        places: Where they lie in the mesh, which ODEs have too.
    """

    def __init__(self, case: Case, model: Model) -> None:
        has_domain = case.tables.domain is not None
        with naming("output.probes"):
            wanted = case.tables.output.probes if has_domain else [[0.5]]
            self._probes = Probes(model.problem.V, wanted, model.domain.level)
        self.places = self._probes.points
        self.points = self.places if has_domain else np.empty((1, 0))

    def __call__(self, u: fem.Function) -> Array:
        return self._probes(u).T.ravel()


class Results:
    """The results of one job.

    Attributes:
        rows: For each output so far, its `time`, and its `probes` and `norms` as the CSV files hold them.
    """

    def __init__(self, case: Case, model: Model, *, plot: bool) -> None:
        self._case, self._model, self._V = case, model, model.problem.V
        self._comm, self._plot, self._names = self._V.mesh.comm, plot, case.field_names
        self._has_domain = case.tables.domain is not None
        self._format = case.tables.output.fields if self._has_domain else "none"
        self._probes, self._u = FieldProbes(case, model), fem.Function(self._V)
        self._norms: dict[tuple[str, str], Norms] = {}
        for field, part in zip(model.fields, scalar_parts(self._u), strict=True):
            self._norms[self._columns_of(field.name)] = Norms(part)
            if field.exact is not None:
                self._norms[self._columns_of(field.name, "_error")] = Norms(part, field.exact)
        self.rows: list[dict[str, Any]] = []
        self._writer: FieldWriter | None = None
        self._section: Section | None = None
        self._frames: dict[float, Array] = {}
        most = _SPACE_TIME_ROWS if self._V.mesh.topology.dim == 1 else SNAPSHOTS
        self._frame_times = {float(case.times[index]) for index in spread(len(case.times), most)}

    def _columns_of(self, name: str, suffix: str = "") -> tuple[str, str]:
        """The two in norms.csv for a field, or for its error."""
        prefix = f"{name}." if len(self._names) > 1 else ""
        return f"{prefix}l2{suffix}", f"{prefix}h1_semi{suffix}"

    @property
    def needs_fields(self) -> bool:
        return self._has_domain and (self._plot or self._format != "none")

    def open(self, folder: Path, rows: list[dict[str, Any]]) -> None:
        """Start the files, with the rows that a checkpoint holds."""
        self._folder = folder
        norm_labels = [label for labels in self._norms for label in labels]
        self._append([["time", *probe_labels(self._probes.points, self._names)]], [["time", *norm_labels]])
        self._add_rows(rows)
        if self._format != "none":
            self._writer = FieldWriter(folder, self._format, self._V, self._names)
        if self._plot and self._has_domain:
            self._section = Section(self._V, self._names)

    def add(self, output: Output) -> None:
        self.add_field(output)
        # Exact solutions are read at this time.
        self._model.problem.time.value = output.time
        norms = {
            label: value
            for labels, measure in self._norms.items()
            for label, value in zip(labels, measure(), strict=True)
        }
        self._add_rows([{"time": output.time, "probes": self._probes(self._u).tolist(), "norms": norms}])

    def add_field(self, output: Output) -> None:
        fill(self._u, output.values)
        if self._writer is not None:
            self._writer.write(output.time, self._u)
        if self._section is not None and output.time in self._frame_times:
            self._frames[output.time] = self._section.values(self._u)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def draw(self) -> None:
        if not self._plot or not self.rows:
            return
        if self._section is not None:
            # After a failure, the last field is the one to look at.
            self._frames.setdefault(self.rows[-1]["time"], self._section.values(self._u))
        equation, points = self._case.tables.equation, self._probes.points
        title = self._case.path.stem + ("" if equation is None else f", α = {equation.alpha:g}")

        def draw() -> None:
            if self._section is not None:
                plot_field(
                    self._folder, title, self._section, list(self._frames), list(self._frames.values())
                )
            if len(points):
                times = [row["time"] for row in self.rows]
                plot_probes(
                    self._folder, title, points, times, self._probed().transpose(0, 2, 1), self._names
                )

        on_root(self._comm, draw)

    def _probed(self) -> Array:
        """By time, field and point."""
        shape = (len(self.rows), len(self._names), len(self._probes.points))
        return np.reshape([row["probes"] for row in self.rows], shape)

    def columns(self) -> dict[str, Any]:
        """The results as `--json` gives them. Those at the top level are the first field's."""

        def norms(labels: tuple[str, str]) -> dict[str, list[float]]:
            pairs = zip(("l2", "h1_semi"), labels, strict=True)
            return {key: [row["norms"][label] for row in self.rows] for key, label in pairs}

        fields, probed = {}, self._probed()
        for index, field in enumerate(self._model.fields):
            name, exact = field.name, field.exact
            errors = {} if exact is None else {"errors": norms(self._columns_of(name, "_error"))}
            fields[name] = {"probes": probed[:, index].tolist(), **norms(self._columns_of(name)), **errors}
        times, points = [row["time"] for row in self.rows], self._probes.points.tolist()
        return {"times": times, "points": points, **fields[self._names[0]], "fields": fields}

    def _add_rows(self, rows: list[dict[str, Any]]) -> None:
        self.rows += rows
        self._append(
            [[row["time"], *row["probes"]] for row in rows],
            [[row["time"], *row["norms"].values()] for row in rows],
        )

    def _append(self, *tables: list[list[Any]]) -> None:
        def write() -> None:
            for name, lines in zip(TABLE_FILES, tables, strict=True):
                with open(self._folder / name, "a", encoding="utf-8") as file:
                    file.writelines(",".join(map(str, line)) + "\n" for line in lines)

        on_root(self._comm, write)
