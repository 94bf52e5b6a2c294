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
from ..cases.model import Model
from ..errors import InputError, Interrupted, SolveError
from ..parallel import on_root
from ..progress import ShowProgress
from ..restart.signals import StopRequests
from ..results import folders
from ..results.collector import RESULT_FILES, Results, require_room_for_rows
from ..results.painter import Painter
from ..results.record import RECORD_FILE, is_record_of, read_json, resolved_settings, versions, write_json
from ..results.series import Report

CHECKPOINT_FILE, SPOOL_FILE, ROUND_FILE = RESTART_FILES = ("checkpoint.zip", "outputs.spool", "round.json")
JOB_FILES = (RECORD_FILE, *RESULT_FILES, *RESTART_FILES)


@dataclass(frozen=True)
class Request:
    """How a command wants its case run.

    Attributes:
        resume: Go on from what the folder holds.
        overwrite: Replace the folder's results.
        plot: Whether to draw.
        warnings: Those that the command has shown so far.
    """

    resume: bool
    overwrite: bool
    plot: bool
    painter: Painter
    show: ShowProgress
    warnings: list[str]

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume: give either --resume or --overwrite, not both")

    def require_free(self, comm: MPI.Comm, folder: Path, files: tuple[str, ...]) -> None:
        if not (self.resume or self.overwrite):
            advice = "name another folder, or add --overwrite or --resume"
            on_root(comm, lambda: folders.require_free(folder, files, advice))


class Job(ABC):
    """One run of a case. Bad input is refused before anything in the folder is touched."""

    _restart_file: str

    def __init__(self, comm: MPI.Comm, case: CaseFile, folder: Path, request: Request) -> None:
        self._comm, self._case, self._folder, self._request = comm, case, folder, request
        self._started = time.perf_counter()
        self._notes: list[str] = []
        self._results: Results | None = None
        self._is_open = False
        request.require_free(comm, folder, JOB_FILES)
        require_room_for_rows(comm, case)
        self._is_resumed = request.resume and on_root(comm, (folder / self._restart_file).exists)
        if request.resume and not self._is_resumed:
            on_root(comm, self._require_same_case)
            start = "t = 0" if case.settings.kind == "time" else "the beginning"
            self._notes.append(f"There was no checkpoint, so the run started from {start}.")

    def _require_same_case(self) -> None:
        """Without a checkpoint the run starts over, which must not wipe out another case's results."""
        if not is_record_of(read_json(self._folder / RECORD_FILE), self._case):
            advice = (
                "they are not from this case, and there is no checkpoint; add --overwrite to replace them"
            )
            folders.require_free(self._folder, JOB_FILES, advice)

    @abstractmethod
    def _solve(self, stops: StopRequests) -> None:
        """Calls `_open_folder`, and gives the outputs to `_results`."""

    @abstractmethod
    def _facts(self) -> Report:
        """How the results were computed. It is asked only if there are `_results`."""

    def run(self, stops: StopRequests) -> Report:
        """However the run ends, the outputs so far and the record are written."""
        try:
            self._solve(stops)
        except (SolveError, InputError, Interrupted, OSError) as error:
            if self._is_open:
                with suppress(OSError):
                    self._finish(error)
            raise
        return self._finish(None)

    def _open_folder(self, needed_bytes: float = 0) -> None:
        stale = RESULT_FILES if self._is_resumed or self._is_open else (*RESTART_FILES, *RESULT_FILES)
        on_root(self._comm, lambda: folders.prepare(self._folder, stale, needed_bytes))
        self._write_record("running")
        self._is_open = True

    def _interruption(self, stops: StopRequests) -> Interrupted:
        is_saved = on_root(self._comm, (self._folder / self._restart_file).exists)
        advice = "add --resume to go on from" if is_saved else "the outputs so far are in"
        name = signal.Signals(stops.received).name
        return Interrupted(f"stopped by {name}; {advice} {self._folder}", stops.received)

    def _facts_of(self, model: Model, simulation: Any) -> Report:
        facts = simulation.statistics()
        facts["engine_reason"] = self._case.worded(facts["engine_reason"].removeprefix("F: "))
        if simulation.error_estimate is not None:
            facts["error_estimate"] = simulation.error_estimate
        if self._case.tables.domain is not None:
            facts |= {"mesh": model.domain.description, "degree": model.degree}
        if self._case.tables.fields is not None:
            facts["fluxes"] = {field.name: field.flux for field in model.fields}
        return facts | {"notes": [*model.notes, *self._notes]}

    def _finish(self, error: Exception | None) -> Report:
        results = self._results
        report = {} if results is None else results.close() | self._facts()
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
        if results is not None and self._request.plot and not isinstance(error, Interrupted):
            results.draw(self._request.painter, report)
        on_root(self._comm, lambda: self._tidy(finished=error is None))
        return report | {"seconds": time.perf_counter() - self._started}

    def _tidy(self, *, finished: bool) -> None:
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
