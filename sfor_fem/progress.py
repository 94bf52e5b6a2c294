"""Progress on standard error, from rank 0. Rich is imported only when there is something to show."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol


class ShowProgress(Protocol):
    def __call__(self, step: int, fraction: float, detail: str = "") -> None:
        """`fraction` is what is done of the run under way, and `detail` says which run that is."""


@contextmanager
def step_bar(comm: Any, wanted: bool) -> Iterator[ShowProgress]:
    """Each run of a search for a tolerance or a mesh starts the bar again."""
    if not wanted or comm.rank:
        yield lambda step, fraction, detail="": None
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeRemainingColumn(),
        "left",
    )
    with _display(*columns) as bar:
        task = bar.add_task("starting", total=1)

        def show(step: int, fraction: float, detail: str = "") -> None:
            text = f"{detail}: step {step:,}" if detail else f"step {step:,}"
            (bar.update if step else bar.reset)(task, completed=fraction, description=text)

        yield show


@contextmanager
def status_line(comm: Any, wanted: bool) -> Iterator[Callable[[str], None]]:
    """A function that replaces the text of a line, for work whose length is not known."""
    if not wanted or comm.rank:
        yield lambda text: None
        return
    from rich import progress

    with _display(progress.TextColumn("{task.description}", markup=False)) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda text: bar.update(task, description=text)


def _display(*columns: Any) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_terminal=True)
    return Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False)
