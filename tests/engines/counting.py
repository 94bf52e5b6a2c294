"""Counts of the work that a solve does."""

from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def calls_of(owner, name):
    """The arguments of each call of a method, or of a module's function."""
    original, calls = getattr(owner, name), []

    def recorded(*arguments, **keywords):
        calls.append(arguments)
        return original(*arguments, **keywords)

    with patch.object(owner, name, recorded):
        yield calls
