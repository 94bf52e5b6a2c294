"""What the columns of the data mean for a case file: its keys, and the outputs that were measured."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cases.case import CaseFile
from ..cases.model import Model
from ..datafiles.columns import are_alike
from ..errors import InputError, warn
from ..results.output_axis import axis_of
from ..results.readings import FieldProbes
from ..results.series import probe_labels
from .matching import Observations, Target, matched, measurements, targets_of
from .measurements import MeasuredData, RawData


class Comparison(NamedTuple):
    """The numbers of an output are its quantities, and then its probes.

    Attributes:
        points: Where to probe, if the data say so and not the case.
    """

    data: MeasuredData
    targets: list[Target]
    observations: Observations
    points: Array | None = None


def comparison(case: CaseFile, model: Model, raw: RawData, *, relative: bool) -> Comparison:
    kind = case.settings.kind
    if kind == "steady":
        return _steady(case, model, raw, relative=relative)
    targets = _targets(case, model, raw, 1)
    data = measurements(raw, kind, targets, relative=relative)
    observations = Observations.over(axis_of(case).unit * data.keys[:, 0], targets)
    if kind == "time" and (last := observations.times[-1]) > case.settings.end * (1 + 1e-6):
        warn(
            f"time.end: the data go on to t = {last:g}, so the fit runs past the case's end, "
            f"{case.settings.end:g}; check that both use the same unit"
        )
    if kind == "frequency":
        _check_unit(raw, axis_of(case).column)
    return Comparison(data, targets, observations)


def _check_unit(raw: RawData, key: str) -> None:
    name = raw.names[0].lower()
    says_hertz, says_radians = "hz" in name or "hertz" in name, "rad" in name or "omega" in name
    if says_hertz != says_radians and says_hertz != (key == "hertz"):
        other = "hertz" if says_hertz else "omega"
        warn(
            f"frequency.{key}: the column {raw.names[0]!r} is read in the unit of this key, which seems not "
            f"to be its own; write {other} in the place of {key}"
        )


def _fields_are_complex(case: CaseFile, model: Model) -> list[bool]:
    return [case.settings.kind == "frequency" or len(field.parts) > 1 for field in model.fields]


def _targets(case: CaseFile, model: Model, raw: RawData, key_count: int) -> list[Target]:
    names, points = model.quantities.names, FieldProbes(case, model).points
    quantities = targets_of(names, model.quantities.are_complex)
    are_complex = np.repeat(_fields_are_complex(case, model), len(points)).tolist()
    probes = targets_of(probe_labels(points, case.field_names), are_complex, len(names))
    if not probes and not quantities:
        raise InputError(
            "output.probes: a fit needs a probe or a quantity for each column, and there is none"
        )
    if quantities and "probes" not in case.tables.output.model_fields_set:
        orders = [_first(quantities, count) for count in range(len(names), 0, -1)]
        if case.settings.kind == "frequency" or model.quantities.is_complex:
            # There a real quantity may come with a column of zeros, as it does in quantities.csv.
            orders.append(targets_of(names, [True] * len(names)))
    else:
        orders = [_first(probes, len(names) + len(points)), probes]
    return matched(raw.source, raw.names[key_count:], probes, quantities, orders)


def _first(targets: list[Target], outputs: int) -> list[Target]:
    return [target for target in targets if target.output < outputs]


def _steady(case: CaseFile, model: Model, raw: RawData, *, relative: bool) -> Comparison:
    """There is no time, so the name of the first column says how the rows differ."""
    axes = case.axes[: model.domain.mesh.geometry.dim] if case.tables.domain else ()
    if axes and len(raw.names) > len(axes) and all(map(are_alike, raw.names, axes)):
        return _profile(case, model, raw, len(axes), relative=relative)
    first = raw.names[0]
    alike = [name for name in case.numbers if are_alike(first, name) and name not in model.quantities.names]
    alike = [first] if first in alike else alike
    parameter = alike[0] if len(alike) == 1 else None
    column = np.nan_to_num(raw.rows[:, 0])
    has_key = parameter or any(are_alike(first, name) for name in ("t", "time")) or not column.any()
    keys = f"the axes ({', '.join(axes)}) or " * bool(axes) + "a parameter"
    advice = f"If the rows differ, name the first columns after {keys}"
    try:
        targets = _targets(case, model, raw, 1 if has_key else 0)
    except InputError as error:
        raise InputError(f"{error}. {advice}") from None
    if not has_key and not are_alike(first, targets[0].label) and np.ptp(column) > np.abs(column).max() / 2:
        cause = f"its first column varies widely, and is read as measurements of {targets[0].label}"
        warn(f"{raw.source}: {cause}. {advice}")
    data = measurements(raw, "steady", targets, relative=relative)
    observations = Observations.over(np.zeros(len(data.values)), targets)
    if parameter is not None:
        values, rows = np.unique(data.keys[:, 0], return_inverse=True)
        observations = observations._replace(
            conditions=[{parameter: value} for value in values.tolist()], rows=rows
        )
    return Comparison(data, targets, observations)


def _profile(case: CaseFile, model: Model, raw: RawData, axes: int, *, relative: bool) -> Comparison:
    """Each row has a place, and the values of some fields there."""
    fields = targets_of(case.field_names, _fields_are_complex(case, model))
    targets = matched(raw.source, raw.names[axes:], [], fields, [_first(fields, 1), fields])
    data = measurements(raw, "steady", targets, relative=relative)
    observations, count = Observations.over(np.zeros(len(data.keys)), targets), len(data.keys)
    outputs = len(model.quantities.names) + count * observations.outputs + np.arange(count)[:, None]
    return Comparison(data, targets, observations._replace(outputs=outputs), data.keys)
