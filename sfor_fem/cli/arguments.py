"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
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
