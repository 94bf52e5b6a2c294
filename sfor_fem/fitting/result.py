"""What a fit returns, and its table and picture."""

import csv
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..parallel import on_root
from ..results.tables import as_text
from .figure import fit_figure
from .measurements import MeasuredData


class FittedValue(NamedTuple):
    """A fitted value and its standard error, which is infinite if the data do not determine the value."""

    value: float
    error: float

    def __str__(self) -> str:
        if np.isnan(self.error):
            return f"{self.value:.6g}"
        if not 0 < self.error < np.inf or not self.value:
            return f"{self.value:.6g} ± {self.error:.2g}"
        # The value goes as far as the second digit of its error.
        digits = int(np.floor(np.log10(abs(self.value))) - np.floor(np.log10(self.error))) + 2
        value, error = f"{self.value:#.{min(max(digits, 2), 10)}g}", f"{self.error:#.2g}"
        return f"{value.rstrip('.')} ± {error.rstrip('.')}"


@dataclass(frozen=True)
class Fit:
    """What `fit` returns. Printing it gives a table.

    Attributes:
        parameters: For each name, its `value` and its standard `error`.
        correlations: The correlation matrix of the parameters, in the order of `parameters`.
        rms: The root mean square of the residuals, relative ones if those were asked for.
        evaluations: How often the model was solved.
        status: "converged", "stalled" or "interrupted". After an interruption the errors are NaN.
        times: The first column of the data, ascending: times, or frequencies in the unit of the data.
        model: The fitted model, with a row for each of `times` and a column for each of the data's values.
    """

    parameters: dict[str, FittedValue]
    correlations: Array
    rms: float
    evaluations: int
    status: str
    times: Array
    model: Array
    _data: MeasuredData = field(repr=False)
    _comm: MPI.Comm = field(repr=False)

    def __str__(self) -> str:
        rows = [["parameter", "value ± standard error", "correlations"]]
        for index, (name, estimate) in enumerate(self.parameters.items()):
            known = [value for value in self.correlations[index, : index + 1] if not np.isnan(value)]
            rows.append([name, str(estimate), " ".join(f"{value:6.3f}" for value in known)])
        first, second = (max(len(row[column]) for row in rows) + 3 for column in (0, 1))
        lines = [f"{name:{first}}{value:{second}}{rest}".rstrip() for name, value, rest in rows]
        kind = "relative residual" if self._data.relative else "residual"
        closing = f"rms {kind} {self.rms:.4g} over {int(self._data.used.sum()):,} values"
        return "\n".join([*lines, "", f"{closing}; {self.status} after {self.evaluations} solves"])

    def to_csv(self) -> str:
        """A table with the times, and for each measured column the data, the model and the residual."""
        unnamed = "frequency" if self._data.kind == "frequency" else "time"
        header = [name or unnamed for name in self._data.key_names]
        header += [f"{name}{part}" for name in self._data.names for part in ("", " model", " residual")]
        triples = np.stack([self._data.values, self.model, self._data.residuals(self.model)], axis=2)
        rows = np.column_stack([self._data.keys, triples.reshape(len(self.times), -1)]).tolist()
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(["" if np.isnan(number) else number for number in row] for row in rows)
        return text.getvalue()

    def plot(self, path: str | Path | None = None, title: str = "") -> Any:
        """Draw the model with the data, and the residuals. Returns the Matplotlib figure, on rank 0."""
        figures = []

        def draw() -> None:
            caption = [f"{name} = {estimate}" for name, estimate in self.parameters.items()]
            figures.append(fit_figure(title, caption, self._data, self.model))
            if path is not None:
                figures[0].savefig(path)

        on_root(self._comm, draw)
        return figures[0] if figures else None
