"""The ways a run can fail, and helpers that word the messages."""

import difflib
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The input is wrong or past a limit. The message names the key and the cause."""


class SolveError(RuntimeError):
    """A solve diverged, blew up or could not reach its tolerance.

    Attributes:
        time: The time of the step that failed, if one did.
        solution: From `solve`, a `Solution` with the outputs that were reached, if there were any.
    """

    def __init__(self, message: str, time: float | None = None) -> None:
        super().__init__(message)
        self.time = time
        self.solution: Any = None


class Interrupted(Exception):
    """A signal stopped the run, after a checkpoint was written."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number

    def __reduce__(self) -> tuple[Any, ...]:
        """Lets it be pickled, and so sent to other ranks."""
        return Interrupted, (str(self), self.signal_number)


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Points to the user's line that called the package. Python shows a warning once for each such line."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
    outermost = max(depth for depth, name in enumerate(modules, 1) if name.startswith("sfor_fem."))
    warnings.warn(message, category, stacklevel=outermost + 1)


def suggestion(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = {str(name).lower(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    return f"choose from {', '.join(names.values())}" if names else "there are none to choose from"


def checked_choice(key: str, value: object, choices: Iterable[str]) -> str:
    """One of `choices`, in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"{key}: unknown choice {value!r}; {suggestion(value, choices)}")
    return word


def checked_number(key: str, value: object) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{key}: expected a finite number, got {value!r}")
    return float(value)


def checked_count(key: str, value: object, most: int) -> int:
    """A whole number from 1 to `most`."""
    number = checked_number(key, value)
    if number != int(number) or number < 1:
        raise InputError(f"{key}: expected a whole number of at least 1, got {value!r}")
    if number > most:
        raise InputError(f"{key}: {int(number):,} is past the limit of {most:,}")
    return int(number)


@contextmanager
def naming(key: object) -> Iterator[None]:
    """Put a key, or a file's name, in front of any complaint about its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
