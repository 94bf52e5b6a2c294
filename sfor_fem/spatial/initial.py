"""The initial vectors, and the loads that the formulation makes of the velocity and the singular source."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from scipy.special import rgamma

from ..arrays import Array
from ..errors import InputError
from ..formulas.clock import Clock
from ..model.conditions import is_absent
from ..model.description import Description, applied, scaled
from ..model.formulations import Formulation
from ..parallel import largest
from ..quadrature.fixed_rule import pinned
from ..quadrature.integrator import integrator
from ..vectors import fill, owned_size
from .boundary import Boundary
from .data import DataReader
from .point_sources import PointSources
from .projection import Projector
from .timed import finite

# Fixes the quadrature of a form that integrates data, or leaves it to `integrator`.
DataRule = Callable[[ufl.Form, fem.FunctionSpace], ufl.Form]


class InitialData(NamedTuple):
    """u(0), the formulation's drift d, and what is left of the velocity, a1 − d."""

    value: Array
    drift: Array
    remainder: Array


@dataclass(frozen=True)
class Start:
    """Works out what holds at t = 0.

    Attributes:
        mass: The form of the projection.
        singular_source: f, as a linear form.
    """

    description: Description
    formulation: Formulation
    clock: Clock
    reader: DataReader
    points: PointSources
    data_rule: DataRule
    project: Projector
    mass: ufl.Form
    singular_source: ufl.Form | None

    def initial_data(self, boundary: Boundary, masks: dict[float, Array], end: float) -> InitialData:
        value = self._projected("initial_value", boundary.values.at(0.0))
        velocity = np.zeros(len(value))
        if self.description.order > 1:
            has_velocity = np.sum([mask for order, mask in masks.items() if order > 1], axis=0)
            slope = boundary.initial_velocity(end) * has_velocity[boundary.fixed]
            velocity = self._projected("initial_velocity", slope)
            if largest(self.description.V.mesh.comm, velocity * (1 - has_velocity)):
                raise InputError("initial_velocity: it must be 0 in the fields that have no order above 1")
        drift = velocity if self.formulation.absorbs_velocity else np.zeros(len(value))
        if self.singular_source is not None and self.formulation.absorbs_singular_source:
            # The singular source acts like the initial velocity Γ(2−α) f(0).
            load = self._load("singular_source", self.singular_source)
            drift = drift + math.gamma(2 - self.description.order) * self.project(load)
        return InitialData(value, drift, velocity - drift)

    def _projected(self, key: str, boundary_values: Array) -> Array:
        V, data = self.description.V, getattr(self.description, key)
        load = np.zeros(owned_size(V))
        if isinstance(data, fem.Function) and data.function_space == V:
            values = finite(V.mesh.comm, key, self.reader.expression(key, data).x.array[: len(load)])
            return values + self.project(load, boundary_values - values[self.project.fixed])
        if not is_absent(data):
            self.clock.set(0.0)
            load = self._load(key, applied(self.mass, self.reader.expression(key, data, initial=True)))
        return self.project(load, boundary_values)

    def _load(self, key: str, form: ufl.Form) -> Array:
        V = self.description.V
        self.clock.set(0.0)
        form = self.data_rule(self.points.resolved(key, form), V)
        return finite(V.mesh.comm, key, integrator(key, form, V, self.clock)())

    def velocity_shares(self, initial: InitialData) -> dict[int, Any]:
        """For each term above order 1, the part −(a1 − d) ω_(2−γ) of it that the auxiliary field lacks."""
        absorbs_source = self.singular_source is not None and self.formulation.absorbs_singular_source
        if self.description.order <= 1 or (self.formulation.absorbs_velocity and not absorbs_source):
            return {}
        V = self.description.V
        remainder = fill(fem.Function(V), initial.remainder)
        return {
            index: fem.Constant(V.mesh, -rgamma(2 - order)) * self._power_of_time(order) * remainder
            for index, term in enumerate(self.description.terms)
            if (order := term.kernel.order) > 1
        }

    def singular_loads(self, shares: dict[int, Any], *, may_cancel: bool) -> list[tuple[str, ufl.Form]]:
        """The loads t^(1−α) f and (a1 − d) ω_(2−γ).

        In `z` the leading two cancel, unless f or the mass changes.
        """
        description, source = self.description, self.singular_source
        cancels = may_cancel and source is not None and self.formulation.absorbs_singular_source
        if cancels and source is not None:
            cancels = not any(
                self.clock.moves(part.integrand()) for part in (*source.integrals(), *self.mass.integrals())
            )
        loads = []
        if source is not None and not cancels:
            loads.append(("singular_source", scaled(source, self._power_of_time(description.order))))
        for index, share in shares.items():
            key, _, _, scale, form, _ = description.terms[index]
            if not (cancels and index == 0):
                factor = fem.Constant(description.V.mesh, -scale)
                form = pinned(self.points.resolved(key, form), description.V)
                loads.append((key if index else "initial_velocity", scaled(applied(form, share), factor)))
        return [(key, form) for key, form in loads if not form.empty()]

    def _power_of_time(self, order: float) -> Any:
        return self.clock.constant ** fem.Constant(self.description.V.mesh, 1 - order)
