"""Output folders. One run at a time writes to each, and earlier results are never overwritten unasked."""

import fcntl
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..parallel import on_root

_LOCK_FILE = ".sfor-fem.lock"


@contextmanager
def claimed(comm: MPI.Comm, named: Path | None, case: Path, suffix: str, *, latest: bool) -> Iterator[Path]:
    """A folder that no other run can claim while the block lasts. A new one that stays empty is removed.

    Args:
        named: The folder, or None for one here that is named after the case, such as `wave-results-2`.
        suffix: What follows the name of the case.
        latest: Take the last of those that exists, and not a new one.
    """
    with ExitStack() as stack:

        def claim() -> Path:
            folder = named or _default_folder(case, suffix, latest=latest)
            if named is None or not os.path.lexists(folder):
                missing = [parent for parent in folder.parents if not os.path.lexists(parent)]
                stack.callback(_remove_if_empty, [folder, *missing])
            prepare(folder, ())
            stack.enter_context(_locked(folder))
            return folder

        yield on_root(comm, claim)


def _remove_if_empty(folders: Sequence[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock however the process ends, so a file that is left behind does no harm."""
    path = folder / _LOCK_FILE
    with open(path, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A run that was just ending may have removed the file that we locked.
            is_ours = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except (BlockingIOError, FileNotFoundError):
            is_ours = False
        except OSError:
            # Some file systems of clusters have no locks.
            is_ours = True
        if not is_ours:
            raise InputError(
                f"--out: another run is writing to {folder}; wait for it, or name another folder"
            )
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _default_folder(case: Path, suffix: str, *, latest: bool) -> Path:
    """A new folder such as `wave-results` or `wave-results-2` here, or else the latest one that exists."""
    stem = f"{case.stem}-{suffix}"
    matches = (re.fullmatch(rf"{re.escape(stem)}(?:-(\d+))?", name) for name in os.listdir())
    last = max((int(match[1] or 1) for match in matches if match), default=0)
    number = max(last, 1) if latest else last + 1
    while True:
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        try:
            # Making it is what reserves it against a run that starts at the same moment.
            folder.mkdir(exist_ok=latest)
            return folder
        except FileExistsError:
            number += 1
        except OSError as error:
            cause = f"cannot create {folder} ({error.strerror})"
            raise InputError(f"--out: {cause}; name another folder") from None


def require_free(
    comm: MPI.Comm,
    folder: Path,
    names: Sequence[str],
    advice: str = "name another folder, or add --overwrite",
) -> None:
    """Refuse a folder that holds any of these files."""
    if taken := on_root(comm, lambda: [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(f"--out: {folder} already holds results ({taken[0]}); {advice}")


def prepare(folder: Path, names: Sequence[str], needed_bytes: float = 0) -> None:
    """Create the folder, and remove these files of ours from it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
        if needed_bytes > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"output.fields: the fields need about {needed_bytes / 2**30:,.1f} GiB, and {folder} has "
                f"{free / 2**30:,.1f} GiB free; ask for fewer times, or set fields = 'none' and plot = false"
            )
        for path in (folder / name for name in names):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder} ({error.strerror})") from None
