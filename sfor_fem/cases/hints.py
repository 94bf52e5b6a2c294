"""Advice on keys that belong to the other form of case file, or to neither."""

import re
from typing import Any

from .values import listed

_ADVECTION = ("advection", "advection_velocity", "convection", "drift", "wind", "flow", "transport")
_CAPACITY = ("mass", "capacity", "heat_capacity", "density", "porosity", "retardation", "storage", "rho")
_TERMS = ("diffusion", "reaction", "source", "singular_source", "nonlinear", "lower_terms")
# The advice on each key that does not belong under [fields.NAME].
FOR_FIELD_KEYS = {
    **dict.fromkeys(("initial", "initial_value", "initial_condition", "ic"), "write value"),
    "initial_velocity": "write velocity",
    **dict.fromkeys(("alpha", "order"), "the order stands in the equation, as in Dt(u, 0.5)"),
    **dict.fromkeys(
        (*_TERMS, *_ADVECTION, *_CAPACITY),
        'write this term into the equation, as in "c*Dt(u, 0.5) + b*dx(u) = k*laplace(u) + f"',
    ),
    **dict.fromkeys(
        ("dirichlet", "neumann", "robin"), "it belongs under [[boundary]], which takes a field too"
    ),
}
TYPED_EQUATION = 'write [fields.u], and below it equation = "Dt(u, 0.5) = laplace(u)"'


def for_equation_key(name: str, table: dict[str, Any]) -> str | None:
    """`[equation]` has no key for some terms. The advice is then the same equation in the form that has."""
    if name in ("equation", "pde"):
        return f"to type an equation, {TYPED_EQUATION}"
    if name not in (*_ADVECTION, *_CAPACITY):
        return None
    return f"for this term, {as_typed(table)}"


def as_typed(table: dict[str, Any]) -> str:
    """How to give the keys of `[equation]` in the other form."""
    equation = _written_out({key.strip().lower(): value for key, value in table.items()})
    return (
        f'replace [equation] by [fields.u] with equation = "{equation}", and move the keys of [initial] there'
    )


def _written_out(table: dict[str, Any]) -> str:
    """The keys have not been checked, so this must put up with any value."""

    def factor(name: str) -> str:
        # A value by region has to be a parameter.
        return name if isinstance(table[name], dict) else _bracketed(table[name])

    def diffusion(operand: str) -> str:
        return (
            f"div({factor('diffusion')}*grad({operand}))" if "diffusion" in table else f"laplace({operand})"
        )

    def lower_term(term: dict[str, Any]) -> str:
        text = f"Dt(u, {_plain(term.get('order', 'order'))})"
        if term.get("operator") == "stiffness":
            text = f"(-{diffusion(text)})"
        return f"{_bracketed(term['coefficient'])}*{text}" if "coefficient" in term else text

    def advection(name: str) -> str:
        return f"dot({factor(name)}, grad(u))" if isinstance(table[name], list) else f"{factor(name)}*dx(u)"

    alpha = _plain(table.get("alpha", 1))
    left = ["".join(f"{factor(name)}*" for name in _CAPACITY if name in table) + f"Dt(u, {alpha})"]
    left += [lower_term(term) for term in listed(table.get("lower_terms")) if isinstance(term, dict)]
    left += [advection(name) for name in _ADVECTION if name in table]
    if "reaction" in table:
        left.append(f"{factor('reaction')}*u")
    right = [diffusion("u"), *(factor(name) for name in ("source", "nonlinear") if name in table)]
    if "singular_source" in table:
        right.append(f"t^(1 - {_bracketed(alpha)})*{factor('singular_source')}")
    return re.sub(r"\balpha\b", lambda _: _bracketed(alpha), f"{' + '.join(left)} = {' + '.join(right)}")


def _plain(value: Any) -> str:
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else " ".join(str(value).split())


def _bracketed(value: Any) -> str:
    text = _plain(value)
    return text if isinstance(value, list) or re.fullmatch(r"[\w.]+", text) else f"({text})"
