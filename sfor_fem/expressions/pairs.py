"""Complex values as pairs of real UFL, so that no form is complex."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl


@dataclass(frozen=True)
class Pair:
    """A complex scalar, vector or matrix. It takes part in arithmetic with real UFL."""

    real: Any
    imag: Any

    @property
    def ufl_shape(self) -> tuple[int, ...]:
        return self.real.ufl_shape

    def conjugate(self) -> "Pair":
        return Pair(self.real, -self.imag)

    def squared_size(self) -> Any:
        return self.real**2 + self.imag**2

    def __neg__(self) -> "Pair":
        return Pair(-self.real, -self.imag)

    def __add__(self, other: Any) -> "Pair":
        return partwise(lambda a, b: a + b, self, other)

    __radd__ = __add__

    def __mul__(self, other: Any) -> "Pair":
        return bilinear(lambda a, b: a * b, self, other)

    def __rmul__(self, other: Any) -> "Pair":
        return bilinear(lambda a, b: a * b, other, self)

    def __truediv__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            return self * other.conjugate() / other.squared_size()
        return Pair(self.real / other, self.imag / other)

    def __rtruediv__(self, other: Any) -> "Pair":
        return other * self.conjugate() / self.squared_size()

    def __pow__(self, exponent: int) -> "Pair":
        """For a whole exponent other than 0."""
        if exponent < 0:
            return 1 / self**-exponent
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root


def is_number(value: Any) -> bool:
    """Whether a translated value is a constant, real or complex, and not UFL.

    An array stands for many complex constants at once: the s at which a kernel's symbol is wanted.
    """
    return isinstance(value, float | complex | np.ndarray)


def is_complex(value: Any) -> bool:
    return isinstance(value, Pair | complex | np.ndarray)


def parts(value: Any) -> tuple[Any, ...]:
    """The real and the imaginary part of a complex value, or a real value alone."""
    return (value.real, value.imag) if is_complex(value) else (value,)


def from_parts(given: Sequence[Any]) -> Any:
    """The inverse of `parts`, for UFL."""
    return Pair(*given) if len(given) > 1 else given[0]


def real_part(value: Any) -> Any:
    return parts(value)[0]


def paired(value: Any) -> Pair:
    """UFL that may be real, as a pair."""
    return value if isinstance(value, Pair) else Pair(value, 0 * value)


def partwise(linear: Callable[..., Any], *values: Any) -> Any:
    """Apply a real linear map to UFL that may be complex."""
    if not any(isinstance(value, Pair) for value in values):
        return linear(*values)
    pairs = [paired(ufl.as_ufl(value) if isinstance(value, int | float) else value) for value in values]
    return Pair(linear(*(pair.real for pair in pairs)), linear(*(pair.imag for pair in pairs)))


def bilinear(product: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Apply a real product to UFL that may be complex. Neither side is conjugated."""
    if not isinstance(left, Pair):
        return partwise(lambda part: product(left, part), right)
    if not isinstance(right, Pair):
        return partwise(lambda part: product(part, right), left)
    return Pair(
        product(left.real, right.real) - product(left.imag, right.imag),
        product(left.real, right.imag) + product(left.imag, right.real),
    )
