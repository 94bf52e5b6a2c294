"""Opens checkpoints of formats 1 and 2.

Their fingerprints have only the even samples. Their searches for a tolerance are not those of today, and
start again. Their histories are, except where the memory should have felt a jump of the held values at t = 0.
"""

from typing import Any, Final

from ..control.march import State
from ..control.simulation import Simulation
from ..errors import warn
from .features import DataFeatures
from .fingerprint import differences, fingerprint
from .format_1 import released_discretisation
from .layout import Layout

# These entries of a fingerprint come from the initial data.
_OF_THE_START = ("initial value", "initial velocity or singular source", "nonlinear")
# Those formats integrated them and the source on other pieces of the cells, to this accuracy.
_INTEGRATION: Final = 1e-6


def earlier_differences(
    simulation: Simulation, layout: Layout, stored: dict[str, Any], version: int
) -> list[str]:
    """What tells an earlier fingerprint from the one that this simulation would have had then."""
    space, settings = simulation.space, simulation.settings
    space = released_discretisation(space) if version == 1 else space
    current = fingerprint(simulation, space, layout, DataFeatures.of(None))
    is_free_choice = settings.scheme == "auto" and (settings.tolerance is not None or space.initial.jumps)
    if is_free_choice and stored["exact"]["scheme"] == "alikhanov":
        # `auto` used to choose it more often.
        current["exact"]["scheme"] = "alikhanov"
    names = differences(stored, current, dict.fromkeys((*_OF_THE_START, "source"), _INTEGRATION))
    return [name for name in names if not (space.initial.jumps and name in _OF_THE_START)]


def migrated(
    state: State, attachment: Any, simulation: Simulation, stored: dict[str, Any]
) -> tuple[State, Any]:
    """Given steps go on, and so do those that Radau's search had accepted."""
    is_accepted = stored["exact"]["scheme"] == "radau" and "accepted" in state.facts.get("search", ())
    if simulation.space.initial.jumps:
        _warn("the version that wrote it missed the jump from the initial to the boundary values")
    elif simulation.schedule is not None or is_accepted:
        return state, attachment
    elif simulation.times is None:
        _warn("it is from an earlier search for the tolerance")
    start = State({"step": 0, "delivered": 0, "compressed": state.facts["compressed"]}, {})
    return start, attachment and {**attachment, "rows": [], "spool": None}


def _warn(reason: str) -> None:
    warn(f"checkpoint: {reason}, so the steps start again at t = 0")
