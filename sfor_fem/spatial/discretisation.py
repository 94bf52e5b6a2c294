"""The problem after discretisation in space: what every engine starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array, Indices
from ..formulas.clock import Clock
from ..model.components import Leaf
from ..model.description import Description, applied, scaled
from ..model.formulations import Formulation
from ..parallel import summed
from ..vectors import global_size, owned_size
from .boundary import Boundary
from .fields import FieldLayout
from .forms import ResidualForm
from .initial import InitialData
from .loads import KeyedForms
from .operators import Assembler, Operator
from .projection import Projector
from .timed import TimedVector


class Summand(NamedTuple):
    """`scale * operator`, applied to u or to one memory term."""

    scale: float
    operator: Operator


@dataclass(frozen=True, eq=False)
class Discretisation:
    """Σ_j summand_j(argument_j) = load + nonlinear, where the arguments are u and then the memory terms.

    Vectors are arrays of the entries that this rank owns.

    Attributes:
        mass: The operator of projections: the leading term's if that is a mass, or else the L2 product.
        project: Projects with `mass`.
        load_forms: The linear forms that `load` is the sum of.
        cancelled_loads: Loads whose sum is 0 on the free rows, and which `load` leaves out.
        singular_source: f, which may have gone into the drift and left no load.
        nonlinear: In the placeholders of the description.
        floating: The entries of each scalar part to which a constant can be added.
    """

    description: Description
    formulation: Formulation
    end: float
    clock: Clock
    boundary: Boundary
    layout: FieldLayout
    floating: dict[Leaf, Indices | slice]
    assembler: Assembler
    summands: list[Summand]
    mass: Operator
    project: Projector
    initial: InitialData
    load_forms: KeyedForms
    cancelled_loads: KeyedForms
    singular_source: ufl.Form | None
    load: TimedVector
    nonlinear: ufl.Form | None

    @property
    def V(self) -> fem.FunctionSpace:
        return self.description.V

    @cached_property
    def comm(self) -> MPI.Comm:
        return self.V.mesh.comm

    @property
    def dimension(self) -> int:
        return self.V.mesh.topology.dim

    @cached_property
    def size(self) -> int:
        return owned_size(self.V)

    @property
    def global_size(self) -> int:
        return global_size(self.V)

    @property
    def has_mass(self) -> bool:
        """Whether the leading term's operator is `mass`."""
        return len(self.summands) > 1 and self.summands[1].operator is self.mass

    @property
    def placeholders(self) -> list[fem.Function | None]:
        """For each summand, what stands for its argument in the nonlinear part, if anything does."""
        return [self.description.unknown, *(term.placeholder for term in self.description.terms)]

    @property
    def unknowns(self) -> list[fem.Function]:
        return [placeholder for placeholder in self.placeholders if placeholder is not None]

    @property
    def operators(self) -> list[Operator]:
        return list(dict.fromkeys(summand.operator for summand in self.summands))

    def key(self, name: str) -> str:
        """The keyword for messages about a part of the equation."""
        return self.description.keyword(name)

    def forms(self) -> list[ufl.Form]:
        """Those of the loads, the operators and the nonlinear part."""
        forms = [*(form for _, form in self.load_forms), *(operator.form for operator in self.operators)]
        return forms if self.nonlinear is None else [*forms, self.nonlinear]

    def rest(self) -> ResidualForm | None:
        """What cannot be assembled once: the nonlinear part, and operators that are no products a(t) B."""
        placeholders = self.placeholders
        forms = [] if self.nonlinear is None else [-self.nonlinear]
        for index, (scale, operator) in enumerate(self.summands):
            if operator.moving is not None:
                if placeholders[index] is None:
                    placeholders[index] = self.description.unknown.copy()
                form = applied(operator.moving, placeholders[index])
                forms.append(scaled(form, fem.Constant(self.V.mesh, scale)))
        return ResidualForm(sum(forms[1:], forms[0]), placeholders, self.clock) if forms else None

    def expressions(self) -> list[Any]:
        """Every integrand and boundary value."""
        forms = self.forms() if self.singular_source is None else [*self.forms(), self.singular_source]
        integrands = [part.integrand() for form in forms for part in form.integrals()]
        return [*integrands, *self.boundary.expressions]

    @cached_property
    def l2(self) -> Operator:
        return self.assembler.operator("V", self.description.l2_form)

    def norms(self, rows: Array) -> Array:
        """The L2 norm of each field, in each row."""
        return np.sqrt(np.maximum(summed(self.comm, self.layout.sums(rows * (self.l2 @ rows))), 0.0))
