"""The picture of a fit: the model with the data, and the residuals below."""

from typing import Any, Final

import numpy as np

from ..analysis.figures import add_legend, new_figure, spans_decades
from ..arrays import Array
from .measurements import MeasuredData

_MOST_COLUMNS: Final = 10
_LONGEST_LABEL: Final = 40


def fit_figure(title: str, caption: list[str], data: MeasuredData, model: Array) -> Any:
    has_nyquist = data.kind == "frequency" and bool(data.pairs)
    figure = new_figure(title, 10.5 if has_nyquist else 7.5, 5.6)
    mosaic = [["curves", "nyquist"], ["residuals", "nyquist"]] if has_nyquist else [["curves"], ["residuals"]]
    axes = figure.subplot_mosaic(mosaic, height_ratios=(3, 1), width_ratios=(3, 2)[: len(mosaic[0])])
    _draw_curves(axes["curves"], axes["residuals"], data, model)
    if has_nyquist:
        _draw_nyquist(axes["nyquist"], data, model)
    lines = (",   ".join(caption[start : start + 3]) for start in range(0, len(caption), 3))
    axes["curves"].set_title("\n".join(lines), size=9)
    for each in axes.values():
        each.grid(alpha=0.3)
    return figure


def _dots(count: int) -> dict[str, Any]:
    return {"marker": "o", "linestyle": "", "markersize": 3.5 if count < 500 else 1, "alpha": 0.7}


def _draw_curves(upper: Any, lower: Any, data: MeasuredData, model: Array) -> None:
    # Steady data may have no key, or several.
    has_axis = data.keys.shape[1] == 1 and np.ptp(data.keys) > 0
    keys = data.keys[:, 0] if has_axis or data.kind != "steady" else np.arange(1.0, len(model) + 1)
    if data.kind == "time":
        is_logarithmic = spans_decades(keys[keys > 0])
    else:
        is_logarithmic = spans_decades(keys, always=data.kind == "frequency")
    shown = keys > 0 if is_logarithmic else np.ones(len(keys), dtype=bool)
    keys, residuals, dots = keys[shown], data.residuals(model)[shown], _dots(len(keys))
    line = {} if has_axis else {"marker": "_", "markersize": 12, "linestyle": ""}
    handles, labels = [], []
    for column, name in enumerate(data.names[:_MOST_COLUMNS]):
        colour = f"C{column}"
        (measured,) = upper.plot(keys, data.values[shown, column], color=colour, fillstyle="none", **dots)
        (fitted,) = upper.plot(keys, model[shown, column], color=colour, zorder=3, **line)
        lower.plot(keys, residuals[:, column], color=colour, **dots)
        handles.append((measured, fitted))
        labels.append(name[:_LONGEST_LABEL])
    lower.sharex(upper)
    upper.tick_params(labelbottom=False)
    if is_logarithmic:
        upper.set_xscale("log")
    values = data.values[shown][data.used[shown] & (data.values[shown] != 0)]
    if spans_decades(values, always=data.relative):
        upper.set_yscale("log", nonpositive="mask")
        upper.set_ylim(values.min() / 2, values.max() * 2)
    lower.axhline(0, color="0.3", linewidth=0.8)
    unnamed = {"time": "t", "frequency": "frequency", "steady": "row"}[data.kind]
    # Names are the user's text, in which $ is a dollar.
    key_name = data.key_names[0][:_LONGEST_LABEL] if has_axis else ""
    lower.set_xlabel(key_name or unnamed, parse_math=False)
    upper.set_ylabel("data (dots) and model (lines)")
    lower.set_ylabel("relative residual" if data.relative else "model − data")
    add_legend(upper, handles, labels)


def _draw_nyquist(axes: Any, data: MeasuredData, model: Array) -> None:
    """Impedances are drawn with their negative imaginary part upwards, and moduli with their positive one."""
    pairs = data.pairs[: _MOST_COLUMNS // 2]
    sign = -1 if np.nansum(data.values[:, pairs[0][1]]) < 0 else 1
    for real, imaginary in pairs:
        dots = _dots(len(model)) | {"color": f"C{real}", "fillstyle": "none"}
        axes.plot(data.values[:, real], sign * data.values[:, imaginary], **dots)
        axes.plot(model[:, real], sign * model[:, imaginary], color=f"C{real}")
    axes.set(xlabel="real part", ylabel="−" * (sign < 0) + "imaginary part")
    axes.set_aspect("equal", adjustable="datalim")
