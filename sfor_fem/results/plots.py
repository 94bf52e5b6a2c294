"""Pictures of fields and of their mesh. Each has a panel, or a block of panels, for each field.

In all of them, `values` is indexed by field, frame and point of the canvas.
"""

import math
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ..analysis.figures import DPI
from ..arrays import Array
from .canvas import Canvas, Window
from .charts import Chart, Curve, profiles_picture
from .panels import Panels, make_logarithmic, show_stretch
from .raster import Raster
from .series import spread

SNAPSHOTS: Final = 6
_SPACE_TIME_COLUMNS: Final = 900
# A field takes both signs if each covers this share of its range. Less may be a mere undershoot.
_BOTH_SIGNS = 0.05


def field_picture(title: str, canvas: Canvas, labels: Sequence[str], values: Array) -> Panels:
    """The fields in a few frames, each of which has a label."""
    close_up = canvas.close_up(values)
    title = _captioned(title, canvas, close_up)
    if len(canvas.axes) == 2:
        return _surfaces(title, canvas, close_up or canvas.whole, labels, values)
    order, charts = canvas.left_to_right(), []
    for name, frames in zip(canvas.names, values, strict=True):
        pairs = zip(frames, labels, strict=True)
        curves = [Curve(canvas.points[order, 0], frame[order], label) for frame, label in pairs]
        charts.append(Chart(canvas.axes[0], name, curves))
    return profiles_picture(title, charts, close_up, in_shades=True)


def space_time_picture(title: str, canvas: Canvas, times: Sequence[float], values: Array) -> Panels:
    """The fields on a line, over x and t."""
    close_up = canvas.close_up(values[:, spread(len(times), SNAPSHOTS)])
    (low,), (high,) = close_up or canvas.whole
    order = canvas.left_to_right()
    x, columns = canvas.points[order, 0], np.linspace(low, high, _SPACE_TIME_COLUMNS)
    panels = Panels.for_curves(_captioned(title, canvas, close_up), len(canvas.names), [], colour_bars=True)
    # Each frame reaches halfway to its neighbours.
    edges = np.concatenate([times[:1], np.convolve(times, [0.5, 0.5], "valid"), times[-1:]])
    for field, name in enumerate(canvas.names):
        axes = panels.add(field, canvas.axes[0], "t")
        rows = np.array([np.interp(columns, x, frame[order]) for frame in values[field]])
        image = axes.pcolorfast(np.linspace(low, high, len(columns) + 1), edges, rows, **_colour_scale(rows))
        panels.colour_bar(image, name, field, field)
    return panels


def mesh_picture(title: str, canvas: Canvas, values: Array) -> Panels:
    """The cells and their sizes, in the whole and where the other pictures look."""
    windows = [window for window in (canvas.whole, canvas.close_up(values)) if window is not None]
    draw = _cells if len(canvas.axes) == 2 else _cell_lengths
    return draw(_captioned(title, canvas, None), canvas, windows)


def _captioned(title: str, canvas: Canvas, close_up: Window | None) -> str:
    return ", ".join(filter(None, [title, canvas.caption, "close-up" if close_up else ""]))


def _cell_lengths(title: str, canvas: Canvas, windows: Sequence[Window]) -> Panels:
    panels, x = Panels.for_curves(title, len(windows), []), canvas.points[canvas.pieces, 0]
    order = np.argsort(x.sum(axis=1))
    lengths = np.repeat(canvas.diameters[canvas.cells[order]], 2)
    for index, window in enumerate(windows):
        axes = panels.add(index, canvas.axes[0], "length of the cells")
        axes.plot(np.sort(x[order], axis=1).ravel(), lengths)
        axes.set_ylim(lengths.min() / 4, lengths.max() * 4)
        make_logarithmic(axes.yaxis)
        axes.grid(alpha=0.3)
        show_stretch(axes, window)
    return panels


def _surfaces(title: str, canvas: Canvas, window: Window, labels: Sequence[str], values: Array) -> Panels:
    """For each field, one or two rows of images with one colour bar."""
    columns = len(labels) if len(labels) < 4 else math.ceil(len(labels) / 2)
    rows, count = math.ceil(len(labels) / columns), len(canvas.names)
    width = 2.7 if count == 1 else 2.2
    if count * len(labels) <= 2:
        width = 4.0
    height = width * _aspect(window)
    panels = Panels(title, (columns, rows * count), (width, height), gaps=(0.35, 0.45))
    raster = Raster(canvas.points, canvas.pieces, window, round(width * DPI), round(height * DPI))
    for field, name in enumerate(canvas.names):
        # The scale is that of what can be seen, and not of a singular point between two pixels.
        images = np.array([raster.image(frame) for frame in values[field]])
        first, colours = field * rows * columns, _colour_scale(images[~np.isnan(images)])
        for index, label in enumerate(labels):
            is_lowest = index + columns >= len(labels) and field == count - 1
            axes = panels.add(
                first + index,
                canvas.axes[0] if is_lowest else None,
                canvas.axes[1] if index % columns == 0 else None,
                ", ".join(filter(None, [name if count > 1 else "", label])),
            )
            image = _show_pixels(axes, images[index], window, **colours)
        panels.colour_bar(image, name, first, first + rows * columns - 1)
    return panels


def _cells(title: str, canvas: Canvas, windows: Sequence[Window]) -> Panels:
    """The cells of a surface, coloured by their size."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    # With this many pixels, the edges of halved cells fall between them.
    width = 640 / DPI
    height = width * _aspect(windows[-1])
    panels = Panels(title, (len(windows), 1), (width, height), gaps=(1.0, 0.0), right=1.4)
    sizes = canvas.diameters if len(canvas.diameters) else np.ones(1)
    style = {
        "norm": LogNorm(sizes.min() / 2, sizes.max() * 2),
        "cmap": colormaps["YlOrRd_r"].with_extremes(under="0.15"),
    }
    for index, window in enumerate(windows):
        raster = Raster(canvas.points, canvas.pieces, window, round(width * DPI), round(height * DPI))
        cells = raster.flat_image(canvas.cells)
        pixels = raster.flat_image(canvas.diameters[canvas.cells])
        # An edge lies between two pixels of different cells, and gets the colour below the scale.
        pixels[1:][np.abs(np.diff(cells, axis=0)) > 0] = sizes.min() / 4
        pixels[:, 1:][np.abs(np.diff(cells, axis=1)) > 0] = sizes.min() / 4
        image = _show_pixels(panels.add(index, *canvas.axes), pixels, window, **style)
    panels.colour_bar(image, "diameter of the cells", index, index)
    return panels


def _aspect(window: Window) -> float:
    """A long, thin domain is stretched, so that something can be seen."""
    across, up = window.high - window.low
    return float(np.clip(up / across, 0.3, 1.6))


def _show_pixels(axes: Any, pixels: Array, window: Window, **colours: Any) -> Any:
    axes.set_facecolor("0.85")
    return axes.imshow(
        pixels,
        extent=np.transpose(window).ravel(),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        interpolation_stage="data",
        **colours,
    )


def _colour_scale(values: Array) -> dict[str, Any]:
    """One scale for all frames, centred on 0 if the field takes both signs."""
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if min(-low, high) > _BOTH_SIGNS * (high - low):
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}
