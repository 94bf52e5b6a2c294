"""Output from rank 0 only, and one-line errors with their exit status."""

import os
import signal
import sys
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, NoReturn

from ..errors import InputError, Interrupted, SolveError
from .startup import importing_solver, is_first_rank, world

if TYPE_CHECKING:
    from ..cases.case import CaseFile

# The seconds that a rank with an error waits for the others, before it aborts them.
_PATIENCE: Final = 10.0


class Terminal:
    """A context for one command. While it lasts, only `print` reaches standard output.

    Attributes:
        case: Once it is set, messages name its keys.
        warnings: Those that were given. Each is printed once, even if this list is cleared.
    """

    def __init__(self) -> None:
        self.case: CaseFile | None = None
        self.warnings: list[str] = []
        self._printed: set[str] = set()

    @property
    def comm(self) -> Any:
        """All ranks. It may be None until the solver has been imported."""
        return world()

    def __enter__(self) -> "Terminal":
        # PETSc monitors and compilers write to the descriptor itself, which would spoil JSON.
        sys.stdout.flush()
        self._output = os.dup(1)
        os.dup2(2, 1)
        self._caught = warnings.catch_warnings()
        self._caught.__enter__()
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = self._show_warning
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._caught.__exit__(None, None, None)
        sys.stdout.flush()
        os.dup2(self._output, 1)
        os.close(self._output)
        if isinstance(error, InputError):
            self._fail(2, f"error: {self._worded(str(error))}")
        if isinstance(error, SolveError):
            self._fail(1, f"failed: {self.case.explained(str(error)) if self.case else error}")
        if isinstance(error, Interrupted):
            self._fail(128 + error.signal_number, str(error))
        if isinstance(error, KeyboardInterrupt):
            self._fail(128 + signal.SIGINT, "interrupted")
        if isinstance(error, OSError) and error.errno is None:
            # It is one of our own, which says what could not be written.
            self._fail(1, f"failed: {error}")
        if isinstance(error, OSError):
            self._fail(1, f"failed: cannot write the results: {error}; any earlier checkpoint is intact")
        if isinstance(error, MemoryError):
            self._fail(1, "failed: out of memory")
        if isinstance(error, RecursionError):
            self._fail(2, "error: an expression is nested too deeply to compile")

    def load(self, path: Path, overrides: Iterable[str] | None) -> "CaseFile":
        """Read a case file. The solver is imported only once its keys have been found right."""
        from ..cases.reading import read_tables

        read = partial(read_tables, path, overrides or ())
        if self.comm is None:
            raw = read()
        else:
            from ..parallel import on_root

            raw = on_root(self.comm, read)
        with importing_solver():
            from ..cases.case import checked_case
        self.case = checked_case(path, raw)
        return self.case

    def _worded(self, message: str) -> str:
        return message if self.case is None else self.case.worded(message)

    def print(self, result: str | dict[str, Any] | list[Any]) -> None:
        """What is not text is printed as JSON."""
        if not is_first_rank():
            return
        if not isinstance(result, str):
            from ..results.record import to_json

            result = to_json(result)
        encoding = sys.stdout.encoding
        with (
            suppress(BrokenPipeError),
            open(self._output, "w", encoding=encoding, errors="backslashreplace", closefd=False) as out,
        ):
            out.write(result + "\n")

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := self._worded(str(message))) not in self.warnings:
            self.warnings.append(text)
        if text not in self._printed and is_first_rank():
            self._printed.add(text)
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def _fail(self, status: int, message: str) -> NoReturn:
        """Errors are meant to reach all ranks. If this one did not, the others are ended by force."""
        if self.comm is None:
            print(message, file=sys.stderr, flush=True)
            raise SystemExit(status)
        arrival, deadline = self.comm.Ibarrier(), time.monotonic() + _PATIENCE
        while not (together := arrival.Test()) and time.monotonic() < deadline:
            time.sleep(0.005)
        if self.comm.rank == 0 or not together:
            print(message, file=sys.stderr, flush=True)
        if not together:
            self.comm.Abort(status)
        if self.comm.size > 1:
            # A launcher may kill rank 0 as soon as another rank exits with an error.
            self.comm.Barrier()
        raise SystemExit(status)

    @property
    def shows_progress(self) -> bool:
        """Whether standard error reaches a terminal."""
        if sys.stderr.isatty():
            return True
        if self.comm.size == 1:
            return False
        import psutil

        # A launcher hands its ranks pipes, so ask where its own standard error goes.
        with suppress(psutil.Error, OSError):
            for parent in psutil.Process().parents():
                if parent.name().startswith(("mpirun", "mpiexec", "prterun")):
                    return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
        return False
