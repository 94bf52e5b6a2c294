"""Any equation, given by its residual."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError
from ..parallel import on_any_rank
from .conditions import checked_conditions, require_scalar_constant
from .residual import Residual


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation `F = 0` for all test functions, where F may hold `Dt` and other memory operators.

    Attributes:
        F: The residual: a linear form, which may be nonlinear in `u`.
        u: The unknown, on any DOLFINx space. A solve leaves it as it is.
        initial_value: u at t = 0; by default what `u` holds. On a mixed space it may be a tuple with an
            entry for each sub-space. A field without a time derivative needs none.
        initial_velocity: ∂u/∂t at t = 0, for the fields that have an order above 1.
        bcs: DOLFINx Dirichlet conditions and `DirichletBC`s. Where they overlap, the later one holds.
        time: The scalar `Constant` that stands for t in the form and the data. The solver sets it.
    """

    F: ufl.Form
    u: fem.Function
    _: KW_ONLY
    initial_value: Any = None
    initial_velocity: Any = None
    bcs: Sequence[Any] = ()
    time: fem.Constant | None = None
    # That of cylindrical or spherical coordinates, which F holds already.
    _weight: Any = field(default=1, repr=False)
    # What its case file measures, for `solve` to read on the way.
    _quantities: Any = field(default=None, repr=False)
    # The sub-spaces that are judged as one field, as are the two parts of a complex one.
    _groups: Sequence[Sequence[int]] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        self._check_unknown()
        self._check_form()
        require_scalar_constant(self.time)
        object.__setattr__(self, "bcs", checked_conditions(self.bcs))
        residual = self._residual
        if not residual.has_varying_order:
            orders = residual.leaf_orders(residual.expansions(None))
            residual.require_orders_for(self.initial_velocity, orders)

    @property
    def V(self) -> fem.FunctionSpace:
        """The space of `u`."""
        return self.u.function_space

    @cached_property
    def _residual(self) -> Residual:
        return Residual(self.F, self.u, self.time)

    def _check_unknown(self) -> None:
        if not isinstance(self.u, fem.Function) or self.V.component():
            raise InputError(
                "u: expected a dolfinx Function; on a mixed space, give the whole and not a part"
            )
        if self.V.mesh.geometry.x.dtype != "float64" or self.u.x.array.dtype != "float64":
            raise InputError("u: the function and its mesh must be real and of double precision")

    def _check_form(self) -> None:
        if isinstance(self.F, ufl.equation.Equation):
            raise InputError(
                "F: expected the residual itself; for a == L give a - L, with u for the trial function"
            )
        if not isinstance(self.F, ufl.Form):
            raise InputError(f"F: expected a UFL form, such as (...) * v * dx, got {type(self.F).__name__}")
        arguments = self.F.arguments()
        if len(arguments) > 1:
            raise InputError(
                "F: this is a bilinear form; write the residual in the Function u, not in a TrialFunction"
            )
        if arguments != (ufl.TestFunction(self.V),):
            raise InputError("F: expected a linear form in the test function of u's space")
        others = [f for f in self.F.coefficients() if isinstance(f, fem.Function) and f is not self.u]
        holds_a_part = any(np.may_share_memory(f.x.array, self.u.x.array) for f in others)
        if on_any_rank(self.V.mesh.comm, holds_a_part):
            raise InputError("F: u.sub() and u.split() give parts that stay as they are; use ufl.split(u)")
