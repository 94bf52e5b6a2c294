"""The text that the commands print when they are not asked for JSON."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from ..cases.case import CaseFile
from ..results.series import Report, axis_of, place_label, probe_series, quantity_series, spread
from ..results.sweeps import measured, values_label

if TYPE_CHECKING:
    from ..analysis.paper import Entry
    from ..analysis.study import Convergence
    from ..jobs.fitting import CaseFit
    from ..jobs.sweeping import Sweep

_SCHEME_NAMES = {"alikhanov": "Alikhanov", "l1": "L1", "radau": "Radau"}
_REFERENCES = {"exact": "the exact solution of the case", "scheme": "the exact scheme", "fine": "a finer run"}
# A table that is longer than `_MOST_ROWS` shows only `_SELECTED_ROWS`.
_MOST_ROWS: Final = 20
_SELECTED_ROWS: Final = 11
_MOST_COLUMNS: Final = 4
_MOST_FIELDS: Final = 6
# An order of convergence below this share of the predicted one gets a remark.
_SHORTFALL = 0.75

# Each has a heading, and a value for each output.
Columns = list[tuple[str, Sequence[Any]]]


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "\n".join("".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def solve_summary(case: CaseFile, report: Report) -> str:
    facts = [*_problem(case, report), *_method(case, report), *_errors(case, report)]
    lines = [
        textwrap.fill(f"{name:8}{text}", 100, subsequent_indent=" " * 8, break_on_hyphens=False)
        for name, text in [*facts, *(("note", note) for note in report["notes"])]
    ]
    closing = f"Solved in {report['seconds']:.2f} s. The results are in {report['folder']}"
    return "\n".join([*lines, "", _results(case, report), "", closing])


def _problem(case: CaseFile, report: Report) -> Iterator[tuple[str, str]]:
    equation, axis = case.tables.equation, axis_of(case)
    alpha = "" if equation is None else f", alpha = {equation.alpha:g}"
    if axis.kind == "frequency":
        span = f"at {_counted(len(case.times), 'frequency', 'frequencies')}, as amplitudes of exp(iωt)"
    else:
        span = f"to t = {case.settings.end:g}" if axis.kind == "time" else "steady"
    yield "case", f"{case.path.name}{alpha}, {span}"
    for name, table in (case.tables.fields or {}).items():
        yield "field", f"{name}: {' '.join(table.equation.text.split())}"
        if flux := report["fluxes"][name]:
            yield "", f"its flux is q = {flux}"


def _method(case: CaseFile, report: Report) -> Iterator[tuple[str, str]]:
    is_in_time = case.settings.kind == "time"
    if case.tables.domain is None:
        yield "space", f"none: {_counted(report['dofs'], 'ODE' if is_in_time else 'unknown')}"
    else:
        chosen = f", chosen in {_counted(report['rounds'], 'round')}" if "rounds" in report else ""
        unknowns = f"{report['dofs']:,} unknowns of degree {report['degree']}"
        system = case.tables.domain.coordinates or "cartesian"
        coordinates = "" if system == "cartesian" else f", in {system} coordinates"
        yield "mesh", report["mesh"] + coordinates + chosen
        yield "space", f"{unknowns}, on {_counted(report['ranks'], 'rank')}"
    if is_in_time:
        yield "scheme", f"{report['scheme']}, because {report['scheme_reason']}"
        yield "time", _time_line(report)
    yield "engine", f"{report['engine']}, because {report['engine_reason']}"


def _errors(case: CaseFile, report: Report) -> Iterator[tuple[str, str]]:
    in_time = report.get("error_estimate") if case.settings.kind == "time" else None
    in_space, accuracy, lines = report.get("space_error_estimate"), case.accuracy, []
    if accuracy is not None and not case.covers_space_alone:
        both = {"time": in_time, "space": in_space}
        parts = [f"about {error:.1e} in {place}" for place, error in both.items() if error is not None]
        lines.append(f"{' and '.join(parts)}, for an accuracy of {accuracy:g}")
    else:
        if in_time is not None:
            lines.append(f"about {in_time:.1e} in time, for a tolerance of {case.settings.tolerance:g}")
        if accuracy is not None:
            goal = f"for an accuracy of {accuracy:g}, which covers space alone"
            lines.append(f"about {in_space:.1e} in space, {goal}")
        elif in_space is not None:
            lines.append(f"roughly {in_space:.0e} in space")
    if accuracy is not None and case.tables.domain is not None and case.tables.domain.file is not None:
        lines.append("the shape of the mesh file is taken as exact")
    for index, line in enumerate(lines):
        yield "" if index else "error", line


def _counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _time_line(report: Report) -> str:
    if report["scheme"] == "exact":
        return "exact, by Mittag-Leffler functions"
    stages = report["stages"] if report["scheme"] == "radau" else None
    parts = [
        _counted(report["steps"], f"{_SCHEME_NAMES[report['scheme']]} step"),
        stages and f"{_counted(stages, 'stage')} each",
        report["grading"] and f"grading {report['grading']:.3g}",
        report["formulation"] and f"formulation {report['formulation']}",
        report["breaks"] and _counted(len(report["breaks"]), "break"),
        report["history"] and f"{report['history']} history",
    ]
    return ", ".join(filter(None, parts))


def _results(case: CaseFile, report: Report) -> str:
    """A table for each field, or one for all the fields of ODEs, and then the quantities."""
    axis, names = axis_of(case), [*report["fields"]][:_MOST_FIELDS]
    if case.tables.domain is None:
        tables = [[column for name in names for column in _ode_columns(report, name)]]
    else:
        tables = [_field_columns(report, name) for name in names]
    quantities: Columns = [(name, values.tolist()) for name, values in quantity_series(report).items()]
    tables += [
        quantities[first : first + _MOST_COLUMNS] for first in range(0, len(quantities), _MOST_COLUMNS)
    ]
    moments = axis.shown_in(report)
    leading: Columns = [] if axis.kind == "steady" else [(axis.symbol, moments)]
    text = "\n\n".join(_table(leading + columns) for columns in tables)
    is_wide = len(report["points"]) > _MOST_COLUMNS or len(report["fields"]) > _MOST_FIELDS
    if is_wide or len(moments) > _MOST_ROWS:
        text += "\n  (a selection; the CSV files hold every output and probe)"
    return text


def _ode_columns(report: Report, name: str) -> Columns:
    field = report["fields"][name]
    errors = [(f"error of {name}", field["errors"]["l2"])] if "errors" in field else []
    return [(name, probe_series(report, name)[0].tolist()), *errors]


def _field_columns(report: Report, name: str) -> Columns:
    field, points = report["fields"][name], report["points"][:_MOST_COLUMNS]
    series = probe_series(report, name)
    columns: Columns = [(name + place_label(point), series[i].tolist()) for i, point in enumerate(points)]
    owner = "" if points or name == "u" else f" of {name}"
    columns += [(f"L2 norm{owner}", field["l2"]), ("H1 seminorm", field["h1_semi"])]
    if "errors" in field:
        columns += [("L2 error", field["errors"]["l2"]), ("H1 error", field["errors"]["h1_semi"])]
    return columns


def _table(columns: Columns) -> str:
    count = len(columns[0][1])
    shown = range(count) if count <= _MOST_ROWS else spread(count, _SELECTED_ROWS)
    cells = []
    for heading, values in columns:
        is_complex = any(values[row].imag for row in shown)
        numbers = [f"{values[row] if is_complex else values[row].real:.7g}" for row in shown]
        cells.append([heading, *(number.replace("j", "i") for number in numbers)])
    return _aligned(list(zip(*cells, strict=True)))


def sweep_summary(case: CaseFile, sweep: "Sweep") -> str:
    """A row for each run that finished, with its last output."""
    axis, runs, lines = axis_of(case), sweep.finished, []
    if runs:
        columns: Columns = [
            (name, [run["parameters"][name] for run in runs]) for name in runs[0]["parameters"]
        ]
        if axis.kind != "steady":
            columns.append((axis.symbol, [axis.shown(run[axis.key][-1]) for run in runs]))
        everything = measured(runs)
        columns += [(name, [values[-1] for values in series]) for name, series in everything[:_MOST_COLUMNS]]
        lines.append(_table(columns))
        if len(runs) > _MOST_ROWS or len(everything) > _MOST_COLUMNS or len(case.times) > 1:
            lines.append("  (a selection; sweep.csv holds every run and output)")
        lines.append("")
    if warned := [values_label(run["parameters"]) for run in runs if run["warnings"]]:
        lines.append(
            f"{_counted(len(warned), 'run')} had warnings, first {warned[0]}; sweep.json has them all."
        )
    seconds = sum(run["seconds"] for run in runs)
    solved = f"Solved {len(runs):,} of {_counted(sweep.planned, 'run')} in {seconds:.2f} s"
    return "\n".join([*lines, f"{solved}. The results are in {sweep.folder}"])


def fit_summary(fit: "CaseFit") -> str:
    pairs = "".join(f"column {name!r} is compared with {probe}\n" for name, probe in fit.pairs)
    closing = f"Fitted in {fit.report['seconds']:.2f} s. The results are in {fit.report['folder']}"
    return f"{pairs}\n{fit.result}\n{closing}"


def study_summary(study: "Convergence", folder: Path) -> str:
    lines = [f"Refinement in {study.refined}, against {_REFERENCES[study.reference]}", "", str(study), ""]
    if study.l2_orders[-1] < _SHORTFALL * study.predicted_l2:
        other = "space" if study.refined == "time" else "time"
        causes = f"the error in {other} dominates, " if study.reference == "exact" else ""
        lines.append(f"The order falls short: {causes}the levels are too coarse, or the data are rough.")
    return "\n".join([*lines, f"The table and the plot are in {folder}"])


def paper_tables(entries: Sequence["Entry"]) -> str:
    parts = []
    for table, group in itertools.groupby(entries, lambda entry: entry.table):
        members = list(group)
        first = members[0]
        norm = "L2 norm" if first.norm == "l2" else "H1 seminorm"
        rows = [["alpha", "r", "N", "computed", "order", "printed", ""]]
        for entry in members:
            is_first = entry.order is None
            column = [f"{entry.alpha:g}", f"{entry.grading:.4g}"] if is_first else ["", ""]
            numbers = [
                f"{entry.error:.4e}",
                "-" if is_first else f"{entry.order:.4f}",
                f"{entry.printed:.4e}",
            ]
            rows.append([*column, str(entry.steps), *numbers, "" if entry.agrees else "*"])
        title = f"Table {table}: Example {first.example}, formulation {first.formulation}"
        parts.append(f"{title}, {_SCHEME_NAMES[first.scheme]}, {norm}\n{_aligned(rows)}")
    wrong = sum(not entry.agrees for entry in entries)
    closing = f"{len(entries) - wrong} of {len(entries)} entries agree with print."
    if wrong:
        closing += (
            f" Print is wrong in the {wrong} marked *: those with r = 9 carry round-off from the L1 weights, "
            "and one in Table 6 has a misprinted exponent."
        )
    return "\n\n".join([*parts, closing])
