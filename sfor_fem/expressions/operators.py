"""The operators that equations and quantities add to expressions."""

from typing import Final, NamedTuple


class Signature(NamedTuple):
    """`usage` spells out the arguments. It takes from `least` to `most` of them."""

    usage: str
    least: int = 1
    most: int = 1

    @property
    def name(self) -> str:
        return self.usage.partition("(")[0]

    def takes(self, count: int) -> bool:
        return self.least <= count <= self.most


def _by_name(*signatures: Signature) -> dict[str, Signature]:
    return {signature.name: signature for signature in signatures}


# Each calls the function of its name in model/memory.py. A row here is all that case files need of a new one.
MEMORY = _by_name(
    Signature("Dt(f, order)", 1, 2),
    Signature("RL(f, order)", 2, 2),
    Signature("tempered(f, order, rate)", 3, 3),
    Signature("distributed(f, weight, low, high)", 4, 4),
    Signature("prony(f, [weights], [rates])", 3, 3),
    Signature("memory(f, G)", 2, 2),
)
FRACTIONAL_IN_SPACE = _by_name(
    Signature("left_dx(f, order)", 2, 2),
    Signature("right_dx(f, order)", 2, 2),
    Signature("riesz(f, order)", 2, 2),
)
NONLOCAL = MEMORY | FRACTIONAL_IN_SPACE

PARTIALS = ("dx", "dy", "dz", "dr")
# How often each differentiates in space.
DERIVATIVES: Final = {"grad": 1, "div": 1, "laplace": 2} | dict.fromkeys(PARTIALS, 1)
# These are linear in their first argument.
LINEAR = (*NONLOCAL, *DERIVATIVES)

# Calls are matched in any letter case, so the keys are in lower case.
OPERATORS = {name.lower(): signature for name, signature in NONLOCAL.items()}
OPERATORS |= _by_name(Signature("dot(a, b)", 2, 2), *(Signature(f"{name}(f)") for name in DERIVATIVES))

# These make one number of the fields.
MEASURES = _by_name(
    Signature("integral(f) or integral(f, part)", 1, 2),
    Signature("mean(f) or mean(f, part)", 1, 2),
    Signature("maximum(f) or maximum(f, part)", 1, 2),
    Signature("minimum(f) or minimum(f, part)", 1, 2),
    Signature("flux(field) or flux(field, part)", 1, 2),
    Signature("at(f, x, ...)", 2, 4),
)
