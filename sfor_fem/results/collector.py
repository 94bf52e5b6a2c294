"""Takes the outputs of a run as they come, and writes the tables, fields and pictures."""

from pathlib import Path
from typing import Any, Final

from mpi4py import MPI

from ..cases.case import CaseFile
from ..cases.model import Model
from ..control.run import Output
from ..limits import require_memory
from ..parallel import on_root
from ..vectors import global_size
from .fields import FIELD_FILES, FieldWriter
from .painter import Painter
from .pictures import PICTURE_FILES, FieldFrames, curve_pictures
from .readings import QUANTITIES_FILE, TABLE_FILES, Readings, Row
from .series import Report, axis_of
from .tables import append_rows, start_table

RESULT_FILES = (*TABLE_FILES, *FIELD_FILES.values(), "fields.h5", *PICTURE_FILES)
# A number is held as a Python float in a row, and then several times as the text of the report.
_BYTES_PER_NUMBER: Final = 150


def require_room_for_rows(comm: MPI.Comm, case: CaseFile) -> None:
    """Every rank keeps all probes of all outputs."""
    numbers = len(case.times) * len(case.tables.output.probes) * len(case.field_names)
    what = f"output.probes: their {numbers:,} values"
    require_memory(comm, _BYTES_PER_NUMBER * numbers * comm.size, what, "ask for fewer probes or outputs")


class Results:
    """The results of one run on one mesh.

    Args:
        simulation: Where the outputs come from.
        plot: Whether `draw` draws.

    Attributes:
        rows: One for each output so far.
        places: Those of the probes.
    """

    def __init__(self, case: CaseFile, model: Model, simulation: Any, *, plot: bool) -> None:
        self._case, self._axis, self._comm = case, axis_of(case), model.domain.mesh.comm
        self._readings = Readings(case, model, simulation.space)
        self._model, self._simulation, self._plot = model, simulation, plot
        self._shown, self.places = self._readings.shown, self._readings.probes.places
        has_domain = case.tables.domain is not None
        self._format = case.tables.output.fields if has_domain else "none"
        self._writer: FieldWriter | None = None
        self._frames = FieldFrames(case, self._shown) if plot and has_domain else None
        self.rows: list[Row] = []

    @property
    def needs_fields(self) -> bool:
        return self._frames is not None or self._format != "none"

    def field_bytes(self, outputs: int) -> float:
        """About how much room the fields of so many outputs take in a file."""
        return 8.0 * outputs * global_size(self._shown.u.function_space) if self.needs_fields else 0.0

    def open(self, folder: Path, rows: list[Row]) -> None:
        """Start the files, with the rows that a checkpoint holds."""
        self._folder = folder

        def start() -> None:
            # Only the names of quantities are free text. The other files stay as scripts expect them.
            for name, header in self._readings.headers().items():
                start_table(folder / name, header, marked=name == QUANTITIES_FILE)

        on_root(self._comm, start)
        for row in rows:
            self._add_row(row)
        if self._format != "none":
            names = self._shown.names(for_viewers=True)
            self._writer = FieldWriter(folder, self._format, self._shown.u.function_space, names)

    def add(self, output: Output) -> None:
        row = self._readings.row(output)
        self._keep_field(output.time)
        self._add_row(row)

    def add_field(self, output: Output) -> None:
        """For an output whose row came from a checkpoint."""
        self._shown.fill(output.values)
        self._keep_field(output.time)

    def _keep_field(self, moment: float) -> None:
        if self._writer is not None:
            self._writer.write(self._axis.shown(moment), self._shown.u)
        if self._frames is not None:
            self._frames.add(moment)

    def _add_row(self, row: Row) -> None:
        def write() -> None:
            for name, line in self._readings.lines(row).items():
                append_rows(self._folder / name, [line])

        self.rows.append(row)
        on_root(self._comm, write)

    def close(self) -> Report:
        """Close the files, and report the results as `--json` gives them."""
        if self._writer is not None:
            self._writer.close()
        return self._readings.report(self.rows) | self._method()

    def _method(self) -> Report:
        """How the results were computed."""
        case, model, simulation = self._case, self._model, self._simulation
        facts = simulation.statistics()
        facts["engine_reason"] = case.worded(facts["engine_reason"].removeprefix("F: "))
        if simulation.error_estimate is not None:
            facts["error_estimate"] = simulation.error_estimate
        if case.tables.domain is not None:
            facts |= {"mesh": model.domain.description, "degree": model.degree}
        if case.tables.fields is not None:
            facts["fluxes"] = {field.name: field.flux for field in model.fields}
        return facts | {"notes": [*model.notes]}

    def draw(self, painter: Painter, report: Report) -> None:
        if not (self._plot and self.rows):
            return
        if self._frames is not None:
            # After a failure, the last field is the one to look at.
            self._frames.add(self.rows[-1]["time"], always=True)
        equation = self._case.tables.equation
        title = self._case.path.stem + ("" if equation is None else f", α = {equation.alpha:g}")

        def draw() -> None:
            pictures = curve_pictures(title, self._axis, report)
            if self._frames is not None:
                pictures |= self._frames.pictures(title)
            painter.draw({self._folder / name: picture for name, picture in pictures.items()})

        on_root(self._comm, draw)
