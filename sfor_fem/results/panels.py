"""A figure of equal panels. They are placed by hand, as Matplotlib's own layout draws everything twice."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

DPI = 130
# Lengths are in inches.
_LEFT, _BOTTOM, _TOP = 1.0, 0.6, 0.75
_COLOUR_BAR = 1.3
_LETTER = 0.085


def shades(count: int) -> list[Any]:
    """Colours for curves that come in an order."""
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


class Panels:
    """Panels are numbered along the rows, from the top left.

    Args:
        title: That of the whole figure.
        grid: The number of columns and of rows.
        size: The width and height of a panel.
        gaps: The room between columns and between rows.
        right: The room beside the last column.

    Attributes:
        figure: Matplotlib's.
    """

    def __init__(
        self,
        title: str,
        grid: tuple[int, int],
        size: tuple[float, float],
        gaps: tuple[float, float],
        right: float,
    ) -> None:
        from matplotlib.figure import Figure

        self._columns, self._size = grid[0], size
        self._pitch = size[0] + gaps[0], size[1] + gaps[1]
        width, height = (count * step - gap for count, step, gap in zip(grid, self._pitch, gaps, strict=True))
        self._width = max(_LEFT + width + right, 1.2 * _LETTER * len(title))
        self._height = _BOTTOM + height + _TOP
        self.figure: Any = Figure(figsize=(self._width, self._height), dpi=DPI)
        self.figure.set_layout_engine("none")
        self.figure.suptitle(title, y=1 - 0.12 / self._height, parse_math=False)

    @classmethod
    def for_curves(
        cls, title: str, count: int, legend: Sequence[str], *, columns: int = 0, colour_bars: bool = False
    ) -> "Panels":
        columns = columns or math.ceil(math.sqrt(count / 3))
        rows = math.ceil(count / columns)
        size = 5.0 if columns == 1 else 3.6, 3.0 if rows == 1 else 1.9
        bar = _COLOUR_BAR * colour_bars
        right = 0.8 + _LETTER * max(map(len, legend)) if legend else max(bar, 0.4)
        return cls(title, (columns, rows), size, (_LEFT + bar, 0.7), right)

    @classmethod
    def for_images(cls, title: str, rows: int, columns: int, width: float, height: float) -> "Panels":
        return cls(title, (columns, rows), (width, height), (0.35, 0.45), _COLOUR_BAR)

    def add(self, index: int, horizontal: str | None, vertical: str | None, title: str = "") -> Any:
        """The axes of a panel. An axis with no name has no ticks either. A $ in any text is a dollar."""
        axes = self._axes(*self._corner(index), *self._size)
        for axis, name in ((axes.xaxis, horizontal), (axes.yaxis, vertical)):
            if name is None:
                axis.set_visible(False)
            else:
                axis.set_label_text(name, parse_math=False)
        # Few digits on a tick, so that they fit the margins.
        axes.ticklabel_format(scilimits=(-3, 4))
        axes.set_title(title, y=1, parse_math=False)
        return axes

    def make_logarithmic(self, axis: Any) -> None:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        _plain_ticks(axis)

    def legend(self, lines: Sequence[Any], labels: Sequence[str]) -> None:
        if labels:
            legend = self.figure.legend(lines, ["."] * len(labels), loc="center right", frameon=False)
            # Set afterwards, because a legend leaves out labels that start with an underscore.
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set(text=label, parse_math=False)

    def colour_bar(self, image: Any, name: str, first: int, last: int) -> None:
        """A bar to the right of the panels from `first` to `last`."""
        (_, upper), (left, lower) = self._corner(first), self._corner(last)
        place = self._axes(left + self._size[0] + 0.2, lower, 0.16, upper + self._size[1] - lower)
        bar = self.figure.colorbar(image, cax=place)
        if place.get_yscale() == "log":
            _plain_ticks(place.yaxis)
        else:
            bar.formatter.set_powerlimits((-3, 4))
        place.yaxis.set_offset_position("left")
        bar.set_label(name, parse_math=False)

    def save(self, path: Path) -> None:
        # Light compression is much quicker, and the file is little larger.
        options = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
        self.figure.savefig(path, dpi=DPI, **options)

    def _corner(self, index: int) -> tuple[float, float]:
        """The lower left corner of a panel."""
        row, column = divmod(index, self._columns)
        return _LEFT + column * self._pitch[0], self._height - _TOP - self._size[1] - row * self._pitch[1]

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Any:
        across, up = self._width, self._height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))


def _plain_ticks(axis: Any) -> None:
    """Matplotlib sets the powers on a logarithmic axis as formulas, which takes longer than the picture."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = axis.get_view_interval()
    if high < 100 * low:
        # There would be too few powers of ten to read.
        axis.set_major_locator(MaxNLocator(5) if high < 5 * low else LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
