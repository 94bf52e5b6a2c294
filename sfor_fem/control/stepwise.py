"""A simulation whose steps the caller takes, and whose data may change between them."""

import numpy as np

from ..errors import InputError, warn
from ..model.describing import Solvable
from ..spatial.discretising import discretise
from .horizon import described
from .march import March
from .run import carry_on
from .settings import Settings
from .simulation import Simulation


class StepwiseSimulation(Simulation):
    def __init__(self, problem: Solvable, settings: Settings) -> None:
        super().__init__(problem, settings, None)

    def start(self) -> March:
        """With a tolerance, the search for the steps comes first."""
        if self.schedule is None:
            trajectory = self._whole_run(carry_on)
            if trajectory is not None and trajectory.failure is not None:
                raise trajectory.failure
        selector = self._selector
        selector.stepping_reason = selector.stepping_reason or "the field is wanted on every step"
        if selector.on_modes(lambda: self._on_modes(carry_on)) is None:
            self._stepping_engine()
        assert self._engine is not None
        return self._start(self._engine, np.empty(0)).march

    def reload_data(self) -> None:
        """Assemble everything again, and go on from the present step."""
        assert self._run is not None
        if self.modes is not None:
            raise InputError("engine: the data changed between steps, which the krylov engine cannot follow")
        old, description = self.space, described(self.problem, self.settings.end)
        if [term.kernel for term in description.terms] != [term.kernel for term in old.description.terms]:
            raise InputError(
                "F: an order or a kernel changed between steps; for an order, use an expression in `time`"
            )
        if self._search is not None:
            warn("tolerance: it does not cover data that are changed between steps")
        self.space = discretise(description, old.formulation, old.end, initial=old.initial)
        # The next checkpoint must be of the new data.
        vars(self).pop("survey", None)
        self._run.march.switch_to(self._stepping_engine())
