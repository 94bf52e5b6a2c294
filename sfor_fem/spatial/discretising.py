"""The steps from a description to its matrices, loads and initial vectors."""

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
from .cells import global_cells
from .data import DataReader, DataRule, checked_ufl
from .discretisation import Discretisation, Summand
from .facets import require_true_boundary
from .fields import FieldLayout
from .initial import InitialData, Start
from .loads import require_integrable, timed_load
from .masses import with_plain_mass, with_positive_mass
from .operators import Assembler
from .point_sources import with_deltas_resolved
from .projection import Projector
from .regularity import require_regular
from .singular_loads import singular_loads, velocity_shares

# For each entry of a cell's own matrix. A run holds about as many copies of an entry as cells share it.
_BYTES_PER_ENTRY = 12


def discretise(
    description: Description,
    formulation: Formulation,
    end: float,
    *,
    in_time: bool = True,
    initial: InitialData | None = None,
    data_rule: DataRule | None = None,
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
    clock = Clock.of(description.time, V.mesh)
    clock.set(0.0)
    time_is_shared, weight = description.time is not None, description.weight
    reader = DataReader(V, clock, end, time_is_shared=time_is_shared, weight=weight, rule=data_rule)
    boundary, layout = Boundary(description.bcs, reader), FieldLayout(V, description.fields)
    # Reading a callable may have moved the clock.
    clock.set(0.0)

    assembler = Assembler(description, clock, boundary)
    description = with_plain_mass(description)
    assembler.compile([*_bilinear_forms(description), ("V", description.l2_form)])
    description, mass_form = with_positive_mass(description, assembler)
    mass = assembler.operator(description.keyword("mass"), mass_form)
    summands = _summands(description, assembler)
    project = Projector(mass.at_start, boundary.fixed, V.mesh.topology.dim)

    singular_source = reader.linear_form("singular_source", description.singular_source)
    if description.terms and not in_time:
        initial = InitialData.at_rest(owned_size(V), project)
    elif initial is None:
        start = Start(description, reader, boundary, layout, project, mass_form)
        initial = start.initial_data(formulation, singular_source)

    shares = velocity_shares(description, formulation, initial.remainder, clock)
    may_cancel = formulation.absorbs_singular_source and not is_reloaded
    load_forms, cancelled = singular_loads(
        description, singular_source, shares, assembler, clock, may_cancel=may_cancel
    )
    key = description.keyword("source")
    if (source := reader.linear_form(key, description.source)) is not None:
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
        nonlinear=_nonlinear_form(description, reader, shares),
    )
    require_true_boundary(V.mesh, space.forms())
    if in_time and not is_reloaded:
        require_integrable(space.load, load_forms, V, clock, end)
        require_regular(space)
    return space


def _require_memory_for_matrices(V: fem.FunctionSpace) -> None:
    size = _BYTES_PER_ENTRY * global_cells(V.mesh) * V.element.space_dimension**2
    require_memory(V.mesh.comm, size, "V: the matrices", "use a coarser mesh or a lower degree")


def _bilinear_forms(description: Description) -> list[tuple[str, ufl.Form]]:
    """Each with its keyword."""
    memory = [(term.key, term.form) for term in description.terms]
    return [*memory, (description.keyword("stiffness"), description.stiffness)]


def _summands(description: Description, assembler: Assembler) -> list[Summand]:
    stiffness = assembler.operator(description.keyword("stiffness"), description.stiffness)
    memory = [Summand(term.scale, assembler.operator(term.key, term.form)) for term in description.terms]
    return [Summand(1.0, stiffness), *memory]


def _nonlinear_form(description: Description, reader: DataReader, shares: dict[int, Any]) -> ufl.Form | None:
    """With its quadrature fixed, and each memory term in it completed by its share of the velocity."""
    if is_absent(description.nonlinear):
        return None
    V, key = description.V, description.keyword("nonlinear")
    if description.in_parts:
        form = reader.nonlinear_form(description.nonlinear, description.unknown)
    else:
        form = checked_ufl(key, description.nonlinear)
    form = pinned(with_deltas_resolved(key, form, V, description.weight), V)
    if form.empty():
        return None
    completed = {
        placeholder: placeholder + share
        for index, share in shares.items()
        if (placeholder := description.terms[index].placeholder) is not None
    }
    return ufl.replace(form, completed) if completed else form
