"""Vectors that change in time: assembled once where they are products a(t) b(x), and anew where not."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.clock import Amplitude, Clock
from ..parallel import largest

# A share of the run at which no data are likely to be 0 by design, as they may be at the start or halfway.
SOME_TIME = 0.382


class Product(NamedTuple):
    """a(t) b(x), and the keyword that it came from."""

    key: str
    amplitude: Amplitude
    vector: Array


def not_finite(key: str, time: float | None = None) -> InputError:
    when = "" if time is None else f" at t = {time:.6g}"
    return InputError(f"{key}: the data are not finite{when}")


def finite(comm: MPI.Comm, key: str, vector: Array, time: float | None = None) -> Array:
    if largest(comm, vector) == np.inf:
        raise not_finite(key, time)
    return vector


def tabulated(key: str, amplitude: Amplitude, times: Array) -> Array:
    values = amplitude(times)
    if not np.isfinite(values).all():
        raise not_finite(key, times[~np.isfinite(values)][0])
    return values


class TimedVector:
    """A sum of products, and of parts that must be computed at each time.

    Attributes:
        products: The separable parts.
        others: The key of each other part, and what computes it once the clock is set.
    """

    def __init__(self, comm: MPI.Comm, clock: Clock, size: int) -> None:
        self._comm, self._clock, self.size = comm, clock, size
        self.products: list[Product] = []
        self.others: list[tuple[str, Callable[[], Array]]] = []

    def add_product(self, key: str, amplitude: Amplitude, vector: Array) -> None:
        if largest(self._comm, finite(self._comm, key, vector)) == 0:
            return
        for product in self.products:
            if product.amplitude.expression == amplitude.expression:
                product.vector[:] += vector
                return
        self.products.append(Product(key, amplitude, vector.copy()))

    @property
    def is_constant(self) -> bool:
        return not self.others and all(product.amplitude.is_constant for product in self.products)

    @property
    def vectors(self) -> Array:
        return np.array([product.vector for product in self.products]).reshape(len(self.products), self.size)

    def amplitudes(self, times: Array) -> Array:
        """A row for each time, a column for each product."""
        columns = [tabulated(product.key, product.amplitude, times) for product in self.products]
        return np.array(columns).reshape(len(columns), len(times)).T

    def others_at(self, time: float) -> Array:
        self._clock.set(time)
        parts = (finite(self._comm, key, compute(), time) for key, compute in self.others)
        return sum(parts, np.zeros(self.size))

    def over(self, times: Array) -> Callable[[int], Array]:
        """A function from the index of a time to the vector at that time."""
        amplitudes, vectors = self.amplitudes(times), self.vectors
        if not self.others:
            return lambda index: amplitudes[index] @ vectors
        return lambda index: amplitudes[index] @ vectors + self.others_at(times[index])

    def at(self, time: float) -> Array:
        return self.over(np.array([time]))(0)
