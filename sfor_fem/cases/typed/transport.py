"""Warns where advection is too strong for the cells, or where diffusion runs backwards."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...arrays import Array
from ...errors import warn
from ...expressions.operators import FRACTIONAL_IN_SPACE, MEMORY
from ...expressions.pairs import real_part
from ...formulas.evaluation import scalar
from ...parallel import largest, on_any_rank
from ...spatial.cells import global_cells
from ..formulas import Formulas
from ..samples import has_negative_eigenvalue
from .weak_form import WeakForm

# The Péclet number is lowered by this share, so that the cells which are advised get no warning.
_ROUNDING = 1e-9


def review_transport(formulas: Formulas, forms: Mapping[str, WeakForm], start: Mapping[str, Any]) -> None:
    """Only real fields on a domain are judged."""
    case, comm = formulas.case, formulas.comm
    if case.tables.domain is None or case.part_count > len(forms):
        return
    for name, form in forms.items():
        if form.equation.tree.find_call(*FRACTIONAL_IN_SPACE):
            continue
        velocity, diffusion = _linearised(formulas, form, start)
        if len(forms) == 1 and case.settings.kind == "time" and _is_negative(formulas, form, diffusion):
            warn(f"{form.key}: the diffusion is negative, so the problem is ill-posed; check its sign")
        elif not on_any_rank(comm, velocity.any()):
            continue
        elif on_any_rank(comm, diffusion.any()):
            _warn_of_oscillations(formulas, form.key, velocity, diffusion)
        # A second field may carry the diffusion or a higher derivative, as w = laplace(u) does.
        elif not any(other.diffuses(name) for other in forms.values() if other is not form):
            cure = "add a little diffusion, such as speed*cell size/2*laplace(u)"
            warn(f"{form.key}: without diffusion, steep fronts oscillate on any mesh; {cure}")


def has_negative_diffusion(formulas: Formulas, form: WeakForm, start: Mapping[str, Any]) -> bool:
    """Whether q points against the gradient of the equation's own field."""
    if form.equation.tree.find_call(*FRACTIONAL_IN_SPACE):
        return False
    _, diffusion = _linearised(formulas, form, start)
    return _is_negative(formulas, form, diffusion)


def _is_negative(formulas: Formulas, form: WeakForm, diffusion: Array) -> bool:
    # With memory in the flux, `diffusion` is a sum over different orders, whose sign says nothing.
    if any(term.tree().find_call(*MEMORY) for term in form.terms if term.role):
        return False
    return on_any_rank(formulas.comm, has_negative_eigenvalue(diffusion))


def _states(formulas: Formulas, start: Mapping[str, Any]) -> list[dict[str, Array]]:
    """Nonlinear terms are judged at these samples of the fields: the start, and constant boundary values."""
    tables = formulas.case.tables
    states = [{name: formulas.sample(value).real for name, value in start.items()}]
    for index, entry in enumerate(tables.boundary):
        if entry.dirichlet and isinstance(held := formulas.translated("boundary", entry.dirichlet), float):
            states.append(states[0] | dict.fromkeys(tables.fields_at(index), formulas.sample(held)))
    return states


def _linearised(formulas: Formulas, form: WeakForm, start: Mapping[str, Any]) -> tuple[Array, Array]:
    """The velocity b and the diffusion matrix D that a small change δ of the equation's own field feels.

    They are the coefficients in div(D grad(δ)) − b·grad(δ), indexed by state, time and cell.
    """
    mesh, size = formulas.domain.mesh, len(formulas.symbols.axes)
    space = ufl.FunctionSpace(mesh.ufl_domain(), basix.ufl.element("P", mesh.basix_cell(), 1))
    fields, change = {name: ufl.Coefficient(space) for name in start}, ufl.Coefficient(space)
    translator = replace(form.translator.with_variables(fields), ignores_memory=True)
    flat = {ufl.grad(field): np.zeros(size) for field in fields.values()}
    states = [flat | {fields[name]: state[name] for name in fields} for state in _states(formulas, start)]
    # Two kinds of δ: 0 with a unit gradient along each axis, and 1 with no gradient.
    tilts = [{change: 0.0, ufl.grad(change): axis} for axis in np.eye(size)]
    lift = {change: 1.0, ufl.grad(change): np.zeros(size)}

    def response(expression: Any, changes: list[dict[Any, Any]]) -> Array:
        """The expression's derivative for each of these δ, along the last axis."""
        slope = scalar(expand_derivatives(ufl.derivative(ufl.as_ufl(expression), fields[form.name], change)))
        samples = [[formulas.sample(slope, state | by, unknown=0.0) for state in states] for by in changes]
        return np.moveaxis(np.nan_to_num(samples, posinf=0, neginf=0), 0, -1)

    shape = (len(states), *formulas.sample(0.0).shape, size)
    velocity, diffusion = np.zeros(shape), np.zeros((*shape, size))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for term in form.terms:
            if form.name not in term.core.names():
                continue
            if term.role:
                flux = real_part(translator.value(term.tree()))
                rows = np.stack([response(flux[axis], [*tilts, lift]) for axis in range(size)], axis=-2)
                diffusion += rows[..., :-1]
                velocity -= rows[..., -1]
            elif formulas.symbols.derivatives(term.tree()):
                velocity -= response(real_part(translator.value(term.tree())), tilts)
    return velocity, diffusion


def _warn_of_oscillations(formulas: Formulas, key: str, velocity: Array, diffusion: Array) -> None:
    """The Péclet number is |b| h / (2 D), with D and the spacing h of the nodes taken along the flow."""
    case, mesh = formulas.case, formulas.domain.mesh
    table = case.tables.domain
    if table is None or case.accuracy is not None:
        return
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][formulas.sample.chosen], : velocity.shape[-1]]
    with np.errstate(all="ignore"):
        speed = np.linalg.norm(velocity, axis=-1)
        direction = velocity / speed[..., None]
        spacing = np.ptp(np.einsum("...ci,cki->...ck", direction, corners), axis=-1) / table.degree
        numbers = speed * spacing / (2 * np.einsum("...i,...ij,...j", direction, diffusion, direction))
    if case.settings.kind == "time":
        # Only there does a negative diffusion mean more than that the sides were swapped.
        numbers = numbers[numbers > 0]
    peclet = (1 - _ROUNDING) * largest(mesh.comm, numbers[np.isfinite(numbers)])
    if peclet <= 1:
        return
    if table.cells is not None:
        cure = f"domain.cells = {[math.ceil(count * peclet) for count in table.cells]} would do"
    else:
        count = global_cells(mesh) * peclet**mesh.topology.dim
        cure = f"cells {peclet:.3g} times smaller would do, which is about {count:,.0f} if all are refined"
    warn(f"{key}: the cell Péclet number reaches {peclet:.3g}, and above 1 steep fronts oscillate; {cure}")
