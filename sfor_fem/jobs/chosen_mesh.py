"""A run with an accuracy. Each round is saved as it starts, and the answer is written once it is accepted."""

from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..adaptation.cases import case_search
from ..adaptation.rounds import Round
from ..cases.case import CaseFile
from ..control.run import Progress
from ..errors import InputError
from ..meshes.domains import GroupedMesh
from ..parallel import on_root
from ..restart.signals import StopRequests
from ..results.collector import Results
from ..results.record import is_record_of, read_json, resolved_settings, write_json
from ..results.series import Report
from ..spatial.cells import extent
from .job import ROUND_FILE, Job, Request


class ChosenMeshJob(Job):
    """`domain` is the mesh to start from."""

    _restart_file = ROUND_FILE

    def __init__(
        self, comm: MPI.Comm, case: CaseFile, domain: GroupedMesh, folder: Path, request: Request
    ) -> None:
        super().__init__(comm, case, folder, request)
        self._start = domain
        self._round: Round | None = None
        # A mesh file may change while its name stays.
        self._start_facts = [domain.description, np.ravel(extent(domain.mesh)).tolist()]
        self._detail = "first mesh"
        self._saved = on_root(comm, self._load_round) if self._is_resumed else None

    def _solve(self, stops: StopRequests) -> None:
        search = case_search(self._case, partial(self._pause, stops))
        self._answer = answer = search.answer(self._start, partial(self._announce, stops), self._saved)
        results = Results(self._case, answer.model, answer.simulation.space, plot=self._request.plot)
        self._open_folder(results.field_bytes(len(answer.outputs)))
        results.open(self._folder, [])
        self._results = results
        for output in answer.outputs:
            results.add(output)
        if answer.failure is not None:
            raise answer.failure

    def _facts(self) -> Report:
        answer = self._answer
        facts = self._facts_of(answer.model, answer.simulation)
        return facts | {"space_error_estimate": answer.space_error_estimate, "rounds": answer.rounds}

    def _announce(self, stops: StopRequests, this: Round) -> None:
        topology = this.domain.mesh.topology
        self._round = this
        self._detail = f"round {this.number}, {topology.index_map(topology.dim).size_global:,} cells"
        if this.last_error is not None:
            self._detail += f", last error {this.last_error:.0e}"
        # The first round may still refuse the input, and there is nothing to lose yet.
        if this.last_error is not None:
            self._save_round()
        self._pause(stops, Progress(0, 0.0, has_history=False))

    def _pause(self, stops: StopRequests, progress: Progress) -> None:
        self._request.show(progress.step, progress.fraction, self._detail)
        if stops.agreed():
            self._save_round()
            raise self._interruption(stops)

    def _save_round(self) -> None:
        if not self._is_open:
            self._open_folder()
        state = self._saved if self._round is None else self._round.state()
        saved = {"settings": resolved_settings(self._case), "start": self._start_facts, "round": state}
        on_root(self._comm, lambda: write_json(self._folder / ROUND_FILE, saved))

    def _load_round(self) -> dict[str, Any] | None:
        path = self._folder / ROUND_FILE
        saved = read_json(path)
        if "round" not in saved:
            raise InputError(f"checkpoint: {path} is damaged; add --overwrite to start again")
        if not is_record_of(saved, self._case) or saved["start"] != self._start_facts:
            raise InputError(f"checkpoint: {path} is from another problem; its case or its mesh differs")
        return saved["round"]
