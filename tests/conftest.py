import fcntl
import os

# The problems are small, so BLAS threads would only compete with the ranks.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Ranks share the cores with other tests, so one that waits must not spin. These are MPICH's and Open MPI's.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("MPIR_CVAR_POLLS_BEFORE_YIELD", "10")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

import pytest
from hypothesis import settings

# These import MPI ahead of DOLFINx for every test module.
from .commands import CASE, Commands
from .problems import COMM

pytest_plugins = ["tests.ablation"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--ranks", type=int, help="run only the tests that are marked for this number of ranks")


def pytest_collection_modifyitems(config, items):
    if ranks := config.getoption("ranks"):
        items[:] = [item for item in items if any(ranks in mark.args for mark in item.iter_markers("ranks"))]


@pytest.fixture(autouse=True)
def share_of_the_cores(request, tmp_path_factory):
    """A test that is marked `alone` pauses the others. Ranks that wait for a core run ten times slower."""
    if not hasattr(request.config, "workerinput"):
        yield
        return
    with open(tmp_path_factory.getbasetemp().parent / "cores.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH)
        yield


@pytest.fixture
def shared_folder(tmp_path):
    """An empty folder that is the same on every rank."""
    return COMM.bcast(tmp_path)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    return Commands(capfd)
