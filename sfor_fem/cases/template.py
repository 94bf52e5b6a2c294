"""From the keys of `[equation]` and `[initial]` to a `Problem`."""

from typing import Any

import ufl
from dolfinx import fem

from ..errors import InputError, warn
from ..expressions.operator_checks import lower_order
from ..expressions.tree import Node
from ..meshes.domains import Domain
from ..model.conditions import DirichletBC
from ..model.problem import LowerTerm, Problem
from .boundaries import BoundaryParts
from .case import CaseFile
from .coefficients import Formulas
from .kinds import require_equations_of_its_kind, require_time_if_it_is_used
from .materials import material
from .model import CaseField, Model
from .quantities import Quantities
from .schema import EquationTable


def template_model(case: CaseFile, domain: Domain, degree: int) -> Model:
    equation, initial = case.tables.equation, case.tables.initial
    assert equation is not None
    if equation.alpha > 2:
        cure = lower_order(Node("name", text="u"), equation.alpha)
        raise InputError(
            f"equation.alpha: the order must lie in (0, 2]; type the equation under [fields], and {cure}"
        )
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    formulas = Formulas(case, domain, degree)
    require_time_if_it_is_used(case, formulas)
    weight = formulas.coordinates.weight
    boundary = _BoundaryTerms(case, domain, formulas, u, weight * v)

    kappa = formulas.symbolic(material(formulas, "equation.diffusion", equation.diffusion, diffusive=True))
    diffusion = sum(boundary.robin, weight * ufl.inner(kappa * ufl.grad(u), ufl.grad(v)) * ufl.dx)
    reaction = material(formulas, "equation.reaction", equation.reaction, diffusive=False)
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

    trial = formulas.translated("equation.nonlinear", equation.nonlinear, {"u": fem.Function(V)})
    formulas.sample.require_within_tables("equation.nonlinear", trial)
    require_equations_of_its_kind(case, formulas)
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
    return Model(problem, domain, degree, [field], Quantities(case, formulas, V, {"u": 1.0}), notes)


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
    """The `[[boundary]]` entries as Dirichlet conditions and as integrals over facets."""

    def __init__(self, case: CaseFile, domain: Domain, formulas: Formulas, u: Any, v: Any) -> None:
        parts = BoundaryParts(case, domain, formulas.coordinates)
        self.conditions: list[DirichletBC] = []
        self.robin: list[ufl.Form] = []
        self.fluxes: list[ufl.Form] = []
        self.flux_changes = False
        for index, (entry, own) in enumerate(zip(case.tables.boundary, parts.facets, strict=True)):
            key, flux = f"boundary[{index}]", entry.neumann
            if entry.dirichlet is not None:
                value = formulas.data(f"{key}.dirichlet", entry.dirichlet, own, at_nodes=True)
                self.conditions.append(DirichletBC(value, own))
            if entry.robin is not None:
                flux = entry.robin.value
                rate = formulas.data(f"{key}.robin.coefficient", entry.robin.coefficient, own)
                if rate is not None:
                    self.robin.append(rate * u * v * parts.measure(index))
            name = "neumann" if entry.robin is None else "robin.value"
            if flux is not None and (value := formulas.data(f"{key}.{name}", flux, own)) is not None:
                self.fluxes.append(value * v * parts.measure(index))
                self.flux_changes |= "t" in flux.tree.names()
        self.notes = [f"{words} have zero flux."] if (words := parts.unnamed(0)) else []
