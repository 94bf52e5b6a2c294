"""The paper's family of equations, given by its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import ufl
from dolfinx import fem

from ..errors import InputError, checked_choice, checked_number, suggestion
from .conditions import as_tuple, checked_conditions, is_absent, require_scalar_constant


@dataclass(frozen=True, eq=False)
class LowerTerm:
    """The term `coefficient * operator(D^order u)`, with a Caputo derivative of order below alpha.

    Attributes:
        order: Strictly between 0 and alpha.
        coefficient: A number, or a scalar UFL expression in space and time.
        operator: "mass" or "stiffness" for the problem's own form, or any bilinear form.
    """

    order: float
    coefficient: Any = 1.0
    operator: Any = "mass"


@dataclass(frozen=True, eq=False)
class Problem:
    """The equation `m(D^α u, v) + Σ c b(D^γ u, v) + k(u, v) = (g + t^(1−α) f + F(u), v)` for all `v`.

    Here D is Caputo's derivative in time. For an equation of any other shape, use `Equation`.
    Data may be numbers, `Function`s, callables, which are interpolated, or UFL expressions, which are
    projected.

    Attributes:
        V: A Lagrange space of any degree and shape.
        alpha: The leading order, 0 < α ≤ 2.
        initial_value: u at t = 0.
        initial_velocity: ∂u/∂t at t = 0, for α > 1.
        source: g, which may also be a linear form or a callable `g(x, t)`.
        singular_source: f, which may be given in the same ways as g. It needs α < 2.
        bcs: DOLFINx Dirichlet conditions and `DirichletBC`s. Where they overlap, the later one holds.
        stiffness: The bilinear form k; by default that of the Laplacian.
        mass: The bilinear form m; by default the L2 product.
        time: The scalar `Constant` that stands for t in the forms and data. The solver sets it.
        lower_terms: The terms of the sum, as `LowerTerm`s, or as dictionaries or tuples of their arguments.
        nonlinear: A function of u that returns F as a UFL expression, or (F, v) as a linear form.
        laplacian_power: A power in (0, 1], to which the eigenvalues of `stiffness` are raised.
    """

    V: fem.FunctionSpace
    alpha: float
    _: KW_ONLY
    initial_value: Any = None
    initial_velocity: Any = None
    source: Any = None
    singular_source: Any = None
    bcs: Sequence[Any] = ()
    stiffness: Any = None
    mass: Any = None
    time: fem.Constant | None = None
    lower_terms: Sequence[Any] = ()
    nonlinear: Any = None
    laplacian_power: float = 1.0
    # That of cylindrical or spherical coordinates. Whatever is given as a form holds it already.
    _weight: Any = field(default=1, repr=False)
    # What its case file measures, for `solve` to read on the way.
    _quantities: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._check_space()
        alpha = checked_number("alpha", self.alpha)
        if not 0 < alpha <= 2:
            raise InputError(f"alpha: the order must lie in (0, 2], got {alpha:g}")
        power = checked_number("laplacian_power", self.laplacian_power)
        if not 0 < power <= 1:
            raise InputError(f"laplacian_power: the power must lie in (0, 1], got {power:g}")
        if alpha <= 1 and not is_absent(self.initial_velocity):
            raise InputError(
                f"initial_velocity: an equation of order alpha = {alpha:g} <= 1 takes an initial value only; "
                "the velocity follows from it"
            )
        if alpha == 2 and not is_absent(self.singular_source):
            raise InputError(
                "singular_source: at alpha = 2 the factor t^(1 - alpha) is 1/t, which cannot be integrated; "
                "give an initial velocity instead"
            )
        require_scalar_constant(self.time)
        for key in ("mass", "stiffness"):
            if getattr(self, key) is not None:
                self._check_bilinear(key, getattr(self, key))
        bcs = checked_conditions(self.bcs)
        terms = tuple(
            self._checked_term(f"lower_terms[{index}]", term)
            for index, term in enumerate(as_tuple(self.lower_terms))
        )
        checked = {"alpha": alpha, "laplacian_power": power, "bcs": bcs, "lower_terms": terms}
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def _check_space(self) -> None:
        if not isinstance(self.V, fem.FunctionSpace):
            raise InputError(f"V: expected a dolfinx function space, got {type(self.V).__name__}")
        element = self.V.ufl_element()
        if element.is_mixed or self.V.component() or element.family_name not in ("P", "Lagrange"):
            raise InputError(
                "V: expected a Lagrange space, scalar or vector, that is not part of a mixed space; "
                "for other spaces, use Equation"
            )
        if element.discontinuous and self.stiffness is None:
            raise InputError("V: a discontinuous space needs its own `stiffness` form with the jump terms")
        if self.V.mesh.geometry.x.dtype != "float64":
            raise InputError("V: the mesh must have double-precision coordinates")

    def _check_bilinear(self, key: str, form: Any) -> None:
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
            raise InputError(f"{key}: expected a bilinear UFL form in a trial and a test function")
        if any(argument.ufl_function_space() != self.V for argument in form.arguments()):
            raise InputError(f"{key}: the trial and test functions must belong to V")

    def _checked_term(self, key: str, term: Any) -> LowerTerm:
        if isinstance(term, Mapping):
            known = LowerTerm.__dataclass_fields__
            for name in term.keys() - known:
                raise InputError(f"{key}: unknown key {name!r}; {suggestion(name, known)}")
            term = LowerTerm(**{"order": None, **term})
        elif isinstance(term, tuple | list) and len(term) == 2 and isinstance(term[1], ufl.Form):
            term = LowerTerm(term[0], operator=term[1])
        elif isinstance(term, tuple | list) and 1 <= len(term) <= 3:
            term = LowerTerm(*term)
        if not isinstance(term, LowerTerm):
            raise InputError(f"{key}: expected LowerTerm(order, coefficient, operator)")
        order = checked_number(f"{key}.order", term.order)
        if not 0 < order < self.alpha:
            raise InputError(f"{key}.order: must lie between 0 and alpha = {self.alpha:g}, got {order:g}")
        coefficient, operator = term.coefficient, term.operator
        if not (isinstance(coefficient, ufl.core.expr.Expr) and coefficient.ufl_shape == ()):
            coefficient = checked_number(f"{key}.coefficient", coefficient)
        if isinstance(operator, str):
            operator = checked_choice(f"{key}.operator", operator, ("mass", "stiffness"))
        else:
            self._check_bilinear(f"{key}.operator", operator)
        return LowerTerm(order, coefficient, operator)
