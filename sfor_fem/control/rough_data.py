"""The time factors of a problem that hold measured tables, and what their noise means for each scheme."""

from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np

from ..errors import InputError
from ..formulas.averages import Averages, Series
from ..formulas.tables import distances_from_chords
from ..spatial.discretisation import Discretisation
from ..temporal.survey import Survey

# L1 and Alikhanov's formula take several steps for each row, and compare several runs.
_MOST_FOLLOWED_ROWS: Final = 20_000
# Without a tolerance, noise of this relative size is worth a warning if the steps pass over it.
_NOTICEABLE = 1e-3


class Factor(NamedTuple):
    """A time factor with a table in it.

    Attributes:
        role: "load", "boundary" or "coefficient".
        scale: Its size over the whole run.
    """

    averages: Averages
    role: str
    scale: float

    @property
    def name(self) -> str:
        return self.averages.calls[0].function.name

    def relative(self, start: float, end: float) -> Series:
        """A coefficient counts beside its present size, and data beside their largest."""
        terms, rows, largest, square = self.averages.series(start, end)
        size = max(np.abs(terms).max(), 0.0 if self.role == "coefficient" else self.scale) or 1.0
        return Series(np.abs(terms) / size, rows, largest / size, square / size**2)


def rough_factors(space: Discretisation, *, coefficients: bool = True) -> list[Factor]:
    """Tables that stand anywhere else are read at the stages, and the usual estimate has to follow them."""
    amplitudes = [("load", product.amplitude) for product in space.load.products]
    amplitudes += [("boundary", product.amplitude) for product in space.boundary.values.products]
    if coefficients:
        amplitudes += [("coefficient", pair[0]) for operator in space.operators for pair in operator.products]
    return [
        Factor(amplitude.averages, role, _scale(amplitude.averages, space.end))
        for role, amplitude in amplitudes
        if amplitude.averages is not None
    ]


def _scale(averages: Averages, end: float) -> float:
    """The largest Legendre term over the run, which noise does not inflate."""
    return float(np.abs(np.nan_to_num(averages.series(0.0, end).coefficients)).max())


def for_sampling(survey: Survey, space: Discretisation, tolerance: float | None) -> Survey:
    """The survey for L1 and Alikhanov's formula, which read one point of each step and cannot average noise.

    Runs that sample noise may agree by chance, so their steps must follow its rows.
    """
    for factor in rough_factors(space):
        rows = factor.averages.rows(0.0, space.end)
        if len(rows) <= len(survey.breaks) + 2:
            continue
        offsets = distances_from_chords(rows, factor.averages.factor(rows))
        if np.median(offsets) <= (tolerance or _NOTICEABLE) * factor.scale:
            continue
        if tolerance is not None and len(rows) > _MOST_FOLLOWED_ROWS:
            raise InputError(
                f"scheme: to meet a tolerance, L1 and Alikhanov's formula would have to follow all "
                f"{len(rows):,} noisy rows of the table {factor.name!r}; use 'radau', which averages them"
            )
        survey = replace(survey, limits=np.minimum(survey.limits, np.median(np.diff(rows))))
    return survey
