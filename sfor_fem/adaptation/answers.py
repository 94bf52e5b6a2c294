"""What a search returns, and its warnings of all that the accuracy does not cover."""

import math
from typing import Any, NamedTuple

from ..control.run import Output
from ..control.simulating import AnySimulation
from ..errors import SolveError, warn
from .checking import CheckedRun
from .goal import Goal


class Answer(NamedTuple):
    """The run that was accepted, or else the best one.

    Attributes:
        failure: What ended it early on every mesh, if anything did. The caller raises it.
    """

    model: Any
    simulation: AnySimulation
    outputs: list[Output]
    space_error_estimate: float | None
    rounds: int
    failure: SolveError | None


def answer_of(run: CheckedRun, goal: Goal, rounds: int, reason: str = "") -> Answer:
    """`reason` says why the search stopped short, if it did."""
    trial, failure = run.trial, run.trial.failure
    for text, category in dict.fromkeys((str(each.message), each.category) for each in trial.warnings):
        # The tolerance is not the user's own, and what it reached is part of the whole error.
        if not (goal.covers_time and text.startswith("tolerance: rounding")):
            warn(text, category)
    for message in _shortfalls(run, goal, reason):
        warn(f"accuracy: {message}")
    if failure is not None and reason:
        failure = SolveError(f"{failure}; {reason}", failure.time)
    estimate = None if math.isnan(run.error) else run.error
    return Answer(trial.model, trial.simulation, trial.outputs, estimate, rounds, failure)


def _shortfalls(run: CheckedRun, goal: Goal, reason: str) -> list[str]:
    simulation = run.trial.simulation
    messages = [
        f"{name} is within the rounding of the other fields, and is not judged" for name in run.vanishing
    ]
    if run.initial_error > goal.accuracy:
        messages.append(
            "it does not cover the output at t = 0, where the initial value is too rough for any mesh; "
            f"that is off by about {run.initial_error:.0e}"
        )
    in_time = (simulation.error_estimate or 0.0) if goal.covers_time else 0.0
    # What was damped is in both estimates.
    in_time = 0.0 if in_time <= simulation.damped else in_time
    if run.trial.failure is None and run.error + in_time > goal.accuracy:
        place = f" in {run.place}" if run.error > in_time else ""
        messages.append(
            f"{goal.accuracy:g} was not reached. The error is about {run.error + in_time:.1e}{place}, "
            f"and {reason or 'rounding allows no tighter tolerance in time'}"
        )
    return messages
