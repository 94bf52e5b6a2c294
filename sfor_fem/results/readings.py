"""The numbers that are read from each output of a case: its probes, norms and quantities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..analysis.norms import Norms, SubspaceNorms
from ..analysis.probes import Probes
from ..arrays import Array
from ..cases.case import CaseFile
from ..cases.model import Model
from ..control.run import Output
from ..errors import naming
from ..vectors import fill
from .complex_parts import ComplexParts, joined, viewer_labels
from .series import Report, axis_of, probe_labels
from .tables import part_labels

# What is read from one output, in a form that JSON can hold. Checkpoints store these.
Row = dict[str, Any]
PROBES_FILE, NORMS_FILE, QUANTITIES_FILE = TABLE_FILES = ("probes.csv", "norms.csv", "quantities.csv")
_NORMS = ("l2", "h1_semi")


class FieldProbes:
    """Evaluates the fields of a case, in the order of `probe_labels`.

    Attributes:
        points: As the user knows them.
        places: Where they lie in the mesh, which ODEs have too.
    """

    def __init__(self, case: CaseFile, model: Model) -> None:
        has_domain = case.tables.domain is not None
        with naming("output.probes"):
            wanted = case.tables.output.probes if has_domain else [[0.5]]
            self._probes = Probes(model.problem.V, wanted, model.domain.level)
        self._fields = model.fields
        self.places = self._probes.points
        self.points = self.places if has_domain else np.empty((1, 0))

    def read(self, values: Array) -> Array:
        """From the values of an `Output`, which are complex in a spectrum, or from a row for each of many."""
        if np.iscomplexobj(values):
            return self.read(values.real) + 1j * self.read(values.imag)
        subspaces = np.moveaxis(self._probes.of_rows(np.atleast_2d(values)), 2, 0)
        rows = np.hstack([joined([subspaces[part] for part in field.parts]) for field in self._fields])
        return rows if values.ndim == 2 else rows[0]


class ShownFields:
    """The fields as files and pictures show them, in which a complex one is two real ones.

    Attributes:
        u: Has a sub-space for each of those.
        parts: For each field, its sub-spaces of `u`.
    """

    def __init__(self, case: CaseFile, model: Model) -> None:
        self._names, V = case.field_names, model.problem.V
        self.parts = [field.parts for field in model.fields]
        if case.settings.kind == "frequency":
            self._output = fem.Function(V, dtype=complex)
            self._split: ComplexParts | None = ComplexParts(V, self._names, self.parts)
            self.u, self.parts = (
                self._split.u,
                [(2 * index, 2 * index + 1) for index in range(len(self.parts))],
            )
        else:
            self.u = self._output = fem.Function(V)
            self._split = None

    def names(self, *, for_viewers: bool = False) -> list[str]:
        """One for each sub-space of `u`."""
        labels_of = viewer_labels if for_viewers else part_labels
        names: list[str] = []
        for name, parts in zip(self._names, self.parts, strict=True):
            names += labels_of(name) if len(parts) == 2 else [name]
        return names

    def fill(self, values: Array) -> None:
        """From the values of an `Output`."""
        fill(self._output, values)
        if self._split is not None:
            self._split(self._output)


class Readings:
    """Turns outputs into rows, and rows into the lines of the CSV files and the lists of the report.

    If anything is complex, every probe and quantity has a real and an imaginary part.
    """

    def __init__(self, case: CaseFile, model: Model, space: Any) -> None:
        self._problem, self._names, self._axis = model.problem, case.field_names, axis_of(case)
        self.shown, self.probes = ShownFields(case, model), FieldProbes(case, model)
        self._quantity_names, self._quantities = model.quantities.names, model.quantities.reader(space)
        self._is_complex = model.quantities.is_complex or any(len(parts) == 2 for parts in self.shown.parts)
        # Rows and reports hold the imaginary parts under keys of their own.
        self._suffixes = ("", "_imag") if self._is_complex else ("",)
        weight, subspaces = space.description.weight, ufl.split(self.shown.u)
        self._norms = SubspaceNorms(self.shown.u.function_space, weight)
        self._errors: dict[str, Norms] = {}
        self._norm_header: list[str] = []
        for field, parts in zip(model.fields, self.shown.parts, strict=True):
            self._norm_header += self._norm_labels(field.name)
            if field.exact is not None:
                pair = [subspaces[part] for part in parts]
                value = ufl.as_vector(pair) if len(pair) == 2 else pair[0]
                self._errors[field.name] = Norms(value, field.exact, weight=weight)
                self._norm_header += self._norm_labels(field.name, "_error")

    def _norm_labels(self, name: str, suffix: str = "") -> list[str]:
        """The two in norms.csv for a field, or for its error."""
        prefix = f"{name}." if len(self._names) > 1 else ""
        return [f"{prefix}{norm}{suffix}" for norm in _NORMS]

    def row(self, output: Output) -> Row:
        """It leaves the output in `shown`."""
        self.shown.fill(output.values)
        if self._axis.kind == "time":
            # Exact solutions are read at this time.
            self._problem.time.value = output.time
        by_subspace, norms = self._norms(self.shown.u), []
        for name, parts in zip(self._names, self.shown.parts, strict=True):
            norms += np.hypot.reduce(by_subspace[list(parts)]).tolist()
            if name in self._errors:
                norms += self._errors[name]()
        row: Row = {"time": output.time, "norms": dict(zip(self._norm_header, norms, strict=True))}
        measured = {"probes": self.probes.read(output.values), "quantities": self._quantities(output)}
        for key, values in measured.items():
            row[key] = np.real(values).tolist()
            if self._is_complex:
                row[f"{key}_imag"] = np.imag(values).tolist()
        return row

    def headers(self) -> dict[str, list[str]]:
        """For each CSV file."""

        def columns(labels: Sequence[str]) -> Sequence[str]:
            return [part for label in labels for part in part_labels(label)] if self._is_complex else labels

        tables = {PROBES_FILE: columns(probe_labels(self.probes.points, self._names))}
        tables[NORMS_FILE] = self._norm_header
        if self._quantity_names:
            tables[QUANTITIES_FILE] = columns(self._quantity_names)
        return {name: [self._axis.column, *labels] for name, labels in tables.items()}

    def lines(self, row: Row) -> dict[str, list[float]]:
        """For each CSV file."""

        def columns(key: str) -> list[float]:
            return np.transpose([row[key + suffix] for suffix in self._suffixes]).ravel().tolist()

        tables = {PROBES_FILE: columns("probes"), NORMS_FILE: [*row["norms"].values()]}
        if self._quantity_names:
            tables[QUANTITIES_FILE] = columns("quantities")
        return {name: [self._axis.shown(row["time"]), *numbers] for name, numbers in tables.items()}

    def report(self, rows: Sequence[Row]) -> Report:
        """The results as `--json` gives them. Those at the top level are the first field's."""
        fields = {name: self._field_report(index, rows) for index, name in enumerate(self._names)}
        report = {self._axis.key: [row["time"] for row in rows], "points": self.probes.points.tolist()}
        report |= {**fields[self._names[0]], "fields": fields}
        if names := self._quantity_names:
            for key in (f"quantities{suffix}" for suffix in self._suffixes):
                report[key] = {name: [row[key][index] for row in rows] for index, name in enumerate(names)}
        return report

    def _field_report(self, index: int, rows: Sequence[Row]) -> Report:
        name, count = self._names[index], len(self.probes.points)

        def norms(suffix: str) -> dict[str, list[float]]:
            pairs = zip(_NORMS, self._norm_labels(name, suffix), strict=True)
            return {norm: [row["norms"][label] for row in rows] for norm, label in pairs}

        keys = [f"probes{suffix}" for suffix in self._suffixes]
        probes = {key: [row[key][index * count : (index + 1) * count] for row in rows] for key in keys}
        return probes | norms("") | ({"errors": norms("_error")} if name in self._errors else {})
