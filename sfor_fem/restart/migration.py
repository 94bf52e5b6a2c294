"""Opens checkpoints of formats 1 and 2.

Their histories are those of today. Their searches for a tolerance are not, and start again. Their
fingerprints have only the even samples.
"""

import warnings
from typing import Any

from ..control.march import State
from ..control.simulation import Simulation
from .features import Features
from .fingerprint import fingerprint
from .format_1 import released_discretisation
from .layout import Layout


def earlier_fingerprint(
    simulation: Simulation, layout: Layout, stored: dict[str, Any], version: int
) -> dict[str, Any]:
    """The fingerprint that this simulation would have had in an earlier format."""
    space, settings = simulation.space, simulation.settings
    space = released_discretisation(space) if version == 1 else space
    current = fingerprint(simulation, space, layout, Features.of(None))
    if (
        settings.scheme == "auto"
        and settings.tolerance is not None
        and stored["exact"]["scheme"] == "alikhanov"
    ):
        # `auto` used to choose it more often.
        current["exact"]["scheme"] = "alikhanov"
    return current


def migrated(state: State, simulation: Simulation, stored: dict[str, Any]) -> State:
    """Given steps go on, and so do those that Radau's search had accepted."""
    is_accepted = stored["exact"]["scheme"] == "radau" and "accepted" in state.facts.get("search", ())
    if simulation.schedule is not None or is_accepted:
        return state
    if simulation.times is None:
        warnings.warn(
            "checkpoint: it is from an earlier search for the tolerance, so the steps start again at t = 0",
            stacklevel=4,
        )
    return State({"step": 0, "delivered": 0, "compressed": state.facts["compressed"]}, {})
