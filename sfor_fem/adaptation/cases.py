"""The search for a mesh, as a case file asks for it."""

from functools import partial

from ..cases.build import build_model
from ..cases.case import CaseFile
from ..control.run import Pause, carry_on
from ..meshes.domains import GroupedMesh
from .goal import Goal
from .loop import MeshSearch


def search_for(case: CaseFile, start: GroupedMesh, pause: Pause = carry_on) -> MeshSearch:
    """`start` comes from `build_domain`."""
    assert case.accuracy is not None
    goal = Goal(
        build=partial(build_model, case),
        settings=case.settings,
        times=case.times,
        accuracy=case.accuracy,
        degree=case.fixed_degree,
        probes=case.tables.output.probes,
        covers_time=not case.covers_space_alone,
        probes_key="output.probes",
        pause=pause,
    )
    return MeshSearch(goal, start)
