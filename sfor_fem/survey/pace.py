"""Finds how short the steps must be for no wave, pulse or moving source of a formula to pass unseen.

Each feature has a phase, counted in safe steps, which grows with the speed of its level wherever it
influences the result. Ranges of time are cut until the bound on that speed is tight.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import Enclosure
from ..formulas.graph import Formula
from ..formulas.intervals import EVERYTHING, least, most, times
from ..formulas.operations import POWER
from ..limits import MAX_PERIODS
from ..temporal.survey import DataTooBusy
from .features import STEPS_PER_PERIOD, Feature, easing
from .spans import first_edges, split
from .switches import NO_INFLUENCE, SAME_TIME

# A feature ends this many e-folds below its own peak, 1e-13 of it, however large the background is.
_DEEPEST = 30.0
# With fewer safe steps than this for each e-fold of time, a feature looks like a power of time.
_POWER_LIKE = 2.0
# A range whose bound is within this factor of the values inside it gains nothing from being cut.
_TIGHT = 1.5
# A pole's pace is a few safe steps over the distance from it. A greater pace has another cause.
_POLE_LIKE = 16.0
# A formula is compared at these relative distances before a pole. Nearer ones would show only rounding.
_APPROACH = np.array([[1e-3], [1e-4], [1e-5]])
# A range is cut into parts of this many safe steps, and into no more than so many at once.
_STEPS_IN_A_PART, _MOST_CUTS = 0.5, 32
# A range is sampled at this share of it, where no wave is likely to stand still.
_OFF_CENTRE = 0.382
# The most ranges that a pass may measure, of all features together.
_MOST_RANGES = 2**19


class Limits(NamedTuple):
    """The longest safe step within each range between the edges."""

    edges: Array
    steps: Array


def step_limits(root: Formula, features: list[Feature], breaks: Array, singular: Array, end: float) -> Limits:
    """`singular` holds the times from which the step control grades by itself."""
    if not features:
        return Limits(np.array([0.0, end]), np.array([np.inf]))
    meter = _Meter(root, features, np.union1d(singular, [0.0]))
    edges = np.union1d(first_edges(end), breaks)
    early, late, kept = edges[:-1], edges[1:], []
    while len(early):
        # Each range is measured as a whole and at three times within it, clear of any break at its ends.
        margin = np.minimum(SAME_TIME * late, (late - early) / 4)
        inner = np.array([early + margin, early + _OFF_CENTRE * (late - early), late - margin])
        rates, weights = meter.measure(inner[[0, 0, 1, 2]], inner[[2, 0, 1, 2]])
        paces = meter.paces(rates, weights)
        is_tight = paces[:, 0] <= _TIGHT * paces[:, 1:].min(axis=1)
        phases = np.where(is_tight, 0.0, paces[:, 0]).max(axis=0) * (late - early)
        counts = np.ceil(np.minimum(phases / _STEPS_IN_A_PART, _MOST_CUTS)).astype(int)
        cut = (counts > 1) & (late - early > _MOST_CUTS * SAME_TIME * late)
        cut &= counts[cut].sum() * len(features) <= _MOST_RANGES
        kept.append((early[~cut], rates[:, 0, ~cut], weights[:, 0, ~cut]))
        early, late = split(early[cut], late[cut], counts[cut])
    starts, rates, weights = (np.concatenate(column, axis=-1) for column in zip(*kept, strict=True))
    order = np.argsort(starts)
    edges = np.append(starts[order], end)
    paces = meter.paces(rates[:, None, order], weights[:, None, order])[:, 0]
    # The step control follows a power of time by itself.
    paces[paces * meter.ages(edges[:-1], edges[1:]) < _POWER_LIKE] = 0.0
    paces[np.isinf(paces)] = 0.0
    for pace, feature in zip(paces, features, strict=True):
        if len(poles := _cancelled_poles(root, feature, np.append(breaks, end))):
            pace[pace * _distances(edges, poles) < _POLE_LIKE] = 0.0
    steps = np.min([_steps(edges, pace) for pace in paces], axis=0)
    return Limits(np.append(0.0, edges), np.append(np.inf, steps))


class _Meter:
    """Measures features, and remembers the peak of each."""

    def __init__(self, root: Formula, features: list[Feature], origins: Array) -> None:
        self._root, self._features, self._origins = root, features, origins
        self._are_pulses = np.array([feature.is_pulse for feature in features])[:, None, None]
        self._peaks = np.full(len(features), NO_INFLUENCE)

    def ages(self, early: Array, late: Array) -> Array:
        """The largest distance from the nearest singular time, roughly."""
        index = np.searchsorted(self._origins, early, "right")
        return np.minimum(late - self._origins[index - 1], np.append(self._origins, np.inf)[index] - early)

    def measure(self, early: Array, late: Array) -> tuple[Array, Array]:
        """The rate and the weight of each feature. All rows of times but the first are single times."""
        bounds, ages = Enclosure((early, late)), self.ages(early, late)
        influences, whole = bounds.influences(self._root), most(bounds[self._root])
        rates, weights = np.zeros((2, len(self._features), *early.shape))
        for index, feature in enumerate(self._features):
            window, size, rate = feature.shape(bounds[feature.level])
            speed = bounds.speed(feature.level, EVERYTHING if feature.level.uniform else window)
            rates[index] = times(rate, speed)
            effect = np.fmin(times(influences.get(feature.owner, 0.0), size), whole) + np.zeros_like(ages)
            # Beside a factor without bounds, such as 1/x, the feature's own size is all there is to go by.
            effect = np.where(np.isinf(effect[1:]).all(axis=0), size, effect)
            # By its age, a singularity counts for its integral and not for its height.
            weights[index] = times(effect, ages)
        seen = np.where(np.isfinite(weights[:, 1:]), weights[:, 1:], 0.0).reshape(len(weights), -1)
        self._peaks = np.maximum(self._peaks, seen.max(axis=1))
        return rates, weights

    def paces(self, rates: Array, weights: Array) -> Array:
        """Safe steps in unit time."""
        depths = np.maximum(np.log(self._peaks[:, None, None] / weights), 0.0)
        counts = (depths < _DEEPEST) & (weights > NO_INFLUENCE)
        return np.where(counts, rates / easing(depths, self._are_pulses), 0.0)


def _cancelled_poles(root: Formula, feature: Feature, marks: Array) -> Array:
    """The marks at which the feature divides by zero while the formula has a limit, as in sin(t) / t."""
    owner, level = feature.owner, feature.level
    if owner.operation is not POWER or owner.parameters[0] >= 0 or not level.uniform:
        return marks[:0]
    around = Enclosure((marks * (1 - SAME_TIME), marks * (1 + SAME_TIME)))
    poles = marks[least(around[level]) == 0]
    instants = poles * (1 - _APPROACH)
    far, near = np.abs(np.diff(most(Enclosure((instants, instants))[root]), axis=0))
    return poles[near <= far / 2]


def _distances(edges: Array, marks: Array) -> Array:
    """From each range to the nearest mark. No mark lies inside a range."""
    before = np.append(-np.inf, marks)[np.searchsorted(marks, edges[:-1], "right")]
    after = np.append(marks, np.inf)[np.searchsorted(marks, edges[1:])]
    return np.minimum(edges[:-1] - before, after - edges[1:])


def _steps(edges: Array, pace: Array) -> Array:
    """The limit in each range. A burst of speed that adds up to less than one step sets none."""
    phase = np.append(0.0, np.cumsum(pace * np.diff(edges)))
    if phase[-1] > STEPS_PER_PERIOD * MAX_PERIODS:
        raise DataTooBusy(
            f"end: the data go through about {phase[-1] / STEPS_PER_PERIOD:.2g} periods or pulses in this "
            f"run, past the limit of {MAX_PERIODS:,}; shorten the run, or use their mean"
        )
    reach = np.interp(phase[:-1] + 1, phase, edges, right=np.inf) - edges[:-1]
    return np.maximum(1 / pace, reach)
