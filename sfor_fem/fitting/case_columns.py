"""What the columns of the data mean for a case file: its keys, and the outputs that were measured.

The numbers of an output are its quantities, and then its probes.
"""

import numpy as np

from ..cases.case import CaseFile
from ..cases.model import Model
from ..datafiles.columns import are_alike
from ..errors import InputError, warn
from ..results.readings import FieldProbes
from ..results.series import axis_of, probe_labels
from .matching import Comparison, Target, compared, matched, targets_of
from .measurements import RawData

# Times in a file are rounded, so the last may pass the end by this share.
_PRINTED_DIGITS = 1e-6
# Repeated measurements of one number scatter by less than this share of it.
_WIDEST_SCATTER = 0.5


def case_comparison(case: CaseFile, model: Model, raw: RawData, *, relative: bool) -> Comparison:
    kind, end, axis = case.settings.kind, case.settings.end, axis_of(case)
    if kind == "steady":
        return _steady(case, model, raw, relative=relative)
    comparison = compared(raw, kind, _targets(case, model, raw, 1), relative=relative, unit=axis.unit)
    if kind == "time" and (last := comparison.times[-1]) > end * (1 + _PRINTED_DIGITS):
        warn(
            f"time.end: the data go on to t = {last:g}, so the fit runs past the case's end, "
            f"{end:g}; check that both use the same unit"
        )
    if kind == "frequency":
        _check_unit(raw, axis.column)
    return comparison


def _check_unit(raw: RawData, key: str) -> None:
    name = raw.names[0].lower()
    says_hertz, says_radians = "hz" in name or "hertz" in name, "rad" in name or "omega" in name
    if says_hertz != says_radians and says_hertz != (key == "hertz"):
        other = "hertz" if says_hertz else "omega"
        warn(
            f"frequency.{key}: the column {raw.names[0]!r} is read in the unit of this key, which seems not "
            f"to be its own; write {other} in the place of {key}"
        )


def _targets(case: CaseFile, model: Model, raw: RawData, key_count: int) -> list[Target]:
    names, points = model.quantities.names, FieldProbes(case, model).points
    quantities = targets_of(names, model.quantities.are_complex)
    are_complex = [case.has_complex_values(field) for field in case.field_names for _ in points]
    probes = targets_of(probe_labels(points, case.field_names), are_complex, len(names))
    if not probes and not quantities:
        raise InputError(
            "output.probes: a fit needs a probe or a quantity for each column, and there is none"
        )
    # Columns that have no names are taken in one of these orders, by how many they are.
    if quantities and "probes" not in case.tables.output.model_fields_set:
        orders = [_first(quantities, count) for count in range(len(names), 0, -1)]
        if case.settings.kind == "frequency" or model.quantities.is_complex:
            # There a real quantity may come with a column of zeros, as it does in quantities.csv.
            orders.append(targets_of(names, [True] * len(names)))
    else:
        orders = [_first(probes, len(names) + len(points)), probes]
    return matched(raw.source, raw.names[key_count:], probes, quantities, orders)


def _first(targets: list[Target], outputs: int) -> list[Target]:
    """Those of the first so many outputs."""
    return [target for target in targets if target.output < outputs]


def _steady(case: CaseFile, model: Model, raw: RawData, *, relative: bool) -> Comparison:
    """There is no time, so the name of the first column says how the rows differ."""
    axes = case.axes[: model.domain.mesh.geometry.dim] if case.tables.domain else ()
    if axes and len(raw.names) > len(axes) and all(map(are_alike, raw.names, axes)):
        return _profile(case, model, raw, len(axes), relative=relative)
    first, column = raw.names[0], np.nan_to_num(raw.rows[:, 0])
    parameter = _parameter_called(first, case, model)
    has_key = parameter or any(are_alike(first, name) for name in ("t", "time")) or not column.any()
    keys = f"the axes ({', '.join(axes)}) or a parameter" if axes else "a parameter"
    advice = f"If the rows differ, name the first columns after {keys}"
    try:
        targets = _targets(case, model, raw, 1 if has_key else 0)
    except InputError as error:
        raise InputError(f"{error}. {advice}") from None
    varies_widely = np.ptp(column) > _WIDEST_SCATTER * np.abs(column).max()
    if varies_widely and not has_key and not are_alike(first, targets[0].label):
        cause = f"its first column varies widely, and is read as measurements of {targets[0].label}"
        warn(f"{raw.source}: {cause}. {advice}")
    comparison = compared(raw, "steady", targets, relative=relative)
    if parameter is None:
        return comparison
    values, rows = np.unique(comparison.data.keys[:, 0], return_inverse=True)
    return comparison._replace(conditions=[{parameter: value} for value in values.tolist()], rows=rows)


def _parameter_called(name: str, case: CaseFile, model: Model) -> str | None:
    """The one that a column is named after, unless a quantity has that name too."""
    alike = [each for each in case.numbers if are_alike(name, each) and each not in model.quantities.names]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


def _profile(case: CaseFile, model: Model, raw: RawData, axes: int, *, relative: bool) -> Comparison:
    """Each row has a place, which becomes a probe, and the values of some fields there."""
    fields = targets_of(case.field_names, [*map(case.has_complex_values, case.field_names)])
    targets = matched(raw.source, raw.names[axes:], [], fields, [_first(fields, 1), fields])
    comparison = compared(raw, "steady", targets, relative=relative)
    points = comparison.data.keys
    outputs = len(model.quantities.names) + len(points) * comparison.outputs + np.arange(len(points))[:, None]
    return comparison._replace(outputs=outputs, points=points)
