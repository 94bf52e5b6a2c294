"""Pictures of curves: over time, a parameter or a line, and Bode's and Nyquist's of a spectrum."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Final, NamedTuple

import numpy as np

from ..analysis.figures import add_legend, spans_decades
from ..arrays import Array
from .canvas import Window
from .painter import Picture
from .panels import Panels, make_logarithmic, show_stretch
from .series import spread
from .tables import part_labels

# Matplotlib's usual colours repeat after so many.
_DISTINCT_COLOURS: Final = 10
_LEGEND_ENTRIES: Final = 12
# A curve of up to so many points has each of them marked.
_MARKED_POINTS: Final = 40


class Curve(NamedTuple):
    """`y` may be complex. A curve with a label has the same colour in all charts of a picture."""

    x: Array
    y: Array
    label: str = ""


class Chart(NamedTuple):
    """The curves of one field, probe or quantity, and the names of their two axes."""

    horizontal: str
    name: str
    curves: list[Curve]

    @property
    def is_complex(self) -> bool:
        return any(curve.y.imag.any() for curve in self.curves)

    def mapped(self, name: str, function: Callable[[Array], Array]) -> "Chart":
        """The chart of a function of y."""
        return Chart(self.horizontal, name, [Curve(x, function(y), label) for x, y, label in self.curves])


def curves_picture(title: str, charts: Sequence[Chart]) -> Panels:
    """A panel for each chart, or one for each part of a complex one."""
    parts: list[Chart] = []
    for chart in charts:
        if chart.is_complex:
            real, imaginary = part_labels(chart.name)
            parts += [chart.mapped(real, np.real), chart.mapped(imaginary, np.imag)]
        else:
            parts.append(chart.mapped(chart.name, np.real))
    panels = _drawn(title, parts)
    for axes, chart in zip(panels.figure.axes, parts, strict=True):
        if spans_decades(np.concatenate([curve.x for curve in chart.curves])):
            make_logarithmic(axes.xaxis)
    return panels


def profiles_picture(
    title: str, charts: Sequence[Chart], close_up: Window | None, *, in_shades: bool = False
) -> Panels:
    """Fields on a line. With `in_shades`, the colours of the curves show their order."""
    panels = _drawn(title, charts, in_shades=in_shades)
    if close_up is not None:
        for axes in panels.figure.axes:
            show_stretch(axes, close_up)
    return panels


def spectrum_pictures(title: str, charts: Sequence[Chart]) -> dict[str, Picture]:
    """Bode's and Nyquist's, of the charts that are not real."""
    charts = [chart for chart in charts if chart.is_complex]
    if not charts:
        return {}
    return {
        "bode.png": partial(bode_picture, title, charts),
        "nyquist.png": partial(nyquist_picture, title, charts),
    }


def bode_picture(title: str, charts: Sequence[Chart]) -> Panels:
    """The magnitude and the phase of each chart, side by side."""
    parts: list[Chart] = []
    for chart in charts:
        parts.append(chart.mapped(f"|{chart.name}|", np.abs))
        parts.append(chart.mapped("phase, in degrees", lambda y: np.degrees(np.unwrap(np.angle(y)))))
    panels = _drawn(title, parts, columns=2)
    for axes in panels.figure.axes:
        make_logarithmic(axes.xaxis)
    for axes, magnitude in zip(panels.figure.axes[::2], parts[::2], strict=True):
        if any((curve.y > 0).any() for curve in magnitude.curves):
            make_logarithmic(axes.yaxis)
    return panels


def nyquist_picture(title: str, charts: Sequence[Chart]) -> Panels:
    """The imaginary part over the real one. As is usual for an impedance, a negative one is drawn upwards."""
    planes = []
    for _, name, curves in charts:
        real, imaginary = part_labels(name)
        sign = -1 if sum(curve.y.imag.sum() for curve in curves) < 0 else 1
        paths = [Curve(y.real, sign * y.imag, label) for _, y, label in curves]
        planes.append(Chart(real, f"−{imaginary}" if sign < 0 else imaginary, paths))
    panels = _drawn(title, planes)
    for axes in panels.figure.axes:
        axes.set_aspect("equal", adjustable="datalim")
    return panels


def _drawn(title: str, charts: Sequence[Chart], *, columns: int = 0, in_shades: bool = False) -> Panels:
    """A panel for each real chart, and one legend for all. Of many labels, it lists only some."""
    labels = list(dict.fromkeys(curve.label for chart in charts for curve in chart.curves if curve.label))
    listed = [labels[index] for index in spread(len(labels), _LEGEND_ENTRIES)]
    colours, lines = _colours(labels, in_shades=in_shades), {}
    panels = Panels.for_curves(title, len(charts), listed, columns=columns)
    for index, (horizontal, name, curves) in enumerate(charts):
        axes = panels.add(index, horizontal, name)
        axes.grid(alpha=0.3)
        for x, y, label in curves:
            marker = "o" if len(x) < _MARKED_POINTS else ""
            (lines[label],) = axes.plot(x, y, color=colours[label], marker=marker, markersize=3)
    if listed:
        add_legend(panels.figure, [lines[label] for label in listed], listed, "center right")
    return panels


def _colours(labels: Sequence[str], *, in_shades: bool) -> dict[str, Any]:
    """For each label, and for the curves that have none."""
    from matplotlib import colormaps

    colours = [f"C{index}" for index in range(len(labels))]
    if in_shades or len(labels) > _DISTINCT_COLOURS:
        # The light end of the scale is hard to see on white.
        colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(labels))))
    return {"": "0.2" if labels else "C0", **dict(zip(labels, colours, strict=True))}
