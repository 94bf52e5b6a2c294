"""A figure of equal panels. They are placed by hand, as Matplotlib's own layout draws everything twice."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final

from ..analysis.figures import DPI
from .canvas import Window

# Lengths are in inches: the margins, the room for a colour bar, and the width of a letter.
_LEFT: Final = 1.0
_BOTTOM: Final = 0.6
_TOP: Final = 0.75
_COLOUR_BAR: Final = 1.3
_LETTER: Final = 0.085
# Numbers beyond these powers of ten get a common factor, so that the ticks fit the margins.
_PLAIN_POWERS: Final = (-3, 4)


class Panels:
    """Panels are numbered along the rows, from the top left.

    Args:
        title: That of the whole figure.
        grid: The number of columns and of rows.
        size: The width and height of a panel.
        gaps: The room between columns and between rows.
        right: The room beside the last column; by default that of a colour bar.

    Attributes:
        figure: Matplotlib's.
    """

    def __init__(
        self,
        title: str,
        grid: tuple[int, int],
        size: tuple[float, float],
        gaps: tuple[float, float],
        right: float = _COLOUR_BAR,
    ) -> None:
        from matplotlib.figure import Figure

        self._columns, self._size = grid[0], size
        self._pitch = size[0] + gaps[0], size[1] + gaps[1]
        width, height = grid[0] * self._pitch[0] - gaps[0], grid[1] * self._pitch[1] - gaps[1]
        self._width = max(_LEFT + width + right, 1.2 * _LETTER * len(title))
        self._height = _BOTTOM + height + _TOP
        self.figure: Any = Figure(figsize=(self._width, self._height), dpi=DPI)
        self.figure.set_layout_engine("none")
        self.figure.suptitle(title, y=1 - 0.12 / self._height, parse_math=False)

    @classmethod
    def for_curves(
        cls, title: str, count: int, legend: Sequence[str], *, columns: int = 0, colour_bars: bool = False
    ) -> "Panels":
        """Room for `count` panels, and for a legend with these labels."""
        columns = columns or math.ceil(math.sqrt(count / 3))
        rows = math.ceil(count / columns)
        size = 5.0 if columns == 1 else 3.6, 3.0 if rows == 1 else 1.9
        bar = _COLOUR_BAR if colour_bars else 0.0
        right = 0.8 + _LETTER * max(map(len, legend)) if legend else max(bar, 0.4)
        return cls(title, (columns, rows), size, (_LEFT + bar, 0.7), right)

    def add(self, index: int, horizontal: str | None, vertical: str | None, title: str = "") -> Any:
        """The axes of a panel. An axis with no name has no ticks either. A $ in any text is a dollar."""
        axes = self._axes(*self._corner(index), *self._size)
        for axis, name in ((axes.xaxis, horizontal), (axes.yaxis, vertical)):
            if name is None:
                axis.set_visible(False)
            else:
                axis.set_label_text(name, parse_math=False)
        axes.ticklabel_format(scilimits=_PLAIN_POWERS)
        axes.set_title(title, y=1, parse_math=False)
        return axes

    def colour_bar(self, image: Any, name: str, first: int, last: int) -> None:
        """A bar to the right of the panels from `first` to `last`."""
        (_, upper), (left, lower) = self._corner(first), self._corner(last)
        place = self._axes(left + self._size[0] + 0.2, lower, 0.16, upper + self._size[1] - lower)
        bar = self.figure.colorbar(image, cax=place)
        if place.get_yscale() == "log":
            _plain_ticks(place.yaxis)
        else:
            bar.formatter.set_powerlimits(_PLAIN_POWERS)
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


def show_stretch(axes: Any, window: Window) -> None:
    """Show this stretch of a line."""
    (low,), (high,) = window
    # The margin keeps a thin layer off the frame.
    margin = 0.03 * (high - low)
    axes.set_xlim(low - margin, high + margin)


def make_logarithmic(axis: Any) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    _plain_ticks(axis)


def _plain_ticks(axis: Any) -> None:
    """Matplotlib sets the powers on a logarithmic axis as formulas, which takes longer than the picture."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = axis.get_view_interval()
    if high < 100 * low:
        # There would be too few powers of ten to read.
        axis.set_major_locator(MaxNLocator(5) if high < 5 * low else LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
