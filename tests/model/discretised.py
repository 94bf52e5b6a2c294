"""The discretisation of a problem, without a run."""

from sfor_fem.model.describing import describe
from sfor_fem.model.formulations import FORMULATIONS
from sfor_fem.spatial.discretising import discretise


def discretised(problem, **options):
    return discretise(describe(problem, None), FORMULATIONS["z"], 1.0, **options)
