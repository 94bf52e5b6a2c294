"""A case solved for each combination of some values of its parameters."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from mpi4py import MPI

from ..cases.build import build_domain
from ..cases.case import CaseFile
from ..errors import InputError, Interrupted, SolveError, checked_count, naming, suggestion, warn
from ..fitting.varied import varied_name
from ..limits import MAX_SWEEP_RUNS
from ..meshes.domains import GroupedMesh
from ..parallel import on_root
from ..restart.signals import StopRequests
from ..results import folders
from ..results.record import RECORD_FILE, is_record_of, read_json
from ..results.series import Report, axis_of
from ..results.sweeps import SWEEP_FILES, sweep_pictures, values_label, write_sweep
from .job import JOB_FILES, Request, stopped_by
from .solving import in_folder, new_job

_FORMS = "NAME=A,B,C or NAME=LOW:HIGH:COUNT"
# Matches the record of each run, whose folder has a name such as k=1,a=0.5.
_RECORDS = f"*=*/{RECORD_FILE}"


@dataclass
class Sweep:
    """What came of a sweep.

    Attributes:
        planned: The number of runs.
        reports: For each run that ended, its `parameters` and `status`, and its report or its `message`.
        signal_number: That of the signal that stopped the sweep, if one did.
    """

    folder: Path
    planned: int
    reports: list[Report] = field(default_factory=list)
    signal_number: int = 0

    @property
    def finished(self) -> list[Report]:
        return [report for report in self.reports if report["status"] == "finished"]

    def require_finished(self) -> None:
        done = len(self.finished)
        kept = f"{done:,} of {self.planned:,} runs are in {self.folder}"
        if self.signal_number:
            raise stopped_by(self.signal_number, f"{kept}; add --resume to go on")
        if done < self.planned:
            raise SolveError(f"{self.planned - done:,} of the runs gave no result; {kept}")


def sweep_case(comm: MPI.Comm, case: CaseFile, vary: Sequence[str], request: Request) -> Sweep:
    """`request.plot` is for the sweep's own pictures. The runs draw their own only if the case asks."""
    runs = _combinations(case, vary)

    def sweep(ranks: MPI.Comm, folder: Path) -> Sweep:
        request.require_free(ranks, folder, SWEEP_FILES)
        if request.resume:
            on_root(ranks, lambda: _require_same_case(folder, case))
        with StopRequests(ranks) as stops:
            return _SweepJob(ranks, case, folder, request, stops).run(runs)

    return in_folder(comm, case, request, "sweep", sweep)


def _require_same_case(folder: Path, case: CaseFile) -> None:
    """One of the runs in the folder stands for all. Its name holds its values."""
    record = next(folder.glob(_RECORDS), None)
    if record is None:
        return
    with suppress(ValueError):
        pairs = (entry.split("=") for entry in record.parent.name.split(","))
        values = {varied_name(case, name, ()): float(value) for name, value in pairs}
        if is_record_of(read_json(record), case.with_parameters(values)):
            return
    raise InputError(f"--resume: the sweep in {folder} is of another case; add --overwrite to replace it")


def _combinations(case: CaseFile, vary: Sequence[str]) -> list[dict[str, float]]:
    """The values for each run. The last parameter changes fastest."""
    if not vary:
        raise InputError(
            f"--vary: give the values of a parameter, as {_FORMS}; {suggestion('', case.numbers)}"
        )
    values: dict[str, list[float]] = {}
    for entry in vary:
        typed, _, text = entry.partition("=")
        name = varied_name(case, typed, values)
        with naming(f"--vary {name}"):
            values[name] = _values(case, text)
    if (count := math.prod(map(len, values.values()))) > MAX_SWEEP_RUNS:
        raise InputError(f"--vary: {count:,} runs are past the limit of {MAX_SWEEP_RUNS:,}")
    return [dict(zip(values, run, strict=True)) for run in itertools.product(*values.values())]


def _values(case: CaseFile, text: str) -> list[float]:
    listed, span = text.strip().strip("[],").split(","), text.split(":")
    if len(span) == 3 and len(listed) == 1:
        low, high, count = map(case.parameters.number, span)
        numbers = _evenly_spaced(low, high, checked_count("the count", count, MAX_SWEEP_RUNS))
    elif len(span) == 1 and all(map(str.strip, listed)):
        numbers = [case.parameters.number(each) for each in listed]
    else:
        raise InputError(f"expected {_FORMS}")
    return list(dict.fromkeys(numbers))


def _evenly_spaced(low: float, high: float, count: int) -> list[float]:
    """As they would be typed: 0.3, and not 0.30000000000000004."""
    first, last = Fraction(str(low)), Fraction(str(high))
    return [float(first + (last - first) * index / max(count - 1, 1)) for index in range(count)]


class _SweepJob:
    """Each run is an ordinary job, in a folder that is named after its values."""

    def __init__(
        self, comm: MPI.Comm, case: CaseFile, folder: Path, request: Request, stops: StopRequests
    ) -> None:
        self._comm, self._case, self._folder, self._request, self._stops = comm, case, folder, request, stops
        self._last_domain: tuple[object, GroupedMesh] | None = None
        self._refusals: list[str] = []

    def run(self, runs: Sequence[dict[str, float]]) -> Sweep:
        sweep = Sweep(self._folder, len(runs))
        try:
            for number, values in enumerate(runs, 1):
                outcome = self._outcome(values, f"run {number} of {len(runs)}")
                sweep.reports.append({"parameters": values} | outcome)
                if self._stops.agreed():
                    break
        except Interrupted:
            pass
        except BaseException:
            # This may have met one rank alone, so the others are not asked.
            if self._comm.rank == 0 and sweep.finished:
                with suppress(OSError):
                    self._write_tables(sweep)
            raise
        if len(self._refusals) == len(runs):
            raise InputError(self._refusals[0])
        if len(sweep.reports) < len(runs):
            sweep.signal_number = self._stops.received
        on_root(self._comm, lambda: self._write(sweep))
        return sweep

    def _outcome(self, values: dict[str, float], heading: str) -> Report:
        self._request.warnings.clear()
        try:
            return {"status": "finished"} | self._report(values, heading)
        except (InputError, SolveError) as error:
            if isinstance(error, InputError):
                self._refusals.append(str(error))
            message = self._case.worded(str(error))
        warn(f"the run with {values_label(values)} failed: {message}")
        return {"status": "failed", "message": message}

    def _report(self, values: dict[str, float], heading: str) -> Report:
        case, folder = self._case.with_parameters(values), self._folder / _folder_name(values)
        record = on_root(self._comm, lambda: read_json(folder / RECORD_FILE)) if self._request.resume else {}
        if record.get("status") == "finished" and is_record_of(record, case):
            return record["report"] | {"folder": str(folder)}

        def show(step: int, fraction: float, detail: str = "") -> None:
            self._request.show(step, fraction, ", ".join(filter(None, [heading, detail])))

        request = replace(self._request, plot=bool(case.tables.output.plot), show=show, resume=bool(record))
        return new_job(self._comm, case, self._domain(case), folder, request).run(self._stops)

    def _domain(self, case: CaseFile) -> GroupedMesh:
        """The runs share a mesh, unless the parameters change it."""
        if self._last_domain is None or self._last_domain[0] != case.tables.domain:
            self._last_domain = case.tables.domain, build_domain(self._comm, case)
        return self._last_domain[1]

    def _write_tables(self, sweep: Sweep) -> None:
        folders.prepare(self._folder, SWEEP_FILES)
        write_sweep(self._folder, axis_of(self._case), sweep.reports, sweep.finished)

    def _write(self, sweep: Sweep) -> None:
        self._write_tables(sweep)
        if self._request.overwrite:
            self._remove_other_runs({_folder_name(report["parameters"]) for report in sweep.reports})
        if self._request.plot and sweep.finished:
            self._request.painter.draw(sweep_pictures(self._folder, self._case, sweep.finished))

    def _remove_other_runs(self, names: set[str]) -> None:
        """Those of the sweep that is being replaced. An interrupted run of this one stays."""
        for path in self._folder.glob(_RECORDS):
            if path.parent.name not in names and read_json(path).get("status") != "interrupted":
                folders.prepare(path.parent, JOB_FILES)
                with suppress(OSError):
                    path.parent.rmdir()


def _folder_name(values: dict[str, float]) -> str:
    return ",".join(f"{name}={value!r}".removesuffix(".0") for name, value in values.items())
