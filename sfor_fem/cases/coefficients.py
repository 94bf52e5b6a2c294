"""Turns a case's expressions into UFL on one mesh. Each error names the key of its expression."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ..arrays import Indices
from ..compiling import compiled_expression
from ..errors import InputError, naming
from ..expressions.pairs import Pair, is_complex, is_number, paired, parts
from ..expressions.symbols import Symbols
from ..expressions.syntax import expression_of
from ..expressions.translation import Translator
from ..expressions.tree import Expression, Node
from ..formulas.evaluation import evaluate
from ..meshes.domains import Domain
from .case import CaseFile
from .coordinates import Coordinates
from .hints import as_typed
from .point_sources import with_point_sources
from .regions import Regions
from .samples import DataSampler
from .signals import load_table, read_table
from .toml import entry


class Formulas:
    """Translates expressions. Those that are constant come back as numbers.

    Attributes:
        functions: The case's own functions of one argument, by name. Each takes a value and a `Site`.
        sample: Evaluates UFL in some of this rank's cells.
    """

    def __init__(self, case: CaseFile, domain: Domain, degree: int = 1) -> None:
        self._case, self.domain, self._mesh, self.comm = case, domain, domain.mesh, domain.mesh.comm
        self.degree, self.time = degree, fem.Constant(domain.mesh, 0.0)
        tables = {}
        for name, table in (case.tables.tables or {}).items():
            with naming(f"tables.{name}"):
                tables[name] = load_table(self.comm, case.path.parent, name, table)
        self.functions = {name: functools.partial(read_table, table) for name, table in tables.items()}
        self._position = ufl.SpatialCoordinate(domain.mesh)
        self.coordinates = Coordinates(case, domain)
        self._axes = axes = self.coordinates.axes
        self._shared_constant = functools.cache(self._constant)
        self.sample = DataSampler(domain.mesh, [*axes], self.time, case.settings.end)
        self._regional: dict[str, Any] = {}
        self.symbols = Symbols(
            case.field_names, axes, case.parameters, self._regional, tables, self.coordinates.power
        )
        for name in self.symbols.axis_names.keys() & case.field_names:
            raise InputError(f"fields.{name}: {name} is a coordinate of the domain; choose another name")
        self._read_regional_parameters()

    def _read_regional_parameters(self) -> None:
        parameters = self._case.parameters
        given = {
            name: value
            for name, value in self._case.tables.parameters.items()
            if parameters.is_by_region(name)
        }
        # A parameter depends on more names than any that it uses, so this order defines those first.
        for name in sorted(given, key=lambda name: len(parameters.sources(Node("name", text=name)))):
            key, value = f"parameters.{name}", given[name]
            if isinstance(value, str):
                if name in parameters.sources(expression_of(value).tree):
                    raise InputError(f"{key}: {name!r} is defined in terms of itself")
                self._regional[name] = self.symbolic(self.translated(key, expression_of(value)))
            elif self._case.tables.domain is None:
                raise InputError(f"{key}: a value for each region needs a [domain] with regions")
            else:
                self._regional[name] = self._by_region(key, value)

    def _by_region(self, key: str, given: Mapping[str, Any]) -> Any:
        numbers = np.array([self.translated(key, expression_of(each)) for each in given.values()])
        with naming(key):
            regions = Regions(self.domain, given)
        functions = [regions.function(part) for part in (numbers.real, numbers.imag)]
        return Pair(*functions) if np.iscomplexobj(numbers) else functions[0]

    def _constant(self, number: Any) -> Any:
        constants = [fem.Constant(self._mesh, float(part)) for part in parts(number)]
        return Pair(*constants) if is_complex(number) else constants[0]

    def symbolic(self, value: Any) -> Any:
        return self._constant(value) if is_number(value) else value

    def translator(
        self,
        expression: Expression,
        unknowns: Mapping[str, Any],
        kind: Any = Translator,
        *,
        takes_deltas: bool = False,
        **options: Any,
    ) -> Any:
        # A parameter by region has no value at a node between two regions.
        regional = {} if options.get("at_nodes") else self._regional
        clock = {"t": self.time} if self._case.settings.kind == "time" else {}
        axes = {
            name: self._position[self._axes.index(axis)] for name, axis in self.symbols.axis_names.items()
        }
        variables = {**axes, **clock, **regional, **unknowns}
        parameters, expression = self._case.parameters, self.symbols.standardised(expression)
        # Sharing equal numbers would change the form whenever two parameters happen to coincide.
        constant = self._constant if parameters.varies(expression.tree) else self._shared_constant
        translator = kind(expression, parameters, variables, constant, functions=self.functions, **options)
        if takes_deltas:
            return with_point_sources(translator, self.symbols, self.coordinates, self.sample)
        return translator

    def translated(
        self, key: str, expression: Expression, unknowns: Mapping[str, Any] | None = None, **options: Any
    ) -> Any:
        """A value outside the equations and fluxes of `[fields]`."""
        if self._case.tables.fields is not None:
            for name in expression.tree.names():
                if name in self._case.field_names and name not in self._case.parameters:
                    cause = "only equations, neumann and robin may use the fields"
                    raise InputError(f"{key}: {name!r} is a field, and {cause}")
        with naming(key):
            translator = self.translator(expression, unknowns or {}, **options)
            value = translator.result(translator.expression.tree)
            if is_complex(value) and self._case.tables.fields is None and not key.endswith(".exact"):
                cure = as_typed(entry(self._case.raw, "equation"))
                raise InputError(f"this is complex, and [equation] is real; {cure}")
            return value

    def is_absent(self, value: Any, expression: Any) -> bool:
        """Whether the term that an expression gives may be left out, because it is 0 and stays so."""
        return isinstance(value, float) and value == 0 and not self._case.parameters.varies(expression.tree)

    def data(self, key: str, expression: Expression, facets: Indices | None = None, **options: Any) -> Any:
        """Data over the cells, or over some facets. None stands for 0."""
        value = self.translated(key, expression, **options)
        if is_number(value):
            return None if self.is_absent(value, expression) else self._constant(value)
        (self.sample if facets is None else self.sample.on_facets(facets)).finite(key, value)
        return value

    def exact(self, key: str, expression: Expression | None, field: str) -> Any:
        """If the field's values are complex, it is a vector of the real and the imaginary part."""
        if expression is None:
            return None
        value = self._constant(0.0) if (given := self.data(key, expression)) is None else given
        if self._case.settings.kind == "frequency" or len(self._case.field_parts[field]) > 1:
            return ufl.as_vector(parts(paired(value)))
        if is_complex(value):
            raise InputError(f"{key}: this is complex, and {field} is real")
        return value

    def at_start(self, key: str, expression: Expression, *, interpolate: bool = False) -> Any:
        """Initial data, which a spectrum ignores. None stands for 0."""
        if self._case.settings.kind == "frequency":
            return None
        if self._case.accuracy is not None and self._has_noise(expression):
            cure = "give domain.cells or a file, and no accuracy"
            raise InputError(f"{key}: random() differs on each mesh, so the solver cannot choose one; {cure}")
        value = self.translated(
            key, expression, at_nodes=interpolate, initial_key=key, takes_deltas=not interpolate
        )
        if is_number(value):
            return value or None
        self.sample.require_within_tables(key, value, at_start=True)
        if not interpolate:
            return value
        if extract_coefficients(value):
            function = fem.Function(fem.functionspace(self._mesh, ("Lagrange", self.degree)))
            points = function.function_space.element.interpolation_points
            function.interpolate(compiled_expression(value, points, self.comm))
            return function
        return lambda points: evaluate(value, {self._position: points, self.time: np.float64(0)})

    def _has_noise(self, expression: Expression) -> bool:
        calls = (node for node in self.symbols.standardised(expression).tree.walk() if node.kind == "call")
        return any(call.text.lower() == "random" for call in calls)
