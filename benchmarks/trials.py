"""Runs seeded problems with known answers. A solve must meet its tolerance, or say that it has not."""

import argparse
import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import sfor_fem as sf

MOST_FAILURES = 0.02


class Trial(ABC):
    """A problem, its end, its output times, and a line of `text` about it.

    Attributes:
        is_smooth: Whether Radau's error estimate should be sharp on it, and not only safe.
    """

    problem: Any
    end: float
    times: Any
    text: str
    is_smooth = False

    @abstractmethod
    def error(self, solution: sf.Solution) -> float:
        """The largest at any output, relative to the largest norm of its field."""


class Outcome(NamedTuple):
    """The error and its estimate are in tolerances. `message` is that of an error or a warning."""

    error: float = math.nan
    estimate: float = math.nan
    steps: int = 0
    seconds: float = 0.0
    message: str = ""
    should_be_sharp: bool = False

    @property
    def is_wrong(self) -> bool:
        return not self.message and not self.error <= 1

    @property
    def is_misjudged(self) -> bool:
        """Radau promises an estimate within a factor 10, unless it is below a hundredth of the tolerance."""
        negligible = max(self.error / 10, self.estimate) < 0.01
        return self.should_be_sharp and not negligible and not 0.1 <= self.estimate / self.error <= 10


def outcome_of(case: Trial, tolerance: float, scheme: str = "auto", **options: Any) -> Outcome:
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            # The answers are for the same elements.
            warnings.filterwarnings("ignore", "the mesh is too coarse")
            solution = sf.solve(
                case.problem, end=case.end, save_at=case.times, tolerance=tolerance, scheme=scheme, **options
            )
    except (sf.SolveError, sf.InputError, UserWarning) as error:
        return Outcome(seconds=time.process_time() - started, message=str(error))
    seconds, estimate = time.process_time() - started, (solution.error_estimate or 0.0) / tolerance
    statistics = solution.statistics
    should_be_sharp = case.is_smooth and statistics["scheme"] == "radau"
    return Outcome(
        case.error(solution) / tolerance, estimate, statistics["total_steps"], seconds, "", should_be_sharp
    )


def main(trial: Callable[[int], Trial], description: str) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--scheme", default="auto", choices=["auto", "radau", "alikhanov", "l1"])
    parser.add_argument("--tolerance", type=float, nargs="+", default=[1e-3])
    parser.add_argument(
        "--verbose", action="store_true", help="print every problem, and not only the bad ones"
    )
    options = parser.parse_args()
    outcomes: dict[float, list[Outcome]] = {tolerance: [] for tolerance in options.tolerance}
    for seed in range(options.first, options.first + options.count):
        case = trial(seed)
        for tolerance, found in outcomes.items():
            found.append(o := outcome_of(case, tolerance, options.scheme))
            verdict = (
                "FAILED" if o.message else "WRONG" if o.is_wrong else "MISJUDGED" if o.is_misjudged else "ok"
            )
            if verdict != "ok" or options.verbose:
                facts = o.message or f"error {o.error:.2g}, estimate {o.estimate:.2g}, {o.steps} steps"
                print(
                    f"{verdict} seed {seed} at {tolerance:g} in {o.seconds:.2f} s: {facts} [{case.text}]",
                    flush=True,
                )
    verdicts = [_summarised(tolerance, found) for tolerance, found in outcomes.items()]
    return int(not all(verdicts))


def _summarised(tolerance: float, found: list[Outcome]) -> bool:
    solved = [outcome for outcome in found if not outcome.message] or [Outcome()]
    wrong, failed = sum(o.is_wrong for o in found), sum(bool(o.message) for o in found)
    misjudged = sum(o.is_misjudged for o in found)
    print(
        f"tolerance {tolerance:g}: {len(found)} problems, {wrong} wrong, {failed} failed, "
        f"{misjudged} misjudged; "
        f"worst error {max(o.error for o in solved):.2g} of the tolerance, "
        f"median {np.median([o.steps for o in solved]):.0f} steps, {sum(o.seconds for o in found):.0f} s"
    )
    return not wrong and not misjudged and failed <= MOST_FAILURES * len(found)
