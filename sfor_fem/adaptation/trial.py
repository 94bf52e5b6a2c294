"""One whole solve on one mesh, with its outputs and some times between them kept for judging."""

import warnings
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..control.simulating import simulation_for
from ..errors import SolveError
from ..meshes.domains import Domain


class ModelLike(Protocol):
    """A problem on one mesh, with what is read from it."""

    @property
    def problem(self) -> Any: ...
    @property
    def domain(self) -> Domain: ...
    @property
    def degree(self) -> int: ...

    @property
    def fields(self) -> Any:
        """Each with its `name` and its `parts`. If there are none, every space that is not mixed is one."""

    @property
    def quantities(self) -> Any:
        """With their `names`, whether they `needs_terms`, and a `reader` for a discretisation."""


class Trial:
    """Solves on construction.

    Args:
        model: What is solved.
        settings: How.
        times: The user's output times.
        watched: Further times. An error that is made between the outputs may last until them.
        pause: Called between steps.
        known: What earlier trials have found, as keywords of `simulation_for`.

    Attributes:
        rows: u at the times of both kinds that were reached.
        outputs: The user's own among them.
        is_wanted: For each row, whether it is the user's.
        is_judged: The same, but for the initial value, which two degrees need not agree on.
        importance: How much each row counts when cells are marked.
        has_initial: Whether the first row is the initial value.
        has_started: Whether there is any other row.
        failure: What ended the run early, if anything did.
        warnings: They are held back, since most trials are thrown away.
    """

    def __init__(
        self, model: ModelLike, settings: Settings, times: Array, watched: Array, pause: Pause, **known: Any
    ) -> None:
        self.model, self.failure, self.is_spectrum = model, None, settings.kind == "frequency"
        self.parts = [field.parts for field in model.fields]
        self.names = [field.name for field in model.fields]
        moments, reached = np.union1d(times, watched), list[Output]()
        self.warnings: list[warnings.WarningMessage] = []
        with_terms = model.quantities.needs_terms
        self.simulation = simulation_for(model.problem, settings, moments, with_terms=with_terms, **known)
        try:
            reached.extend(self.simulation.outputs(pause))
        except SolveError as error:
            self.failure = error
        self.rows, moments = [output.values for output in reached], moments[: len(reached)]
        self.is_wanted = np.isin(moments, times)
        self.outputs = [output for output, wanted in zip(reached, self.is_wanted, strict=True) if wanted]
        self.is_judged, self.importance = self.is_wanted, np.ones(len(moments))
        self.has_initial = settings.kind == "time" and 0 in moments
        self.has_started = len(moments) > self.has_initial
        if settings.kind == "time":
            self.is_judged, later = self.is_wanted & (moments > 0), moments > 0
            # Diffusion forgets an error roughly as time goes on.
            self.importance[later] = moments[later] / times[np.searchsorted(times, moments[later])]

    @property
    def weight(self) -> Any:
        """That of the coordinates."""
        return self.simulation.space.description.weight

    @property
    def unknowns(self) -> int:
        return self.simulation.space.global_size

    @cached_property
    def quantities(self) -> dict[str, Array]:
        """Each one at the outputs that are judged, and then by component if it has several."""
        names = self.model.quantities.names
        if not names:
            return {}
        read = self.model.quantities.reader(self.simulation.space)
        judged = zip(self.outputs, self.is_judged[self.is_wanted], strict=True)
        rows = [read(output) for output, is_judged in judged if is_judged]
        return {name: np.array([row[index] for row in rows]) for index, name in enumerate(names)}
