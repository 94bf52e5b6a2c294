"""Warns where advection is too strong for the cells, or where diffusion runs backwards."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..arrays import Array
from ..errors import warn
from ..expressions.operators import MEMORY
from ..expressions.pairs import real_part
from ..expressions.terms import total
from ..expressions.tree import ZERO
from ..formulas.evaluation import scalar
from ..meshes.domains import Domain
from ..parallel import largest, on_any_rank
from .case import CaseFile
from .coefficients import Formulas
from .materials import has_negative_eigenvalue
from .weak_form import WeakForm


def review_transport(
    case: CaseFile, domain: Domain, formulas: Formulas, forms: list[WeakForm], start: Mapping[str, Any]
) -> None:
    """Nonlinear terms are judged at the initial values, and at the constant boundary values."""
    if case.tables.domain is None or any(len(own) > 1 for own in case.field_parts.values()):
        return
    states = _states(case, formulas, start)
    corners = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][formulas.sample.chosen]]
    for form in (form for form in forms if not form.is_fractional_in_space):
        key = f"fields.{form.name}.equation"
        velocity, diffusion = _linearised(form, formulas, states)
        if (
            len(forms) == 1
            and case.settings.kind == "time"
            and _runs_backwards(form, diffusion, formulas.comm)
        ):
            warn(f"{key}: the diffusion is negative, so the problem is ill-posed; check its sign")
        elif not on_any_rank(formulas.comm, velocity.any()):
            continue
        elif on_any_rank(formulas.comm, diffusion.any()):
            _warn_of_oscillations(key, case, domain, velocity, diffusion, corners[..., : velocity.shape[-1]])
        # A second field may carry the diffusion or a higher derivative, as w = laplace(u) does.
        elif not any(other.diffuses(form.name) for other in forms if other is not form):
            cure = "add a little diffusion, such as speed*cell size/2*laplace(u)"
            warn(f"{key}: without diffusion, steep fronts oscillate on any mesh; {cure}")


def warn_of_reversed_fluxes(
    case: CaseFile, formulas: Formulas, forms: list[WeakForm], start: Mapping[str, Any]
) -> None:
    """Without a time derivative, laplace(u) = f has q = −grad(u). That matters only where q·n is used."""
    for field, form in enumerate(forms):
        if form.flux_text is None or form.is_fractional_in_space or not _uses_flux(case, field):
            continue
        _, diffusion = _linearised(form, formulas, _states(case, formulas, start))
        if _runs_backwards(form, diffusion, formulas.comm):
            warn(
                f"fields.{form.name}.equation: as the equation stands, q = {form.flux_text}, and that is "
                "what neumann, robin and flux mean; for the opposite sign, swap its two sides"
            )


def _uses_flux(case: CaseFile, field: int) -> bool:
    entries = (entry for index, entry in enumerate(case.tables.boundary) if field in case.fields_at(index))
    if any(entry.robin or (entry.neumann and entry.neumann.tree != ZERO) for entry in entries):
        return True
    nodes = (node for quantity in (case.tables.quantities or {}).values() for node in quantity.tree.walk())
    return any(node.kind == "call" and node.text.lower() == "flux" for node in nodes)


def _states(case: CaseFile, formulas: Formulas, start: Mapping[str, Any]) -> list[dict[str, Array]]:
    """Samples of the fields: at the start, and with each constant boundary value."""
    states = [{name: formulas.sample(0.0 if value is None else value).real for name, value in start.items()}]
    for index, entry in enumerate(case.tables.boundary):
        if entry.dirichlet and isinstance(held := formulas.translated("boundary", entry.dirichlet), float):
            names = (case.field_names[field] for field in case.fields_at(index))
            states.append(states[0] | dict.fromkeys(names, formulas.sample(held)))
    return states


def _linearised(form: WeakForm, formulas: Formulas, states: list[dict[str, Array]]) -> tuple[Array, Array]:
    """The velocity b and the diffusion matrix D that a small change δ of the equation's own field feels.

    They are the coefficients in div(D grad(δ)) − b·grad(δ), indexed by state, time and cell.
    """
    mesh = formulas.domain.mesh
    space = ufl.FunctionSpace(mesh.ufl_domain(), basix.ufl.element("P", mesh.basix_cell(), 1))
    fields = {name: ufl.Coefficient(space) for name in formulas.symbols.fields}
    change = ufl.Coefficient(space)
    translator = replace(form.translator.with_fields(fields), ignores_memory=True)
    size, own = len(formulas.symbols.axes), fields[form.name]
    flat = {ufl.grad(field): np.zeros(size) for field in fields.values()}
    bindings = [flat | {fields[name]: state[name] for name in fields} for state in states]

    def response(expression: Any, directions: list[tuple[float, Array]]) -> Array:
        """The expression's derivative for each (δ, grad(δ)) in `directions`, along the last axis."""
        slope = scalar(expand_derivatives(ufl.derivative(ufl.as_ufl(expression), own, change)))
        changes = [{change: value, ufl.grad(change): gradient} for value, gradient in directions]
        samples = [[formulas.sample(slope, at | by, unknown=0.0) for at in bindings] for by in changes]
        return np.moveaxis(np.nan_to_num(samples, posinf=0, neginf=0), 0, -1)

    slopes = [(0.0, axis) for axis in np.eye(size)]
    shape = (len(states), *formulas.sample(0.0).shape, size)
    velocity, diffusion = np.zeros(shape), np.zeros((*shape, size))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for term in form.terms:
            if form.name not in term.core.names():
                continue
            if term.role:
                flux = real_part(translator.value(term.tree()))
                rows = np.stack(
                    [response(flux[axis], [*slopes, (1.0, np.zeros(size))]) for axis in range(size)], -2
                )
                diffusion += rows[..., :-1]
                velocity -= rows[..., -1]
            elif formulas.symbols.derivatives(term.tree()):
                velocity -= response(real_part(translator.value(term.tree())), slopes)
    return velocity, diffusion


def _runs_backwards(form: WeakForm, diffusion: Array, comm: MPI.Comm) -> bool:
    fluxes = total(term for term in form.terms if term.role)
    # With memory in the flux, `diffusion` is a sum over different orders, whose sign says nothing.
    if any(node.calls(*MEMORY) for node in fluxes.walk()):
        return False
    return on_any_rank(comm, has_negative_eigenvalue(diffusion))


def _warn_of_oscillations(
    key: str, case: CaseFile, domain: Domain, velocity: Array, diffusion: Array, corners: Array
) -> None:
    """The Péclet number is |b| h / (2 D), with D and the spacing h of the nodes taken along the flow."""
    comm, table = domain.mesh.comm, case.tables.domain
    if table is None or case.accuracy is not None:
        return
    with np.errstate(all="ignore"):
        speed = np.linalg.norm(velocity, axis=-1)
        direction = velocity / speed[..., None]
        spacing = np.ptp(np.einsum("...ci,cki->...ck", direction, corners), axis=-1) / table.degree
        numbers = speed * spacing / (2 * np.einsum("...i,...ij,...j", direction, diffusion, direction))
    if case.settings.kind == "time":
        # Only there does a negative diffusion mean more than that the sides were swapped.
        numbers = numbers[numbers > 0]
    # Rounded, so that the cells which are advised do not get the warning again.
    peclet = round(largest(comm, numbers[np.isfinite(numbers)]), 9)
    if peclet <= 1:
        return
    if table.cells is not None:
        cure = f"domain.cells = {[math.ceil(round(count * peclet, 6)) for count in table.cells]} would do"
    else:
        dimension = domain.mesh.topology.dim
        count = domain.mesh.topology.index_map(dimension).size_global * peclet**dimension
        cure = f"cells {peclet:.3g} times smaller would do, which is about {count:,.0f} if all are refined"
    warn(f"{key}: the cell Péclet number reaches {peclet:.3g}, and above 1 steep fronts oscillate; {cure}")
