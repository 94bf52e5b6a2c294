"""The result of a convergence study, as a table, CSV, LaTeX and a plot."""

import csv
import io
import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .figures import label_axes, new_figure


@dataclass(frozen=True)
class Convergence:
    """What `converge` returns. Printing it gives a table.

    Attributes:
        refined: "time" or "space".
        reference: "exact" for the given solution, "scheme" for the exact scheme, or "fine" for a finer run.
        sizes: The number of steps, or of cells, at each level.
        l2: The L2 error at each level. It is the largest over all steps if time is refined, and over the
            output times if space is.
        h1_semi: The same in the H1 seminorm.
        l2_orders: The order between each level and the one before it; NaN for the first.
        h1_semi_orders: The same in the H1 seminorm.
        predicted_l2: The order that theory predicts.
        predicted_h1_semi: The same in the H1 seminorm.
        fields: On a mixed space, the study of each sub-space that was measured, by its index. The errors
            above are then the root of the sum of their squares.
    """

    refined: str
    reference: str
    sizes: list[int]
    l2: list[float]
    h1_semi: list[float]
    l2_orders: list[float]
    h1_semi_orders: list[float]
    predicted_l2: float
    predicted_h1_semi: float
    _dimension: int = field(default=1, repr=False)
    fields: dict[Any, "Convergence"] = field(default_factory=dict, repr=False)

    @property
    def _unit(self) -> str:
        return "steps" if self.refined == "time" else "cells"

    def _rows(self) -> list[tuple[float, ...]]:
        return list(zip(self.sizes, self.l2, self.l2_orders, self.h1_semi, self.h1_semi_orders, strict=True))

    def _cells(self) -> list[list[str]]:
        def order(value: float) -> str:
            return "-" if math.isnan(value) else f"{value:.2f}"

        return [
            [self._unit, "L2 error", "order", "H1 error", "order"],
            *([str(size), f"{a:.4e}", order(p), f"{b:.4e}", order(q)] for size, a, p, b, q in self._rows()),
            ["predicted", "", order(self.predicted_l2), "", order(self.predicted_h1_semi)],
        ]

    def __str__(self) -> str:
        widths = (9, 12, 7, 12, 7)
        table = "\n".join("".join(map(str.rjust, row, widths)) for row in self._cells())
        return "\n\n".join([table, *(f"field {name} alone\n{study}" for name, study in self.fields.items())])

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        measured = ["l2", "l2_order", "h1_semi", "h1_semi_order"]
        of_fields = [f"{key}.{name}" for key in self.fields for name in measured]
        writer.writerow([self._unit, *measured, "predicted_l2_order", "predicted_h1_semi_order", *of_fields])
        for level, row in enumerate(self._rows()):
            numbers = [*row, self.predicted_l2, self.predicted_h1_semi]
            for study in self.fields.values():
                numbers += study._rows()[level][1:]
            writer.writerow(["" if math.isnan(x) else x for x in numbers])
        return text.getvalue()

    def to_latex(self) -> str:
        head, *body, foot = (" & ".join(row) + r" \\" for row in self._cells())
        head = head.replace("L2", "$L^2$").replace("H1", "$H^1$")
        lines = [r"\begin{tabular}{rrrrr}", r"\hline", head, r"\hline", *body, r"\hline", foot, r"\hline"]
        return "\n".join([*lines, r"\end{tabular}", ""])

    def plot(self, path: str | os.PathLike[str], title: str = "") -> None:
        """Write a log-log plot. Under MPI, call it on one rank."""
        figure = new_figure(title)
        axes, sizes = figure.subplots(), np.array(self.sizes)
        curves = (("L2", self.l2, self.predicted_l2), ("H1", self.h1_semi, self.predicted_h1_semi))
        for name, errors, order in curves:
            (line,) = axes.plot(sizes, errors, "o-", label=f"{name} error")
            guide = 0.6 * errors[-1] * (sizes / sizes[-1]) ** (-order / self._dimension)
            axes.plot(sizes, guide, "--", color=line.get_color(), linewidth=1, label=f"order {order:.3g}")
        axes.set(xscale="log", yscale="log" if any(self.l2) else "linear")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        label_axes(figure, axes, self._unit, "error")
        figure.savefig(path)
