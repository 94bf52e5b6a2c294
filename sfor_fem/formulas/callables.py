"""Python callables as data: how to call them, and whether they change."""

import functools
import inspect
import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..errors import InputError
from ..parallel import collectively, on_any_rank

_TIME_NAMES = ("t", "time")
# A callable that holds the array behind the time `Constant` is tried at so many times, and at NaN.
_CLOCK_SAMPLES = 16


class Interpolant:
    """A callable of x, or of x and t, and the `Function` that it fills.

    Args:
        key: The keyword that it was given as.
        data: The callable.
        V: The space of the `Function`.
        time: The time `Constant`.
        initial: Whether it is read at the start only, so that a default for its time is what the user meant.
    """

    def __init__(self, key: str, data: Any, V: Any, time: fem.Constant, *, initial: bool = False) -> None:
        self.function = fem.Function(V)
        self._key, self._data, self._time, self._comm = key, data, time, V.mesh.comm
        self._rows = int(np.prod(V.value_shape, dtype=int))
        self._timed = with_time(data, defaults_stay=initial)
        self._points = np.zeros((3, 0))

    @property
    def takes_time(self) -> bool:
        return self._timed is not None

    def __call__(self) -> None:
        """Fills the `Function` for the present time."""

        def at_points(x: Array) -> Array:
            self._points = np.array(x)
            return self._values(x, float(self._time.value))

        with collectively(self._comm):
            self.function.interpolate(at_points)
        self.function.x.scatter_forward()

    def sample(self, points: Array, times: Any) -> Array:
        """The values by time, component and point. It leaves the clock and the `Function` as they were."""
        clock, samples = self._time.value, np.empty((len(times), self._rows, points.shape[1]))
        now = float(clock)
        try:
            for sample, time in zip(samples, map(float, times), strict=True):
                clock[...] = time
                try:
                    sample[...] = self._values(points.copy(), time)
                except ArithmeticError:
                    # A search may land on a pole that no step would.
                    sample[...] = np.nan
        finally:
            clock[...] = now
        return samples

    def signal(self, points: Array) -> Callable[[Array], Array]:
        """From times to a row of values for each. One that refuses `points` is read at its own nodes."""
        try:
            self.sample(points, [0.0])
        except Exception:
            stride = max(self._points.shape[1] // points.shape[1], 1)
            return lambda times: np.array([self.at_nodes(t)[0, :, ::stride].flatten() for t in times])
        return lambda times: self.sample(points, times).reshape(len(times), -1)

    def at_nodes(self, time: float) -> Array:
        """The values at this rank's points of interpolation."""
        return self.sample(self._points, [time])

    def reads_clock(self, end: float) -> bool:
        """Whether a callable of x alone has captured the time `Constant`, or the array behind it."""
        with collectively(self._comm), np.errstate(all="ignore"):
            with _noting_reads(self._time) as reads:
                start = self._values(self._points.copy(), 0.0)
            try:
                times = (np.nan, *np.linspace(0.999 * end, 0, _CLOCK_SAMPLES, endpoint=False))
                # A list, and not a generator, so that every rank calls it equally often.
                differs = [not np.array_equal(self.at_nodes(t)[0], start, equal_nan=True) for t in times]
            except (ValueError, ArithmeticError):
                differs = [True]
        return on_any_rank(self._comm, reads or any(differs))

    def _values(self, x: Array, time: float) -> Array:
        given = self._data(x) if self._timed is None else self._timed(x, time)
        if isinstance(given, tuple | list) and len(given) == self._rows:
            given = np.broadcast_arrays(*given)
        values, rows, count = real_numbers(self._key, given), self._rows, x.shape[1]
        if values.size == rows:
            return np.repeat(values.reshape(rows, 1), count, axis=1)
        if values.size != rows * count or values.shape[-1:] != (count,):
            raise InputError(
                f"{self._key}: the callable must return {rows} row(s) of one value for each point"
            )
        return values.reshape(rows, count)


def real_numbers(key: str, given: Any) -> Array:
    values = np.asarray(given)
    if values.dtype.kind == "c":
        if values.imag.any():
            raise complex_data(key)
        values = values.real
    return np.asarray(values, dtype=float)


def complex_data(key: str) -> InputError:
    return InputError(
        f"{key}: the data are complex, and fields are real; make the real and imaginary parts two fields"
    )


def required_arguments(function: Callable[..., Any]) -> int:
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in _parameters(function)
    )


def parameter_names(function: Callable[..., Any]) -> list[str]:
    """Of the parameters that can be given by position."""
    return [p.name for p in _parameters(function) if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def with_time(data: Any, *, defaults_stay: bool) -> Callable[[Array, float], Any] | None:
    """The callable as a function of x and t, or None if it takes no time.

    A parameter with a default is the time only if it is named so: `lambda x, k=k` merely keeps a value.
    """
    if required_arguments(data) == 2:
        return data
    fixed = data.keywords if isinstance(data, functools.partial) else {}
    for p in _parameters(data)[1:]:
        has_number = p.default is None or isinstance(p.default, numbers.Real)
        is_open = p.default is p.empty or (has_number and not defaults_stay and p.name not in fixed)
        if p.name.lower() in _TIME_NAMES and p.name != "T" and is_open:
            return data if p.kind is p.POSITIONAL_ONLY else functools.partial(_by_name, data, p.name)
    return None


def _by_name(data: Any, name: str, x: Array, time: float) -> Any:
    return data(x, **{name: time})


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]


@contextmanager
def _noting_reads(constant: fem.Constant) -> Iterator[list[bool]]:
    """Samples miss a callable that heeds the time in a short window only, but it always reads the time."""
    reads: list[bool] = []
    getter, earlier = vars(fem.Constant)["value"].fget.__code__, sys.getprofile()

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and frame.f_code is getter and frame.f_locals["self"] is constant:
            reads.append(True)

    sys.setprofile(note)
    try:
        yield reads
    finally:
        sys.setprofile(earlier)
