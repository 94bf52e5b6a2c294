"""The numbers that are read from each output of a case: its probes, norms and quantities."""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..analysis.norms import Norms, SubspaceNorms
from ..analysis.probes import Probes
from ..arrays import Array
from ..cases.case import CaseFile
from ..cases.model import Model
from ..cases.spaces import scalar_parts
from ..control.run import Output
from ..errors import naming
from ..vectors import fill, owned_size
from .output_axis import axis_of
from .series import probe_labels
from .tables import part_labels

# What is read from one output, in a form that JSON can hold. Checkpoints store these.
Row = dict[str, Any]
PROBES_FILE, NORMS_FILE, QUANTITIES_FILE = TABLE_FILES = ("probes.csv", "norms.csv", "quantities.csv")
_NORMS = ("l2", "h1_semi")


def _joined(parts: Sequence[Any]) -> Any:
    """A field from its one or two sub-spaces. In a spectrum, each of those is complex itself."""
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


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

    def __call__(self, u: fem.Function) -> Array:
        return self.read(u.x.array[: owned_size(u.function_space)])

    def read(self, values: Array) -> Array:
        """From the values of an `Output`, which are complex in a spectrum, or from a row for each of many."""
        if np.iscomplexobj(values):
            return self.read(values.real) + 1j * self.read(values.imag)
        subspaces = np.moveaxis(self._probes.of_rows(np.atleast_2d(values)), 2, 0)
        rows = np.hstack([_joined([subspaces[part] for part in field.parts]) for field in self._fields])
        return rows if values.ndim == 2 else rows[0]


class ShownFields:
    """The fields as files and pictures show them, in which a complex one is two real ones.

    Attributes:
        u: Has a sub-space for each of those.
        parts: For each field, its sub-spaces of `u`.
    """

    def __init__(self, case: CaseFile, model: Model) -> None:
        self._fields, V = model.fields, model.problem.V
        self.u, self.parts = fem.Function(V), [field.parts for field in model.fields]
        self._amplitudes: list[fem.Function] = []
        if case.settings.kind == "frequency":
            scalar = V.ufl_element().sub_elements[0] if V.num_sub_spaces else V.ufl_element()
            pairs = basix.ufl.mixed_element([scalar] * 2 * len(model.fields))
            self._amplitudes = [self.u, fem.Function(V)]
            self.u = fem.Function(fem.functionspace(V.mesh, pairs))
            self.parts = [(2 * index, 2 * index + 1) for index in range(len(model.fields))]
            self._sources, self._targets = _subspace_dofs(V), _subspace_dofs(self.u.function_space)

    def names(self, *, for_viewers: bool = False) -> list[str]:
        """Viewers want plain names for their own formulas."""
        names: list[str] = []
        for field, parts in zip(self._fields, self.parts, strict=True):
            pair = (f"{field.name}_real", f"{field.name}_imag") if for_viewers else part_labels(field.name)
            names += pair if len(parts) == 2 else [field.name]
        return names

    def fill(self, values: Array) -> None:
        if not self._amplitudes:
            fill(self.u, values)
            return
        real, imaginary = self._amplitudes
        fill(real, values.real)
        fill(imaginary, values.imag)
        amplitudes = real.x.array + 1j * imaginary.x.array
        for field, (first, second) in zip(self._fields, self.parts, strict=True):
            amplitude = _joined([amplitudes[self._sources[part]] for part in field.parts])
            self.u.x.array[self._targets[first]] = amplitude.real
            self.u.x.array[self._targets[second]] = amplitude.imag


def _subspace_dofs(V: fem.FunctionSpace) -> list[Any]:
    """For each sub-space, the degrees of freedom of each cell."""
    return [V.sub(index).dofmap.list for index in range(V.num_sub_spaces)] or [V.dofmap.list]


class Readings:
    """Turns outputs into rows, and rows into the lines of the CSV files and the lists of the report.

    If anything is complex, every probe and quantity has a real and an imaginary part.
    """

    def __init__(self, case: CaseFile, model: Model, space: Any) -> None:
        self._model, self._names, self._axis = model, case.field_names, axis_of(case)
        self.shown, self.probes = ShownFields(case, model), FieldProbes(case, model)
        self._quantity_names, self._quantities = model.quantities.names, model.quantities.reader(space)
        is_complex = model.quantities.is_complex or any(len(parts) == 2 for parts in self.shown.parts)
        self._suffixes = ("", "_imag") if is_complex else ("",)
        weight, subspaces = space.description.weight, scalar_parts(self.shown.u)
        self._norms = SubspaceNorms(self.shown.u.function_space, weight)
        self._errors: dict[str, Norms] = {}
        for field, parts in zip(model.fields, self.shown.parts, strict=True):
            if field.exact is not None:
                pair = [subspaces[part] for part in parts]
                value = ufl.as_vector(pair) if len(pair) == 2 else pair[0]
                self._errors[field.name] = Norms(value, field.exact, weight=weight)

    def _norm_labels(self, name: str, suffix: str = "") -> tuple[str, ...]:
        """The two in norms.csv for a field, or for its error."""
        prefix = f"{name}." if len(self._names) > 1 else ""
        return tuple(f"{prefix}{norm}{suffix}" for norm in _NORMS)

    def _norm_header(self) -> list[str]:
        labels: list[str] = []
        for name in self._names:
            labels += self._norm_labels(name)
            labels += self._norm_labels(name, "_error") if name in self._errors else ()
        return labels

    def row(self, output: Output) -> Row:
        """It leaves the output in `shown`."""
        self.shown.fill(output.values)
        if self._axis.kind == "time":
            # Exact solutions are read at this time.
            self._model.problem.time.value = output.time
        by_subspace, norms = self._norms(self.shown.u), []
        for name, parts in zip(self._names, self.shown.parts, strict=True):
            norms += np.hypot.reduce(by_subspace[list(parts)]).tolist()
            norms += self._errors[name]() if name in self._errors else ()
        row: Row = {"time": output.time, "norms": dict(zip(self._norm_header(), norms, strict=True))}
        measured = {"probes": self.probes.read(output.values), "quantities": self._quantities(output)}
        for key, values in measured.items():
            for suffix, part in zip(self._suffixes, (np.real, np.imag), strict=False):
                row[key + suffix] = part(values).tolist()
        return row

    def headers(self) -> dict[str, list[str]]:
        """For each CSV file."""

        def columns(labels: Sequence[str]) -> list[str]:
            return (
                [*labels] if len(self._suffixes) == 1 else [p for each in labels for p in part_labels(each)]
            )

        tables = {
            PROBES_FILE: columns(probe_labels(self.probes.points, self._names)),
            NORMS_FILE: self._norm_header(),
        }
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

    def report(self, rows: Sequence[Row]) -> dict[str, Any]:
        """The results as `--json` gives them. Those at the top level are the first field's."""
        fields = {name: self._field_report(index, rows) for index, name in enumerate(self._names)}
        report = {self._axis.key: [row["time"] for row in rows], "points": self.probes.points.tolist()}
        report |= {**fields[self._names[0]], "fields": fields}
        for key in (f"quantities{suffix}" for suffix in self._suffixes if self._quantity_names):
            report[key] = {name: [row[key][i] for row in rows] for i, name in enumerate(self._quantity_names)}
        return report

    def _field_report(self, index: int, rows: Sequence[Row]) -> dict[str, Any]:
        field, count = self._model.fields[index], len(self.probes.points)

        def norms(suffix: str) -> dict[str, list[float]]:
            pairs = zip(_NORMS, self._norm_labels(field.name, suffix), strict=True)
            return {norm: [row["norms"][label] for row in rows] for norm, label in pairs}

        keys = [f"probes{suffix}" for suffix in self._suffixes]
        probes = {key: [row[key][index * count : (index + 1) * count] for row in rows] for key in keys}
        return probes | norms("") | ({} if field.exact is None else {"errors": norms("_error")})
