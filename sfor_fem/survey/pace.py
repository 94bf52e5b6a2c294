"""Finds how short the steps must be for no wave, pulse or moving source of a formula to pass unseen.

A feature's pace is its rate along its level, times the speed of that level, wherever the feature has an
effect on the data. Spans of time are cut until the bound on that pace is tight.
"""

from typing import Final

import numpy as np

from ..arrays import Array
from ..formulas.enclosure import NO_INFLUENCE, Enclosure
from ..formulas.graph import Formula
from ..formulas.intervals import EVERYTHING, least, most, times
from ..formulas.operations import POWER
from ..limits import MAX_PERIODS
from ..temporal.survey import DataTooBusy
from .features import STEPS_PER_PERIOD, Feature, rate_per_step
from .rounding import ROUNDING
from .spans import first_edges, split

# A feature ends this many e-folds below its own peak, 1e-13 of it, however large the background is.
_DEEPEST = 30.0
# With fewer safe steps than this for each e-fold of time, a feature looks like a power of time.
_POWER_LIKE = 2.0
# A pole's pace is a few safe steps over the distance from it. A greater pace has another cause.
_POLE_LIKE = 16.0
# A span whose bound is within this factor of the values inside it gains nothing from being cut.
_TIGHT = 1.5
# A span is cut into parts of this many safe steps, and into no more than so many at once.
_STEPS_IN_A_PART, _MOST_PARTS = 0.5, 32
# The most spans that a pass may measure, of all features together.
_MOST_SPANS = 2**19
# A span is sampled at this share of it. Any would do, but the grids of stored searches depend on it.
_INNER_SAMPLE: Final = 0.382


def step_limits(
    root: Formula, features: list[Feature], breaks: Array, singular: Array, end: float
) -> tuple[Array, Array]:
    """Edges from 0 to the end, and the longest safe step between each two."""
    if not features:
        return np.array([0.0, end]), np.array([np.inf])
    meter = _Meter(root, features, np.union1d(singular, [0.0]))
    edges, paces = _tight_paces(meter, np.union1d(first_edges(end), breaks))
    # The step control follows a power of time by itself.
    paces[paces * meter.ages(edges[:-1], edges[1:]) < _POWER_LIKE] = 0.0
    # No step is short enough for a pole that travels through the mesh.
    paces[np.isinf(paces)] = 0.0
    # A true pole keeps its limits, so that no run steps over it and reports success.
    for pace, feature in zip(paces, features, strict=True):
        if len(poles := _removable_poles(root, feature, np.append(breaks, end))):
            pace[pace * _distances(edges, poles) < _POLE_LIKE] = 0.0
    limits = np.min([_limits(edges, pace) for pace in paces], axis=0)
    return np.append(0.0, edges), np.append(np.inf, limits)


class _Meter:
    """Measures the features of a formula, and remembers the peak of each.

    Args:
        root: The formula.
        features: Its features.
        origins: The times, ascending, from which the step control grades by itself: 0 and the singular ones.
    """

    def __init__(self, root: Formula, features: list[Feature], origins: Array) -> None:
        self._root, self._features, self._origins = root, features, origins
        self._are_pulses = np.array([feature.is_pulse for feature in features])[:, None]
        self._peaks = np.full((len(features), 1), NO_INFLUENCE)

    def ages(self, early: Array, late: Array) -> Array:
        """For each span, roughly its largest distance from the nearest origin."""
        index = np.searchsorted(self._origins, early, "right")
        return np.minimum(late - self._origins[index - 1], np.append(self._origins, np.inf)[index] - early)

    def measure(self, early: Array, late: Array) -> tuple[Array, Array]:
        """The rate in time and the weight, by view, feature and span.

        The first view holds bounds over the whole span. The others are three instants within it.
        """
        # The instants stay clear of any break at the ends.
        margin = np.minimum(ROUNDING * late, (late - early) / 4)
        first, inner, last = early + margin, early + _INNER_SAMPLE * (late - early), late - margin
        views = np.array([first, first, inner, last]), np.array([last, first, inner, last])
        bounds, ages = Enclosure(views), self.ages(*views)
        largest = most(bounds[self._root])
        rates, weights = np.zeros((2, len(ages), len(self._features), len(early)))
        for index, feature in enumerate(self._features):
            window, size, rate = feature.shape(bounds[feature.level])
            speed = bounds.speed(feature.level, EVERYTHING if feature.level.uniform else window)
            rates[:, index] = times(rate, speed)
            effect = times(bounds.influence(feature.owner, self._root), size)
            effect = np.broadcast_to(np.fmin(effect, largest), ages.shape)
            # Beside a factor without bounds, such as 1/x, the feature's own size is all there is to go by.
            effect = np.where(np.isinf(effect[1:]).all(axis=0), size, effect)
            # By its age, a singularity counts for its integral and not for its height.
            weights[:, index] = times(effect, ages)
        at_instants = np.where(np.isfinite(weights[1:]), weights[1:], 0.0)
        self._peaks = np.maximum(self._peaks, at_instants.max(axis=(0, 2))[:, None])
        return rates, weights

    def paces(self, rates: Array, weights: Array) -> Array:
        """Safe steps in unit time, by the peaks that have been seen so far."""
        depths = np.maximum(np.log(self._peaks / weights), 0.0)
        return np.where(depths < _DEEPEST, rates / rate_per_step(depths, self._are_pulses), 0.0)


def _tight_paces(meter: _Meter, edges: Array) -> tuple[Array, Array]:
    """Finer edges, and by feature and span a bound on the pace."""
    early, late, finished = edges[:-1], edges[1:], []
    while len(early):
        rates, weights = meter.measure(early, late)
        bound, *at_instants = meter.paces(rates, weights)
        is_tight = bound <= _TIGHT * np.min(at_instants, axis=0)
        steps = np.where(is_tight, 0.0, bound).max(axis=0) * (late - early)
        parts = np.ceil(np.minimum(steps / _STEPS_IN_A_PART, _MOST_PARTS)).astype(int)
        cut = (parts > 1) & (late - early > _MOST_PARTS * ROUNDING * late)
        cut &= parts[cut].sum() * len(bound) <= _MOST_SPANS
        finished.append((early[~cut], rates[0][:, ~cut], weights[0][:, ~cut]))
        early, late = split(early[cut], late[cut], parts[cut])
    starts, rates, weights = (np.concatenate(column, axis=-1) for column in zip(*finished, strict=True))
    order = np.argsort(starts)
    # Only now are the peaks known.
    return np.append(starts[order], edges[-1]), meter.paces(rates[:, order], weights[:, order])


def _removable_poles(root: Formula, feature: Feature, times: Array) -> Array:
    """Those times at which the feature divides by zero while the formula has a limit, as in sin(t) / t."""
    owner, level = feature.owner, feature.level
    if owner.operation is not POWER or owner.parameters[0] >= 0 or not level.uniform:
        return times[:0]
    around = Enclosure((times * (1 - ROUNDING), times * (1 + ROUNDING)))
    poles = times[least(around[level]) == 0]
    # The values must settle on the way there. Still nearer ones would show only rounding.
    approach = poles * (1 - np.array([[1e-3], [1e-4], [1e-5]]))
    far, near = np.abs(np.diff(most(Enclosure((approach, approach))[root]), axis=0))
    return poles[near <= far / 2]


def _distances(edges: Array, poles: Array) -> Array:
    """From each span to the nearest pole. None lies inside a span."""
    before = np.append(-np.inf, poles)[np.searchsorted(poles, edges[:-1], "right")]
    after = np.append(poles, np.inf)[np.searchsorted(poles, edges[1:])]
    return np.minimum(edges[:-1] - before, after - edges[1:])


def _limits(edges: Array, pace: Array) -> Array:
    """The safe step in each span. A burst of speed that adds up to less than one step sets no limit."""
    passed = np.append(0.0, np.cumsum(pace * np.diff(edges)))
    if passed[-1] > STEPS_PER_PERIOD * MAX_PERIODS:
        raise DataTooBusy(
            f"end: the data go through about {passed[-1] / STEPS_PER_PERIOD:.2g} periods or pulses in this "
            f"run, past the limit of {MAX_PERIODS:,}; shorten the run, or use their mean"
        )
    one_step_later = np.interp(passed[:-1] + 1, passed, edges, right=np.inf)
    return np.maximum(1 / pace, one_step_later - edges[:-1])
