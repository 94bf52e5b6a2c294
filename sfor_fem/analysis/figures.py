"""What all plots share. Matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ..arrays import Array

DPI: Final = 130
# An axis is logarithmic if the numbers span this ratio, and a linear one would squeeze half of them
# into this share of its length.
_DECADES: Final = 100.0
_SQUEEZED: Final = 0.1


def new_figure(title: str, width: float = 7.0, height: float = 4.2) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained")
    # The title is the user's text, where $ is a dollar.
    figure.suptitle(title, parse_math=False)
    return figure


def label_axes(figure: Any, axes: Any, horizontal: str, vertical: str) -> None:
    axes.set(xlabel=horizontal, ylabel=vertical)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)


def add_legend(parent: Any, handles: Sequence[Any], labels: Sequence[str], place: str = "best") -> None:
    """To a figure or to axes. The labels are the user's text, and are shown as they were typed."""
    legend = parent.legend(handles, ["."] * len(labels), loc=place, frameon=False)
    # Set afterwards, because a legend leaves out labels that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def spans_decades(numbers: Array, *, always: bool = False) -> bool:
    """Whether an axis for these should be logarithmic. With `always`, even if they are evenly spaced."""
    if not len(numbers) or numbers.min() <= 0 or numbers.max() < _DECADES * numbers.min():
        return False
    return always or bool(np.median(numbers) < _SQUEEZED * numbers.max())
