"""A few long steps through the whole run, which show how large each field will be."""

import itertools
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...errors import SolveError
from ...spatial.discretisation import Discretisation
from ...temporal.grids import SAME_TIME, Grid
from ...temporal.survey import Survey
from ..run import Pause, Progress
from .adaptive import COARSEST_ACCURACY, MOST_STEPS, STAGES
from .steps import RadauMarch, RadauSchedule

# It starts at this share of the first output time, and its steps grow by this factor.
_FIRST_SHARE, _GROWTH = 0.01, 3.0


def first_schedule(space: Discretisation, survey: Survey, outputs: Array) -> RadauSchedule:
    """`outputs` are the output times, with the end of the run last."""
    end, points = space.end, []
    edges = [0.0, *survey.breaks, end]
    for anchor, stop in itertools.pairwise(edges):
        output = outputs[outputs > anchor * (1 + SAME_TIME)].min(initial=stop)
        first = _FIRST_SHARE * (output - anchor)
        offset = 0.0
        while offset < (stop - anchor) * (1 - SAME_TIME):
            points.append((anchor, offset))
            offset += min(_GROWTH * offset or first, survey.safe_step(anchor + offset))
            if len(points) > MOST_STEPS:
                raise SolveError(
                    f"tolerance: the data alone need more than the limit of {MOST_STEPS:,} steps"
                )
    anchors, offsets = np.array([*points, (edges[-2], end - edges[-2])]).T
    return RadauSchedule(Grid(anchors, offsets, end), STAGES[0][1], COARSEST_ACCURACY)


def least_scales(engine: Engine, survey: Survey, outputs: Array, pause: Pause) -> tuple[list[float], int]:
    """A size that each field reaches, where its initial value cannot tell, and the steps that this took."""
    space, (sizes,) = engine.space, engine.norms(engine.value[None])
    is_driven = any(data.products or data.others for data in (space.load, space.boundary.values))
    if sizes.all() and not is_driven and not space.description.starts_from_point:
        return [0.0] * len(sizes), 0
    # Newton's full method on such long steps could cost more than the whole search.
    march, norms = RadauMarch(engine, first_schedule(space, survey, outputs), persistent=False), []
    with suppress(SolveError):
        while march.step < len(march.grid):
            pause(Progress(0, 0.0, has_history=False))
            march.advance()
            norms.append(engine.norms(march.fields()[0][None])[0])
    # Just before a failure the sizes are inflated, and a field without a derivative may be so at first.
    has_failed = march.step < len(march.grid)
    trusted = np.reshape(norms[:-1] if has_failed else norms, (-1, len(sizes)))
    trusted[: len(trusted) // 2, [field.order <= 0 for field in space.description.fields]] = 0
    if space.description.starts_from_point:
        trusted = trusted[march.grid.times[1 : len(trusted) + 1] >= outputs[outputs > 0][0]]
    return trusted.max(axis=0, initial=0.0).tolist(), march.step
