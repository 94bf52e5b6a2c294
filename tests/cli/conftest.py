import pytest

from sfor_fem.results.painter import Painter


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each picture, by the name of its file. No file is written."""
    axes = {}

    def draw(_, pictures):
        axes.update({path.name: picture().figure.axes for path, picture in pictures.items()})

    monkeypatch.setattr(Painter, "draw", draw)
    return axes
