"""Which name is meant by one that was typed."""

from collections.abc import Container

from ..errors import warn

GREEK = {"α": "alpha", "γ": "gamma"}


def spelling(typed: str, *known: Container[str]) -> str:
    """The name that is meant: as it was typed if that is known, or else in lower case."""
    # T is more often an end time that was never defined than a typo for t.
    is_kept = typed in ("T", "E") or any(typed in names for names in known)
    return typed if is_kept else GREEK.get(typed, typed.lower())


def warn_of_other_case(typed: str, meant: str) -> None:
    """D may as well be a parameter that was forgotten as a slip for d."""
    if typed != meant and typed.lower() == meant != "pi":
        cure = f"write {meant} if that is meant, or else define {typed}"
        warn(f"{typed!r} is not defined, and is read as {meant!r}; {cure}")
