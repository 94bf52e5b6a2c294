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
from ..expressions.operators import MEMORY
from ..expressions.terms import total
from ..expressions.tree import ZERO
from ..formulas.evaluation import scalar
from ..meshes.domains import Domain
from ..parallel import largest, on_any_rank
from .case import Case
from .coefficients import Formulas
from .materials import has_negative_eigenvalue
from .weak_form import WeakForm


def review_transport(
    case: Case, domain: Domain, formulas: Formulas, forms: list[WeakForm], start: Mapping[str, Any]
) -> None:
    """Nonlinear terms are judged at the initial values, and at the constant boundary values."""
    if case.tables.domain is None or any(len(own) > 1 for own in case.field_parts.values()):
        return
    states = [{name: formulas.sample(0.0 if value is None else value) for name, value in start.items()}]
    for index, entry in enumerate(case.tables.boundary):
        if entry.dirichlet and isinstance(held := formulas.translated("boundary", entry.dirichlet), float):
            states.append(
                states[0] | {case.field_names[i]: formulas.sample(held) for i in case.fields_at(index)}
            )
    corners = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][formulas.sample.chosen]]
    for form in (form for form in forms if not form.is_fractional_in_space):
        key = f"fields.{form.name}.equation"
        velocity, diffusion = _linearised(form, domain, formulas, states)
        is_backwards = _runs_backwards(form, diffusion, formulas.comm)
        if is_backwards and case.settings.kind == "steady":
            _warn_of_reversed_flux(key, case, form)
            velocity, diffusion = -velocity, -diffusion
        if is_backwards and len(forms) == 1 and case.settings.kind != "steady":
            warnings.warn(
                f"{key}: the diffusion is negative, so the problem is ill-posed; check its sign", stacklevel=2
            )
        elif not on_any_rank(formulas.comm, velocity.any()):
            continue
        elif on_any_rank(formulas.comm, diffusion.any()):
            _warn_of_oscillations(key, case, domain, velocity, diffusion, corners[..., : velocity.shape[-1]])
        # A second field may carry the diffusion or a higher derivative, as w = laplace(u) does.
        elif not any(other.diffuses(form.name) for other in forms if other is not form):
            cure = "add a little diffusion, such as speed*cell size/2*laplace(u)"
            warnings.warn(
                f"{key}: without diffusion, steep fronts oscillate on any mesh; {cure}", stacklevel=2
            )


def _linearised(
    form: WeakForm, domain: Domain, formulas: Formulas, states: list[dict[str, Array]]
) -> tuple[Array, Array]:
    """The velocity b and the diffusion matrix D that a small change δ of the equation's own field feels.

    They are the coefficients in div(D grad(δ)) − b·grad(δ), indexed by state, time and cell.
    """
    space = ufl.FunctionSpace(domain.mesh.ufl_domain(), basix.ufl.element("P", domain.mesh.basix_cell(), 1))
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
                flux = translator.value(term.tree())
                rows = np.stack(
                    [response(flux[axis], [*slopes, (1.0, np.zeros(size))]) for axis in range(size)], -2
                )
                diffusion += rows[..., :-1]
                velocity -= rows[..., -1]
            elif formulas.symbols.derivatives(term.tree()):
                velocity -= response(translator.value(term.tree()), slopes)
    return velocity, diffusion


def _runs_backwards(form: WeakForm, diffusion: Array, comm: MPI.Comm) -> bool:
    fluxes = total(term for term in form.terms if term.role)
    # With memory in the flux, `diffusion` is a sum over different orders, whose sign says nothing.
    if any(node.calls(*MEMORY) for node in fluxes.walk()):
        return False
    return on_any_rank(comm, has_negative_eigenvalue(diffusion))


def _warn_of_reversed_flux(key: str, case: Case, form: WeakForm) -> None:
    """Without a time derivative, laplace(u) = f has q = −grad(u). That matters only where q·n is used."""
    field = case.field_names.index(form.name)
    entries = (entry for index, entry in enumerate(case.tables.boundary) if field in case.fields_at(index))
    is_given = any(entry.robin or (entry.neumann and entry.neumann.tree != ZERO) for entry in entries)
    formulas = (case.tables.quantities or {}).values()
    if is_given or any(node.text.lower() == "flux" for each in formulas for node in each.tree.walk()):
        warnings.warn(
            f"{key}: as the equation stands, q = {form.flux_text}, and that is what neumann, robin and flux "
            "mean; for the opposite sign, swap its two sides",
            stacklevel=2,
        )


def _warn_of_oscillations(
    key: str, case: Case, domain: Domain, velocity: Array, diffusion: Array, corners: Array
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
    # Rounded, so that the cells which are advised do not get the warning again.
    peclet = round(largest(comm, numbers[np.isfinite(numbers) & (numbers > 0)]), 9)
    if peclet <= 1:
        return
    if table.cells is not None:
        cure = f"domain.cells = {[math.ceil(round(count * peclet, 6)) for count in table.cells]} would do"
    else:
        dimension = domain.mesh.topology.dim
        count = domain.mesh.topology.index_map(dimension).size_global * peclet**dimension
        cure = f"cells {peclet:.3g} times smaller would do, which is about {count:,.0f} if all are refined"
    warnings.warn(
        f"{key}: the cell Péclet number reaches {peclet:.3g}, and above 1 steep fronts oscillate; {cure}",
        stacklevel=2,
    )
