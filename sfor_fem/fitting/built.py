"""A fit of what a function in Python builds."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..control.run import Output
from ..errors import InputError, checked_choice, checked_number
from ..solution import probes_at
from ..vectors import fill
from .matching import Observations, measurements, targets_of
from .measurements import RawData
from .subject import ChosenMesh, Reader, Setup, Subject

_RADIANS = {"omega": 1.0, "hertz": 2 * math.pi}


class BuiltSubject(Subject):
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
        self.targets = targets_of(labels, [self._is_complex] * self._count)
        self.data = measurements(raw, kind, self.targets, relative=relative)
        self.observations = Observations.over(unit * self.data.keys[:, 0], self.targets)
        if options.get("end") is not None and self.observations.times[-1] > checked_number(
            "end", options["end"]
        ):
            raise InputError(f"end: the data go on to t = {self.observations.times[-1]:.15g}; leave end out")

    def setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup:
        problem = self._build(**values)
        if callable(self._probes):
            return Setup(problem, self.options, lambda _: self._checked(self._by_function(problem.V)))
        probes = probes_at("probes", problem.V, self._probes)

        def read(outputs: Sequence[Output]) -> Array:
            rows = np.array([output.values for output in outputs])
            found = probes.of_rows(rows.real)
            if self._is_complex:
                found = found + 1j * probes.of_rows(rows.imag)
            # The probes of one field stand together, as in probes.csv.
            return found.transpose(0, 2, 1).reshape(len(outputs), -1)

        return Setup(problem, self.options, lambda _: self._checked(read), probes.points)

    def _by_function(self, V: Any) -> Reader:
        parts = [fem.Function(V) for _ in range(1 + self._is_complex)]

        def read_one(output: Output) -> Array:
            filled = map(fill, parts, (output.values.real, output.values.imag))
            return np.asarray(self._probes(*filled), complex if self._is_complex else float).ravel(order="F")

        return lambda outputs: np.array([read_one(output) for output in outputs])

    def _checked(self, read: Reader) -> Reader:
        def checked(outputs: Sequence[Output]) -> Array:
            rows = read(outputs)
            if (count := rows.shape[1]) != self._count:
                columns = f"{self._count} {'pairs of ' * self._is_complex}columns"
                raise InputError(f"probes: they give {count} numbers, and the data have {columns}")
            return rows

        return checked
