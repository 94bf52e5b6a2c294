"""The initial vectors, and their jump where they differ from the Dirichlet values.

The held nodes jump at t = 0, and the free ones with them as the mass demands. A memory term that is like a
mass does not feel that, so the steps start after the jump. One with a derivative in space does, as does one
in another field's equation. Then the steps start before the jump, and the Dirichlet values are made to begin
at those of the initial data.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ..arrays import Array
from ..errors import InputError
from ..model.conditions import is_absent
from ..model.description import Description, applied
from ..model.formulations import Formulation
from ..model.points import without_deltas
from ..parallel import largest, on_any_rank
from ..quadrature.integrator import integrator
from ..vectors import owned_size
from .boundary import SAME_VALUE, SLOPE_STEP, Boundary
from .data import DataReader
from .fields import FieldLayout
from .interpolation import interpolator
from .masses import differs_from_mass
from .projection import Projector
from .timed import finite

# The slope of Dirichlet values is a difference quotient, and is off by a few times its step.
_SAME_SLOPE = 10 * SLOPE_STEP


@dataclass(frozen=True, eq=False)
class InitialData:
    """What the steps start from.

    Attributes:
        value: u, which meets the Dirichlet values at t = 0.
        drift: The part d of the velocity that the formulation takes out; see `model/formulations.py`.
        remainder: The initial velocity less the drift.
        jumps: Whether the steps start before a jump of the held values, or of their slope.
        gaps: Of the value and of the velocity, the jump on the held nodes that the steps start after.
    """

    value: Array
    drift: Array
    remainder: Array
    jumps: bool
    gaps: tuple[Array, Array]
    project: Projector

    @classmethod
    def at_rest(cls, size: int, project: Projector) -> "InitialData":
        """For a spectrum, which has no start."""
        value, drift, remainder = np.zeros((3, size))
        no_gap = np.zeros(len(project.fixed))
        return cls(value, drift, remainder, False, (no_gap, no_gap), project)

    @cached_property
    def past_jumps(self) -> Array:
        """Those two jumps on all nodes, a row each. Every rank must ask for it."""
        return np.array([self.project.extended(gap) for gap in self.gaps])

    @property
    def given(self) -> Array:
        """u at t = 0 as it was given, with its own values on the boundary. Every rank must ask for it."""
        return self.value - self.past_jumps[0]


@dataclass(frozen=True)
class Start:
    """Works out what holds at t = 0. A *gap* is by how much the Dirichlet values exceed the initial data.

    Attributes:
        mass: The form of the projection.
    """

    description: Description
    reader: DataReader
    boundary: Boundary
    layout: FieldLayout
    project: Projector
    mass: ufl.Form

    def initial_data(self, formulation: Formulation, singular_source: ufl.Form | None) -> InitialData:
        """Where a jump is felt, this changes the Dirichlet values at t = 0."""
        description, boundary = self.description, self.boundary
        value, gap = self._projected("initial_value", boundary.values.at(0.0))
        gap = self._without_noise(gap, SAME_VALUE * value)
        velocity, velocity_gap = self._velocity()
        speeds = np.abs(velocity) + np.abs(value) / self.reader.end
        velocity_gap = self._without_noise(velocity_gap, _SAME_SLOPE * speeds)
        value_jumps, velocity_jumps = self._is_felt(gap, level=0), self._is_felt(velocity_gap, level=1)
        if value_jumps:
            boundary.begin_with_jump(gap)
        # A steady solve's guess must not overshoot beside the boundary, perhaps out of the range of a root.
        if value_jumps or not description.terms:
            value, gap = value - self.project.extended(gap), 0 * gap
            value[boundary.fixed] = boundary.values.at(0.0)
        if velocity_jumps:
            boundary.begin_with_kink(velocity_gap)
            velocity, velocity_gap = velocity - self.project.extended(velocity_gap), 0 * velocity_gap
        drift = velocity if formulation.absorbs_velocity else np.zeros(len(value))
        if singular_source is not None and formulation.absorbs_singular_source:
            # The singular source acts like the initial velocity Γ(2−α) f(0).
            load = self._load("singular_source", singular_source)
            drift = drift + math.gamma(2 - description.order) * self.project(load)
        jumps = value_jumps or velocity_jumps
        return InitialData(value, drift, velocity - drift, jumps, (gap, velocity_gap), self.project)

    def _velocity(self) -> tuple[Array, Array]:
        """With its gap."""
        V, fixed = self.description.V, self.boundary.fixed
        if self.description.order <= 1:
            return np.zeros(owned_size(V)), np.zeros(len(fixed))
        has_velocity = np.sum([mask for order, mask in self.layout.masks().items() if order > 1], axis=0)
        slope = self.boundary.initial_velocity() * has_velocity[fixed]
        velocity, gap = self._projected("initial_velocity", slope)
        if largest(V.mesh.comm, velocity * (1 - has_velocity)):
            raise InputError("initial_velocity: it must be 0 in the fields that have no order above 1")
        return velocity, gap

    def _projected(self, key: str, held: Array) -> tuple[Array, Array]:
        """The data with these values on the held nodes, and their gap."""
        V, data = self.description.V, getattr(self.description, key)
        if is_absent(data):
            return self.project.extended(held), held
        self.reader.clock.set(0.0)
        expression = self.reader.expression(key, data, initial=True)
        if isinstance(data, fem.Function) and data.function_space == V:
            values = finite(V.mesh.comm, key, data.x.array[: owned_size(V)])
            gap = held - values[self.boundary.fixed]
            return values + self.project.extended(gap), gap
        load = self._load(key, self.reader.prepared(key, applied(self.mass, expression)))
        return self.project(load, held), self._gap(without_deltas(expression), held)

    def _gap(self, expression: Any, held: Array) -> Array:
        """It is 0 where the data have no value of their own, as 1/√x has none at 0."""
        V = self.description.V
        has_no_nodes = any(each.ufl_element().is_quadrature for each in extract_coefficients(expression))
        if has_no_nodes or not on_any_rank(V.mesh.comm, len(held)):
            return 0 * held
        own = interpolator(expression, V, self.boundary.fixed)()
        return np.where(np.isfinite(own), held - own, 0.0)

    def _without_noise(self, gap: Array, noise: Array) -> Array:
        """A gap counts where it exceeds the largest noise in its field."""
        return np.where(np.abs(gap) > self.layout.scales(noise)[self.boundary.fixed], gap, 0.0)

    def _is_felt(self, gap: Array, level: int) -> bool:
        """Whether a memory term feels this jump of the value (level 0) or of the velocity (1)."""
        description = self.description
        # A power of the Laplacian is defined by its modes, which have no boundary values of their own.
        if description.laplacian_power < 1 or not on_any_rank(description.V.mesh.comm, gap.any()):
            return False
        return any(
            any(law.level >= level and not law.from_zero for law in term.kernel.power_laws())
            and differs_from_mass(term, self.mass, description)
            for term in description.terms
        )

    def _load(self, key: str, form: ufl.Form) -> Array:
        V, clock = self.description.V, self.reader.clock
        clock.set(0.0)
        return finite(V.mesh.comm, key, integrator(key, form, V, clock)())
