"""Finds the jumps and kinks of a function that can only be sampled."""

from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array, Indices
from .rounding import roundest
from .sampling import Signal

# A fourth difference takes so many samples.
_STENCIL: Final = 5
# One is suspected of holding a break if it is so many times larger than the next that does not overlap it.
_OUTSTANDING = 8
# What is smaller than this share of the values may be their noise.
_NOISE = 1e-11
# A short pulse has both edges within one window. So the rest of the window is searched too, in so many
# searches in all, from this share of it beside each break.
_SEARCHES, _GAP = 7, 1e-6
# In so many halvings, a second difference falls by 2^16 if smooth, by 2^8 at a kink, and not at a jump.
_HALVINGS, _SMOOTH_FALL, _KINK_FALL = 8, 2**13, 4
# A second difference below this share of the values is their rounding.
_ROUNDING = 16 * np.finfo(float).eps


class Break(NamedTuple):
    time: float
    is_jump: bool


def sampled_breaks(signal: Signal, times: Array, values: Array) -> list[Break]:
    """`values` are those of the signal at the times."""
    found: list[Break] = []
    last = 0
    for index in _suspects(times, values):
        # The windows do not overlap, so that no break is found twice.
        first, last = max(index - 1, last), min(index + _STENCIL, len(times) - 1)
        found += _breaks_between(signal, times[first], times[last])
    return found


def _suspects(times: Array, values: Array) -> Indices:
    """The first sample of each fourth difference that stands out."""
    differences = values
    for order in range(1, _STENCIL):
        differences = np.diff(differences, axis=0) / (times[order:] - times[:-order])[:, None]
    sizes = np.abs(differences).max(axis=1) * ((times[4:] - times[:-4]) / 2) ** 4
    noise = _NOISE * np.abs(values[2:-2]).max(axis=1)
    padded = np.pad(sizes, _STENCIL, mode="reflect")
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * _STENCIL + 1)
    are_peaks = (sizes >= nearby[:, 2:-2].max(axis=1)) & (sizes > noise)
    return np.flatnonzero(are_peaks & (sizes > _OUTSTANDING * np.minimum(nearby[:, 0], nearby[:, -1])))


def _breaks_between(signal: Signal, start: float, stop: float) -> list[Break]:
    found, pending, gap = [], [(start, stop)], _GAP * (stop - start)
    for _ in range(_SEARCHES):
        if not pending:
            break
        low, high = pending.pop(0)
        if low < high and (strongest := _strongest_break(signal, low, high)):
            found.append(strongest)
            pending += [(low, strongest.time - gap), (strongest.time + gap, high)]
    return found


def _strongest_break(signal: Signal, low: float, high: float) -> Break | None:
    """Halves a window about its largest second difference. How fast that falls shows what it holds."""
    times = np.linspace(low, high, 9)
    values, bends = signal(times), []
    while True:
        second = np.nan_to_num(np.abs(np.diff(values, 2, axis=0))).max(axis=1)
        index = int(second.argmax())
        bends.append(second[index])
        if len(bends) > _HALVINGS and _SMOOTH_FALL * bends[-1] < bends[-1 - _HALVINGS]:
            return None
        is_rounding = bends[-1] <= _ROUNDING * np.abs(values).max()
        if is_rounding or times[-1] - times[0] <= 4 * np.spacing(high):
            break
        times, values = times[index : index + 3], values[index : index + 3]
        middles = (times[:-1] + times[1:]) / 2
        times = np.insert(times, [1, 2], middles)
        values = np.insert(values, [1, 2], signal(middles), axis=0)
    if len(bends) <= _HALVINGS:
        return None
    is_jump = not is_rounding and _KINK_FALL * bends[-1] > bends[-1 - _HALVINGS]
    time, slack = float(times[index + 1]), (times[-1] - times[0]) / 2
    return Break(roundest(time - slack, time + slack), bool(is_jump))
