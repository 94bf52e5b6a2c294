"""Which pictures a run gets, and the outputs that are kept for them."""

from functools import partial
from typing import Final

import numpy as np

from ..arrays import Array
from ..cases.case import CaseFile
from .charts import Chart, Curve, curves_picture, spectrum_pictures
from .painter import Picture
from .plots import SNAPSHOTS, field_picture, mesh_picture, space_time_picture
from .readings import ShownFields
from .sections import Section
from .series import OutputAxis, Report, axis_of, place_label, probe_series, quantity_series, spread

PICTURE_FILES = tuple(
    f"{name}.png" for name in ("snapshots", "space_time", "mesh", "probes", "quantities", "bode", "nyquist")
)
_SPACE_TIME_ROWS: Final = 400
_MOST_CURVES: Final = 100


class FieldFrames:
    """The fields at those outputs that the pictures show. Every rank must call `add`."""

    def __init__(self, case: CaseFile, shown: ShownFields) -> None:
        self._axis, self._u, self._has_chosen_mesh = axis_of(case), shown.u, case.accuracy is not None
        self._section = Section(shown.u.function_space, shown.names(), case.axes)
        self._has_space_time = len(self._section.canvas.axes) == 1 and self._axis.kind == "time"
        most = _SPACE_TIME_ROWS if self._has_space_time else SNAPSHOTS
        self._wanted = {float(case.times[index]) for index in spread(len(case.times), most)}
        self._frames: dict[float, Array] = {}

    def add(self, moment: float, *, always: bool = False) -> None:
        """Keep what the shown fields hold now, if a picture wants this output."""
        if moment not in self._frames and (always or moment in self._wanted):
            self._frames[moment] = self._section.values(self._u)

    def pictures(self, title: str) -> dict[str, Picture]:
        """By the names of their files."""
        canvas, moments = self._section.canvas, list(self._frames)
        values = np.stack(list(self._frames.values()), axis=1)
        chosen = spread(len(moments), SNAPSHOTS)
        labels, few = [self._axis.label(moments[index]) for index in chosen], values[:, chosen]
        pictures: dict[str, Picture] = {"snapshots.png": partial(field_picture, title, canvas, labels, few)}
        if self._has_space_time and len(moments) > 1:
            pictures["space_time.png"] = partial(space_time_picture, title, canvas, moments, values)
        if self._has_chosen_mesh:
            pictures["mesh.png"] = partial(mesh_picture, f"the mesh of {title}", canvas, few)
        return pictures


def curve_pictures(title: str, axis: OutputAxis, report: Report) -> dict[str, Picture]:
    """Those of the probes and the quantities, by the names of their files."""
    if axis.kind == "steady":
        return {}
    x, symbol = np.array(axis.shown_in(report)), axis.symbol
    fields = report["fields"] if report["points"] else ()
    probes = [Chart(symbol, name, _probe_curves(x, report, name)) for name in fields]
    quantities = [Chart(symbol, name, [Curve(x, y)]) for name, y in quantity_series(report).items()]
    del quantities[_MOST_CURVES:]
    pictures: dict[str, Picture] = {}
    for file, charts in (("probes.png", probes), ("quantities.png", quantities)):
        if charts:
            pictures[file] = partial(curves_picture, title, charts)
    if axis.kind == "frequency":
        pictures |= spectrum_pictures(title, quantities + probes)
    return pictures


def _probe_curves(x: Array, report: Report, name: str) -> list[Curve]:
    """Several fields share one legend, which then holds only the points. That of an ODE is empty."""
    points, series = report["points"], probe_series(report, name)
    prefix = name if len(report["fields"]) == 1 and points[0] else ""
    shown = spread(len(points), _MOST_CURVES)
    return [Curve(x, series[index], prefix + place_label(points[index])) for index in shown]
