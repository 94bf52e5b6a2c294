"""Judges a step of a nonlinear equation where its stages are not.

A step replaces the nonlinear term by the polynomial through its values at the stages. The difference is the
step's defect. It acts as a false source, and no comparison of runs on the same steps is sure to show it.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...formulas.evaluation import NotEvaluable
from ...parallel import on_any_rank
from ...solvers.linear import ROUGH_TOLERANCE
from ...spatial.forms import ResidualForm
from ...temporal.grids import Span
from ...temporal.tableau import Tableau
from .features import Features, Path, legendre_at
from .steps import RadauSteps


class Defect(NamedTuple):
    """That of one step.

    Attributes:
        errors: About what it leaves in each field.
        fraction: Where in the step it is largest.
    """

    errors: Array
    fraction: float


class Defects:
    """`method` is that of the check. A run with fewer stages is judged as if it had as many."""

    def __init__(self, engine: Engine, method: Tableau) -> None:
        space = engine.space
        self._engine, self._method = engine, method
        self._features: list[Features] = []
        self._has_unread_parts = False
        if space.nonlinear is None:
            return
        self._form = ResidualForm(-space.nonlinear, space.placeholders, space.clock)
        for integral in space.nonlinear.integrals():
            try:
                if features := Features(space, integral):
                    self._features.append(features)
            except NotEvaluable:
                self._has_unread_parts = True
        has_derivative = np.array([field.order > 0 for field in space.description.fields])
        self._is_continuous = engine.per_field(1.0 * has_derivative) > 0
        self._has_held_values = on_any_rank(space.comm, len(engine.held))

    def of(self, steps: RadauSteps, span: Span, increments: Array) -> Defect | None:
        """That of the step which the engine has just solved, or None if the term is smooth during it."""
        if not self.has_features:
            return None
        path, method = self._path(steps, span, increments), self._method
        with np.errstate(all="ignore"):
            suspects = [at for features in self._features for at in features.suspects(path, method)]
            if not suspects and not self._has_unread_parts:
                return None
            fractions = np.unique([0.0, *suspects])
            at_stages = method.stage_expansion @ self._term(path, method.nodes)
            defects = self._term(path, fractions) - legendre_at(fractions, method.stages) @ at_stages
            # Each is taken to last from the stage before it to the stage after it.
            defects *= np.diff(method.nodes, prepend=0.0)[np.searchsorted(method.nodes, fractions), None]
            defects[np.isnan(defects)] = 0
            defects[:, self._engine.held] = 0
            source = np.take_along_axis(defects, np.abs(defects).argmax(axis=0)[None], axis=0)
            errors = self._response(source, increments - steps.recurrence.coasting)
            fraction = float(fractions[self._engine.rough_norms(defects).sum(axis=1).argmax()])
        return Defect(errors, fraction)

    @property
    def has_features(self) -> bool:
        return bool(self._features) or self._has_unread_parts

    @property
    def has_switches(self) -> bool:
        return any(features.has_switches for features in self._features)

    @property
    def flips(self) -> Array:
        """For each switch and point, whether it flipped during the step that was examined last."""
        return np.concatenate([np.zeros(0), *(features.flips.ravel() for features in self._features)])

    def _response(self, source: Array, unknowns: Array) -> Array:
        """The size in each field of the step's answer to a source."""
        engine, rows = self._engine, np.repeat(source, len(unknowns), axis=0)
        responses = [engine.response(rows, ROUGH_TOLERANCE)]
        if max(self._form.placeholders, default=0) > 0:
            # The term holds a derivative, so a capacity may differ between the step's ends. A large one hides
            # an error that comes out once it is small again.
            for end in (np.zeros_like(unknowns[-1]), unknowns[-1]):
                engine.linearise(np.tile(end, (len(unknowns), 1)))
                responses.append(engine.response(rows, ROUGH_TOLERANCE))
            engine.linearise(unknowns)
        return np.nan_to_num(engine.rough_norms(np.vstack(responses)).max(axis=0), nan=np.inf, posinf=np.inf)

    def _path(self, steps: RadauSteps, span: Span, increments: Array) -> Path:
        recurrence, series = steps.recurrence, {}
        for index in self._form.placeholders:
            values = recurrence.arguments[index].at(increments - recurrence.coasting)
            series[index] = np.zeros((self._method.stages + 1, values.shape[1]))
            series[index][: len(values)] = steps.method.stage_expansion @ values
        # Where u cannot have jumped, its polynomial also passes through the step's start.
        if 0 in series and not (span.is_first and self._has_held_values):
            through_start = steps.method.expansion @ increments
            through_start[0] += recurrence.u
            np.copyto(series[0][: len(through_start)], through_start, where=self._is_continuous)
        return Path(series, span.times)

    def _term(self, path: Path, fractions: Array) -> Array:
        """The assembled nonlinear term at each of these fractions of the step."""
        basis = legendre_at(fractions, self._method.stages + 1)
        arguments, rows = {index: basis @ series for index, series in path.series.items()}, []
        for row, time in enumerate(path.times(fractions)):
            self._form.set(time, arguments, row)
            rows.append(self._form.vector())
        return np.array(rows)
