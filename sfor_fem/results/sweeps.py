"""The table and the pictures of a sweep, from the reports of its runs."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Final

import numpy as np

from ..arrays import Array
from ..cases.case import CaseFile
from .canvas import Window, line_canvas
from .charts import Chart, Curve, curves_picture, profiles_picture, spectrum_pictures
from .fields import FIELD_FILES
from .painter import Picture
from .record import write_json
from .series import OutputAxis, Report, axis_of, probe_labels, probe_series, quantity_series
from .tables import append_rows, part_labels, start_table
from .xdmf import last_profiles

SWEEP_FILES = ("sweep.csv", "sweep.json", "sweep.png", "bode.png", "nyquist.png", "profiles.png")
_MOST_CHARTS: Final = 12


def values_label(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def measured(reports: Sequence[Report]) -> list[tuple[str, list[Array]]]:
    """The name of each quantity and probe, and its series in each run. Without any, the L2 norms stand in."""
    first, quantities = reports[0], [quantity_series(report) for report in reports]
    columns = [(name, [series[name] for series in quantities]) for name in quantities[0]]
    # A probe may move with a parameter.
    are_fixed = all(report["points"] == first["points"] for report in reports)
    for name in first["fields"]:
        probes = [probe_series(report, name) for report in reports]
        for index, label in enumerate(probe_labels(first["points"], [name])):
            heading = label if are_fixed else f"{name}(probe {index + 1})"
            columns.append((heading, [run[index] for run in probes]))
    return columns or [
        (f"{name}.l2", [np.array(report["fields"][name]["l2"], dtype=float) for report in reports])
        for name in first["fields"]
    ]


def write_sweep(
    folder: Path, axis: OutputAxis, reports: Sequence[Report], finished: Sequence[Report]
) -> None:
    """sweep.json, and sweep.csv with a row for each output of each run that finished."""
    write_json(folder / "sweep.json", reports, indent=2)
    if not finished:
        return
    header, columns = [*finished[0]["parameters"], axis.column], []
    for name, runs in measured(finished):
        values = np.concatenate(runs)
        header += part_labels(name) if np.iscomplexobj(values) else [name]
        columns += [values.real, values.imag] if np.iscomplexobj(values) else [values]
    starts = [[*run["parameters"].values(), moment] for run in finished for moment in axis.shown_in(run)]
    start_table(folder / "sweep.csv", header)
    append_rows(folder / "sweep.csv", np.column_stack([starts, *columns]).tolist())


def sweep_pictures(folder: Path, case: CaseFile, reports: Sequence[Report]) -> dict[Path, Picture]:
    """A curve for each run. Where each has one output, the curves run along a parameter instead."""
    axis, title, columns = axis_of(case), case.path.stem, measured(reports)[:_MOST_CHARTS]
    labels = [values_label(report["parameters"]) for report in reports]
    moments = {report[axis.key][-1] for report in reports}
    at_last = ", ".join(filter(None, [title, axis.label(*moments) if len(moments) == 1 else "at the end"]))
    pictures: dict[str, Picture] = {}
    if profiles := _profiles(case.axes[0], reports, labels):
        close_up = _common_close_up(profiles)
        caption = f"{at_last}, close-up" if close_up else at_last
        pictures["profiles.png"] = partial(profiles_picture, caption, profiles, close_up)
    if len(case.times) == 1:
        pictures["sweep.png"] = partial(curves_picture, at_last, _along_a_parameter(reports, columns))
    else:
        x = [np.array(axis.shown_in(report)) for report in reports]
        charts = [Chart(axis.symbol, name, list(map(Curve, x, runs, labels))) for name, runs in columns]
        pictures["sweep.png"] = partial(curves_picture, title, charts)
        if axis.kind == "frequency":
            pictures |= spectrum_pictures(title, charts)
    return {folder / name: picture for name, picture in pictures.items()}


def _along_a_parameter(reports: Sequence[Report], columns: Sequence[tuple[str, list[Array]]]) -> list[Chart]:
    """Along the parameter with the most values, a curve for each combination of the others."""
    runs = [report["parameters"] for report in reports]
    along = max(runs[0], key=lambda name: len({run[name] for run in runs}))
    x = np.array([run[along] for run in runs])
    groups: dict[tuple[tuple[str, float], ...], list[int]] = {}
    for index in np.argsort(x, kind="stable"):
        others = tuple((name, value) for name, value in runs[index].items() if name != along)
        groups.setdefault(others, []).append(index)
    charts = []
    for name, series in columns:
        y = np.array([values[-1] for values in series])
        curves = [Curve(x[group], y[group], values_label(dict(others))) for others, group in groups.items()]
        charts.append(Chart(along, name, curves))
    return charts


def _profiles(horizontal: str, reports: Sequence[Report], labels: Sequence[str]) -> list[Chart]:
    """On a line, the fields at the last output of each run, from its field file."""
    curves: dict[str, list[Curve]] = {}
    for report, label in zip(reports, labels, strict=True):
        path = Path(report["folder"], FIELD_FILES["xdmf"])
        if not path.exists() or (output := last_profiles(path)) is None:
            return []
        x, fields = output
        for name, values in fields.items():
            curves.setdefault(name, []).append(Curve(x, values, label))
    return [Chart(horizontal, name, own) for name, own in curves.items()]


def _common_close_up(profiles: Sequence[Chart]) -> Window | None:
    """The stretch that holds the close-ups of all curves that are not flat, if each of them has one."""
    curves = [curve for chart in profiles for curve in chart.curves if np.ptp(curve.y)]
    close_ups = [close_up for x, y, _ in curves if (close_up := line_canvas(x).close_up(y[None, None]))]
    if not curves or len(close_ups) < len(curves):
        return None
    return Window(np.min(close_ups, axis=(0, 1)), np.max(close_ups, axis=(0, 1)))
