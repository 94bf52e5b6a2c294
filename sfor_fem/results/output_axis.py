"""What the outputs of a run follow: time, frequency, or nothing if it is steady."""

import math
from typing import NamedTuple

from ..cases.case import Case


class OutputAxis(NamedTuple):
    """Outputs always carry t or ω. Files and pictures show a frequency in the unit of the case's key.

    Attributes:
        kind: That of the settings.
        key: The name of the list in JSON.
        column: The name of the first column of a CSV file.
        symbol: Its name in pictures and in the summary.
        unit: The t or ω that is shown as 1.
    """

    kind: str
    key: str = "times"
    column: str = "time"
    symbol: str = "t"
    unit: float = 1.0

    def shown(self, moment: float) -> float:
        # The round trip through ω would turn 10 Hz into 10.000000000000002.
        return moment if self.unit == 1 else float(f"{moment / self.unit:.15g}")

    def label(self, moment: float) -> str:
        return "" if self.kind == "steady" else f"{self.symbol} = {self.shown(moment):.4g}"


def axis_of(case: Case) -> OutputAxis:
    kind = case.settings.kind
    if kind != "frequency":
        return OutputAxis(kind)
    if case.tables.frequency is not None and case.tables.frequency.hertz is not None:
        return OutputAxis(kind, "omega", "hertz", "f/Hz", 2 * math.pi)
    return OutputAxis(kind, "omega", "omega", "ω")
