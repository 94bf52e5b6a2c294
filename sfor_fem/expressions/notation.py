"""Recognises derivatives as other texts and programs write them, and says how to write them here."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator

from .tree import Node, PlacedError, placed

_NAME = r"(?P<field>[^\W\d_]\w*?)"
_POWER = r"(?:\^?(?P<count>[1-4²³]))?"
_ANY_POWER = r"(?:\^?\d|[²³])?"

_OTHER_FUNCTIONS = {
    **dict.fromkeys(("laplacian", "lap", "del2", "nabla2"), "laplace(u)"),
    **dict.fromkeys(("gradient", "nabla"), "grad(u)"),
    "divergence": "div(...)",
    "inner": "dot(a, b)",
    **dict.fromkeys(("diff", "d", "derivative"), "Dt(u, order) in time, or dx(u) in space"),
    "dtt": "Dt(u, 2)",
    **{f"d{a}{b}": f"d{a}(d{b}(u))" for a in "xyz" for b in "xyz"},
}
# For each spelling: the names of its arguments after f, and what it is here.
_OTHER_OPERATORS = {
    name: (arguments.split(), meaning)
    for names, arguments, meaning in (
        ("caputo", "a", "Dt({f}, {a})"),
        ("riemannliouville", "a", "RL({f}, {a})"),
        ("ab abc atanganabaleanu", "a", "memory({f}, s^{a}/((1 - {a})*s^{a} + {a}))"),
        ("cf cfc caputofabrizio", "a", "memory({f}, s/((1 - {a})*s + {a}))"),
        ("prabhakar", "a b g w", "memory({f}, s^{b}*(1 - {w}*s^-{a})^{g})"),
        ("cc colecole", "tau a", "memory({f}, ({tau}*s)^{a})"),
        ("cd coledavidson", "tau b", "memory({f}, (1 + {tau}*s)^{b} - 1)"),
        ("hn havriliaknegami", "tau a b", "memory({f}, (1 + ({tau}*s)^{a})^{b} - 1)"),
        ("fractionallaplace fractionallaplacian fraclap fraclaplace", "a", "riesz({f}, {a})"),
    )
    for name in names.split()
}


def _derivative(field: str, variables: str) -> str:
    """`variables` has a letter for each derivative, such as "xxt"."""
    for axis in reversed(variables.replace("t", "")):
        field = f"d{axis}({field})"
    order = variables.count("t")
    if order == 0:
        return field
    return f"Dt({field})" if order == 1 else f"Dt({field}, {order})"


def _quotient(match: re.Match[str]) -> str:
    variables = re.sub("[^xyzt]", "", match["variables"])
    count = unicodedata.digit(match["count"] or "1")
    return _derivative(match["field"], variables * count if len(variables) == 1 else variables)


_NOTATIONS: tuple[tuple[str, Callable[[re.Match[str]], str]], ...] = (
    # d2u/dx2, u_xx, u'', Δu, ∇·, ∇, D^0.5 u and d/dx, in this order.
    (
        rf"(?<!\w)[d∂]{_POWER} ?{_NAME} ?/ ?(?P<variables>(?:[d∂][xyzt]{_ANY_POWER}){{1,3}})(?![\w(])",
        _quotient,
    ),
    (rf"\b{_NAME}_\{{?([xyzt]{{1,4}})\b\}}?", lambda match: _derivative(match["field"], match[2])),
    (rf"\b{_NAME}(['′]+)", lambda match: f"{_derivative(match['field'], 't' * len(match[2]))} in time"),
    (rf"(?:[Δ∆]|∇\^?[2²]) ?\(?{_NAME}\b\)?", lambda match: f"laplace({match['field']})"),
    (r"∇ ?[·⋅.]", lambda match: "div(...)"),
    (r"∇", lambda match: "grad(...)"),
    (r"\bD_?t?\^\(?([\w.]+)\)? ?\(?([^\W\d]\w*)\)?", lambda match: f"Dt({match[2]}, {match[1]})"),
    (r"(?<!\w)[d∂]/[d∂]([xyzt])\b", lambda match: _derivative("...", match[1])),
)


def foreign_derivative(text: str, position: int, fields: Collection[str] = ()) -> PlacedError | None:
    """The complaint about one at this place in the text. Any name counts if no fields are given."""
    for match, ours in _derivatives_in(text, fields):
        if match.start() <= position < match.end():
            return placed(text, match.span(), f"write {ours}")
    return None


def _derivatives_in(text: str, fields: Collection[str]) -> Iterator[tuple[re.Match[str], str]]:
    for pattern, spelling in _NOTATIONS:
        for match in re.finditer(pattern, text):
            field = match.groupdict().get("field")
            if field is None or field in fields or not fields:
                yield match, spelling(match)
    # A plain `ux` is taken for a derivative only if u is known to be a field.
    for field in fields:
        for match in re.finditer(rf"\b{re.escape(field)}([xyzt]{{1,4}})\b", text):
            yield match, _derivative(field, match[1])


def other_function(name: str) -> str | None:
    """What to write for a function that other programs have."""
    return _OTHER_FUNCTIONS.get(name.lower())


def other_operator(call: Node) -> str | None:
    """What to write for an operator of the literature, with the arguments of this call if they fit."""
    name = call.text.lower().replace("_", "")
    if name not in _OTHER_OPERATORS or not call.operands:
        return None
    (names, meaning), (operand, *others) = _OTHER_OPERATORS[name], call.operands
    if len(others) != len(names):
        return meaning.format(f=operand, **{name: name for name in names})
    texts = (str(each) if each.kind in ("name", "number") else f"({each})" for each in others)
    spelled = meaning.format(f=operand, **dict(zip(names, texts, strict=True)))
    return spelled + f", which takes them as {', '.join(names)}" * (len(names) > 1)
