"""Finds the jumps and kinks of a function that can only be sampled."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Indices
from .switches import SAME_TIME, roundest

# From times to values, with a row for each time.
Signal = Callable[[Array], Array]

# A break shows in so many fourth differences, and is suspected if it stands so far above those beside them.
_REACH, _OUTSTANDING = 5, 8
_MOST_SUSPECTS = 2000
# What is smaller than this share of the values may be their rounding.
_NOISE = 1e-11
# A short pulse has both of its edges within one window, so what is left beside a break is searched too.
_SEARCHES = 7
# In so many halvings, a second difference falls by 2^16 if smooth, by 2^8 at a kink, and not at a jump.
_HALVINGS, _SMOOTH_FALL, _KINK_FALL = 8, 2**13, 4
_ROUNDING = 16 * np.finfo(float).eps


def rough_times(signal: Signal, times: Array, values: Array) -> list[tuple[float, bool]]:
    """The jumps and kinks, each with whether it is a jump. `values` are those of the signal at the times."""
    found: list[tuple[float, bool]] = []
    for index in _suspects(times, values):
        pending = [(times[max(index - 1, 0)], times[min(index + _REACH, len(times) - 1)])]
        for _ in range(_SEARCHES):
            low, high = pending.pop(0) if pending else (0.0, 0.0)
            if high > low and (rough := _closed_in(signal, low, high)):
                gap = 1e-6 * (high - low) + 1e3 * SAME_TIME * high
                if all(abs(rough[0] - time) > gap for time, _ in found[-2 * _SEARCHES :]):
                    found.append(rough)
                pending += [(low, rough[0] - gap), (rough[0] + gap, high)]
    return found


def _suspects(times: Array, values: Array) -> Indices:
    """The first sample of each fourth difference that stands out, the largest first."""
    differences = values
    for order in range(1, 5):
        differences = np.diff(differences, axis=0) / (times[order:] - times[:-order])[:, None]
    sizes = np.abs(differences).max(axis=1) * ((times[4:] - times[:-4]) / 2) ** 4
    noise = _NOISE * np.abs(values[2:-2]).max(axis=1)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, _REACH, mode="reflect"), 2 * _REACH + 1)
    peaks = (sizes >= nearby[:, 2:-2].max(axis=1)) & (sizes > noise)
    suspects = np.flatnonzero(peaks & (sizes > _OUTSTANDING * np.minimum(nearby[:, 0], nearby[:, -1])))
    return suspects[np.argsort(-sizes[suspects])][:_MOST_SUSPECTS]


def _closed_in(signal: Signal, low: float, high: float) -> tuple[float, bool] | None:
    """Halves a window about its largest second difference, until that shows what it holds."""
    times = np.linspace(low, high, 9)
    values, bends = signal(times), []
    while True:
        second = np.nan_to_num(np.abs(np.diff(values, 2, axis=0))).max(axis=1)
        index = int(second.argmax())
        bends.append(second[index])
        if len(bends) > _HALVINGS and _SMOOTH_FALL * bends[-1] < bends[-1 - _HALVINGS]:
            return None
        blurred = bends[-1] <= _ROUNDING * np.abs(values).max()
        if blurred or times[-1] - times[0] <= 4 * np.spacing(high):
            break
        times, values = times[index : index + 3], values[index : index + 3]
        middles = (times[:-1] + times[1:]) / 2
        times = np.insert(times, [1, 2], middles)
        values = np.insert(values, [1, 2], signal(middles), axis=0)
    if len(bends) <= _HALVINGS:
        return None
    jumped = not blurred and _KINK_FALL * bends[-1] > bends[-1 - _HALVINGS]
    time, slack = float(times[index + 1]), (times[-1] - times[0]) * (0.5 if jumped else 4)
    return roundest(time - slack, time + slack), bool(jumped)
