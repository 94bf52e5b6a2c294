"""Which output of a model each column of the data is compared with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..datafiles.columns import are_alike
from ..errors import InputError, warn
from ..results.tables import as_text, part_labels
from .measurements import MeasuredData, RawData, usable_rows

_LISTED = 8


class Target(NamedTuple):
    """A real number of the model: one of its outputs, or a part of one that is complex."""

    label: str
    output: int
    is_imaginary: bool = False
    other_names: tuple[str, ...] = ()


def targets_of(labels: Sequence[str], are_complex: Sequence[bool], first: int = 0) -> list[Target]:
    """For outputs that are numbered from `first`. A complex one gives two."""
    targets = []
    for output, (label, is_complex) in enumerate(zip(labels, are_complex, strict=True), first):
        if not is_complex:
            targets.append(Target(label, output, False, (f"real({label})",)))
            continue
        real, imaginary = part_labels(label)
        targets.append(Target(real, output, False, (f"re({label})", f"re {label}", f"{label}'")))
        targets.append(Target(imaginary, output, True, (f"im({label})", f"im {label}", f"{label}''")))
    return targets


def _named_loosely(name: str, targets: Sequence[Target]) -> Target | None:
    """The letter case may differ, and a unit may follow."""
    alike = [each for each in targets if any(are_alike(name, own) for own in (each.label, *each.other_names))]
    return alike[0] if len(alike) == 1 else None


def _plain(label: str) -> str:
    return " ".join(label.replace(",", " ").split())


def matched(
    source: str, names: list[str], probes: list[Target], quantities: list[Target], orders: list[list[Target]]
) -> list[Target]:
    """Columns go by their names if all have one, and otherwise in the first of `orders` that is as long."""
    by_label = {_plain(target.label): target for target in (*probes, *quantities)}
    by_label |= {_plain(as_text(target.label)): target for target in quantities}
    named = [by_label.get(_plain(name)) or _named_loosely(name, quantities) for name in names]
    if all(named):
        return [target for target in named if target]
    order = next((order for order in orders if len(order) == len(names)), None)
    if order is None:
        known = [target.label for target in (*quantities, *probes)]
        listed = ", ".join(known[:_LISTED]) + ", ..." * (len(known) > _LISTED)
        count = f"{len(names)} column{'s' * (len(names) > 1)}"
        raise InputError(
            f"{source}: it has {count} of values, and the case gives {listed}; give a column for each, name "
            "each column after its probe or quantity, or pick the columns"
        )
    for name, own, target in zip(names, named, order, strict=True):
        if own is not None and (own.output, own.is_imaginary) != (target.output, target.is_imaginary):
            raise InputError(
                f"{source}: the column {name!r} stands in the place of {target.label}; name every column as "
                "probes.csv and quantities.csv do, or put them in their order"
            )
    return order


def measurements(raw: RawData, kind: str, targets: list[Target], *, relative: bool) -> MeasuredData:
    """The last columns are compared with the targets, and those before them are the keys."""
    count = len(raw.names) - len(targets)
    rows = usable_rows(raw, kind, count)
    names = [name or target.label for name, target in zip(raw.names[count:], targets, strict=True)]
    real_parts = {target.output: column for column, target in enumerate(targets) if not target.is_imaginary}
    pairs = []
    for column, target in enumerate(targets):
        if target.is_imaginary and target.output in real_parts:
            pairs.append((real_parts[target.output], column))
        if (
            target.is_imaginary
            and names[column].startswith(("-", "−"))
            and not raw.are_negated[count + column]
        ):
            warn(
                f"{raw.source}: {names[column]!r} looks like the negative of {target.label}, and is compared "
                "with it as it stands; to negate it, pick it by its name without the minus"
            )
    data = MeasuredData(kind, rows[:, :count], raw.names[:count], rows[:, count:], names, pairs, relative)
    if zeros := int((~data.used & ~np.isnan(data.values)).sum()):
        warn(f"relative: a measured 0 has no relative residual; {zeros} left out")
    return data


class Observations(NamedTuple):
    """What is solved for, and where each entry of the data stands among the results.

    Attributes:
        times: The distinct times or angular frequencies. A steady run has the one time 0.
        conditions: For each run, the values of parameters that the data fix.
        rows: For each row of the data, its output among those of all runs.
        outputs: For each entry of the data, or for each column, its place among the numbers of an output.
        are_imaginary: For each column.
    """

    times: Array
    conditions: list[dict[str, float]]
    rows: np.ndarray
    outputs: np.ndarray
    are_imaginary: np.ndarray

    @classmethod
    def over(cls, times: Array, targets: list[Target]) -> "Observations":
        """That of one run, for data with a row for each of these times."""
        distinct, rows = np.unique(times, return_inverse=True)
        outputs = np.array([target.output for target in targets])
        return cls(distinct, [{}], rows, outputs, np.array([target.is_imaginary for target in targets]))

    def arranged(self, results: Array) -> Array:
        """In the shape of the data."""
        entries = results[self.rows[:, None], self.outputs]
        return np.where(self.are_imaginary, entries.imag, entries.real)
