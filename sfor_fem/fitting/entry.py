"""`fit` from Python."""

import signal
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from ..control.settings import Options
from ..errors import InputError, suggestion, warn
from ..loading import Case
from .case_subject import CaseSubject
from .function_subject import FunctionSubject
from .measurements import raw_data
from .procedure import fit_runs
from .ranges import checked_bounds
from .result import Fit
from .subject import Subject


def fit(
    build: Callable[..., Any] | Case,
    data: Any,
    start: Mapping[str, float],
    *,
    probes: Any = None,
    columns: Sequence[str | int] = (),
    frequency: str | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    relative: bool = False,
    progress: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Fit the parameters of a model to measurements, by least squares.

    Ctrl-C ends the fit with a warning, and returns the best values so far.

    Args:
        build: Takes the parameters as keywords, and returns a `Problem` or an `Equation`. Make the mesh
            outside it, and put parameters into forms as `Constant`s, so that nothing is compiled again.
            A `Case` in its place is fitted as the command line does, with its own probes, quantities,
            accuracy and options.
        data: A data file with the times in its first column, or a pair `(times, values)`. The values have a
            row for each time and a column for each probe, with NaN in the gaps. Steady data are at time 0.
        start: The name of each parameter, and the value to start from.
        probes: The points at which u was measured, or a function of u that returns the measured numbers.
            For a spectrum, the function takes the real and the imaginary part of u.
        columns: Those of the file to use, the times first, by name or by number from 1. A minus negates one.
        frequency: "omega" or "hertz", if the data are a spectrum with frequencies in that unit. Its values
            are complex, or have a real and an imaginary column for each probe.
        bounds: `(low, high)` for some of the names; None leaves an end open. Orders need none.
        relative: Divide each residual by its measured value, for data that span decades.
        progress: Show the best values so far on standard error.
        **options: Those of `solve`. `end` defaults to the last time of the data.

    Raises:
        InputError: The data, an option or the model at the start is wrong.
        SolveError: The model cannot be solved at the start.
    """
    if not isinstance(start, Mapping) or not start:
        raise InputError("start: expected the name and the starting value of each parameter, as a dictionary")
    ends = checked_bounds("bounds", start, bounds or {})
    if isinstance(columns, str) or not all(isinstance(column, str | int | np.integer) for column in columns):
        raise InputError("columns: expected a list of names or numbers")
    subject: Subject
    if isinstance(build, Case):
        _check_for_a_case(build, start, {**options, "probes": probes, "frequency": frequency})
        comm = build.domain.mesh.comm
        subject = CaseSubject(comm, build._case, raw_data(comm, data, columns), start, relative=relative)
    else:
        if not callable(build) or not hasattr(first := build(**start), "V"):
            raise InputError("build: expected a Case, or a function that returns a Problem or an Equation")
        if probes is None:
            raise InputError("probes: give the points that were measured, or a function of u")
        comm = first.V.mesh.comm
        raw = raw_data(comm, data, columns)
        subject = FunctionSubject(comm, build, raw, probes, options, frequency=frequency, relative=relative)
    result, signal_number = fit_runs(subject, start, ends, progress=progress)
    if signal_number == signal.SIGTERM:
        signal.raise_signal(signal_number)
    if result.status == "interrupted":
        warn("the fit was interrupted; these are the best values so far")
    return result


def _check_for_a_case(case: Case, start: Mapping[str, float], keywords: Mapping[str, Any]) -> None:
    for name, value in keywords.items():
        if value is not None:
            raise InputError(f"{name}: a Case brings its own; change it by an override in load_case")
    for name in start:
        if name not in case.parameters:
            raise InputError(
                f"start: {name!r} is not under [parameters]; {suggestion(name, case.parameters)}"
            )
