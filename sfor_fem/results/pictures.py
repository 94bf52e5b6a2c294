"""Which pictures a run gets. Each is given by the name of its file."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..arrays import Array
from .canvas import Canvas
from .charts import Chart, Curve, curves_picture, spectrum_pictures
from .output_axis import OutputAxis
from .painter import Picture
from .plots import SNAPSHOTS, field_picture, mesh_picture, space_time_picture, spread
from .series import Report, place_label, probe_series, quantity_series

PICTURE_FILES = tuple(
    f"{name}.png" for name in ("snapshots", "space_time", "mesh", "probes", "quantities", "bode", "nyquist")
)
_SPACE_TIME_ROWS = 400
_MOST_CURVES = 100


def most_frames(axis: OutputAxis, dimension: int) -> int:
    """At how many outputs the pictures show the fields."""
    return _SPACE_TIME_ROWS if _has_space_time(axis, dimension) else SNAPSHOTS


def _has_space_time(axis: OutputAxis, dimension: int) -> bool:
    return dimension == 1 and axis.kind == "time"


def field_pictures(
    title: str, axis: OutputAxis, canvas: Canvas, frames: Mapping[float, Array], *, with_mesh: bool
) -> dict[str, Picture]:
    """`frames` holds the fields on the canvas at some of the outputs."""
    moments, values = list(frames), np.stack(list(frames.values()), axis=1)
    chosen = spread(len(moments), SNAPSHOTS)
    labels, few = [axis.label(moments[index]) for index in chosen], values[:, chosen]
    pictures: dict[str, Picture] = {"snapshots.png": partial(field_picture, title, canvas, labels, few)}
    if _has_space_time(axis, len(canvas.axes)) and len(moments) > 1:
        pictures["space_time.png"] = partial(space_time_picture, title, canvas, moments, values)
    if with_mesh:
        pictures["mesh.png"] = partial(mesh_picture, f"the mesh of {title}", canvas, few)
    return pictures


def curve_pictures(title: str, axis: OutputAxis, report: Report) -> dict[str, Picture]:
    if axis.kind == "steady":
        return {}
    x = np.array([axis.shown(moment) for moment in report[axis.key]])
    probes = [_probe_chart(x, report, name) for name in report["fields"]] if report["points"] else []
    quantities = [Chart(name, [Curve(x, y)]) for name, y in quantity_series(report).items()][:_MOST_CURVES]
    pictures: dict[str, Picture] = {}
    for file, charts in (("probes.png", probes), ("quantities.png", quantities)):
        if charts:
            pictures[file] = partial(curves_picture, title, axis.symbol, charts)
    if axis.kind == "frequency":
        pictures |= spectrum_pictures(title, axis.symbol, quantities + probes)
    return pictures


def _probe_chart(x: Array, report: Report, name: str) -> Chart:
    """Several fields share one legend, which then holds only the points. That of an ODE is empty."""
    points, series = report["points"], probe_series(report, name)
    prefix = name if len(report["fields"]) == 1 and points[0] else ""
    shown = spread(len(points), _MOST_CURVES)
    return Chart(name, [Curve(x, series[index], prefix + place_label(points[index])) for index in shown])
