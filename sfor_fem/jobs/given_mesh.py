"""A run on the case's own mesh. Its outputs are written as they come, with checkpoints on the way."""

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
from ..results.collector import Results
from ..results.readings import Row
from .job import CHECKPOINT_FILE, SPOOL_FILE, Job, Request
from .spool import Spool

_FINER_MESH = "set output.accuracy, such as 1e-4, and the solver chooses the mesh"


class GivenMeshJob(Job):
    """Only a run in time has checkpoints. A steady one, or a spectrum, is resumed from its start."""

    _checkpoint_file = CHECKPOINT_FILE
    _results: Results

    def __init__(
        self, comm: MPI.Comm, case: CaseFile, domain: GroupedMesh, folder: Path, request: Request
    ) -> None:
        super().__init__(comm, case, folder, request)
        model = build_model(case, domain)
        model.review()
        reason = "checkpoints were asked for" if case.tables.output.checkpoint_every else None
        self._simulation = simulation = simulation_for(
            model.problem, case.settings, case.times, reason, with_terms=model.quantities.needs_terms
        )
        self._results = Results(case, model, simulation, plot=request.plot)
        parts, weight = [field.parts for field in model.fields], simulation.space.description.weight
        self._mesh_error = FixedMeshError(
            model.problem.V, len(case.times), parts, self._results.places, weight
        )
        self._set_space_error(None)
        self._checkpoints = Checkpoints(simulation) if isinstance(simulation, Simulation) else None
        self._spool: Spool | None = None
        self._saved_rows: list[Row] = self._load_checkpoint() if self._is_resumed else []
        if self._checkpoints is not None and self._results.needs_fields and not self._saved_rows:
            self._spool = self._new_spool(self._checkpoints)

    def _solve(self) -> None:
        needed = self._results.field_bytes(len(self._case.times) - len(self._saved_rows))
        # The spool holds the fields a second time.
        self._open_folder(needed if self._spool is None else 2 * needed)
        self._results.open(self._folder, self._saved_rows)
        if self._spool is not None:
            for row, values in zip(self._saved_rows, self._spool.replay(), strict=False):
                output = Output(row["time"], values)
                self._results.add_field(output)
                self._add_to_space_error(output)
        for output in self._simulation.outputs(self._after_step):
            self._results.add(output)
            self._add_to_space_error(output)
            if self._spool is not None:
                self._spool.append(output.values)
        self._set_space_error(self._mesh_error.estimate(_FINER_MESH))

    def _add_to_space_error(self, output: Output) -> None:
        self._mesh_error.add(output, is_initial=self._case.settings.kind == "time" and not output.time)

    def _set_space_error(self, estimate: float | None) -> None:
        if self._case.tables.domain is not None:
            self._estimates["space_error_estimate"] = estimate

    def _after_step(self, progress: Progress) -> None:
        self._pause(progress)
        every = self._case.tables.output.checkpoint_every
        if every and progress.has_history and progress.step and progress.step % every == 0:
            self._save_checkpoint()

    def _new_spool(self, checkpoints: Checkpoints) -> Spool:
        unknowns = self._simulation.space.global_size
        return Spool(self._comm, self._folder / SPOOL_FILE, checkpoints.layout, unknowns)

    def _reported(self) -> dict[str, Any]:
        """What the rows hold. A resumed run needs the same, to continue the saved ones."""
        tables = self._case.tables
        exact = {
            name: table.exact and _compact(table.exact) for name, table in self._case.field_tables.items()
        }
        reported = {"probes": tables.output.probes, "exact": exact if tables.fields else exact["u"]}
        if tables.quantities:
            reported["quantities"] = [
                [name, _compact(formula)] for name, formula in tables.quantities.items()
            ]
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
        self._checkpoints.save(self._checkpoint, attachment)

    def _load_checkpoint(self) -> list[Row]:
        """Returns the rows of the outputs that came before it."""
        path = self._checkpoint
        if self._checkpoints is None:
            raise InputError(f"checkpoint: {path} is from another problem; this one takes no steps in time")
        attachment = self._checkpoints.load(path)
        if attachment is None or attachment["reported"] != self._reported():
            raise InputError(
                f"checkpoint: {path} is from another problem; it differs in: probes or exact or quantities"
            )
        if attachment["spool"] is not None:
            self._spool = self._new_spool(self._checkpoints)
            self._spool.rewind(attachment["spool"])
        elif attachment["rows"] and self._results.needs_fields:
            self._notes.append(
                "The first run kept no fields, so fields and pictures start at the checkpoint."
            )
        return attachment["rows"]


def _compact(formula: Any) -> str:
    """Its text without blanks, so that those may change."""
    return "".join(formula.text.split())
