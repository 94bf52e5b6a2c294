import pytest

from sfor_fem.adaptation import loop, stopping


@pytest.fixture
def rounds(monkeypatch):
    """Those of the searches in a test."""
    seen, answer = [], loop.MeshSearch.answer
    monkeypatch.setattr(loop.MeshSearch, "answer", lambda self, *_: answer(self, seen.append))
    return seen


@pytest.fixture
def limit(monkeypatch):
    """Lowers the limit on unknowns, so that a search that goes astray ends soon."""

    def lower(unknowns):
        monkeypatch.setattr(stopping, "MAX_ADAPTED_UNKNOWNS", dict.fromkeys((1, 2, 3), unknowns))

    return lower
