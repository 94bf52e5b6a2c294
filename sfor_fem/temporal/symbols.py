"""A kernel that is given by its symbol G(s), and the sum of exponentials that stands for it in time.

The power to which G tends is taken out, and the rest is fitted by least squares on the line Re s = 1/end.
By the maximum principle, the fit is then as good at every rate that a step can hold.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Final

import numpy as np

from ..arrays import Array
from ..errors import InputError, SolveError
from .kernels import Kernel, PowerLaw

# The rates, and the points of the line, are this times sinh(k spacing) / end: even near 0, then geometric.
_SLOWEST = 0.3
# The line is followed up to this, and the rates go further by this factor.
_FASTEST, _BEYOND = 1e14, 100
# Finer and finer spacings of the rates are tried, each with so many points of the line for a rate.
_SPACINGS, _POINTS_PER_RATE = (0.8, 0.55, 0.4, 0.3, 0.22, 0.17), 3
# A symbol that cannot be fitted to this is refused. Rounding allows no more than the second.
_UNREACHABLE, _ROUNDING = 1e-5, 1e-12
# Kernels get a small share of a tolerance, so a fit may fall short of its accuracy by this factor.
_SHORT = 10
# The leading power is tempered until it is nowhere more than this many times the symbol.
_OVERSHOOT = 10
# An order this near to a whole number is that number.
_WHOLE = 1e-6
# Rates from nanoseconds to millennia, at which symbols are told apart, in checkpoints too.
_SAMPLES: Final = np.logspace(-12, 12, 49) * (1 + 0.5j)


@dataclass(frozen=True)
class Symbol(Kernel):
    """The operator whose Laplace transform is G(s) times that of f − f(0).

    Attributes:
        coefficient: G tends to this times s^order.
        samples: Its values at some rates. G itself may read parameters that have changed since.
    """

    name: ClassVar[str] = "memory"
    order: float
    coefficient: float
    samples: tuple[complex, ...]
    function: Callable[[Any], Any]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Symbol) and self.samples == other.samples

    def __hash__(self) -> int:
        return hash(self.samples)

    def symbol(self, rate: Any) -> Any:
        values = _values(self.function, np.asarray(rate, dtype=complex))
        return values[()] if np.iscomplexobj(rate) else values.real[()]

    def power_laws(self) -> list[PowerLaw]:
        """Only the leading one, which is all that is felt of a jump at first."""
        if self.order > 1:
            return [PowerLaw(self.order - 1, level=1, coefficient=self.coefficient)]
        return [PowerLaw(self.order, coefficient=self.coefficient)]

    def numbers(self) -> list[float]:
        return np.array(self.samples).view(float).tolist()

    def laws_for(self, end: float, accuracy: float) -> list[PowerLaw]:
        accuracy = min(max(accuracy, _ROUNDING), _UNREACHABLE)
        laws, error = _fitted(self, end, accuracy)
        if not error <= _UNREACHABLE:
            raise InputError(
                f"memory: no sum of decaying exponentials has this symbol; the best is off by {error:.0e}. "
                "It may have a delay, or a pole off the negative axis, as a resonance has; "
                "give a resonance a field of its own"
            )
        if error > _SHORT * accuracy:
            raise SolveError(
                f"tolerance: it cannot be met; the symbol of memory is fitted to {error:.0e} only"
            )
        return laws


def symbol_kernel(function: Callable[[Any], Any]) -> Symbol:
    """Checks the symbol, and finds the power that it tends to."""
    # Not 1 itself, where (s − 1)/log(s) divides by 0.
    rates = 1.1 * np.logspace(-12, 100, 57)
    values = _values(function, rates.astype(complex))
    is_finite = np.isfinite(values)
    for rate, value in zip(rates[is_finite], values[is_finite], strict=True):
        if abs(value.imag) > 1e-9 * abs(value):
            raise InputError(
                f"memory: the symbol must be real for real s, and at s = {rate:.2g} it is {value:.3g}"
            )
    rates, values = rates[is_finite], values[is_finite].real
    if len(rates) < 2 or not values.any():
        raise InputError("memory: the symbol is 0, or has no value, for every s")
    order = coefficient = 0.0
    if values[-1] and values[-2]:
        order = round(math.log(abs(values[-1] / values[-2])) / math.log(rates[-1] / rates[-2]), 12)
        order = float(round(order)) if abs(order - round(order)) < _WHOLE else order
    if order > 2:
        raise InputError("memory: the symbol grows faster than s^2, which is the highest order")
    if order >= 0:
        coefficient = float(values[-1] / rates[-1] ** order)
    samples = np.nan_to_num(_values(function, _SAMPLES))
    return Symbol(max(order, 0.0), coefficient, tuple(samples.tolist()), function)


def _values(function: Callable[[Any], Any], rates: Any) -> Any:
    with np.errstate(all="ignore"):
        try:
            return np.asarray(function(rates), dtype=complex) + np.zeros(rates.shape)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"memory: the symbol must take a NumPy array of complex s; {error}") from None


@functools.lru_cache(maxsize=64)
def _fitted(kernel: Symbol, end: float, accuracy: float) -> tuple[list[PowerLaw], float]:
    """The coarsest fit that has this accuracy, or else the best, and its error."""
    fits = []
    for spacing in _SPACINGS:
        points = _graded(spacing / _POINTS_PER_RATE / 2, _FASTEST)
        rates = _graded(spacing, _BEYOND * _FASTEST)
        laws, error = _fit(kernel, (1 + 1j * points) / end, rates / end, accuracy)
        fits.append((laws, error))
        if error <= accuracy:
            break
    return min(fits, key=lambda fit: fit[1])


def _graded(spacing: float, highest: float) -> Array:
    return _SLOWEST * np.sinh(np.arange(0, math.asinh(highest / _SLOWEST), spacing))


def _fit(kernel: Symbol, line: Any, rates: Array, accuracy: float) -> tuple[list[PowerLaw], float]:
    """Every other point of the line is fitted, and all of them are checked."""
    values = kernel.symbol(line)
    if not np.isfinite(values).all():
        bad = line[~np.isfinite(values)][0]
        raise InputError(
            f"memory: the symbol has no value at s = {bad:.3g}; write it so that it cannot overflow"
        )
    # Where a symbol falls off, it no longer matters.
    sizes = np.maximum.accumulate(np.abs(values))
    (power,) = kernel.power_laws()
    tempered = (power._replace(shift=shift) for shift in rates.tolist())
    leading = next((law for law in tempered if (np.abs(law.symbol(line)) <= _OVERSHOOT * sizes).all()), power)
    rest = (values - leading.symbol(line)) / sizes
    if (error := float(np.abs(rest).max())) <= accuracy:
        return [leading], error
    laws = [PowerLaw(0.0, power.level, shift=rate) for rate in rates.tolist()] + [PowerLaw(0.0)] * power.level
    columns = np.array([law.symbol(line) / sizes for law in laws]).T
    scales = np.abs(columns).max(axis=0)
    fitted = columns[::2] / scales
    weights = np.linalg.lstsq(
        np.vstack([fitted.real, fitted.imag]), np.append(rest[::2].real, rest[::2].imag), rcond=1e-15
    )[0]
    weights /= scales
    # Terms that cancel leave their rounding in every step.
    errors = np.abs(columns @ weights - rest) + np.finfo(float).eps * (np.abs(columns) @ np.abs(weights))
    laws = [law._replace(coefficient=weight) for law, weight in zip(laws, weights.tolist(), strict=True)]
    return [leading, *laws], float(errors.max())
