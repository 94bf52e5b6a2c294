"""The tables and keys of a case file, with their defaults."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..errors import InputError, suggestion
from ..expressions.names import spelling
from ..expressions.syntax import expression_of
from ..expressions.tree import ZERO, Expression
from ..limits import MAX_CELLS, MAX_DEGREE, MAX_FIELDS, MAX_PROBES, MAX_QUANTITIES, MAX_STEPS
from . import hints
from .values import (
    Formula,
    Frequencies,
    Grading,
    Group,
    Material,
    Names,
    Number,
    Numbers,
    Parameter,
    Times,
    TypedEquation,
    at_most,
    choice,
    count,
    listed,
)

_ZERO, _ONE = expression_of(0), expression_of(1)


class MisplacedKey(InputError):
    """A key that is unknown, or does not go with the others. It is found before any value is worked out."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise InputError(f"expected a table with the keys {', '.join(cls.model_fields)}")
        folded: dict[str, Any] = {}
        for key, value in table.items():
            name = key.strip().lower()
            if name not in cls.model_fields:
                raise MisplacedKey(key, f"unknown key; {cls._advice(name, table)}")
            if name in folded:
                raise MisplacedKey(key, "the key is given twice, in different letter case")
            folded[name] = value
        cls._check_together(folded)
        return folded

    @classmethod
    def _advice(cls, name: str, table: dict[str, Any]) -> str:
        homes = [home for home, other in _HOMES.items() if name in other.model_fields]
        return f"it belongs under [{homes[0]}]" if homes else suggestion(name, cls.model_fields)

    @classmethod
    def _check_together(cls, table: dict[str, Any]) -> None:
        """Refuse keys that do not go with each other."""

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Those that it holds at any depth, each with its key."""
        for key, value in self:
            yield from _expressions_in(key, value)


class LowerTermTable(Table):
    order: Number
    coefficient: Formula = _ONE
    operator: Annotated[str, choice("mass", "stiffness")] = "mass"


class EquationTable(Table):
    alpha: Number
    diffusion: Material = _ONE
    reaction: Material = _ZERO
    source: Formula = _ZERO
    singular_source: Formula = _ZERO
    nonlinear: Formula = _ZERO
    lower_terms: Annotated[list[LowerTermTable], BeforeValidator(listed)] = []
    laplacian_power: Number = 1.0
    exact: Formula | None = None

    @classmethod
    def _advice(cls, name: str, table: dict[str, Any]) -> str:
        return hints.for_equation_key(name, table) or super()._advice(name, table)


class TypedField(Table):
    equation: TypedEquation
    value: Formula = _ZERO
    velocity: Formula = _ZERO
    exact: Formula | None = None

    @classmethod
    def _advice(cls, name: str, table: dict[str, Any]) -> str:
        return hints.FOR_FIELD_KEYS.get(name) or super()._advice(name, table)


class DomainTable(Table):
    box: list[Numbers] | None = None
    cells: Annotated[list[Annotated[int, count(MAX_CELLS)]], BeforeValidator(listed)] | None = None
    file: str | None = None
    degree: Annotated[int, count(MAX_DEGREE)] = 1
    coordinates: Annotated[str, choice("cartesian", "cylindrical", "spherical")] | None = None
    periodic: Names | None = None
    facets: str | None = None

    @field_validator("periodic")
    @classmethod
    def _axes_of_the_mesh(cls, names: list[str], info: ValidationInfo) -> list[str]:
        """The mesh calls a cylinder's second axis y."""
        if info.data.get("coordinates") in (None, "cartesian"):
            return names
        if any(name.strip().lower() in ("r", "x") for name in names):
            raise InputError("the radius cannot be periodic")
        return ["y" if name.strip().lower() == "z" else name for name in names]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.box is None) == (self.file is None):
            raise InputError("give either box or file")
        if self.cells is not None and self.box is None:
            raise MisplacedKey("cells", "only a box is divided into cells; a mesh file has its own")
        if self.periodic and self.box is None:
            raise MisplacedKey("periodic", "only a box can be periodic")
        if self.facets is not None and self.file is None:
            raise MisplacedKey(
                "facets", "it holds the boundary tags of a mesh file, and a box names its own sides"
            )
        return self


class InitialTable(Table):
    value: Formula = _ZERO
    velocity: Formula = _ZERO
    method: Annotated[str, choice("project", "interpolate")] = "project"


class RobinTable(Table):
    coefficient: Formula
    value: Formula = _ZERO


class BoundaryTable(Table):
    on: Annotated[list[Group], BeforeValidator(listed), Field(min_length=1)]
    field: Annotated[Names, Field(min_length=1)] | None = None
    dirichlet: Formula | None = None
    neumann: Formula | None = None
    robin: RobinTable | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if [self.dirichlet, self.neumann, self.robin].count(None) != 2:
            raise InputError("give exactly one of dirichlet, neumann and robin")
        return self

    @property
    def gives_flux(self) -> bool:
        """Whether it asks for more than q·n = 0, which holds by itself."""
        return self.robin is not None or (self.neumann is not None and self.neumann.tree != ZERO)


class TimeTable(Table):
    """The choices here and in `SolverTable` are checked with the Python keywords that they become."""

    end: Number
    steps: Annotated[int, count(MAX_STEPS)] | None = None
    tolerance: Number | None = None
    scheme: str | None = None
    formulation: str | None = None
    grading: Grading = None
    breaks: Numbers = []


class FrequencyTable(Table):
    omega: Frequencies = None
    hertz: Frequencies = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if (self.omega is None) == (self.hertz is None):
            raise InputError("give either omega or hertz")
        if not (self.omega or self.hertz):
            raise InputError("the list of frequencies is empty")
        return self


class SolverTable(Table):
    engine: str | None = None
    history: str | None = None
    petsc_options: dict[str, Any] = {}


class OutputTable(Table):
    times: Times = None
    probes: Annotated[list[Numbers], at_most(MAX_PROBES, "probes")] = []
    fields: Annotated[str, choice("xdmf", "vtx", "none")] = "xdmf"
    plot: bool | None = None
    checkpoint_every: Annotated[int, count(MAX_STEPS)] | None = None
    accuracy: Number | None = None


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"expected the name of a column, or its number from 1, got {value!r}")
    return value


class TableFile(Table):
    file: str
    columns: Annotated[
        list[Annotated[Any, PlainValidator(_column)]], BeforeValidator(listed), Field(max_length=2)
    ] = []
    interpolation: Annotated[str, choice("linear", "previous")] = "linear"


def _table_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class Tables(Table):
    parameters: dict[str, Parameter] = {}
    tables: dict[str, Annotated[TableFile, BeforeValidator(_table_file)]] | None = None
    equation: EquationTable | None = None
    fields: dict[str, TypedField] | None = None
    domain: DomainTable | None = None
    initial: InitialTable = Field(default_factory=InitialTable)
    boundary: Annotated[list[BoundaryTable], BeforeValidator(listed)] = []
    time: TimeTable | None = None
    frequency: FrequencyTable | None = None
    quantities: dict[str, Formula] | None = None
    solver: SolverTable = Field(default_factory=SolverTable)
    output: OutputTable = Field(default_factory=OutputTable)

    def fields_at(self, index: int) -> list[str]:
        """The fields that a `[[boundary]]` entry is for, in the order of the case."""
        names = [*(self.fields or ["u"])]
        meant = [spelling(name.strip(), names) for name in self.boundary[index].field or names]
        if meant == ["all"] and "all" not in names:
            return names
        for name in meant:
            if name not in names:
                raise InputError(
                    f"boundary[{index}].field: unknown field {name!r}; {suggestion(name, names)}"
                )
        return [name for name in names if name in meant]

    @classmethod
    def _check_together(cls, table: dict[str, Any]) -> None:
        if isinstance(quantities := table.get("quantities"), dict):
            if len(quantities) > MAX_QUANTITIES:
                raise MisplacedKey(
                    "quantities", f"{len(quantities):,} are past the limit of {MAX_QUANTITIES:,}"
                )
            if not all(name.strip() for name in quantities):
                raise MisplacedKey("quantities", "each needs a name")
        if "time" in table and "frequency" in table:
            raise MisplacedKey("frequency", "give either [time] or [frequency], not both")
        fields = table.get("fields")
        if fields is None:
            if not isinstance(table.get("equation"), dict):
                cause = "expected a table" if "equation" in table else "this table is required"
                raise MisplacedKey("equation", f"{cause}; or, to type an equation, {hints.TYPED_EQUATION}")
            if "domain" not in table:
                raise MisplacedKey("domain", "this table is required, except for ODEs under [fields]")
            return
        if not isinstance(fields, dict):
            raise MisplacedKey(
                "fields", f"a file format belongs under [output]; for an equation, {hints.TYPED_EQUATION}"
            )
        if not fields or not all(isinstance(entry, dict) for entry in fields.values()):
            raise MisplacedKey("fields", f"each field has a table of its own; {hints.TYPED_EQUATION}")
        if len(fields) > MAX_FIELDS:
            raise MisplacedKey("fields", f"{len(fields):,} fields are past the limit of {MAX_FIELDS}")
        if "equation" in table:
            raise MisplacedKey("equation", "give either [equation] or [fields], not both")
        if "initial" in table:
            raise MisplacedKey(
                "initial", f"with [fields], value and velocity stand under [fields.{next(iter(fields))}]"
            )

    @model_validator(mode="after")
    def _space_needs_a_domain(self) -> Self:
        for key, given in (("boundary", self.boundary), ("output.probes", self.output.probes)):
            if given and self.domain is None:
                raise MisplacedKey(
                    key, "there is no [domain], so the equations are ODEs, with one probe for each field"
                )
        return self

    @model_validator(mode="after")
    def _times_need_time(self) -> Self:
        for key in ("times", "checkpoint_every"):
            if getattr(self.output, key) is not None and self.frequency is not None:
                raise MisplacedKey(
                    f"output.{key}", "it belongs to a run in time, and this case has [frequency]"
                )
            if getattr(self.output, key) is not None and self.time is None:
                raise MisplacedKey("time", f"this table is required, because output.{key} is given")
        return self


def _expressions_in(key: str, value: Any) -> Iterator[tuple[str, Expression]]:
    if isinstance(value, Expression):
        yield key, value
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _expressions_in(f"{key}[{index}]", entry)
    elif isinstance(value, Table | dict):
        for name, entry in dict(value).items():
            yield from _expressions_in(f"{key}.{name}", entry)


_HOMES: dict[str, type[Table]] = {
    "equation": EquationTable,
    "domain": DomainTable,
    "initial": InitialTable,
    "time": TimeTable,
    "frequency": FrequencyTable,
    "solver": SolverTable,
    "output": OutputTable,
}
