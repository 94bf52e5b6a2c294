"""The commands and their arguments. Each imports what it needs, so that the others start quickly."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from ..errors import InputError, checked_choice, checked_count, suggestion
from ..examples import example_cases
from ..progress import step_bar
from ..results.painter import Painter
from .startup import importing_solver, is_first_rank, world
from .terminal import Terminal

if TYPE_CHECKING:
    from ..cases.case import CaseFile
    from ..jobs.job import Request

# Each level at least doubles the work.
_MOST_LEVELS: Final = 12

CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="table.key=VALUE",
        help="Change one key of the case, as in time.end=2. May be repeated.",
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="The output folder; by default a new one, named after the case."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the output folder.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON instead of a summary.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from where the run in the output folder stopped.")
]

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_versions(asked: bool) -> None:
    if asked:
        with Terminal() as terminal:
            with importing_solver():
                from ..results.record import versions
            terminal.print("\n".join(f"{name} {version}" for name, version in versions().items()))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_versions, is_eager=True, help="Print the versions.")
    ] = False,
) -> None:
    """Solve equations with fractional time derivatives by finite elements.

    A problem is described in a case file. To get one to start from, run:

    \b
        sfor-fem example tracer_column > column.toml
        sfor-fem solve column.toml
    """


@app.command()
def solve(
    case_file: CasePath,
    overrides: Overrides = None,
    out: Folder = None,
    as_json: AsJson = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve a case, and write probes, quantities, fields and plots."""
    with Terminal() as terminal:
        with _requested(terminal, case_file, overrides, out, as_json, resume, overwrite) as (case, request):
            with importing_solver():
                from ..jobs.solving import solve_case
                from .summaries import solve_summary
            report = solve_case(terminal.comm, case, request)
        terminal.print(report if as_json else solve_summary(case, report))


@app.command()
def sweep(
    case_file: CasePath,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B,C|NAME=LOW:HIGH:COUNT",
            help="A name under [parameters] with its values, or with evenly spaced ones. May be repeated.",
        ),
    ] = None,
    overrides: Overrides = None,
    out: Folder = None,
    as_json: AsJson = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve a case for each combination of some parameters' values."""
    with Terminal() as terminal:
        with _requested(terminal, case_file, overrides, out, as_json, resume, overwrite) as (case, request):
            with importing_solver():
                from ..jobs.sweeping import sweep_case
                from .summaries import sweep_summary
            result = sweep_case(terminal.comm, case, vary or [], request)
        terminal.print(result.reports if as_json else sweep_summary(case, result))
        result.require_finished()


@contextmanager
def _requested(
    terminal: Terminal,
    case_file: Path,
    overrides: list[str] | None,
    out: Path | None,
    as_json: bool,
    resume: bool,
    overwrite: bool,
) -> Iterator[tuple["CaseFile", "Request"]]:
    """The case and the request of `solve` or `sweep`. The painter and the bar last as long as the block."""
    with Painter() as painter:
        if not as_json and world() is None:
            painter.start()
        case = terminal.load(case_file, overrides)
        with importing_solver():
            from ..jobs.job import Request
        with step_bar(terminal.comm, terminal.shows_progress) as show:
            request = Request(out, resume, overwrite, _plots(case, as_json), painter, show, terminal.warnings)
            yield case, request


def _plots(case: "CaseFile", as_json: bool) -> bool:
    """Unless the case says, pictures are drawn for those who read a summary."""
    return not as_json if case.tables.output.plot is None else case.tables.output.plot


@app.command()
def converge(
    case_file: CasePath,
    direction: Annotated[
        str | None,
        typer.Option(
            "--in",
            metavar="time|space",
            help="Refine the time steps, or the mesh. By default the steps, if there are any.",
        ),
    ] = None,
    levels: Annotated[int, typer.Option(help="How many resolutions to compare.")] = 4,
    reference: Annotated[
        str,
        typer.Option(
            metavar="auto|exact|scheme|fine",
            help="What to measure the errors against: the case's exact solution, the scheme that is exact in "
            "time, or a finer run. auto takes the first that applies.",
        ),
    ] = "auto",
    overrides: Overrides = None,
    out: Folder = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Refine a case, and measure its errors and their orders."""
    with Terminal() as terminal:
        direction = direction and checked_choice("--in", direction, ("time", "space"))
        if checked_count("--levels", levels, _MOST_LEVELS) < 2:
            raise InputError("--levels: an order needs at least 2")
        case = terminal.load(case_file, overrides)
        with importing_solver():
            from ..jobs.studies import study_case, study_report
            from .summaries import study_summary
        in_time = direction == "time" if direction else case.settings.kind == "time"
        study, folder = study_case(
            terminal.comm, case, out, levels, reference.lower(), in_time=in_time, overwrite=overwrite
        )
        terminal.print(study_report(study) if as_json else study_summary(study, folder))


@app.command()
def fit(
    case_file: CasePath,
    data_file: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="A text or Excel file: the times or frequencies, then the measured columns."
        ),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="A name under [parameters] to fit, with optional bounds. May be repeated.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="The columns to use, by name or number, with the times or frequencies first. "
            "A minus in front negates one.",
        ),
    ] = None,
    relative: Annotated[
        bool,
        typer.Option(
            "--relative", help="Divide each residual by its measured value, for data that span decades."
        ),
    ] = False,
    overrides: Overrides = None,
    out: Folder = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit a case's parameters to measured data."""
    with Terminal() as terminal:
        case = terminal.load(case_file, overrides)
        with importing_solver():
            from ..jobs.fitting import fit_case
            from .summaries import fit_summary
        fitted = fit_case(
            terminal.comm,
            case,
            data_file,
            vary or [],
            out,
            columns=columns or [],
            relative=relative,
            overwrite=overwrite,
            plot=_plots(case, as_json),
            progress=terminal.shows_progress,
            warnings=terminal.warnings,
        )
        terminal.print(fitted.report if as_json else fit_summary(fitted))
        fitted.require_finished()


@app.command()
def reproduce(
    tables: Annotated[
        list[int] | None,
        typer.Argument(metavar="[TABLE]...", help="Table numbers from 1 to 7; by default all."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the tables of the paper by Cen, Ou and Vong."""
    with Terminal() as terminal:
        with importing_solver():
            from ..analysis import paper
            from .summaries import paper_tables
        entries = list(paper.reproduce(terminal.comm, tables or paper.TABLES))
        terminal.print([entry._asdict() for entry in entries] if as_json else paper_tables(entries))


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(help="The example to print; without it, all are listed.")
    ] = None,
) -> None:
    """List the bundled case files, or print one."""
    with Terminal() as terminal:
        texts = example_cases()
        if name is None:
            for key, text in texts.items():
                terminal.print(f"{key:20}{text.splitlines()[0].lstrip('# ')}")
        elif (key := name.lower().removesuffix(".toml").replace("-", "_")) in texts:
            terminal.print(texts[key].rstrip())
        else:
            raise InputError(f"NAME: unknown example {name!r}; {suggestion(name, texts)}")


def main() -> None:
    if is_first_rank():
        return app(prog_name="sfor-fem")
    # Typer prints its help on every rank that it runs on.
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        app(prog_name="sfor-fem")
