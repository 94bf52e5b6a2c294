"""The `fit` command."""

import time
from pathlib import Path
from typing import Annotated

import typer

from .arguments import AsJson, CaseFile, Folder, Overrides, Overwrite
from .startup import importing_solver
from .terminal import Terminal


def fit(
    case_file: CaseFile,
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
            from ..datafiles.columns import listed_columns
            from ..jobs.fitting import FitJob
            from ..results import folders
            from ..results.record import to_json
        started, comm = time.perf_counter(), terminal.comm
        picked = [column for text in columns or [] for column in listed_columns(text)]
        with folders.claimed(comm, out, case.path, "fit", latest=overwrite) as folder:
            job = FitJob(
                comm,
                case,
                data_file,
                vary or [],
                folder,
                columns=picked,
                relative=relative,
                overwrite=overwrite,
            )
            result, report = job.run(progress=terminal.shows_progress)
            report |= {"seconds": time.perf_counter() - started, "warnings": terminal.warnings}
            job.write(result, report, plot=not as_json)
        pairs = "".join(f"column {name!r} is compared with {probe}\n" for name, probe in job.pairs)
        closing = f"Fitted in {report['seconds']:.2f} s. The results are in {report['folder']}"
        terminal.print(to_json(report) if as_json else f"{pairs}\n{result}\n{closing}")
        job.require_finished(result)
