"""A fit of a case file, and the files that it writes."""

import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..cases.case import CaseFile
from ..errors import InputError, Interrupted, SolveError
from ..fitting.case_subject import CaseSubject
from ..fitting.entry import fit_runs
from ..fitting.measurements import raw_data
from ..fitting.procedure import checked_bounds
from ..fitting.result import Fit
from ..fitting.rewriting import rewritten, seen_from
from ..fitting.varied import varied
from ..limits import MAX_CASE_BYTES
from ..parallel import on_root
from ..results import folders
from ..results.record import to_json, versions
from ..text import decoded, read_bytes, resolved_path

FIT_FILES = ("fitted.toml", "fit.csv", "fit.json", "fit.png")


class FitJob:
    """Everything that can be refused is refused here, before the first solve.

    Args:
        vary: Each is `NAME` or `NAME=LOW:HIGH`.
        folder: Where to write. Earlier results stay there until there are new ones.
        columns: Those of the data to use. By default, all that hold numbers.

    Attributes:
        pairs: The name of each column of the data, and that of its probe or quantity.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        case: CaseFile,
        data: Path,
        vary: Sequence[str],
        folder: Path,
        *,
        columns: Sequence[str | int],
        relative: bool,
        overwrite: bool,
    ) -> None:
        data = on_root(comm, lambda: resolved_path(Path(), str(data)))
        self._comm, self._case, self._data_path, self._folder = comm, case, data, folder
        self._text = on_root(comm, lambda: _text_of(case.path))
        bounds = varied(case, vary)
        self._start = {name: case.numbers[name] for name in bounds}
        self._bounds = checked_bounds("--vary", self._start, bounds)
        on_root(comm, lambda: self._check_folder(overwrite=overwrite))
        self._subject = CaseSubject(comm, case, raw_data(comm, data, columns), bounds, relative=relative)
        labels = [target.label for target in self._subject.targets]
        self.pairs = list(zip(self._subject.data.names, labels, strict=True))
        self._signal_number = 0

    def _check_folder(self, *, overwrite: bool) -> None:
        if not overwrite:
            folders.require_free(self._folder, FIT_FILES, "name another folder, or add --overwrite")
        for path in (self._folder / name for name in FIT_FILES):
            if path.exists() and path.samefile(self._data_path):
                raise InputError(f"--out: the fit would write over its own data, {path}; name another folder")

    def run(self, *, progress: bool) -> tuple[Fit, dict[str, Any]]:
        """The result, and the same as `--json` gives it."""
        result, self._signal_number = fit_runs(self._subject, self._start, self._bounds, progress=progress)
        return result, {
            "parameters": {name: estimate._asdict() for name, estimate in result.parameters.items()},
            "correlations": result.correlations.tolist(),
            "rms": result.rms,
            "relative": self._subject.data.relative,
            "evaluations": result.evaluations,
            "status": result.status,
            "folder": str(self._folder),
        }

    def write(self, result: Fit, report: dict[str, Any], *, plot: bool) -> None:
        case_file, table, record, picture = (self._folder / name for name in FIT_FILES)
        sources = {"case": str(self._case.path), "data": str(self._data_path), "versions": versions()}

        def write() -> None:
            values = {name: estimate.value for name, estimate in result.parameters.items()}
            tables = seen_from(self._folder, self._case.path.parent, self._case.with_parameters(values).raw)
            case_file.write_text(rewritten(self._text, tables), encoding="utf-8")
            # The mark tells a spreadsheet that the names are in UTF-8.
            text = result.to_csv()
            table.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
            record.write_text(to_json(report | sources, indent=2) + "\n")
            picture.unlink(missing_ok=True)

        on_root(self._comm, write)
        if plot if self._case.tables.output.plot is None else self._case.tables.output.plot:
            result.plot(picture, f"{self._case.path.stem}, fitted to {self._data_path.name}")

    def require_finished(self, result: Fit) -> None:
        kept = f"the best values so far are in {self._folder / FIT_FILES[0]}"
        if result.status == "interrupted":
            number = self._signal_number or signal.SIGINT
            raise Interrupted(
                f"stopped by {signal.Signals(number).name}; {kept}; fit that file to go on", number
            )
        if result.status == "stalled":
            raise SolveError(f"the fit did not reach an optimum; {kept}")


def _text_of(path: Path) -> str:
    """A pipe cannot be read twice, so its comments are lost."""
    return decoded(read_bytes(path, MAX_CASE_BYTES)) if path.is_file() else ""
