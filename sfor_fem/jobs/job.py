"""What all runs of a case share: the folder, the record, and keeping what there is however they end."""

import signal
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..cases.case import CaseFile
from ..control.run import Progress
from ..errors import InputError, Interrupted, SolveError
from ..parallel import on_root
from ..progress import ShowProgress
from ..restart.signals import StopRequests
from ..results import folders
from ..results.collector import RESULT_FILES, Results, require_room_for_rows
from ..results.painter import Painter
from ..results.record import RECORD_FILE, is_record_of, read_json, resolved_settings, versions, write_json
from ..results.series import Report

CHECKPOINT_FILE, SPOOL_FILE, ROUND_FILE = _RESTART_FILES = ("checkpoint.zip", "outputs.spool", "round.json")
JOB_FILES = (RECORD_FILE, *RESULT_FILES, *_RESTART_FILES)


@dataclass(frozen=True)
class Request:
    """How `solve` or `sweep` wants its case run.

    Attributes:
        out: The folder, or None for one that is named after the case.
        resume: Go on from what the folder holds.
        overwrite: Replace the folder's results.
        plot: Whether to draw.
        warnings: Those that the command has shown so far.
    """

    out: Path | None
    resume: bool
    overwrite: bool
    plot: bool
    painter: Painter
    show: ShowProgress
    warnings: list[str]

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume: give either --resume or --overwrite, not both")

    @property
    def reuses_folder(self) -> bool:
        return self.resume or self.overwrite

    def require_free(self, comm: MPI.Comm, folder: Path, files: tuple[str, ...]) -> None:
        if not self.reuses_folder:
            folders.require_free(comm, folder, files, "name another folder, or add --overwrite or --resume")


def stopped_by(signal_number: int, advice: str) -> Interrupted:
    return Interrupted(f"stopped by {signal.Signals(signal_number).name}; {advice}", signal_number)


class Job(ABC):
    """One run of a case. Bad input is refused before anything in the folder is touched.

    A subclass solves, and saves what `--resume` needs in its `_checkpoint_file`. It fills in `_results`,
    `_estimates` and `_notes`, from which the report is made.
    """

    _checkpoint_file: str

    def __init__(self, comm: MPI.Comm, case: CaseFile, folder: Path, request: Request) -> None:
        self._comm, self._case, self._folder, self._request = comm, case, folder, request
        self._started = time.perf_counter()
        self._checkpoint = folder / self._checkpoint_file
        self._results: Results | None = None
        self._estimates: Report = {}
        self._notes: list[str] = []
        self._has_written = False
        request.require_free(comm, folder, JOB_FILES)
        require_room_for_rows(comm, case)
        self._is_resumed = request.resume and on_root(comm, self._checkpoint.exists)
        if request.resume and not self._is_resumed:
            self._require_same_case()
            start = "t = 0" if case.settings.kind == "time" else "the beginning"
            self._notes.append(f"There was no checkpoint, so the run started from {start}.")

    @abstractmethod
    def _solve(self) -> None:
        """Calls `_pause` between steps, and `_open_folder` before it writes."""

    @abstractmethod
    def _save_checkpoint(self) -> None: ...

    def run(self, stops: StopRequests) -> Report:
        """However the run ends, the outputs so far and the record are written."""
        self._stops = stops
        try:
            self._solve()
        except (SolveError, InputError, Interrupted, OSError) as error:
            if self._has_written:
                with suppress(OSError):
                    self._finish(error)
            raise
        return self._finish(None)

    def _require_same_case(self) -> None:
        """Without a checkpoint the run starts over, which must not wipe out another case's results."""
        record = on_root(self._comm, lambda: read_json(self._folder / RECORD_FILE))
        if not is_record_of(record, self._case):
            cause = "they are not from this case, and there is no checkpoint"
            folders.require_free(
                self._comm, self._folder, JOB_FILES, f"{cause}; add --overwrite to replace them"
            )

    def _open_folder(self, needed_bytes: float = 0) -> None:
        """Remove the earlier results, and any checkpoint that is not this run's."""
        stale = RESULT_FILES if self._is_resumed or self._has_written else (*_RESTART_FILES, *RESULT_FILES)
        on_root(self._comm, lambda: folders.prepare(self._folder, stale, needed_bytes))
        self._write_record("running")
        self._has_written = True

    def _pause(self, progress: Progress, detail: str = "") -> None:
        """Show the progress. After Ctrl-C or SIGTERM, save a checkpoint and stop."""
        self._request.show(progress.step, progress.fraction, detail)
        if self._stops.agreed():
            self._save_checkpoint()
            is_saved = on_root(self._comm, self._checkpoint.exists)
            advice = "add --resume to go on from" if is_saved else "the outputs so far are in"
            raise stopped_by(self._stops.received, f"{advice} {self._folder}")

    def _finish(self, error: Exception | None) -> Report:
        report: Report = {}
        if self._results is not None:
            report = self._results.close() | self._estimates
            report["notes"] += self._notes
        report |= {
            "ranks": MPI.COMM_WORLD.size,
            "folder": str(self._folder),
            "warnings": [*self._request.warnings],
            "seconds": time.perf_counter() - self._started,
        }
        if error is None:
            self._write_record("finished", report=report)
        else:
            status = "interrupted" if isinstance(error, Interrupted) else "failed"
            self._write_record(status, report=report, message=str(error))
        if self._results is not None and not isinstance(error, Interrupted):
            self._results.draw(self._request.painter, report)
        on_root(self._comm, lambda: self._remove_spent_checkpoints(finished=error is None))
        return report | {"seconds": time.perf_counter() - self._started}

    def _remove_spent_checkpoints(self, *, finished: bool) -> None:
        if finished:
            (self._folder / ROUND_FILE).unlink(missing_ok=True)
        if finished and not self._case.tables.output.checkpoint_every:
            (self._folder / CHECKPOINT_FILE).unlink(missing_ok=True)
        if not (self._folder / CHECKPOINT_FILE).exists():
            (self._folder / SPOOL_FILE).unlink(missing_ok=True)

    def _write_record(self, status: str, **details: Any) -> None:
        record = {"status": status, "case": str(self._case.path), "settings": resolved_settings(self._case)}
        record |= {"versions": versions(), **details}
        on_root(self._comm, lambda: write_json(self._folder / RECORD_FILE, record, indent=2))
