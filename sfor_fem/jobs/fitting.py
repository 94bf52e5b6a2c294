"""A fit of a case file, and the files that it writes."""

import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from ..cases.case import CaseFile
from ..datafiles.columns import listed_columns
from ..errors import InputError, SolveError
from ..fitting.case_subject import CaseSubject
from ..fitting.measurements import raw_data
from ..fitting.procedure import fit_runs
from ..fitting.ranges import checked_bounds
from ..fitting.result import Fit
from ..fitting.rewriting import rewritten, seen_from
from ..fitting.varied import varied
from ..limits import MAX_CASE_BYTES
from ..parallel import on_root
from ..results import folders
from ..results.record import versions, write_json
from ..results.series import Report
from ..results.tables import write_csv_text
from ..text import decoded, read_bytes, resolved_path
from .job import stopped_by

_FIT_FILES = ("fitted.toml", "fit.csv", "fit.json", "fit.png")


class CaseFit(NamedTuple):
    """What came of a fit.

    Attributes:
        report: The result as `--json` gives it.
        pairs: The name of each column of the data, and that of its probe or quantity.
        signal_number: That of the signal that stopped the fit, if one did.
    """

    result: Fit
    report: Report
    pairs: list[tuple[str, str]]
    signal_number: int

    def require_finished(self) -> None:
        kept = f"the best values so far are in {Path(self.report['folder'], _FIT_FILES[0])}"
        if self.result.status == "interrupted":
            raise stopped_by(self.signal_number or signal.SIGINT, f"{kept}; fit that file to go on")
        if self.result.status == "stalled":
            raise SolveError(f"the fit did not reach an optimum; {kept}")


def fit_case(
    comm: MPI.Comm,
    case: CaseFile,
    data: Path,
    vary: Sequence[str],
    out: Path | None,
    *,
    columns: Sequence[str],
    relative: bool,
    overwrite: bool,
    plot: bool,
    progress: bool,
    warnings: list[str],
) -> CaseFit:
    """Bad input is refused before the first solve, and earlier results stay until there are new ones.

    Args:
        vary: Each is `NAME` or `NAME=LOW:HIGH`.
        columns: Lists with commas, of those of the data to use. By default, all that hold numbers.
        warnings: Those that the command has shown so far.
    """
    started = time.perf_counter()
    data = on_root(comm, lambda: resolved_path(Path(), str(data)))
    case_text = on_root(comm, lambda: _text_of(case.path))
    limits = varied(case, vary)
    start = {name: case.numbers[name] for name in limits}
    bounds = checked_bounds("--vary", start, limits)
    with folders.claimed(comm, out, case.path, "fit", latest=overwrite) as folder:
        if not overwrite:
            folders.require_free(comm, folder, _FIT_FILES)
        on_root(comm, lambda: _require_data_elsewhere(folder, data))
        picked = [column for text in columns for column in listed_columns(text)]
        subject = CaseSubject(comm, case, raw_data(comm, data, picked), limits, relative=relative)
        result, signal_number = fit_runs(subject, start, bounds, progress=progress)
        report = {
            "parameters": {name: estimate._asdict() for name, estimate in result.parameters.items()},
            "correlations": result.correlations.tolist(),
            "rms": result.rms,
            "relative": subject.comparison.data.relative,
            "evaluations": result.evaluations,
            "status": result.status,
            "folder": str(folder),
            "seconds": time.perf_counter() - started,
            "warnings": warnings,
        }
        record = report | {"case": str(case.path), "data": str(data), "versions": versions()}
        on_root(comm, lambda: _write_fit(folder, case, case_text, result, record))
        if plot:
            result.plot(folder / _FIT_FILES[-1], f"{case.path.stem}, fitted to {data.name}")
    labels = [target.label for target in subject.comparison.targets]
    pairs = list(zip(subject.comparison.data.names, labels, strict=True))
    return CaseFit(result, report, pairs, signal_number)


def _require_data_elsewhere(folder: Path, data: Path) -> None:
    for path in (folder / name for name in _FIT_FILES):
        if path.exists() and data.exists() and path.samefile(data):
            raise InputError(f"--out: the fit would write over its own data, {path}; name another folder")


def _write_fit(folder: Path, case: CaseFile, case_text: str, result: Fit, record: Report) -> None:
    case_file, table, record_file, picture = (folder / name for name in _FIT_FILES)
    values = {name: estimate.value for name, estimate in result.parameters.items()}
    tables = seen_from(folder, case.path.parent, case.with_parameters(values).raw)
    case_file.write_text(rewritten(case_text, tables), encoding="utf-8")
    write_csv_text(table, result.to_csv())
    write_json(record_file, record, indent=2)
    picture.unlink(missing_ok=True)


def _text_of(path: Path) -> str:
    """A pipe cannot be read twice, so its comments are lost."""
    return decoded(read_bytes(path, MAX_CASE_BYTES)) if path.is_file() else ""
