"""Which output of a model each column of the data is compared with."""

from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..datafiles.columns import are_alike
from ..errors import InputError, warn
from ..results.tables import as_text, part_labels
from .measurements import MeasuredData, RawData, usable_rows

_MOST_LISTED: Final = 8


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
        listed = ", ".join(known[:_MOST_LISTED]) + ", ..." * (len(known) > _MOST_LISTED)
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


class Comparison(NamedTuple):
    """The data, what is solved for them, and where each of their entries stands among the results.

    Attributes:
        targets: What each column of values is compared with.
        times: The distinct times or angular frequencies. A steady run has the one time 0.
        rows: For each row of the data, its output among those of all runs.
        outputs: For each entry of the data, or for each column, its place among the numbers of an output.
        conditions: For each run, the values of parameters that the data fix.
        points: Where to probe, if the data say so and not the case.
    """

    data: MeasuredData
    targets: list[Target]
    times: Array
    rows: np.ndarray
    outputs: np.ndarray
    conditions: Sequence[Mapping[str, float]] = ({},)
    points: Array | None = None

    def arranged(self, results: Array) -> Array:
        """From a row for each output to the shape of the data."""
        entries = results[self.rows[:, None], self.outputs]
        return np.where([target.is_imaginary for target in self.targets], entries.imag, entries.real)


def compared(
    raw: RawData, kind: str, targets: list[Target], *, relative: bool, unit: float = 1.0
) -> Comparison:
    """With one run. The last columns are compared with the targets, and those before them are the keys.

    `unit` is the time or the angular frequency that the data call 1.
    """
    count = len(raw.names) - len(targets)
    table = usable_rows(raw, kind, count)
    keys, values = table[:, :count], table[:, count:]
    names = [name or target.label for name, target in zip(raw.names[count:], targets, strict=True)]
    for name, is_negated, target in zip(names, raw.are_negated[count:], targets, strict=True):
        if target.is_imaginary and name.startswith(("-", "−")) and not is_negated:
            warn(
                f"{raw.source}: {name!r} looks like the negative of {target.label}, and is compared "
                "with it as it stands; to negate it, pick it by its name without the minus"
            )
    data = MeasuredData(kind, keys, raw.names[:count], values, names, _pairs(targets), relative)
    if zeros := int((~data.used & ~np.isnan(values)).sum()):
        warn(f"relative: a measured 0 has no relative residual; {zeros} left out")
    times = np.zeros(len(keys)) if kind == "steady" else unit * keys[:, 0]
    distinct, rows = np.unique(times, return_inverse=True)
    return Comparison(data, targets, distinct, rows, np.array([target.output for target in targets]))


def _pairs(targets: list[Target]) -> list[tuple[int, int]]:
    """The columns that are the real and the imaginary part of one output."""
    real = {target.output: column for column, target in enumerate(targets) if not target.is_imaginary}
    return [
        (real[target.output], column)
        for column, target in enumerate(targets)
        if target.is_imaginary and target.output in real
    ]
