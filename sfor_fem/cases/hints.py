"""Advice on keys that belong to the other form of case file, or to neither."""

import re
from typing import Any

_ADVECTION = ("advection", "advection_velocity", "convection", "drift", "wind", "flow", "transport")
_CAPACITY = ("mass", "capacity", "heat_capacity", "density", "porosity", "retardation", "storage", "rho")
_IN_FIELD = {
    **dict.fromkeys(("initial", "initial_value", "initial_condition", "ic"), "write value"),
    "initial_velocity": "write velocity",
    **dict.fromkeys(("alpha", "order"), "the order stands in the equation, as in Dt(u, 0.5)"),
    **dict.fromkeys(
        (
            "diffusion",
            "reaction",
            "source",
            "singular_source",
            "nonlinear",
            "lower_terms",
            *_ADVECTION,
            *_CAPACITY,
        ),
        'write this term into the equation, as in "c*Dt(u, 0.5) + b*dx(u) = k*laplace(u) + f"',
    ),
    **dict.fromkeys(
        ("dirichlet", "neumann", "robin"), "it belongs under [[boundary]], which takes a field too"
    ),
}
TYPED_EQUATION = 'write [fields.u], and below it equation = "Dt(u, 0.5) = laplace(u)"'


def for_field_key(name: str) -> str | None:
    return _IN_FIELD.get(name)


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
    def factor(name: str) -> str:
        # A value by region has to be a parameter.
        return name if isinstance(table[name], dict) else _bracketed(table[name])

    def times(name: str) -> str:
        return f"{factor(name)}*" if name in table else ""

    alpha = _plain(table.get("alpha", 1))
    diffusion = "div({}grad({{}}))".format(times("diffusion")) if "diffusion" in table else "laplace({})"
    left = ["".join(map(times, _CAPACITY)) + f"Dt(u, {alpha})"]
    terms = table.get("lower_terms", [])
    for term in terms if isinstance(terms, list) else [terms]:
        if isinstance(term, dict):
            memory = f"Dt(u, {_plain(term.get('order', 'order'))})"
            operand = (
                f"(-{diffusion.replace('{}', memory)})" if term.get("operator") == "stiffness" else memory
            )
            left.append(f"{_bracketed(term['coefficient'])}*{operand}" if "coefficient" in term else operand)
    for name in filter(table.__contains__, _ADVECTION):
        left.append(
            f"dot({factor(name)}, grad(u))" if isinstance(table[name], list) else f"{factor(name)}*dx(u)"
        )
    left += [f"{factor('reaction')}*u"] if "reaction" in table else []
    right = [
        diffusion.replace("{}", "u"),
        *(factor(name) for name in ("source", "nonlinear") if name in table),
    ]
    right += (
        [f"t^(1 - {_bracketed(alpha)})*{factor('singular_source')}"] if "singular_source" in table else []
    )
    return re.sub(r"\balpha\b", lambda _: _bracketed(alpha), f"{' + '.join(left)} = {' + '.join(right)}")


def _plain(value: Any) -> str:
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else " ".join(str(value).split())


def _bracketed(value: Any) -> str:
    text = _plain(value)
    return text if isinstance(value, list) or re.fullmatch(r"[\w.]+", text) else f"({text})"
