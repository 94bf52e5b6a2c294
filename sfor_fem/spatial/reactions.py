"""Fluxes through the boundary, from the discrete equations themselves.

An equation reads (the rest, v) + (q, ∇v) − ∫ q·n v ds = 0. Where a field is free, its integrals over facets
stand for the last term. Where it is held, that is the residual of the held rows. So a flux holds the memory
terms, converges as fast as the field, and balances the total.
"""

import functools
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem, la, mesh
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from ..arrays import Array, Indices
from ..compiling import compiled_form
from ..errors import InputError
from ..model.description import applied, label_of, scaled
from ..model.linearity import rewritten, zero_like
from ..parallel import on_any_rank, summed
from ..vectors import fill
from .discretisation import Discretisation
from .facets import ExteriorFacets
from .fields import is_nodal_scalar
from .loads import timed_load
from .residuals import OutputResidual, load_at

# The metadata of an integral over facets that is left over from integrating by parts, and is no flux.
NO_FLUX = {"no_flux": True}


class OutputLike(Protocol):
    """What is read of an `Output`."""

    @property
    def time(self) -> float: ...
    @property
    def values(self) -> Any: ...
    @property
    def terms(self) -> Any: ...


class Reactions:
    """Makes the fluxes of one discretisation. Every rank must call it, and them."""

    def __init__(self, space: Discretisation) -> None:
        if space.description.laplacian_power < 1:
            raise InputError("flux: a power of the Laplacian has none")
        self.space, self.residual, self.facets = space, OutputResidual(space), ExteriorFacets(space.V.mesh)
        self.placeholders = [
            space.description.unknown.copy() if each is None else each for each in space.placeholders
        ]
        forms = [
            scaled(applied(operator.form, placeholder), fem.Constant(space.V.mesh, scale))
            for (scale, operator), placeholder in zip(space.summands, self.placeholders, strict=True)
        ]
        if space.nonlinear is not None:
            forms.append(-space.nonlinear)
        self.field_integrals = [part for form in forms for part in expand_derivatives(form).integrals()]
        loads = (*space.load_forms, *space.cancelled_loads)
        self.load_integrals = [(key, part) for key, form in loads for part in form.integrals()]

    def flux(self, facets: Indices | None = None, path: tuple[int, ...] = ()) -> "Flux":
        """The integral of q·n over these facets, or over the whole boundary.

        `path` has the indices that `V.sub` takes in turn, down to a scalar.
        """
        return Flux(self, self.facets.checked(facets), path)


class Flux:
    """Called with an output, it gives the flux then. In Dt(u) = div(q), that is what flows in."""

    def __init__(self, reactions: Reactions, facets: Indices, path: tuple[int, ...]) -> None:
        self._reactions, self._space = reactions, reactions.space
        space, boundary = self._space, reactions.facets
        part = functools.reduce(fem.FunctionSpace.sub, path, space.V)
        if not is_nodal_scalar(part):
            raise InputError(f"flux: {label_of(path)} is no scalar with values at nodes")
        ones = self._function(0.0)
        ones.x.array[part.dofmap.list] = 1
        self._ones = ones.x.array[: space.size]
        # Each is an integrand over facets that holds no test function, with its metadata and its facets.
        self._direct: list[tuple[Any, Any, Indices]] = []

        self._loads = [*self._given_loads(facets)]
        for integral in filter(_is_flux, reactions.field_integrals):
            self._add(integral, -ones, facets)

        held = self._held_facets(part)
        own, others = np.intersect1d(held, facets), np.setdiff1d(held, facets)
        own_count, other_count = (self._facets_at_nodes(boundary.dofs(part, each)) for each in (own, others))
        # How much of each node's reaction belongs to these facets.
        self._shares = own_count / np.maximum(own_count + other_count, 1)
        self._part_corners(part, own, others)
        self._form = self._compiled()

    def _held_facets(self, part: fem.FunctionSpace) -> Indices:
        """Those that have nodes, all of which are held."""
        space, boundary = self._space, self._reactions.facets
        is_held = self._function(np.isin(np.arange(space.size), space.boundary.fixed)).x.array > 0
        by_facet = is_held[boundary.dofs(part, boundary.all)]
        return boundary.all[by_facet.all(axis=1) & by_facet.any(axis=1)]

    def _function(self, values: Any) -> fem.Function:
        return fill(fem.Function(self._space.V), values + np.zeros(self._space.size))

    def _facets_at_nodes(self, dofs: Indices) -> Array:
        counts = fem.Function(self._space.V).x
        counts.array[:] = np.bincount(dofs.ravel(), minlength=len(counts.array))
        counts.scatter_reverse(la.InsertMode.add)
        return counts.array[: self._space.size].copy()

    def _given_loads(self, facets: Indices) -> Iterator[Any]:
        """The data of the flux. They are integrated as they were for the equations, adaptively."""
        space, domain = self._space, self._space.V.mesh
        for key, integral in self._reactions.load_integrals:
            if _is_flux(integral):
                covered = self._reactions.facets.covered_by(integral, facets)
                tags = mesh.meshtags(domain, domain.topology.dim - 1, covered, np.ones_like(covered))
                form = ufl.Form([integral.reconstruct(subdomain_id=1, subdomain_data=tags)])
                if on_any_rank(space.comm, len(covered)):
                    yield timed_load([(key, form)], space.V, space.clock, space.end)

    def _part_corners(self, part: fem.FunctionSpace, own: Indices, others: Indices) -> None:
        """A node between two held parts has one reaction for both.

        Each part gets what q·n itself gives on its side, and only the small remainder is shared out evenly.
        """
        reactions, is_corner = self._reactions, (self._shares > 0) & (self._shares < 1)
        if not on_any_rank(self._space.comm, is_corner.any()):
            return
        loads = expand_derivatives(ufl.Form([integral for _, integral in reactions.load_integrals]))
        integrals = [*reactions.field_integrals, *(-loads).integrals()]
        for facets, weights in ((own, 1 - self._shares), (others, -self._shares)):
            test = self._function(is_corner * weights)
            touching = facets[test.x.array[reactions.facets.dofs(part, facets)].any(axis=1)]
            for integral in integrals:
                if integral.integral_type() in ("cell", "exterior_facet"):
                    self._add(integral, test, touching)

    def _add(self, integral: ufl.Integral, test: Any, facets: Indices) -> None:
        """An integral over facets with this test function, or the q·n of one over cells."""
        covered = self._reactions.facets.covered_by(integral, facets)
        V = self._space.V
        if integral.integral_type() == "cell":
            integrand = _normal_flux(integral.integrand(), V, test)
            metadata = {"quadrature_degree": 2 * V.ufl_element().embedded_superdegree + 2}
        else:
            integrand = rewritten(integral.integrand(), {ufl.TestFunction(V): test})
            metadata = integral.metadata()
        if not isinstance(integrand, nodes.Zero) and on_any_rank(self._space.comm, len(covered)):
            self._direct.append((integrand, metadata, covered))

    def _compiled(self) -> fem.Form | None:
        if not self._direct:
            return None
        forms, domains = [], {}
        for number, (integrand, metadata, facets) in enumerate(self._direct):
            forms.append(integrand * ufl.ds(number, domain=self._space.V.mesh, metadata=metadata))
            domains[number] = self._reactions.facets.sides(facets).ravel()
        return compiled_form(sum(forms[1:], forms[0]), facets=domains)

    def __call__(self, output: OutputLike) -> Any:
        """It is complex if the output is."""
        clock, count = self._space.clock, len(self._space.description.terms)
        assert not count or output.terms is not None, "a flux needs an output with its memory terms"
        arguments = np.vstack([output.values, output.terms] if count else [output.values])
        time_before = float(clock.constant.value)
        try:
            flux = self._real_flux(output.time, arguments.real)
            if not np.iscomplexobj(arguments):
                return flux
            of_loads = self._real_flux(output.time, np.zeros(arguments.shape))
            return complex(flux, self._real_flux(output.time, arguments.imag) - of_loads)
        finally:
            clock.set(time_before)

    def _real_flux(self, time: float, arguments: Array) -> float:
        space, reactions = self._space, self._reactions
        arguments = reactions.residual.completed(time, arguments)
        flux = self._shares @ reactions.residual(time, arguments)
        flux += sum(self._ones @ load_at(load, time, space.size) for load in self._loads)
        if self._form is not None:
            space.clock.set(time)
            for placeholder, argument in zip(reactions.placeholders, arguments, strict=True):
                fill(placeholder, argument)
            flux += fem.assemble_scalar(self._form)
        return float(summed(space.comm, flux))


def _normal_flux(integrand: Any, V: fem.FunctionSpace, test: Any) -> Any:
    """q·n times `test`, where q is what multiplies the gradient of the test function."""
    v, normal = ufl.TestFunction(V), ufl.FacetNormal(V.mesh)
    gradient = ufl.grad(v)
    second_derivatives = [
        each for each in extract_type(integrand, nodes.Grad) if each.ufl_operands[0] == gradient
    ]
    meanings = {each: zero_like(each) for each in (v, *second_derivatives)}
    meanings[gradient] = ufl.outer(test, normal) if test.ufl_shape else test * normal
    return rewritten(integrand, meanings)


def _is_flux(integral: ufl.Integral) -> bool:
    return integral.integral_type() == "exterior_facet" and not NO_FLUX.items() <= integral.metadata().items()
