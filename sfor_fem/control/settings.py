"""How a problem is solved: the keywords of `solve`, `Stepper` and `converge`, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

import numpy as np

from ..arrays import Array
from ..errors import InputError, checked_choice, checked_count, checked_number, suggestion
from ..limits import MAX_OUTPUT_TIMES, MAX_STEPS
from ..model.formulations import FORMULATIONS
from ..solvers.petsc_options import split_options
from ..temporal.grids import SAME_TIME, Grid, given_grid
from ..temporal.schemes import SCHEMES

ENGINES = ("auto", "mixed", "condensed", "krylov")
HISTORIES = ("auto", "direct", "compressed")
NO_END = "end: give the time at which the run ends"
# These mean something only for a run in time.
_TIME_OPTIONS = ("end", "steps", "grid", "formulation", "breaks", "scheme", "grading", "history")


class Options(TypedDict, total=False):
    """The keys of a case file's `[time]` and `[solver]` tables, `grid` and `omega`."""

    end: float
    omega: Any
    steps: int | None
    tolerance: float | None
    grid: Any
    scheme: str
    formulation: str
    grading: float | str
    breaks: Sequence[float]
    engine: str
    history: str
    petsc_options: Mapping[str, Any] | None


@dataclass(frozen=True)
class Settings:
    """Checked options.

    Attributes:
        end: It is 0 for a steady problem and for a spectrum.
        omega: The angular frequencies of a spectrum, ascending and without repeats.
        grading: None leaves it to be chosen from the problem.
    """

    tolerance: float | None
    engine: str
    petsc_options: dict[str, Any]
    end: float = 0.0
    omega: tuple[float, ...] = ()
    steps: int | None = None
    grid: Grid | None = None
    scheme: str = "auto"
    formulation: str = "z"
    names_formulation: bool = False
    grading: float | None = None
    breaks: tuple[float, ...] = ()
    history: str = "auto"

    @property
    def kind(self) -> Literal["time", "steady", "frequency"]:
        if self.end:
            return "time"
        return "frequency" if self.omega else "steady"

    @property
    def default_times(self) -> Array:
        """What the outputs are labelled with, unless times are asked for: the end, each ω, or 0."""
        return np.array(self.omega or [self.end])

    @property
    def is_exact(self) -> bool:
        return self.scheme == "exact"

    @property
    def compresses_history(self) -> bool:
        """The mixed engine follows the paper, which keeps every past step."""
        return self.history == "compressed" or (self.history == "auto" and self.engine != "mixed")


def checked_settings(options: Mapping[str, Any]) -> Settings:
    for name in options.keys() - Options.__annotations__:
        raise TypeError(f"unexpected keyword {name!r}; {suggestion(name, Options.__annotations__)}")
    given = {name: value for name, value in options.items() if value is not None}
    shared = Settings(
        tolerance=_checked_tolerance(given["tolerance"]) if "tolerance" in given else None,
        engine=checked_choice("engine", given.get("engine", "auto"), ENGINES),
        petsc_options=_checked_petsc_options(given.get("petsc_options", {})),
    )
    for_time = [name for name in _TIME_OPTIONS if name in given and not _is_default(given[name])]
    if "omega" not in given:
        return _in_time(shared, given) if for_time else shared
    if for_time:
        raise InputError(f"{for_time[0]}: it belongs to a run in time; give either it or omega, not both")
    return replace(shared, omega=_checked_omega(given["omega"]))


def _is_default(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() == "auto"
    return isinstance(value, list | tuple) and not value


def _in_time(shared: Settings, given: Mapping[str, Any]) -> Settings:
    scheme = checked_choice("scheme", given.get("scheme", "auto"), ("auto", *SCHEMES, "radau", "exact"))
    sizes = [name for name in ("steps", "tolerance", "grid") if name in given]
    if len(sizes) > 1:
        raise InputError(f"{sizes[0]}: give either {sizes[0]} or {sizes[1]}, not both")
    end = _checked_end(given)
    if not sizes and scheme != "exact":
        raise InputError("steps: give a number of steps, or a tolerance")
    breaks = _numbers("breaks", given.get("breaks", ()))
    if (breaks < 0).any():
        raise InputError(f"breaks: {breaks.min():g} is before the start, t = 0")
    inner_breaks = tuple(float(time) for time in np.unique(breaks) if 0 < time < end * (1 - SAME_TIME))
    return replace(
        shared,
        end=end,
        steps=checked_count("steps", given["steps"], MAX_STEPS) if "steps" in given else None,
        grid=given_grid(given["grid"], inner_breaks) if "grid" in given else None,
        scheme=scheme,
        formulation=checked_choice("formulation", given.get("formulation", "z"), FORMULATIONS),
        names_formulation="formulation" in given,
        grading=_checked_grading(given),
        breaks=inner_breaks,
        history=checked_choice("history", given.get("history", "auto"), HISTORIES),
    )


def checked_times(key: str, times: Any, end: float) -> Array:
    """Ascending output times without repeats, from a list of times or a count of evenly spaced ones."""
    if isinstance(times, int | np.integer):
        count = checked_count(key, times, MAX_OUTPUT_TIMES)
        return end * (np.arange(1, count + 1) / count)
    values = _numbers(key, times)
    if len(values) > MAX_OUTPUT_TIMES:
        raise InputError(f"{key}: {len(values):,} times are past the limit of {MAX_OUTPUT_TIMES:,}")
    for time in values[(values < 0) | (values > end * (1 + SAME_TIME))]:
        raise InputError(
            f"{key}: t = {time:g} is " + ("before the start" if time < 0 else f"past the end, {end:g}")
        )
    return np.unique(np.minimum(values, end))


def _numbers(key: str, values: Any) -> Array:
    return np.array([checked_number(key, value) for value in np.ravel(np.array(values, dtype=object))])


def _checked_end(given: Mapping[str, Any]) -> float:
    if "grid" in given:
        grid = given_grid(given["grid"])
        checked_count("grid", len(grid), MAX_STEPS)
        if not math.isclose(checked_number("end", given.get("end", grid.end)), grid.end, rel_tol=SAME_TIME):
            raise InputError(f"end: {given['end']:g} differs from the last time in `grid`, {grid.end:g}")
        return grid.end
    if "end" not in given:
        raise InputError(NO_END)
    if (end := checked_number("end", given["end"])) <= 0:
        raise InputError(f"end: must be positive, got {end:g}")
    return end


def _checked_omega(values: Any) -> tuple[float, ...]:
    omega = _numbers("omega", values)
    if not len(omega):
        raise InputError("omega: give at least one angular frequency")
    if len(omega) > MAX_OUTPUT_TIMES:
        raise InputError(f"omega: {len(omega):,} frequencies are past the limit of {MAX_OUTPUT_TIMES:,}")
    if omega.min() <= 0:
        raise InputError(f"omega: frequencies must be positive, got {omega.min():g}")
    return tuple(np.unique(omega).tolist())


def _checked_tolerance(value: Any) -> float:
    if not 0 < (tolerance := checked_number("tolerance", value)) < 1:
        raise InputError(f"tolerance: a relative error must lie between 0 and 1, got {tolerance:g}")
    return tolerance


def _checked_grading(given: Mapping[str, Any]) -> float | None:
    value = given.get("grading", "auto")
    if isinstance(value, str):
        if value.strip().lower() != "auto":
            raise InputError(f"grading: expected 'auto' or a number, got {value!r}")
        return None
    if "grid" in given:
        raise InputError("grading: give either grading or grid, not both")
    if (grading := checked_number("grading", value)) < 1:
        raise InputError(f"grading: r must be at least 1, got {grading:g}")
    return grading


def _checked_petsc_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise InputError("petsc_options: expected a table of PETSc option names and values")
    for name, value in options.items():
        if not isinstance(value, str | int | float | None) or not str(name).lstrip("-").isidentifier():
            raise InputError(
                f"petsc_options: {name!r} = {value!r} is not an option name with a word or a number"
            )
    checked = {name.lstrip("-").lower(): value for name, value in options.items()}
    split_options(checked)
    return checked
