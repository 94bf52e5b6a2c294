"""Functions of complex values.

Of constants, any smooth function will do that NumPy or SciPy can evaluate there. Of UFL, a function needs a
formula for its real and its imaginary part, which the elementary ones have here.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from numpy.exceptions import ComplexWarning

from ..errors import InputError
from .functions import FUNCTIONS
from .pairs import Pair, is_number, paired

# Added under a root, it gives abs(z) the slope 0 at z = 0, where dx(abs(z)^2) would else be 0/0.
_TINY = 1e-300


def _modulus(z: Pair) -> Any:
    return ufl.sqrt(z.squared_size() + _TINY)


def _argument(z: Pair) -> Any:
    # Adding to the real part keeps the slope finite at 0, as above.
    return ufl.atan2(z.imag, z.real + _TINY**0.5)


def _exp(z: Pair) -> Pair:
    return ufl.exp(z.real) * Pair(ufl.cos(z.imag), ufl.sin(z.imag))


def _log(z: Pair) -> Pair:
    return Pair(ufl.ln(_modulus(z)), _argument(z))


def _sinh(z: Pair) -> Pair:
    return Pair(ufl.sinh(z.real) * ufl.cos(z.imag), ufl.cosh(z.real) * ufl.sin(z.imag))


def _cosh(z: Pair) -> Pair:
    return Pair(ufl.cosh(z.real) * ufl.cos(z.imag), ufl.sinh(z.real) * ufl.sin(z.imag))


def _tanh(z: Pair) -> Pair:
    """By the addition theorem, which does not overflow as sinh and cosh do."""
    steep = FUNCTIONS["tanh"].symbolic(z.real)
    cosine, sine = ufl.cos(z.imag), ufl.sin(z.imag)
    return Pair(steep * cosine, sine) / Pair(cosine, steep * sine)


def _times_i(z: Pair) -> Pair:
    return Pair(-z.imag, z.real)


_OF_PAIRS: dict[str, Callable[[Pair], Any]] = {
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "conj": Pair.conjugate,
    "abs": _modulus,
    "arg": _argument,
    "exp": _exp,
    "log": _log,
    "ln": _log,
    "sqrt": lambda z: _exp(_log(z) / 2),
    "sin": lambda z: -_times_i(_sinh(_times_i(z))),
    "cos": lambda z: _cosh(_times_i(z)),
    "tan": lambda z: -_times_i(_tanh(_times_i(z))),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
}
REAL_VALUED = ("real", "imag", "abs", "arg")


def complex_call(name: str, values: list[Any]) -> Any:
    """A function of scalars. The last is taken as complex, even if it is real."""
    function, (*leading, z) = FUNCTIONS[name], values
    if name in _OF_PAIRS and not is_number(z):
        return _OF_PAIRS[name](paired(z))
    if all(map(is_number, values)) and (name in _OF_PAIRS or function.first_jump == np.inf):
        # What takes only real numbers raises the first, or drops the imaginary part with the second.
        with suppress(TypeError, ComplexWarning), warnings.catch_warnings():
            warnings.simplefilter("error", ComplexWarning)
            # Adding 0 turns a part −0 into 0, which would lie on the far side of a branch cut.
            return function.numeric(*leading, np.complex128(z) + 0j)
    raise InputError(
        f"{name.replace('exp*', '')} cannot take a complex argument here; those that can are "
        f"{', '.join(_OF_PAIRS)} and pow; for any other, take real(...) or abs(...) first"
    )
