"""A fit of what a function in Python builds."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..control.run import Output
from ..errors import InputError, checked_choice, checked_number, warn
from ..solution import probes_at
from ..vectors import fill
from .matching import compared, targets_of
from .measurements import RawData
from .subject import Reader, Setup, Subject, Values

_RADIANS: Final = {"omega": 1.0, "hertz": 2 * math.pi}
# A value that passes 0 or a whole number may change a form once or twice.
_TOO_MANY_FORMS = 4


class FunctionSubject(Subject):
    """The arguments are those of `fit`, and `comm` is that of the mesh."""

    def __init__(
        self,
        comm: Any,
        build: Callable[..., Any],
        raw: RawData,
        probes: Any,
        options: Mapping[str, Any],
        *,
        frequency: str | None,
        relative: bool,
    ) -> None:
        self.comm, self._build, self._probes, self.options = comm, build, probes, options
        if frequency is None and options.get("omega") is not None:
            raise InputError('omega: a fit takes its frequencies from the data; write frequency="omega"')
        kind, unit = "time", 1.0
        if frequency is not None:
            kind, unit = "frequency", _RADIANS[checked_choice("frequency", frequency, _RADIANS)]
        elif not raw.rows[:, 0].any() and all(options.get(key) is None for key in ("end", "steps", "grid")):
            kind = "steady"
        self._is_complex = kind == "frequency"
        self._count, odd = divmod(len(raw.names) - 1, 1 + self._is_complex)
        if odd:
            raise InputError("data: a spectrum needs a real and an imaginary column for each probe")
        labels = ["u"] if self._count == 1 else [f"column {number + 1}" for number in range(self._count)]
        targets = targets_of(labels, [self._is_complex] * self._count)
        self.comparison = compared(raw, kind, targets, relative=relative, unit=unit)
        last, end = self.comparison.times[-1], options.get("end")
        if end is not None and last > checked_number("end", end):
            raise InputError(f"end: the data go on to t = {last:.15g}; leave end out")
        self._signatures: set[tuple[str, ...]] = set()

    def setups(self, values: Values) -> list[Setup]:
        problem, points = self._build(**values), None
        if callable(self._probes):
            read = self._by_function(problem.V)
        else:
            probes = probes_at("probes", problem.V, self._probes)
            read, points = self._at_points(probes), probes.points

        def checked(outputs: Sequence[Output]) -> Array:
            rows = read(outputs)
            if (count := rows.shape[1]) != self._count:
                columns = f"{self._count} {'pairs of ' * self._is_complex}columns"
                raise InputError(f"probes: they give {count} numbers, and the data have {columns}")
            return rows

        return [Setup(problem, self.options, lambda space: checked, points)]

    def _at_points(self, probes: Any) -> Reader:
        def read(outputs: Sequence[Output]) -> Array:
            rows = np.array([output.values for output in outputs])
            found = probes.of_rows(rows.real)
            if self._is_complex:
                found = found + 1j * probes.of_rows(rows.imag)
            # The probes of one field stand together, as in probes.csv.
            return found.transpose(0, 2, 1).reshape(len(outputs), -1)

        return read

    def _by_function(self, V: Any) -> Reader:
        parts = [fem.Function(V) for _ in range(1 + self._is_complex)]

        def read_one(output: Output) -> Array:
            filled = map(fill, parts, (output.values.real, output.values.imag))
            return np.asarray(self._probes(*filled), complex if self._is_complex else float).ravel(order="F")

        return lambda outputs: np.array([read_one(output) for output in outputs])

    def check_forms(self, space: Any) -> None:
        if len(self._signatures) < _TOO_MANY_FORMS:
            self._signatures.add(tuple(form.signature() for form in space.forms()))
            if len(self._signatures) == _TOO_MANY_FORMS:
                warn(
                    "build: each trial compiles its forms again, which is slow; put the parameters into UFL "
                    "as fem.Constant(mesh, value), not as plain numbers"
                )
