"""One whole solve on one mesh, with its outputs and some times between them kept for judging."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..control.run import Output
from ..control.simulating import simulation_for
from ..errors import SolveError
from ..temporal.survey import Survey
from .goal import Goal
from .rounds import Round

# Watched times lie off the round ones, at which a standing wave may be flat.
_OFF_BEAT = 0.618


class Trial:
    """Solves on construction.

    An error that is made between the outputs may last until them, so u is also kept at some watched times.

    Args:
        goal: What is solved.
        this: On which mesh, at which degree, and with how many watched times.
        tolerance: That in time, if the goal covers time.
        known: What earlier trials have found, as keywords of `simulation_for`.

    Attributes:
        rows: u at the output times and the watched ones, as far as they were reached.
        outputs: The user's own among them.
        is_wanted: For each row, whether it is the user's.
        is_judged: The same, but for the initial value, which two degrees need not agree on.
        importance: How much each row counts when cells are marked.
        has_initial: Whether the first row is the initial value.
        failure: What ended the run early, if anything did.
        warnings: They are held back, since most trials are thrown away.
    """

    def __init__(self, goal: Goal, this: Round, tolerance: float, **known: Any) -> None:
        settings, is_in_time = goal.settings, goal.settings.kind == "time"
        if goal.covers_time:
            settings, known["negligible"] = replace(settings, tolerance=tolerance), this.negligible
        watched = goal.times[-1] * (np.arange(1, this.watches) + _OFF_BEAT) / this.watches
        times = np.union1d(goal.times, watched) if is_in_time else goal.times
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always", UserWarning)
            self.model = model = goal.build(this.domain, this.degree)
            with_terms = model.quantities.needs_terms
            self.simulation = simulation_for(model.problem, settings, times, with_terms=with_terms, **known)
            reached, self.failure = _until_failure(self.simulation.outputs(goal.pause))
        times = times[: len(reached)]
        self.rows = [output.values for output in reached]
        self.is_wanted = np.isin(times, goal.times)
        self.outputs = [output for output, wanted in zip(reached, self.is_wanted, strict=True) if wanted]
        is_initial = is_in_time & (times == 0)
        self.is_judged, self.has_initial = self.is_wanted & ~is_initial, bool(is_initial.any())
        self.importance = _importance(times, goal.times)

    @property
    def has_started(self) -> bool:
        """Whether there is any row beside the initial value."""
        return len(self.rows) > self.has_initial

    @property
    def unknowns(self) -> int:
        return self.simulation.space.global_size

    @property
    def parts(self) -> list[tuple[int, ...]]:
        """The sub-spaces of each field."""
        return [field.parts for field in self.model.fields]

    @property
    def lasting_survey(self) -> Survey | None:
        """That of the data, if it holds on any mesh. What was found by sampling them does not."""
        survey = self.simulation.survey
        return survey if survey is not None and survey.resolution is None else None

    @cached_property
    def quantities(self) -> dict[str, Array]:
        """Each one at the outputs that are judged, and then by component if it has several."""
        names = self.model.quantities.names
        if not names:
            return {}
        read = self.model.quantities.reader(self.simulation.space)
        rows = [read(output) for output in self.outputs[self.has_initial :]]
        return {name: np.array([row[index] for row in rows]) for index, name in enumerate(names)}


def _until_failure(outputs: Iterator[Output]) -> tuple[list[Output], SolveError | None]:
    reached: list[Output] = []
    try:
        reached.extend(outputs)
    except SolveError as error:
        return reached, error
    return reached, None


def _importance(times: Array, outputs: Array) -> Array:
    """Each time over that of the next output, since diffusion forgets an error roughly as time goes on."""
    following = outputs[np.searchsorted(outputs, times)]
    return np.divide(times, following, out=np.ones(len(times)), where=times > 0)
