"""A run on the case's own mesh. Its outputs are written as they come, with checkpoints on the way."""

from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adaptation.fixed_mesh import FixedMeshError
from ..cases.build import build_model
from ..cases.case import CaseFile
from ..control.run import Output, Progress
from ..control.simulating import simulation_for
from ..control.simulation import Simulation
from ..errors import InputError
from ..meshes.domains import GroupedMesh
from ..restart.checkpoints import Checkpoints
from ..restart.signals import StopRequests
from ..results.collector import Results
from ..results.readings import Row
from ..results.series import Report
from ..results.spool import Spool
from .job import CHECKPOINT_FILE, SPOOL_FILE, Job, Request

_FINER_MESH = "set output.accuracy, such as 1e-4, and the solver chooses the mesh"


class GivenMeshJob(Job):
    """Only a run in time has checkpoints. A steady one, or a spectrum, is resumed from its start."""

    _restart_file = CHECKPOINT_FILE
    _results: Results

    def __init__(
        self, comm: MPI.Comm, case: CaseFile, domain: GroupedMesh, folder: Path, request: Request
    ) -> None:
        super().__init__(comm, case, folder, request)
        self._model = model = build_model(case, domain)
        model.review()
        reason = "checkpoints were asked for" if case.tables.output.checkpoint_every else None
        self._simulation = simulation = simulation_for(
            model.problem, case.settings, case.times, reason, with_terms=model.quantities.needs_terms
        )
        self._results = Results(case, model, simulation.space, plot=request.plot)
        parts, weight = [field.parts for field in model.fields], simulation.space.description.weight
        self._mesh_error = FixedMeshError(
            model.problem.V, len(case.times), parts, self._results.places, weight
        )
        self._space_error: float | None = None
        self._checkpoints = Checkpoints(simulation) if isinstance(simulation, Simulation) else None
        self._spool: Spool | None = None
        self._saved_rows: list[Row] = []
        if self._is_resumed:
            self._load_checkpoint()
        if self._checkpoints is not None and self._results.needs_fields and not self._saved_rows:
            self._spool = self._new_spool(self._checkpoints)

    def _solve(self, stops: StopRequests) -> None:
        needed = self._results.field_bytes(len(self._case.times) - len(self._saved_rows))
        self._open_folder(needed if self._spool is None else 2 * needed)
        self._results.open(self._folder, self._saved_rows)
        for row, saved in zip(self._saved_rows, self._spool.replay() if self._spool else (), strict=False):
            self._results.add_field(Output(row["time"], saved))
            self._watch(Output(row["time"], saved))
        for output in self._simulation.outputs(partial(self._pause, stops)):
            self._results.add(output)
            self._watch(output)
            if self._spool is not None:
                self._spool.append(output.values)
        self._space_error = self._mesh_error.estimate(_FINER_MESH)

    def _watch(self, output: Output) -> None:
        self._mesh_error.add(output, is_initial=self._case.settings.kind == "time" and not output.time)

    def _facts(self) -> Report:
        facts = self._facts_of(self._model, self._simulation)
        if self._case.tables.domain is not None:
            facts["space_error_estimate"] = self._space_error
        return facts

    def _pause(self, stops: StopRequests, progress: Progress) -> None:
        step, every = progress.step, self._case.tables.output.checkpoint_every
        self._request.show(step, progress.fraction)
        if stops.agreed():
            self._save_checkpoint()
            raise self._interruption(stops)
        if every and progress.has_history and step and step % every == 0:
            self._save_checkpoint()

    def _new_spool(self, checkpoints: Checkpoints) -> Spool:
        unknowns = self._simulation.space.global_size
        return Spool(self._comm, self._folder / SPOOL_FILE, checkpoints.layout, unknowns)

    def _reported(self) -> dict[str, Any]:
        """What the rows hold. A resumed run needs the same, to continue the saved ones."""
        tables = self._case.tables
        exact = {name: table.exact and _bare(table.exact) for name, table in self._case.field_tables.items()}
        reported = {"probes": tables.output.probes, "exact": exact if tables.fields else exact["u"]}
        if tables.quantities:
            reported["quantities"] = [[name, _bare(formula)] for name, formula in tables.quantities.items()]
            # A quantity may use parameters that the equations do not.
            reported["parameters"] = self._case.numbers
        return reported

    def _save_checkpoint(self) -> None:
        if self._checkpoints is None:
            return
        if self._spool is not None:
            self._spool.sync()
        attachment = {
            "reported": self._reported(),
            "rows": self._results.rows,
            "spool": self._spool and self._spool.mark,
        }
        self._checkpoints.save(self._folder / CHECKPOINT_FILE, attachment)

    def _load_checkpoint(self) -> None:
        path = self._folder / CHECKPOINT_FILE
        if self._checkpoints is None:
            raise InputError(f"checkpoint: {path} is from another problem; this one takes no steps in time")
        attachment = self._checkpoints.load(path)
        if attachment is None or attachment["reported"] != self._reported():
            raise InputError(
                f"checkpoint: {path} is from another problem; it differs in: probes or exact or quantities"
            )
        self._saved_rows = attachment["rows"]
        if attachment["spool"] is not None:
            self._spool = self._new_spool(self._checkpoints)
            self._spool.rewind(attachment["spool"])
        elif self._saved_rows and self._results.needs_fields:
            self._notes.append(
                "The first run kept no fields, so fields and pictures start at the checkpoint."
            )


def _bare(formula: Any) -> str:
    return "".join(formula.text.split())
