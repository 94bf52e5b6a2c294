"""The commands and their arguments. Each imports what it needs, so that the others start quickly."""

import os
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, checked_choice, checked_count, suggestion
from ..progress import step_bar
from ..results.painter import Painter
from .arguments import AsJson, CaseFile, Folder, Overrides, Overwrite, Resume
from .fit import fit
from .startup import importing_solver, is_first_rank, world
from .terminal import Terminal

if TYPE_CHECKING:
    from ..cases.case import Case

# Each level at least doubles the work.
_MOST_LEVELS = 12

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
    case_file: CaseFile,
    overrides: Overrides = None,
    out: Folder = None,
    as_json: AsJson = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve a case, and write probes, quantities, fields and plots."""
    with Terminal() as terminal, _painter(wanted=not as_json) as painter:
        case = terminal.load(case_file, overrides)
        with importing_solver():
            from ..jobs.job import Request
            from ..jobs.solving import solve_case
            from ..results.record import to_json
            from .summaries import solve_summary
        with step_bar(terminal.comm, terminal.shows_progress) as show:
            request = Request(resume, overwrite, _plots(case, as_json), painter, show, terminal.warnings)
            report = solve_case(terminal.comm, case, out, request)
        terminal.print(to_json(report) if as_json else solve_summary(case, report))


@app.command()
def sweep(
    case_file: CaseFile,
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
    with Terminal() as terminal, _painter(wanted=not as_json) as painter:
        case = terminal.load(case_file, overrides)
        with importing_solver():
            from ..jobs.job import Request
            from ..jobs.sweeping import sweep_case
            from ..results.record import to_json
            from .summaries import sweep_summary
        with step_bar(terminal.comm, terminal.shows_progress) as show:
            request = Request(resume, overwrite, _plots(case, as_json), painter, show, terminal.warnings)
            result = sweep_case(terminal.comm, case, vary or [], out, request)
        terminal.print(to_json(result.reports) if as_json else sweep_summary(case, result))
        result.require_finished()


def _painter(*, wanted: bool) -> Painter:
    painter = Painter()
    if wanted and world() is None:
        painter.start()
    return painter


def _plots(case: "Case", as_json: bool) -> bool:
    """Unless the case says, pictures are drawn for those who read a summary."""
    return not as_json if case.tables.output.plot is None else case.tables.output.plot


@app.command()
def converge(
    case_file: CaseFile,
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
            from ..jobs import studies
            from ..results.record import to_json
            from . import reports
        in_time = direction == "time" if direction else case.settings.kind == "time"
        study, folder = studies.study_case(
            terminal.comm, case, out, levels, reference.lower(), in_time=in_time, overwrite=overwrite
        )
        terminal.print(
            to_json(studies.study_report(study)) if as_json else reports.study_summary(study, folder)
        )


app.command()(fit)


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
            from ..results.record import to_json
            from . import reports
        entries = list(paper.reproduce(terminal.comm, tables or paper.TABLES))
        terminal.print(
            to_json([entry._asdict() for entry in entries]) if as_json else reports.paper_tables(entries)
        )


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(help="The example to print; without it, all are listed.")
    ] = None,
) -> None:
    """List the bundled case files, or print one."""
    from ..examples import example_cases

    with Terminal() as terminal:
        texts = example_cases()
        if name is None:
            terminal.print(
                "\n".join(f"{key:20}{text.splitlines()[0].lstrip('# ')}" for key, text in texts.items())
            )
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
