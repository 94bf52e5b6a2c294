"""The functions that take a complex argument."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
import ufl

from ..errors import InputError
from .functions import Site, call
from .pairs import Pair, is_complex, is_number, paired

# Added under a root, it gives abs(z) the slope 0 at z = 0, where Newton's method would meet 0/0.
_TINY = 1e-300


def modulus(z: Pair) -> Any:
    return ufl.sqrt(z.squared_size() + _TINY)


def _argument(z: Pair) -> Any:
    # Adding to the real part keeps the slope finite at 0, as above.
    return ufl.atan2(z.imag, z.real + _TINY**0.5)


def _exp(z: Pair) -> Pair:
    return ufl.exp(z.real) * Pair(ufl.cos(z.imag), ufl.sin(z.imag))


def _log(z: Pair) -> Pair:
    return Pair(ufl.ln(modulus(z)), _argument(z))


def _sinh(z: Pair) -> Pair:
    return Pair(ufl.sinh(z.real) * ufl.cos(z.imag), ufl.cosh(z.real) * ufl.sin(z.imag))


def _cosh(z: Pair) -> Pair:
    return Pair(ufl.cosh(z.real) * ufl.cos(z.imag), ufl.sinh(z.real) * ufl.sin(z.imag))


def _tanh(z: Pair) -> Pair:
    """By the addition theorem, which does not overflow as sinh and cosh do."""
    steep = call("tanh", [z.real], Site(ufl.as_ufl, {}))
    cosine, sine = ufl.cos(z.imag), ufl.sin(z.imag)
    return Pair(steep * cosine, sine) / Pair(cosine, steep * sine)


def _times_i(z: Pair) -> Pair:
    return Pair(-z.imag, z.real)


# For each name, what it does to a number and to a pair.
COMPLEX_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Pair], Any]]] = {
    "real": (np.real, lambda z: z.real),
    "imag": (np.imag, lambda z: z.imag),
    "conj": (np.conj, Pair.conjugate),
    "abs": (np.abs, modulus),
    "arg": (np.angle, _argument),
    "exp": (np.exp, _exp),
    **dict.fromkeys(("log", "ln"), (np.log, _log)),
    "sqrt": (np.sqrt, lambda z: _exp(_log(z) / 2)),
    "sin": (np.sin, lambda z: -_times_i(_sinh(_times_i(z)))),
    "cos": (np.cos, lambda z: _cosh(_times_i(z))),
    "tan": (np.tan, lambda z: -_times_i(_tanh(_times_i(z)))),
    "sinh": (np.sinh, _sinh),
    "cosh": (np.cosh, _cosh),
    "tanh": (np.tanh, _tanh),
}
# These exist for complex values alone, and take real ones as such.
PART_FUNCTIONS = ("real", "imag", "conj", "arg")
REAL_VALUED = ("real", "imag", "abs", "arg")

_BESSEL = {"j": scipy.special.jv, "y": scipy.special.yv, "i": scipy.special.iv, "k": scipy.special.kv}
# These take complex constants too, as the symbol of a kernel needs.
_OF_CONSTANTS: dict[str, Callable[..., Any]] = {
    **{name: getattr(scipy.special, name) for name in ("erf", "erfc", "erfcx", "gamma")},
    **{prefix + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan") for prefix in ("a", "arc")},
    **{prefix + kind: bessel for kind, bessel in _BESSEL.items() for prefix in ("bessel", "bessel_")},
    "exp*erfc": lambda a, b: np.exp(a - b**2) * scipy.special.erfcx(b),
}


def complex_call(name: str, values: list[Any]) -> Any:
    """A function of scalars, of which the last is complex unless it is one of `PART_FUNCTIONS`."""
    *leading, z = values
    if name in COMPLEX_FUNCTIONS:
        of_number, of_pair = COMPLEX_FUNCTIONS[name]
        if name == "conj" and not is_complex(z):
            return z
        # Adding 0 turns a part −0 into 0, which would lie on the far side of a branch cut.
        return of_number(np.complex128(z) + 0j) if is_number(z) else of_pair(paired(z))
    has_complex_order = name.startswith("bessel") and any(map(is_complex, leading))
    if name in _OF_CONSTANTS and all(map(is_number, values)) and not has_complex_order:
        return _OF_CONSTANTS[name](*values)
    raise InputError(
        f"{name.replace('exp*', '')} cannot take a complex argument here; those that can are "
        f"{', '.join(COMPLEX_FUNCTIONS)} and pow; for any other, take real(...) or abs(...) first"
    )
