"""Reads and checks a case file, before any mesh is made."""

import copy
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from mpi4py import MPI

from ..arrays import Array
from ..control.settings import Settings, checked_settings, checked_times
from ..errors import InputError
from ..expressions.pairs import from_parts
from ..expressions.parameters import Parameters
from ..parallel import on_root
from .complex_fields import complex_fields
from .reading import checked_tables, read_tables
from .schema import Tables
from .table_files import strayed_tables
from .toml import entry, typed_key
from .wording import in_case_terms

_ALWAYS_RESERVED = ("t", "pi", "π", "and", "or", "not")
DEFAULT_ACCURACY: Final = 1e-4
_AXES = {"cylindrical": ("r", "z"), "spherical": ("r",)}


@dataclass(frozen=True)
class CaseFile:
    """A checked case file.

    Attributes:
        raw: The tables as they were typed, of which `tables` is the checked form.
        options: The keywords for `solve`, of which `settings` is the checked form.
        times: The output times; for a spectrum the angular frequencies, and for a steady case 0.
        accuracy: What the solver chooses the mesh for. None on a fixed mesh, and for ODEs.
    """

    path: Path
    raw: dict[str, Any]
    tables: Tables
    parameters: Parameters
    options: dict[str, Any]
    settings: Settings
    times: Array
    accuracy: float | None

    @property
    def fixed_degree(self) -> int | None:
        """None if the solver chooses the degree. The constants that stand for ODEs have degree 0."""
        table = self.tables.domain
        if table is None:
            return 0
        return table.degree if self.accuracy is None or "degree" in table.model_fields_set else None

    @property
    def covers_space_alone(self) -> bool:
        """Whether `[time]` has steps, or a tolerance that is looser than the accuracy."""
        time = self.tables.time
        if self.accuracy is None or time is None:
            return False
        return time.steps is not None or (time.tolerance or 0) > self.accuracy

    @property
    def field_tables(self) -> Mapping[str, Any]:
        """For each field, the table with its equation and its `exact`."""
        return self.tables.fields or {"u": self.tables.equation}

    @property
    def field_names(self) -> list[str]:
        return [*self.field_tables]

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes. The domain has the first one, two or three."""
        coordinates = self.tables.domain.coordinates if self.tables.domain else None
        return _AXES.get(coordinates or "", ("x", "y", "z"))

    @cached_property
    def field_parts(self) -> dict[str, tuple[int, ...]]:
        """The sub-spaces of each field: one, or those of its real and its imaginary part."""
        doubled, numbers = complex_fields(self.tables, self.parameters), itertools.count()
        return {name: (*itertools.islice(numbers, 2 if name in doubled else 1),) for name in self.field_names}

    @property
    def part_count(self) -> int:
        return sum(map(len, self.field_parts.values()))

    def by_field(self, scalars: Sequence[Any]) -> dict[str, Any]:
        """From the UFL for each sub-space to that for each field. A complex field has a `Pair`."""
        return {name: from_parts([scalars[index] for index in own]) for name, own in self.field_parts.items()}

    def has_complex_values(self, field: str) -> bool:
        """In a spectrum, a real field has them too."""
        return self.settings.kind == "frequency" or len(self.field_parts[field]) > 1

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are one real number each. `alpha` is the one that stands under `[equation]`."""
        numbers = {name: value for name, value in self.tables.parameters.items() if isinstance(value, float)}
        return numbers | ({} if self.tables.equation is None else {"alpha": self.tables.equation.alpha})

    def with_parameters(self, values: Mapping[str, float]) -> "CaseFile":
        """The same case with other values for some of its `numbers`. No new form has to be compiled."""
        raw = copy.deepcopy(self.raw)
        for name, value in values.items():
            if name in self.tables.parameters:
                entry(raw, "parameters")[name] = float(value)
            else:
                equation = entry(raw, "equation")
                equation[typed_key(equation, name)] = float(value)
        return checked_case(self.path, raw, values)

    def worded(self, message: str) -> str:
        """A message of the Python API, in terms of this file's keys."""
        return in_case_terms(message, self.tables, self.field_parts)

    def explained(self, failure: str) -> str:
        """The same for a failed solve, which a table that was read outside its range may have caused."""
        return self.worded(failure) + strayed_tables(self.tables.tables or {})


def read_case(comm: MPI.Comm, path: Path, overrides: Iterable[str] = ()) -> CaseFile:
    return checked_case(path, on_root(comm, lambda: read_tables(path, overrides)))


def checked_case(path: Path, raw: dict[str, Any], varied: Collection[str] = ()) -> CaseFile:
    parameters = _parameters(raw, varied)
    tables = checked_tables(raw, parameters)
    accuracy = _accuracy(tables)
    options = _options(tables, accuracy)
    try:
        settings = checked_settings(options)
    except InputError as error:
        raise InputError(in_case_terms(str(error), tables, {})) from None
    times = settings.default_times
    if tables.output.times is not None:
        times = checked_times("output.times", tables.output.times, settings.end)
    # This refuses a field that is unknown.
    for index in range(len(tables.boundary)):
        tables.fields_at(index)
    # The accuracy of ODEs has become their tolerance.
    of_mesh = accuracy if tables.domain else None
    return CaseFile(path, raw, tables, parameters, options, settings, times, of_mesh)


def _accuracy(tables: Tables) -> float | None:
    if (given := tables.output.accuracy) is not None:
        if not 0 < given < 1:
            raise InputError(f"output.accuracy: a relative error must lie between 0 and 1, got {given:g}")
        return given
    if tables.domain is None or tables.domain.file is not None or tables.domain.cells is not None:
        return None
    if tables.time is not None and tables.time.tolerance is not None:
        return tables.time.tolerance
    return DEFAULT_ACCURACY


def _options(tables: Tables, accuracy: float | None) -> dict[str, Any]:
    """The keywords for `solve`."""
    options = {} if tables.time is None else tables.time.model_dump(exclude_none=True)
    options |= tables.solver.model_dump(exclude_none=True)
    if tables.frequency is not None:
        options["omega"] = tables.frequency.omega or [2 * math.pi * hertz for hertz in tables.frequency.hertz]
    elif tables.time is None:
        options.pop("history", None)
    if accuracy is not None and "steps" not in options:
        options.setdefault("tolerance", accuracy)
    return options


def _parameters(raw: dict[str, Any], varied: Collection[str]) -> Parameters:
    given, fields = entry(raw, "parameters"), entry(raw, "fields") or {}
    definitions = dict(given) if isinstance(given, dict) else {}
    # ODEs have no coordinates, and often call their fields x, y and z.
    axes: tuple[str, ...] = ("x", "y", "z") if entry(raw, "domain") is not None else ()
    if str(entry(raw, "domain", "coordinates")).strip().lower() in _AXES:
        axes += ("r",)
    _check_names("fields", fields, ())
    tables = entry(raw, "tables")
    _check_names("tables", tables if isinstance(tables, dict) else (), (*axes, *fields))
    _check_names("parameters", definitions, (*axes, *(fields or ("u", "alpha", "α"))))
    if (alpha := entry(raw, "equation", "alpha")) is not None:
        definitions["alpha"] = alpha
    # `[equation]` leaves out terms that are 0 and multiplies out whole powers, unless they are varied.
    return Parameters(definitions, definitions if fields else varied, taken=fields)


def _check_names(table: str, names: Iterable[str], taken: tuple[str, ...]) -> None:
    for name in names:
        if name in (*taken, *_ALWAYS_RESERVED) or not name.isidentifier():
            raise InputError(
                f"{table}.{name}: choose a plain name other than {', '.join((*taken, 't', 'pi'))}"
            )
