"""From a `Problem` or an `Equation` to its description."""

import ufl
from dolfinx import fem

from ..errors import InputError
from ..temporal.kernels import Caputo
from ..temporal.symbols import Symbol
from .conditions import is_absent
from .description import Description, Field, Term, scaled
from .equation import Equation
from .linearity import FREE, NONLINEAR, is_linear, rewritten_form, split_form
from .orders import Horizon
from .problem import Problem
from .space_derivatives import require_linear_terms

Solvable = Problem | Equation


def require_solvable(problem: object) -> None:
    if not isinstance(problem, Solvable):
        raise InputError(f"problem: expected a Problem or an Equation, got {type(problem).__name__}")


def require_memory_operator(problem: Solvable) -> None:
    if not has_memory(problem):
        raise InputError(
            "F: the residual has no time derivative; write one as Dt(u, order), "
            "or leave out `end` for the steady solution"
        )


def has_memory(problem: Solvable) -> bool:
    """Whether there is a memory operator in it. Without one, it is steady."""
    return isinstance(problem, Problem) or problem._residual.has_memory


def describe(problem: Solvable, horizon: Horizon) -> Description:
    return _of_problem(problem) if isinstance(problem, Problem) else _of_equation(problem, horizon)


def _of_problem(problem: Problem) -> Description:
    V, alpha, weight = problem.V, problem.alpha, problem._weight
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    laplacian = weight * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    forms = {
        "mass": weight * ufl.inner(u, v) * ufl.dx if problem.mass is None else problem.mass,
        "stiffness": laplacian if problem.stiffness is None else problem.stiffness,
    }
    terms = [Term("mass", Caputo(alpha), alpha, 1.0, forms["mass"])]
    for index, term in enumerate(problem.lower_terms):
        form = forms[term.operator] if isinstance(term.operator, str) else term.operator
        scale = term.coefficient
        if not isinstance(scale, float):
            form, scale = scaled(form, scale), 1.0
        terms.append(Term(f"lower_terms[{index}]", Caputo(term.order), alpha, scale, form))
    return Description(
        V,
        [Field(((),), alpha)],
        terms,
        forms["stiffness"],
        fem.Function(V),
        time=problem.time,
        bcs=tuple(problem.bcs),
        initial_value=problem.initial_value,
        initial_velocity=problem.initial_velocity,
        source=problem.source,
        nonlinear=problem.nonlinear,
        singular_source=problem.singular_source,
        laplacian_power=problem.laplacian_power,
        in_parts=True,
        weight=weight,
    )


def _of_equation(equation: Equation, horizon: Horizon) -> Description:
    V, residual, unknown = equation.V, equation._residual, fem.Function(equation.V)
    expansions = residual.expansions(horizon)
    orders = residual.leaf_orders(expansions)
    residual.require_orders_for(equation.initial_velocity, orders)
    form, placeholders = residual.substituted(expansions, orders, unknown)
    if not all(is_linear(part.integrand(), ufl.TestFunction(V)) for part in form.integrals()):
        raise InputError("F: every term must hold the test function once, as a factor")
    shares = split_form(form, [unknown, *placeholders.values()])
    nonlinear = shares[NONLINEAR]
    require_linear_terms(nonlinear, shares[FREE])
    starts_from_rest = any(isinstance(kernel, Symbol) and kernel.order > 1 for kernel, _ in placeholders)
    if starts_from_rest and not is_absent(equation.initial_velocity):
        raise InputError(
            "initial_velocity: a symbol that grows faster than s knows only of a start from rest; "
            "write its leading part as Dt"
        )

    def bilinear(function: fem.Function) -> ufl.Form:
        return rewritten_form(shares[function], {function: ufl.TrialFunction(V)})

    terms = []
    for (kernel, field_order), function in sorted(placeholders.items(), key=lambda item: -item[0][0].order):
        placeholder = function if function in nonlinear.coefficients() else None
        terms.append(Term("F", kernel, field_order, 1.0, bilinear(function), placeholder))
    return Description(
        V,
        residual.fields(orders, equation._groups),
        terms,
        bilinear(unknown),
        unknown,
        time=equation.time,
        bcs=tuple(equation.bcs),
        initial_value=equation.u if equation.initial_value is None else equation.initial_value,
        initial_velocity=equation.initial_velocity,
        source=None if shares[FREE].empty() else -shares[FREE],
        nonlinear=None if nonlinear.empty() else -nonlinear,
        weight=equation._weight,
        parameters=residual.parameters,
    )
