"""From the keys of `[equation]` and `[initial]` to a `Problem`."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError, naming, warn
from ..expressions.operator_checks import lower_order
from ..expressions.tree import Node
from ..model.conditions import DirichletBC
from ..model.problem import LowerTerm, Problem
from ..parallel import on_any_rank
from .boundaries import BoundaryParts
from .formulas import Formulas
from .kinds import require_equations_of_its_kind
from .model import CaseField, Model
from .quantities.reader import Quantities
from .regions import Regions
from .samples import DataSampler, has_negative_eigenvalue
from .schema import EquationTable


def keyed_model(formulas: Formulas) -> Model:
    equation, initial = formulas.case.tables.equation, formulas.case.tables.initial
    assert equation is not None
    if equation.alpha > 2:
        cure = lower_order(Node("name", text="u"), equation.alpha)
        raise InputError(
            f"equation.alpha: the order must lie in (0, 2]; type the equation under [fields], and {cure}"
        )
    V = fem.functionspace(formulas.domain.mesh, ("Lagrange", formulas.degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    weight = formulas.coordinates.weight
    boundary = _BoundaryTerms(formulas, u, weight * v)

    kappa = formulas.symbolic(_material(formulas, "equation.diffusion", equation.diffusion, diffusive=True))
    diffusion = sum(boundary.robin, weight * ufl.inner(kappa * ufl.grad(u), ufl.grad(v)) * ufl.dx)
    reaction = _material(formulas, "equation.reaction", equation.reaction, diffusive=False)
    has_reaction = not formulas.is_absent(reaction, equation.reaction)
    stiffness = diffusion
    if has_reaction:
        stiffness += weight * formulas.symbolic(reaction) * u * v * ufl.dx
    source = formulas.data("equation.source", equation.source, takes_deltas=True)
    loads = [*([] if source is None else [weight * source * v * ufl.dx]), *boundary.fluxes]
    interpolate = initial.method == "interpolate"
    singular = formulas.data("equation.singular_source", equation.singular_source, takes_deltas=True)
    if interpolate and singular is not None and "t" not in equation.singular_source.tree.names():
        singular = formulas.at_start("equation.singular_source", equation.singular_source, interpolate=True)

    def nonlinear(argument: Any) -> Any:
        return formulas.symbolic(
            formulas.translated("equation.nonlinear", equation.nonlinear, {"u": argument})
        )

    # `Problem` calls `nonlinear` later. This first translation finds its mistakes, and whether it is 0.
    trial = formulas.translated("equation.nonlinear", equation.nonlinear, {"u": fem.Function(V)})
    formulas.sample.require_within_tables("equation.nonlinear", trial)
    require_equations_of_its_kind(formulas)
    problem = Problem(
        V,
        equation.alpha,
        initial_value=formulas.at_start("initial.value", initial.value, interpolate=interpolate),
        initial_velocity=formulas.at_start("initial.velocity", initial.velocity, interpolate=interpolate),
        source=sum(loads) if loads else None,
        singular_source=singular,
        bcs=boundary.conditions,
        stiffness=stiffness,
        time=formulas.time,
        lower_terms=_lower_terms(equation, formulas, diffusion, boundary.flux_changes),
        nonlinear=None if formulas.is_absent(trial, equation.nonlinear) else nonlinear,
        laplacian_power=equation.laplacian_power,
        _weight=weight,
    )
    notes = list(boundary.notes)
    if has_reaction and equation.laplacian_power < 1:
        notes.append("laplacian_power applies to the whole elliptic operator, the reaction included.")
    field = CaseField("u", (0,), formulas.exact("equation.exact", equation.exact, "u"))
    quantities = Quantities(formulas, V, {"u": 1.0})
    return Model(problem, formulas.domain, formulas.degree, [field], quantities, notes)


def _lower_terms(
    equation: EquationTable, formulas: Formulas, diffusion: ufl.Form, flux_changes: bool
) -> list[LowerTerm]:
    terms = []
    for index, term in enumerate(equation.lower_terms):
        key = f"equation.lower_terms[{index}]"
        coefficient = formulas.translated(f"{key}.coefficient", term.coefficient)
        formulas.sample.require_within_tables(f"{key}.coefficient", coefficient)
        terms.append(
            LowerTerm(term.order, coefficient, diffusion if term.operator == "stiffness" else "mass")
        )
        if term.operator == "stiffness" and flux_changes:
            warn(
                f"{key}: boundary flux data that change in time prescribe the whole flux, "
                "this term's share included"
            )
    return terms


class _BoundaryTerms:
    """The `[[boundary]]` entries as Dirichlet conditions and as integrals over facets.

    Attributes:
        robin: The integrals that belong to the stiffness.
        fluxes: Those that belong to the source.
        flux_changes: Whether any of the latter changes in time.
    """

    def __init__(self, formulas: Formulas, u: Any, v: Any) -> None:
        parts = BoundaryParts(formulas)
        self.conditions: list[DirichletBC] = []
        self.robin: list[ufl.Form] = []
        self.fluxes: list[ufl.Form] = []
        self.flux_changes = False
        for index, entry in enumerate(formulas.case.tables.boundary):
            for name, expression in entry.expressions():
                key, facets = f"boundary[{index}].{name}", parts.facets[index]
                value = formulas.data(key, expression, facets, at_nodes=name == "dirichlet")
                if name == "dirichlet":
                    self.conditions.append(DirichletBC(value, facets))
                elif value is not None and name == "robin.coefficient":
                    self.robin.append(value * u * v * parts.measure(index))
                elif value is not None:
                    self.fluxes.append(value * v * parts.measure(index))
                    self.flux_changes |= "t" in expression.tree.names()
        self.notes = [f"{words} have zero flux."] if (words := parts.unnamed("u")) else []


def _material(formulas: Formulas, key: str, given: Any, *, diffusive: bool) -> Any:
    """The diffusion or the reaction, which may be given by region. A diffusion may be a matrix."""
    if not isinstance(given, dict):
        return _tensor(formulas, key, given, formulas.sample, diffusive)
    with naming(key):
        regions = Regions(formulas.domain, given)
    values = [
        _tensor(formulas, f"{key}.{name}", entry, formulas.sample.on_cells(cells), diffusive)
        for (name, entry), cells in zip(given.items(), regions.cells, strict=True)
    ]
    # The numbers make one function together. Each other value is switched on in its own region.
    index = regions.function(range(1, len(values) + 1))
    parts = [regions.function(value if isinstance(value, float) else 0.0 for value in values)]
    for number, value in enumerate(values, 1):
        if not isinstance(value, float):
            parts.append(ufl.conditional(ufl.eq(index, number), value, ufl.zero(value.ufl_shape)))
    if any(part.ufl_shape for part in parts):
        identity = ufl.Identity(len(formulas.symbols.axes))
        parts = [part if part.ufl_shape else part * identity for part in parts]
    return sum(parts[1:], parts[0])


def _tensor(formulas: Formulas, key: str, given: Any, sample: DataSampler, diffusive: bool) -> Any:
    """One expression or a matrix of them, checked on the cells of `sample`."""
    is_matrix, size = isinstance(given, list), len(formulas.symbols.axes)
    if is_matrix and not (diffusive and len(given) == size):
        or_a_matrix = f", or a {size}×{size} matrix" if diffusive else ""
        raise InputError(f"{key}: expected a number or an expression{or_a_matrix}")
    entries = [
        [formulas.translated(key, entry) for entry in row] for row in (given if is_matrix else [[given]])
    ]
    samples = np.array([[sample.finite(key, entry) for entry in row] for row in entries])
    matrices = np.moveaxis(samples.reshape(len(entries), len(entries), samples[0, 0].size), 2, 0)
    if diffusive and on_any_rank(formulas.comm, has_negative_eigenvalue(matrices)):
        fault = "have a negative eigenvalue" if is_matrix else "be negative"
        raise InputError(f"{key}: the diffusion must not {fault}, or the problem is ill-posed")
    return ufl.as_matrix([[*map(formulas.symbolic, row)] for row in entries]) if is_matrix else entries[0][0]
