"""A run with an accuracy. Each round is saved as it starts, and the answer is written once it is accepted."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..adaptation.cases import search_for
from ..adaptation.rounds import Round
from ..cases.case import CaseFile
from ..control.run import Progress
from ..errors import InputError
from ..meshes.domains import GroupedMesh
from ..parallel import on_root
from ..results.collector import Results
from ..results.record import is_record_of, read_json, resolved_settings, write_json
from ..spatial.cells import extent, global_cells
from .job import ROUND_FILE, Job, Request


class ChosenMeshJob(Job):
    """`domain` is the mesh to start from."""

    _checkpoint_file = ROUND_FILE

    def __init__(
        self, comm: MPI.Comm, case: CaseFile, domain: GroupedMesh, folder: Path, request: Request
    ) -> None:
        super().__init__(comm, case, folder, request)
        self._start = domain
        # A mesh file may change while its name stays.
        self._start_facts = [domain.description, np.ravel(extent(domain.mesh)).tolist()]
        self._round: Round | None = None
        self._detail = "first mesh"
        self._saved_round = on_root(comm, self._load_checkpoint) if self._is_resumed else None

    def _solve(self) -> None:
        search = search_for(self._case, self._start, lambda progress: self._pause(progress, self._detail))
        answer = search.answer(self._begin_round, self._saved_round)
        results = Results(self._case, answer.model, answer.simulation, plot=self._request.plot)
        self._open_folder(results.field_bytes(len(answer.outputs)))
        results.open(self._folder, [])
        self._results = results
        self._estimates = {"space_error_estimate": answer.space_error_estimate, "rounds": answer.rounds}
        for output in answer.outputs:
            results.add(output)
        if answer.failure is not None:
            raise answer.failure

    def _begin_round(self, this: Round) -> None:
        self._round = this
        self._detail = f"round {this.number}, {global_cells(this.domain.mesh):,} cells"
        # The first round is not saved: it may still refuse the input, and there is nothing to lose yet.
        if this.last_error is not None:
            self._detail += f", last error {this.last_error:.0e}"
            self._save_checkpoint()
        self._pause(Progress(0, 0.0, has_history=False), self._detail)

    def _save_checkpoint(self) -> None:
        if not self._has_written:
            self._open_folder()
        state = self._saved_round if self._round is None else self._round.state()
        saved = {"settings": resolved_settings(self._case), "start": self._start_facts, "round": state}
        on_root(self._comm, lambda: write_json(self._checkpoint, saved))

    def _load_checkpoint(self) -> dict[str, Any] | None:
        path = self._checkpoint
        saved = read_json(path)
        if "round" not in saved:
            raise InputError(f"checkpoint: {path} is damaged; add --overwrite to start again")
        if not is_record_of(saved, self._case) or saved["start"] != self._start_facts:
            raise InputError(f"checkpoint: {path} is from another problem; its case or its mesh differs")
        return saved["round"]
