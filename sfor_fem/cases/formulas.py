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
from ..expressions.calculus import EquationTranslator
from ..expressions.operator_checks import require_proper_operators
from ..expressions.pairs import Pair, from_parts, is_complex, is_number, paired, parts
from ..expressions.symbols import Symbols
from ..expressions.syntax import expression_of
from ..expressions.translation import Translator
from ..expressions.tree import Expression
from ..formulas.evaluation import evaluate
from ..meshes.domains import GroupedMesh
from .case import CaseFile
from .coordinates import Coordinates
from .hints import as_typed
from .point_sources import with_point_sources
from .regions import Regions
from .samples import DataSampler
from .table_files import load_tables
from .toml import entry


class Formulas:
    """A case on one mesh, with all that its expressions may name. Every rank must make it.

    An expression that is constant comes back as a number.

    Attributes:
        degree: That of the elements; 0 for ODEs.
        time: The `Constant` that stands for t.
        sample: Evaluates UFL in some of this rank's cells.
    """

    def __init__(self, case: CaseFile, domain: GroupedMesh, degree: int) -> None:
        self.case, self.domain, self.degree = case, domain, degree
        self.comm, self.time = domain.mesh.comm, fem.Constant(domain.mesh, 0.0)
        tables = load_tables(self.comm, case.path.parent, case.tables.tables or {})
        self.coordinates = Coordinates(case, domain)
        axes, regional = self.coordinates.axes, case.parameters.by_region()
        self.symbols = Symbols(
            case.field_names, axes, case.parameters, regional, tables, self.coordinates.power
        )
        for name in self.symbols.axis_names.keys() & case.field_names:
            raise InputError(f"fields.{name}: {name} is a coordinate of the domain; choose another name")
        self.sample = DataSampler(domain.mesh, axes, self.time, case.settings.end)
        self._position = ufl.SpatialCoordinate(domain.mesh)
        self._shared_constant = functools.cache(self._constant)
        self._regional: dict[str, Any] = {}
        for name in regional:
            self._regional[name] = self._regional_parameter(name)

    def _regional_parameter(self, name: str) -> Any:
        key, given = f"parameters.{name}", self.case.tables.parameters[name]
        if isinstance(given, str):
            if name in self.case.parameters.sources(expression_of(given).tree):
                raise InputError(f"{key}: {name!r} is defined in terms of itself")
            return self.symbolic(self.translated(key, expression_of(given)))
        if self.case.tables.domain is None:
            raise InputError(f"{key}: a value for each region needs a [domain] with regions")
        numbers = np.array([self.translated(key, expression_of(each)) for each in given.values()])
        with naming(key):
            regions = Regions(self.domain, given)
        real, imaginary = regions.function(numbers.real), regions.function(numbers.imag)
        return Pair(real, imaginary) if np.iscomplexobj(numbers) else real

    def _constant(self, number: Any) -> Any:
        return from_parts([fem.Constant(self.domain.mesh, float(part)) for part in parts(number)])

    def symbolic(self, value: Any) -> Any:
        """A number becomes a `Constant` of its own, and UFL stays as it is."""
        return self._constant(value) if is_number(value) else value

    def _translator(
        self,
        kind: type[Translator],
        typed: Expression,
        unknowns: Mapping[str, Any],
        *,
        takes_deltas: bool = False,
        **options: Any,
    ) -> Any:
        """The options are those of its class."""
        axes, parameters = self.symbols.axes, self.case.parameters
        variables = {name: self._position[axes.index(axis)] for name, axis in self.symbols.axis_names.items()}
        if self.case.settings.kind == "time":
            variables["t"] = self.time
        # A parameter by region has no value at a node between two regions.
        if not options.get("at_nodes"):
            variables |= self._regional
        variables |= unknowns
        expression = self.symbols.standardised(typed)
        # Sharing equal numbers would change the form whenever two parameters happen to coincide.
        constant = self._constant if parameters.varies(expression.tree) else self._shared_constant
        translator = kind(expression, parameters, variables, constant, tables=self.symbols.tables, **options)
        if takes_deltas:
            return with_point_sources(translator, self.symbols, self.coordinates, self.sample)
        return translator

    def equation_translator(
        self, expression: Expression, unknowns: Mapping[str, Any], **options: Any
    ) -> EquationTranslator:
        """For an equation, a boundary flux or a quantity, which may hold the fields and their derivatives."""
        translator = self._translator(
            EquationTranslator, expression, unknowns, symbols=self.symbols, **options
        )
        require_proper_operators(translator.expression, self.symbols)
        return translator

    def translated(
        self, key: str, expression: Expression, unknowns: Mapping[str, Any] | None = None, **options: Any
    ) -> Any:
        """The value of any other expression."""
        fields = self.case.tables.fields
        with naming(key):
            for name in expression.tree.names():
                if fields and name in fields and name not in self.case.parameters:
                    cause = "only equations, neumann and robin may use the fields"
                    raise InputError(f"{name!r} is a field, and {cause}")
            value = self._translator(Translator, expression, unknowns or {}, **options).result()
            if is_complex(value) and fields is None and not key.endswith(".exact"):
                cure = as_typed(entry(self.case.raw, "equation"))
                raise InputError(f"this is complex, and [equation] is real; {cure}")
        return value

    def is_absent(self, value: Any, expression: Any) -> bool:
        """Whether the term that an expression gives may be left out, because it is 0 and stays so."""
        return isinstance(value, float) and value == 0 and not self.case.parameters.varies(expression.tree)

    def data(self, key: str, expression: Expression, facets: Indices | None = None, **options: Any) -> Any:
        """Data over the cells, or over some facets. None stands for 0."""
        value = self.translated(key, expression, **options)
        if is_number(value):
            return None if self.is_absent(value, expression) else self._constant(value)
        sample = self.sample if facets is None else self.sample.on_facets(facets)
        sample.finite(key, value)
        return value

    def exact(self, key: str, expression: Expression | None, field: str) -> Any:
        """If the field's values are complex, it is a vector of the real and the imaginary part."""
        if expression is None:
            return None
        given = self.data(key, expression)
        value = self._constant(0.0) if given is None else given
        if self.case.has_complex_values(field):
            return ufl.as_vector(parts(paired(value)))
        if is_complex(value):
            raise InputError(f"{key}: this is complex, and {field} is real")
        return value

    def at_start(self, key: str, expression: Expression, *, interpolate: bool = False) -> Any:
        """Initial data, which a spectrum ignores. None stands for 0."""
        if self.case.settings.kind == "frequency":
            return None
        if self.case.accuracy is not None and self.symbols.standardised(expression).tree.find_call("random"):
            cure = "give domain.cells or a file, and no accuracy"
            raise InputError(f"{key}: random() differs on each mesh, so the solver cannot choose one; {cure}")
        value = self.translated(
            key, expression, at_nodes=interpolate, initial_key=key, takes_deltas=not interpolate
        )
        if is_number(value):
            return value or None
        self.sample.require_within_tables(key, value, at_start=True)
        return self._interpolant(value) if interpolate else value

    def _interpolant(self, value: Any) -> Any:
        """NumPy needs no compilation, but cannot read a function such as the noise."""
        if not extract_coefficients(value):
            return lambda points: evaluate(value, {self._position: points, self.time: np.float64(0)})
        function = fem.Function(fem.functionspace(self.domain.mesh, ("Lagrange", self.degree)))
        points = function.function_space.element.interpolation_points
        function.interpolate(compiled_expression(value, points, self.comm))
        return function
