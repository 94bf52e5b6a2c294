"""Integrates data against the test functions to a stated accuracy, refining only the cells that need it.

Errors are measured against the integral of the data's magnitude, over the cells that are not much wider.
Nothing is carried over from one call to the next, so the result at a time is the same whatever came before,
and on any number of ranks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem.forms import get_integration_domains

from ..arrays import Array, Indices
from ..compiling import compiled_form
from ..errors import warn
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable
from ..parallel import summed
from ..vectors import owned_size
from .basis_parts import BOXES
from .fixed_rule import pinned
from .integrand import Integrand
from .pieces import whole
from .refinement import refine
from .rules import rule_for
from .samples import SIZE_CLASSES, Samples, batches, size_class
from .screening import Screen

# A result that may be further off than this gets a warning.
_ACCEPTABLE = 1e-3
# From this many sample points on, screening pays: for steady data, and for data that depend on time.
_LARGE, _MOVING_LARGE = 500_000, 10_000
# What cannot be refined gets a rule this much finer than UFL would choose.
_SPARE_DEGREES = 6
_TYPES = {"cell": fem.IntegralType.cell, "exterior_facet": fem.IntegralType.exterior_facet}
_CELLS = ("interval", "triangle", "tetrahedron", *BOXES)


def integrator(key: str, form: ufl.Form, V: fem.FunctionSpace, clock: Clock) -> Callable[[], Array]:
    """A function that returns the owned entries of a linear form, at the clock's present time.

    An integral with a degree or a rule of the user's own is compiled as it stands. Making the integrator
    and calling it are both collective. Of the `Constant`s, only the time may change between calls.
    """
    groups, fixed, adaptive = defaultdict(list), [], []
    for integral in form.integrals():
        if _can_be_refined(integral, V):
            domain = integral.integral_type(), integral.subdomain_id(), id(integral.subdomain_data())
            groups[domain].append(integral)
        else:
            fixed.append(integral)
    for integrals in groups.values():
        merged = integrals[0].reconstruct(integrand=sum(part.integrand() for part in integrals))
        try:
            adaptive.append(_AdaptiveIntegral(key, merged, V, clock))
        except NotEvaluable:
            fixed += integrals
    compiled = compiled_form(pinned(ufl.Form(fixed), V, spare_degrees=_SPARE_DEGREES)) if fixed else None
    vector = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)

    def integrate() -> Array:
        vector.array[:] = 0
        if compiled is not None:
            fem.assemble_vector(vector.array, compiled)
        with np.errstate(all="ignore"):
            for part in adaptive:
                part.add_to(vector.array)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: owned_size(V)].copy()

    return integrate


def _can_be_refined(integral: Any, V: fem.FunctionSpace) -> bool:
    return (
        integral.integral_type() in _TYPES
        and not {"quadrature_degree", "quadrature_rule"} & integral.metadata().keys()
        and integral.ufl_domain() == V.mesh.ufl_domain()
        and V.mesh.topology.cell_name() in _CELLS
        and not isinstance(integral.subdomain_id(), tuple)
    )


def _entities(integral: Any, grid: mesh.Mesh) -> tuple[Indices, Indices | None]:
    """The owned cells that an integral covers, and for one over facets the side of each."""
    kind, number, topology = _TYPES[integral.integral_type()], integral.subdomain_id(), grid.topology
    if not isinstance(number, str):
        entities = dict(get_integration_domains(kind, integral.subdomain_data(), [number])).get(number, [])
    elif kind == fem.IntegralType.cell:
        entities = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
    else:
        topology.create_connectivity(topology.dim - 1, topology.dim)
        topology.create_connectivity(topology.dim, topology.dim - 1)
        entities = fem.compute_integration_domains(kind, topology, mesh.exterior_facet_indices(topology))
    entities = np.asarray(entities, dtype=np.int32).ravel()
    return (entities, None) if kind == fem.IntegralType.cell else (entities[::2], entities[1::2])


class _AdaptiveIntegral:
    def __init__(self, key: str, integral: Any, V: fem.FunctionSpace, clock: Clock) -> None:
        grid, domain = V.mesh, V.mesh.ufl_domain()
        self._key, self._V, self._clock, self._has_warned = key, V, clock, False
        self._integrand = integrand = Integrand(integral.integrand(), domain, clock.constant)
        parts = [*integrand.parts.values(), *(test for test, _ in integrand.terms)]
        if not all(part.element.dof_transformations_are_permutations for part in parts):
            grid.topology.create_entity_permutations()
        self._moves = clock.moves(integral.integrand())
        self._cells, self._sides = cells, sides = _entities(integral, grid)
        dimension = grid.topology.dim - (sides is not None)
        self._rule = rule_for(integrand, dimension, domain.is_piecewise_linear_simplex_domain())
        points = summed(grid.comm, len(cells)) * len(self._rule.points)
        is_large = points > (_MOVING_LARGE if self._moves else _LARGE) or grid.topology.cell_name() in BOXES
        is_screened = is_large and sides is None and dimension > 1
        self._screen = Screen(integral, integrand, V, cells, clock) if is_screened else None
        # Data that move are integrated at every stage, so their first samples are worth keeping.
        self._kept = list(self._samples(cells)) if self._moves and not is_screened else None

    def _samples(self, cells: Indices) -> Iterator[Samples]:
        return batches(self._V, whole(self._V.mesh.basix_cell(), cells, self._sides), self._rule)

    def add_to(self, vector: Array) -> None:
        """Add to the local entries, ghosts included."""
        cells, masses = self._cells, np.zeros(SIZE_CLASSES)
        if self._screen is not None:
            plain, cells = self._screen()
            vector += plain
            # The mass of the screened cells is known only as a whole, and counts as that of the widest.
            masses[size_class(self._screen.widest)] = np.abs(plain).sum()
        samples = self._kept or self._samples(cells)
        moments, error = refine(self._V, self._integrand, self._rule, samples, masses, moves=self._moves)
        if moments:
            dofs, values = (np.concatenate(part) for part in zip(*moments, strict=True))
            vector += np.bincount(dofs, values, len(vector))
        if error > _ACCEPTABLE and not self._has_warned:
            self._has_warned = True
            when = f" at t = {float(self._clock.constant.value):.6g}" if self._moves else ""
            warn(
                f"{self._key}: the integral of these data over the mesh{when} may be off by more than "
                f"{_ACCEPTABLE:.1%}; they are too singular, or vary on far too fine a scale for the cells"
            )
