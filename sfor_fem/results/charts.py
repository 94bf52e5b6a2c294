"""Pictures of curves: over time or a parameter, and Bode's and Nyquist's of a spectrum."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .canvas import line_canvas
from .painter import Picture
from .panels import Panels, shades
from .plots import spread
from .tables import part_labels

_LEGEND_ENTRIES = 12
# A curve of up to so many points has each of them marked.
_MARKED_POINTS = 40
# Points are spaced by factors, and not evenly, if half of them lie within this share of the axis.
_CROWDED = 0.05


class Curve(NamedTuple):
    """`y` may be complex. A curve with a label has the same colour in all charts of a picture."""

    x: Array
    y: Array
    label: str = ""


class Chart(NamedTuple):
    """The curves of one field, probe or quantity."""

    name: str
    curves: list[Curve]


def curves_picture(title: str, horizontal: str, charts: Sequence[Chart]) -> Panels:
    """A panel for each chart, or one for each part of a complex one."""
    parts = [part for chart in charts for part in _real_charts(chart)]
    legend = _Legend(charts)
    panels = Panels.for_curves(title, len(parts), legend.labels)
    for index, (name, curves) in enumerate(parts):
        axes = panels.add(index, horizontal, name)
        legend.draw(axes, curves)
        x = np.concatenate([curve.x for curve in curves])
        if x.min() > 0 and np.median(x) < _CROWDED * x.max():
            panels.make_logarithmic(axes.xaxis)
    return legend.add_to(panels)


def profiles_picture(title: str, horizontal: str, charts: Sequence[Chart]) -> Panels:
    """Fields on a line. If all of them act on a short stretch of it, that is shown."""
    legend = _Legend(charts)
    windows = [
        line_canvas(x).close_up(y[None, None]) for chart in charts for x, y, _ in chart.curves if np.ptp(y)
    ]
    close_ups = [window for window in windows if window is not None]
    is_close_up = 0 < len(close_ups) == len(windows)
    panels = Panels.for_curves(title + ", close-up" * is_close_up, len(charts), legend.labels)
    for index, (name, curves) in enumerate(charts):
        axes = panels.add(index, horizontal, name)
        legend.draw(axes, curves)
        if is_close_up:
            axes.set_xlim(np.min(close_ups), np.max(close_ups))
    return legend.add_to(panels)


def spectrum_pictures(title: str, horizontal: str, charts: Sequence[Chart]) -> dict[str, Picture]:
    """Bode's and Nyquist's, of the charts that are not real."""
    charts = [chart for chart in charts if len(_real_charts(chart)) == 2]
    if not charts:
        return {}
    return {
        "bode.png": partial(bode_picture, title, horizontal, charts),
        "nyquist.png": partial(nyquist_picture, title, charts),
    }


def bode_picture(title: str, horizontal: str, charts: Sequence[Chart]) -> Panels:
    """The magnitude and the phase of each chart, side by side."""
    legend = _Legend(charts)
    panels = Panels.for_curves(title, 2 * len(charts), legend.labels, columns=2)
    for row, (name, curves) in enumerate(charts):
        magnitude = panels.add(2 * row, horizontal, f"|{name}|")
        legend.draw(magnitude, [curve._replace(y=np.abs(curve.y)) for curve in curves])
        if any((np.abs(curve.y) > 0).any() for curve in curves):
            panels.make_logarithmic(magnitude.yaxis)
        phase = panels.add(2 * row + 1, horizontal, "phase, in degrees")
        legend.draw(phase, [curve._replace(y=np.degrees(np.unwrap(np.angle(curve.y)))) for curve in curves])
        for axes in (magnitude, phase):
            panels.make_logarithmic(axes.xaxis)
    return legend.add_to(panels)


def nyquist_picture(title: str, charts: Sequence[Chart]) -> Panels:
    """The imaginary part over the real one. As is usual for an impedance, a negative one is drawn upwards."""
    legend = _Legend(charts)
    panels = Panels.for_curves(title, len(charts), legend.labels)
    for index, (name, curves) in enumerate(charts):
        real, imaginary = part_labels(name)
        sign = -1 if sum(curve.y.imag.sum() for curve in curves) < 0 else 1
        axes = panels.add(index, real, f"−{imaginary}" if sign < 0 else imaginary)
        legend.draw(axes, [Curve(y.real, sign * y.imag, label) for _, y, label in curves])
        axes.set_aspect("equal", adjustable="datalim")
    return legend.add_to(panels)


def _real_charts(chart: Chart) -> list[Chart]:
    real, imaginary = (
        [curve._replace(y=part(curve.y)) for curve in chart.curves] for part in (np.real, np.imag)
    )
    if not any(curve.y.any() for curve in imaginary):
        return [Chart(chart.name, real)]
    return list(map(Chart, part_labels(chart.name), (real, imaginary)))


class _Legend:
    """Gives each label its colour. Many labels get a scale of shades, and only some of them are listed."""

    def __init__(self, charts: Sequence[Chart]) -> None:
        labels = [*{curve.label: None for chart in charts for curve in chart.curves if curve.label}]
        colours = shades(len(labels)) if len(labels) > 10 else [f"C{index}" for index in range(len(labels))]
        self._colours = {"": "0.2" if labels else "C0", **dict(zip(labels, colours, strict=True))}
        self.labels = [labels[index] for index in spread(len(labels), _LEGEND_ENTRIES)]
        self._lines: dict[str, Any] = {}

    def draw(self, axes: Any, curves: Sequence[Curve]) -> None:
        for x, y, label in curves:
            marker = "o" if len(x) < _MARKED_POINTS else ""
            (self._lines[label],) = axes.plot(x, y, color=self._colours[label], marker=marker, markersize=3)
        axes.grid(alpha=0.3)

    def add_to(self, panels: Panels) -> Panels:
        panels.legend([self._lines[label] for label in self.labels], self.labels)
        return panels
