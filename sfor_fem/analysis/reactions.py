"""Fluxes through the boundary, from the discrete equations themselves.

An equation reads (the rest, v) + (q, ∇v) − ∫ q·n v ds = 0. Where a field is free, its integrals over facets
stand for the last term. Where it is held, that is the residual of the held rows. So a flux holds the memory
terms, converges as fast as the field, and balances the total.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem, la, mesh
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from ..arrays import Array, Indices
from ..compiling import compiled_form
from ..control.run import Output
from ..errors import InputError
from ..model.components import sub_space
from ..model.description import applied, label_of, scaled
from ..model.linearity import rewritten, zero_like
from ..parallel import on_any_rank, summed
from ..spatial.discretisation import Discretisation
from ..spatial.facets import cells_and_sides, covered_facets, exterior_facets, facet_dofs
from ..spatial.fields import is_nodal_scalar
from ..spatial.loads import timed_load
from ..spatial.timed import TimedVector
from ..vectors import fill
from .residuals import OutputResidual, load_at

# The metadata of an integral over facets that is left over from integrating by parts, and is no flux.
NO_FLUX = {"no_flux": True}


class Reactions:
    """Makes the fluxes of one discretisation. Every rank must call it, and them.

    Attributes:
        boundary: The facets of the boundary that this rank owns.
        placeholders: The functions that stand for u and for each memory term.
        field_integrals: The left side of the equations, in those functions.
        load_integrals: Their right side, with the keyword of each integral.
    """

    def __init__(self, space: Discretisation) -> None:
        if space.description.laplacian_power < 1:
            raise InputError("flux: a power of the Laplacian has none")
        self.space, self.residual, self.boundary = space, OutputResidual(space), exterior_facets(space.V.mesh)
        self.placeholders = [fem.Function(space.V) if each is None else each for each in space.placeholders]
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
        if facets is None:
            return Flux(self, self.boundary, path)
        topology, facets = self.space.V.mesh.topology, np.asarray(facets, dtype=np.int32)
        owned = np.unique(facets[facets < topology.index_map(topology.dim - 1).size_local])
        if on_any_rank(self.space.comm, not np.isin(owned, self.boundary).all()):
            raise InputError("flux: some of these facets do not lie on the boundary")
        return Flux(self, owned, path)


class _FacetIntegral(NamedTuple):
    """It holds no test function."""

    integrand: Any
    metadata: dict[str, Any]
    facets: Indices


class Flux:
    """Called with an output, it gives the flux then. In Dt(u) = div(q), that is what flows in.

    It is the sum of three parts: the loads on its facets, the other integrals over them, and its share of the
    reactions at their held nodes.
    """

    def __init__(self, reactions: Reactions, facets: Indices, path: tuple[int, ...]) -> None:
        self._reactions, self._space = reactions, reactions.space
        self._V, self._part = reactions.space.V, sub_space(reactions.space.V, path)
        if not is_nodal_scalar(self._part):
            raise InputError(f"flux: {label_of(path)} is no scalar with values at nodes")
        ones = fem.Function(self._V)
        ones.x.array[self._part.dofmap.list] = 1
        self._ones = ones.x.array[: self._space.size]
        self._loads = list(self._loads_on(facets))

        held = self._held_facets()
        own, others = np.intersect1d(held, facets), np.setdiff1d(held, facets)
        own_count, other_count = self._facets_at_nodes(own), self._facets_at_nodes(others)
        # How much of each node's reaction belongs to these facets.
        self._shares = own_count / np.maximum(own_count + other_count, 1)

        integrals = [
            self._tested(each, -ones, facets) for each in reactions.field_integrals if _is_flux(each)
        ]
        self._form = self._compiled([*integrals, *self._at_corners(own, others)])

    def _loads_on(self, facets: Indices) -> Iterator[TimedVector]:
        """They are integrated as they were for the equations, adaptively."""
        space, domain = self._space, self._V.mesh
        for key, integral in self._reactions.load_integrals:
            if _is_flux(integral):
                covered = covered_facets(domain, integral, facets)
                tags = mesh.meshtags(domain, domain.topology.dim - 1, covered, np.ones_like(covered))
                form = ufl.Form([integral.reconstruct(subdomain_id=1, subdomain_data=tags)])
                if on_any_rank(space.comm, len(covered)):
                    yield timed_load([(key, form)], self._V, space.clock, space.end)

    def _held_facets(self) -> Indices:
        """Those of the whole boundary that have nodes, all of which are held."""
        marks, boundary = fem.Function(self._V).x, self._reactions.boundary
        marks.array[self._space.boundary.fixed] = 1
        marks.scatter_forward()
        is_held = marks.array[facet_dofs(self._part, boundary)] > 0
        return boundary[is_held.all(axis=1) & is_held.any(axis=1)]

    def _facets_at_nodes(self, facets: Indices) -> Array:
        """For each owned node, how many of these facets it lies on."""
        counts = fem.Function(self._V).x
        counts.array[:] = np.bincount(facet_dofs(self._part, facets).ravel(), minlength=len(counts.array))
        counts.scatter_reverse(la.InsertMode.add)
        return counts.array[: self._space.size].copy()

    def _at_corners(self, own: Indices, others: Indices) -> Iterator[_FacetIntegral]:
        """A node between two held parts has one reaction for both.

        Each part gets what q·n itself gives on its side, and only the small remainder is shared out evenly.
        """
        reactions, is_corner = self._reactions, (self._shares > 0) & (self._shares < 1)
        if not on_any_rank(self._space.comm, is_corner.any()):
            return
        loads = expand_derivatives(ufl.Form([integral for _, integral in reactions.load_integrals]))
        integrals = [*reactions.field_integrals, *(-loads).integrals()]
        for facets, weights in ((own, 1 - self._shares), (others, -self._shares)):
            test = fill(fem.Function(self._V), is_corner * weights)
            touching = facets[test.x.array[facet_dofs(self._part, facets)].any(axis=1)]
            for integral in integrals:
                if integral.integral_type() in ("cell", "exterior_facet"):
                    yield self._tested(integral, test, touching)

    def _tested(self, integral: ufl.Integral, test: Any, facets: Indices) -> _FacetIntegral:
        """An integral over facets with this test function, or the q·n of one over cells."""
        V = self._V
        if integral.integral_type() == "cell":
            integrand = _normal_flux(integral.integrand(), V, test)
            metadata = {"quadrature_degree": 2 * V.ufl_element().embedded_superdegree + 2}
        else:
            integrand = rewritten(integral.integrand(), {ufl.TestFunction(V): test})
            metadata = integral.metadata()
        return _FacetIntegral(integrand, metadata, covered_facets(V.mesh, integral, facets))

    def _compiled(self, integrals: list[_FacetIntegral]) -> fem.Form | None:
        """Their sum, or None if that is 0."""
        domain, sides = self._V.mesh, {}
        forms: list[ufl.Form] = []
        for integrand, metadata, facets in integrals:
            if not isinstance(integrand, nodes.Zero) and on_any_rank(domain.comm, len(facets)):
                number = len(forms)
                forms.append(integrand * ufl.ds(number, domain=domain, metadata=metadata))
                sides[number] = cells_and_sides(domain, facets).ravel()
        return compiled_form(sum(forms[1:], forms[0]), facets=sides) if forms else None

    def __call__(self, output: Output) -> Any:
        """It is complex if the output is."""
        clock, arguments = self._space.clock, output.values[None]
        if self._space.description.terms:
            assert output.terms is not None, "a flux needs an output with its memory terms"
            arguments = np.vstack([arguments, output.terms])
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
        flux += sum(self._ones @ load_at(load, time) for load in self._loads)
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
