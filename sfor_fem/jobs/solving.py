"""The main job: a case file in, a folder of results out, with checkpoints on the way."""

import signal
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..cases.build import build_domain, build_model
from ..cases.case import Case
from ..control.run import Output, Progress
from ..control.simulation import Simulation
from ..errors import InputError, Interrupted, SolveError
from ..parallel import on_root
from ..restart.checkpoints import Checkpoints
from ..restart.signals import StopRequests
from ..results import folders
from ..results.collector import TABLE_FILES, Results
from ..results.fields import FIELD_FILES
from ..results.plots import PLOT_FILES
from ..results.record import RECORD_FILE, recorded_settings, resolved_settings, versions, write_record
from ..results.spool import Spool

CHECKPOINT_FILE = "checkpoint.zip"
_SPOOL_FILE = "outputs.spool"
# A double in the spool, and another in the field file.
_BYTES_PER_VALUE = 16.0
_RESTART_FILES = (CHECKPOINT_FILE, _SPOOL_FILE)
_RESULT_FILES = (*TABLE_FILES, *FIELD_FILES.values(), "fields.h5", *PLOT_FILES)


def solve_case(
    comm: MPI.Comm,
    case: Case,
    folder: Path | None,
    show_progress: Callable[[int, float], None],
    *,
    resume: bool,
    overwrite: bool,
    plot: bool,
) -> dict[str, Any]:
    """Run a `Job`, and return its report on every rank."""

    def run(ranks: MPI.Comm) -> dict[str, Any]:
        with folders.claimed(ranks, folder, case.path, "results", latest=resume or overwrite) as own:
            return Job(ranks, case, own, resume=resume, overwrite=overwrite, plot=plot).run(show_progress)

    if case.tables.domain is not None:
        return run(comm)
    # ODEs have nothing to share out, so rank 0 solves them alone. The other ranks outlast a signal to stop,
    # or the launcher would kill rank 0 before it has written its checkpoint.
    with StopRequests(comm) if comm.rank else nullcontext():
        return on_root(comm, lambda: run(MPI.COMM_SELF))


class Job:
    """One run of a case. Bad input is refused on construction, before the output folder is touched.

    Args:
        comm: The ranks.
        case: What to solve.
        folder: Where to write, or None for a new folder named after the case.
        resume: Go on from the folder's checkpoint.
        overwrite: Replace the folder's results.
        plot: Whether to draw, unless the case says.
    """

    def __init__(
        self, comm: MPI.Comm, case: Case, folder: Path, *, resume: bool, overwrite: bool, plot: bool
    ) -> None:
        self._comm, self._case, output = comm, case, case.tables.output
        if resume and overwrite:
            raise InputError("--resume: give either --resume or --overwrite, not both")
        if not (resume or overwrite):
            advice = "name another folder, or add --overwrite or --resume"
            on_root(
                comm,
                lambda: folders.require_free(folder, (RECORD_FILE, *_RESULT_FILES, *_RESTART_FILES), advice),
            )
        model = build_model(case, build_domain(comm, case))
        self._model, self.notes = model, model.notes
        model.review()
        self._results = Results(case, model, plot=plot if output.plot is None else output.plot)
        reason = "checkpoints were asked for" if output.checkpoint_every else None
        self.simulation = Simulation(model.problem, case.settings, case.times, reason)
        self.folder = folder
        self._checkpoints = Checkpoints(self.simulation)
        self._spool: Spool | None = None
        self._saved_rows: list[dict[str, Any]] = []
        self._resumed = resume and self._checkpoints.exists(self.folder / CHECKPOINT_FILE)
        if self._resumed:
            self._load_checkpoint()
        elif resume:
            self._require_same_case()
            self.notes.append("There was no checkpoint, so the run started from t = 0.")
        if self._results.needs_fields and not self._saved_rows:
            self._spool = self._new_spool()

    def _new_spool(self) -> Spool:
        unknowns = self.simulation.space.global_size
        return Spool(self._comm, self.folder / _SPOOL_FILE, self._checkpoints.layout, unknowns)

    def _reported(self) -> dict[str, Any]:
        """The probes and exact solutions. A resumed run needs the same ones, to continue the saved rows."""
        tables = self._case.tables
        exact = {
            name: table.exact and "".join(table.exact.text.split())
            for name, table in self._case.field_tables.items()
        }
        return {"probes": tables.output.probes, "exact": exact if tables.fields else exact["u"]}

    def _load_checkpoint(self) -> None:
        path = self.folder / CHECKPOINT_FILE
        attachment = self._checkpoints.load(path)
        if attachment is None or attachment["reported"] != self._reported():
            raise InputError(f"checkpoint: {path} is from another problem; it differs in: probes or exact")
        self._saved_rows = attachment["rows"]
        if attachment["spool"] is not None:
            self._spool = self._new_spool()
            self._spool.rewind(attachment["spool"])
        elif self._saved_rows and self._results.needs_fields:
            self.notes.append("The first run kept no fields, so fields and pictures start at the checkpoint.")

    def _require_same_case(self) -> None:
        """Without a checkpoint the run starts over, which must not wipe out another case's results."""
        earlier = on_root(self._comm, lambda: recorded_settings(self.folder))
        current = resolved_settings(self._case)
        if earlier is not None and current["time"]["scheme"] == "auto":
            # Earlier releases recorded their own default.
            current["time"]["scheme"] = earlier.get("time", {}).get("scheme")
        if earlier is None or any(earlier.get(name) != current[name] for name in current.keys() - {"solver"}):
            advice = (
                "they are not from this case, and there is no checkpoint; add --overwrite to replace them"
            )
            on_root(
                self._comm, lambda: folders.require_free(self.folder, (RECORD_FILE, *_RESULT_FILES), advice)
            )

    def run(self, show_progress: Callable[[int, float], None]) -> dict[str, Any]:
        """Returns the report. However the run ends, the outputs so far and the record are written."""
        with StopRequests(self._comm) as requests:
            self._open()
            try:
                for output in self.simulation.outputs(partial(self._pause, requests, show_progress)):
                    self._results.add(output)
                    if self._spool is not None:
                        self._spool.append(output.values)
            except (SolveError, InputError, Interrupted, OSError) as error:
                with suppress(OSError):
                    self._finish("interrupted" if isinstance(error, Interrupted) else "failed", error)
                raise
            return self._finish("finished")

    def _open(self) -> None:
        space = self.simulation.space
        outputs_left = len(self._case.times) - len(self._saved_rows)
        needed = _BYTES_PER_VALUE * space.global_size * outputs_left if self._spool else 0.0
        stale = _RESULT_FILES if self._resumed else (*_RESTART_FILES, *_RESULT_FILES)
        on_root(self._comm, lambda: folders.prepare(self.folder, stale, needed))
        self._write_record("running")
        self._results.open(self.folder, self._saved_rows)
        for row, values in zip(self._saved_rows, self._spool.replay() if self._spool else (), strict=False):
            self._results.add_field(Output(row["time"], values))

    def _pause(self, requests: StopRequests, show: Callable[[int, float], None], progress: Progress) -> None:
        step, every = progress.step, self._case.tables.output.checkpoint_every
        show(step, progress.fraction)
        if requests.agreed():
            self._save_checkpoint()
            name = signal.Signals(requests.received).name
            raise Interrupted(
                f"stopped by {name}; add --resume to go on from {self.folder}", requests.received
            )
        if every and progress.has_history and step and step % every == 0:
            self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        if self._spool is not None:
            self._spool.sync()
        attachment = {
            "reported": self._reported(),
            "rows": self._results.rows,
            "spool": self._spool and self._spool.mark,
        }
        self._checkpoints.save(self.folder / CHECKPOINT_FILE, attachment)

    def _finish(self, status: str, error: Exception | None = None) -> dict[str, Any]:
        self._results.close()
        report = self._results.columns() | self.simulation.statistics()
        if self.simulation.error_estimate is not None:
            report["error_estimate"] = self.simulation.error_estimate
        if self._case.tables.domain is not None:
            report["mesh"] = self._model.domain.description
        if self._case.tables.fields is not None:
            report["fluxes"] = {field.name: field.flux for field in self._model.fields}
        report |= {"ranks": MPI.COMM_WORLD.size, "notes": self.notes, "folder": str(self.folder)}
        self._write_record(status, report=report, **({} if error is None else {"message": str(error)}))
        if not isinstance(error, Interrupted):
            self._results.draw()
        on_root(self._comm, lambda: self._tidy(finished=error is None))
        return report

    def _tidy(self, *, finished: bool) -> None:
        if finished and not self._case.tables.output.checkpoint_every:
            (self.folder / CHECKPOINT_FILE).unlink(missing_ok=True)
        if not (self.folder / CHECKPOINT_FILE).exists():
            (self.folder / _SPOOL_FILE).unlink(missing_ok=True)

    def _write_record(self, status: str, **details: Any) -> None:
        record = {"status": status, "case": str(self._case.path), "settings": resolved_settings(self._case)}
        on_root(self._comm, lambda: write_record(self.folder, record | {"versions": versions(), **details}))
