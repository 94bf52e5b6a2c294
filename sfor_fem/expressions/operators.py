"""The operators that equations and quantities add to expressions."""

from typing import NamedTuple


class Signature(NamedTuple):
    """`usage` spells out the arguments. It takes from `least` to `most` of them."""

    usage: str
    least: int = 1
    most: int = 1

    @property
    def name(self) -> str:
        return self.usage.partition("(")[0]


# Calls are matched in any letter case, so the keys are in lower case.
OPERATORS = {
    operator.name.lower(): operator
    for operator in (
        Signature("Dt(f, order)", 1, 2),
        Signature("RL(f, order)", 2, 2),
        Signature("tempered(f, order, rate)", 3, 3),
        Signature("distributed(f, weight, low, high)", 4, 4),
        Signature("prony(f, [weights], [rates])", 3, 3),
        Signature("memory(f, G)", 2, 2),
        *(Signature(f"{name}(f, order)", 2, 2) for name in ("left_dx", "right_dx", "riesz")),
        Signature("dot(a, b)", 2, 2),
        *(Signature(f"{name}(f)") for name in ("grad", "div", "laplace", "dx", "dy", "dz", "dr")),
    )
}
MEMORY = ("Dt", "RL", "tempered", "distributed", "prony", "memory")
FRACTIONAL_IN_SPACE = ("left_dx", "right_dx", "riesz")
PARTIALS = ("dx", "dy", "dz", "dr")
# How often each differentiates in space.
DERIVATIVES = {**dict.fromkeys((*PARTIALS, "grad", "div"), 1), "laplace": 2}
NONLOCAL = (*MEMORY, *FRACTIONAL_IN_SPACE)
# These are linear in their first argument.
LINEAR = (*NONLOCAL, *DERIVATIVES)

# These make one number of the fields.
MEASURES = {
    signature.name: signature
    for signature in (
        *(
            Signature(f"{name}(f) or {name}(f, part)", 1, 2)
            for name in ("integral", "mean", "maximum", "minimum")
        ),
        Signature("flux(field) or flux(field, part)", 1, 2),
        Signature("at(f, x, ...)", 2, 4),
    )
}
