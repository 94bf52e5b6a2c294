"""The search for a mesh, as a case file asks for it."""

from functools import partial

from ..cases.build import build_model
from ..cases.case import Case
from ..control.run import Pause, carry_on
from .assessing import Goal
from .loop import MeshSearch


def case_search(case: Case, pause: Pause = carry_on) -> MeshSearch:
    """Its `answer` starts from `build_domain`."""
    assert case.accuracy is not None
    probes = case.tables.output.probes
    goal = Goal(case.accuracy, case.fixed_degree, probes, not case.covers_space_alone, "output.probes")
    return MeshSearch(partial(build_model, case), goal, case.settings, case.times, pause)
