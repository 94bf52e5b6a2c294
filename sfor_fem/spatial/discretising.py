"""The steps from a description to its matrices, loads and initial vectors."""

from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..formulas.clock import Clock
from ..limits import require_memory
from ..model.conditions import is_absent
from ..model.description import Description
from ..model.formulations import Formulation
from ..quadrature.fixed_rule import pinned
from ..vectors import owned_size
from .boundary import Boundary
from .data import DataReader
from .discretisation import Discretisation, Summand
from .facets import require_true_boundary
from .fields import FieldLayout
from .initial import InitialData, Start
from .loads import require_integrable, timed_load
from .masses import with_plain_mass, with_positive_mass
from .operators import Assembler, Operator
from .point_sources import PointSources
from .projection import Projector
from .regularity import require_regular
from .singular_loads import singular_loads, velocity_shares

# The copies of a matrix that a run holds, times the bytes of an entry.
_BYTES_PER_ENTRY = 6 * 12
# About this many cells share each entry.
_CELLS_PER_ENTRY = 6

# Fixes the quadrature of a form that integrates data, or leaves it to `integrator`.
DataRule = Callable[[ufl.Form, fem.FunctionSpace], ufl.Form]


def discretise(
    description: Description,
    formulation: Formulation,
    end: float,
    *,
    in_time: bool = True,
    initial: InitialData | None = None,
    data_rule: DataRule = lambda form, _: form,
) -> Discretisation:
    """Assemble what can be assembled once.

    Args:
        description: What is solved.
        formulation: The reduction, which decides the drift and the singular loads.
        end: The end of the run.
        in_time: False for a steady solve, whose initial value is its first guess, and for a spectrum, which
            has no use for initial data. Neither is checked for being singular.
        initial: Initial data to keep, when the other data have changed in mid-run.
        data_rule: A fixed quadrature for data, in the place of the adaptive one.
    """
    V, is_reloaded = description.V, initial is not None
    PETSc.garbage_cleanup(V.mesh.comm)
    _require_memory_for_matrices(V)
    clock = Clock(fem.Constant(V.mesh, 0.0) if description.time is None else description.time)
    clock.set(0.0)
    reader = DataReader(V, clock, end, time_is_shared=description.time is not None, weight=description.weight)
    points = PointSources(V, has_axis=isinstance(description.weight, ufl.core.expr.Expr))
    boundary = Boundary(V, description.bcs, clock, reader)
    layout = FieldLayout(V, description.fields)
    clock.set(0.0)

    assembler = Assembler(V, clock, points, boundary)
    description, summands, mass_form, mass = _operators(with_plain_mass(description), assembler, boundary)
    project = _projector(mass, assembler, boundary, V)

    def prepared(key: str, form: ufl.Form) -> ufl.Form:
        return data_rule(points.resolved(key, form), V)

    def data_form(key: str, data: Any) -> ufl.Form | None:
        form = reader.linear_form(key, data)
        return None if form is None else prepared(key, form)

    singular_source = data_form("singular_source", description.singular_source)
    if description.terms and not in_time:
        initial = InitialData.at_rest(owned_size(V), project)
    elif initial is None:
        start = Start(description, clock, reader, boundary, layout, project, mass_form, prepared)
        initial = start.initial_data(formulation, singular_source, end)
    shares = velocity_shares(description, formulation, initial.remainder, clock)
    may_cancel = formulation.absorbs_singular_source and not is_reloaded
    load_forms, cancelled = singular_loads(
        description, singular_source, shares, assembler, clock, may_cancel=may_cancel
    )
    key = description.keyword("source")
    if (source := data_form(key, description.source)) is not None:
        load_forms.insert(0, (key, source))

    space = Discretisation(
        description=description,
        formulation=formulation,
        end=end,
        clock=clock,
        boundary=boundary,
        layout=layout,
        floating=layout.floating(boundary.fixed),
        assembler=assembler,
        summands=summands,
        mass=mass,
        project=project,
        initial=initial,
        load_forms=load_forms,
        cancelled_loads=cancelled,
        singular_source=singular_source,
        load=timed_load(load_forms, V, clock, end),
        nonlinear=_nonlinear_form(description, reader, points, shares),
    )
    require_true_boundary(V.mesh, space.forms())
    if in_time and not is_reloaded:
        require_integrable(space.load, load_forms, V, clock, end)
        require_regular(space)
    return space


def _operators(
    description: Description, assembler: Assembler, boundary: Boundary
) -> tuple[Description, list[Summand], ufl.Form, Operator]:
    """The equation with a positive mass, its summands, and the form and the operator of projections."""
    stiffness_key, mass_key = description.keyword("stiffness"), description.keyword("mass")
    memory = [(term.key, term.form) for term in description.terms]
    assembler.compile([*memory, (stiffness_key, description.stiffness), ("V", description.l2_form)])

    def projector(form: ufl.Form) -> Projector:
        return _projector(assembler.operator(mass_key, form), assembler, boundary, description.V)

    description, mass_form = with_positive_mass(description, projector)
    mass = assembler.operator(mass_key, mass_form)
    summands = [
        Summand(1.0, assembler.operator(stiffness_key, description.stiffness)),
        *(Summand(term.scale, assembler.operator(term.key, term.form)) for term in description.terms),
    ]
    return description, summands, mass_form, mass


def _projector(mass: Operator, assembler: Assembler, boundary: Boundary, V: fem.FunctionSpace) -> Projector:
    return Projector(assembler.at_present(mass), boundary.fixed, V.mesh.topology.dim)


def _require_memory_for_matrices(V: fem.FunctionSpace) -> None:
    cells = V.mesh.topology.index_map(V.mesh.topology.dim).size_global
    entries = cells * V.element.space_dimension**2 / _CELLS_PER_ENTRY
    require_memory(
        V.mesh.comm, _BYTES_PER_ENTRY * entries, "V: the matrices", "use a coarser mesh or a lower degree"
    )


def _nonlinear_form(
    description: Description, reader: DataReader, points: PointSources, shares: dict[int, Any]
) -> ufl.Form | None:
    if is_absent(description.nonlinear):
        return None
    form = reader.nonlinear_form(description.nonlinear, description.unknown)
    form = pinned(points.resolved(description.keyword("nonlinear"), form), description.V)
    completed = {
        placeholder: placeholder + share
        for index, share in shares.items()
        if (placeholder := description.terms[index].placeholder) is not None
    }
    return None if form.empty() else ufl.replace(form, completed) if completed else form
