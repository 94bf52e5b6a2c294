"""The memory that a run may count on, and the size of the files that it reads."""

import resource
from pathlib import Path

import psutil
import pytest

from sfor_fem import InputError, limits, text

from .problems import COMM

GIB = 2**30


@pytest.mark.parametrize(
    ("entry", "folder", "name"),
    [
        ("0::/batch/job/step", "", "memory.max"),
        ("4:memory:/batch/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_a_control_group_above_ours_binds_us(tmp_path, monkeypatch, entry, folder, name):
    job = tmp_path / folder / "batch" / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / name).write_text("max\n")
    (job / name).write_text(f"{GIB // 2}\n")
    (tmp_path / "own").write_text(f"5:cpu:/other\n{entry}\n")
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_ALL_GROUPS", tmp_path)
    assert limits.available_memory(COMM) == GIB // 2


@pytest.mark.ranks(2)
def test_ulimit_on_one_rank_refuses_on_all():
    before = resource.getrlimit(resource.RLIMIT_AS)
    if COMM.rank == COMM.size - 1:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + GIB // 2, before[1]))
    try:
        limits.require_memory(COMM, 0.4 * GIB * COMM.size, "cells: these", "use fewer")
        with pytest.raises(InputError, match=r"cells: these would need about .* GiB; use fewer"):
            limits.require_memory(COMM, 0.6 * GIB * COMM.size, "cells: these", "use fewer")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_stream_without_end_is_refused_and_not_cut_off(monkeypatch):
    monkeypatch.setattr(text, "_MOST_PIPED_BYTES", 2**20)
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        text.read_bytes(Path("/dev/zero"), limits.MAX_MESH_BYTES)
