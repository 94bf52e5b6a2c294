"""The main command: a case file in, a folder of results out."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from ..cases.build import build_domain
from ..cases.case import CaseFile
from ..meshes.domains import GroupedMesh
from ..parallel import on_root
from ..restart.signals import StopRequests
from ..results import folders
from ..results.series import Report
from .chosen_mesh import ChosenMeshJob
from .given_mesh import GivenMeshJob
from .job import Job, Request

T = TypeVar("T")


def solve_case(comm: MPI.Comm, case: CaseFile, request: Request) -> Report:
    """Returns the report on every rank."""

    def solve(ranks: MPI.Comm, folder: Path) -> Report:
        job = new_job(ranks, case, build_domain(ranks, case), folder, request)
        with StopRequests(ranks) as stops:
            return job.run(stops)

    return in_folder(comm, case, request, "results", solve)


def new_job(comm: MPI.Comm, case: CaseFile, domain: GroupedMesh, folder: Path, request: Request) -> Job:
    kind = GivenMeshJob if case.accuracy is None else ChosenMeshJob
    return kind(comm, case, domain, folder, request)


def in_folder(
    comm: MPI.Comm, case: CaseFile, request: Request, suffix: str, work: Callable[[MPI.Comm, Path], T]
) -> T:
    """Claim the folder and work in it. ODEs have nothing to share out, so rank 0 solves them alone."""

    def claim_and_work(ranks: MPI.Comm) -> T:
        with folders.claimed(ranks, request.out, case.path, suffix, latest=request.reuses_folder) as folder:
            return work(ranks, folder)

    if case.tables.domain is not None:
        return claim_and_work(comm)
    # The other ranks outlast a signal, or the launcher would kill rank 0 before it has saved its work.
    with StopRequests(comm) if comm.rank else nullcontext():
        return on_root(comm, lambda: claim_and_work(MPI.COMM_SELF))
