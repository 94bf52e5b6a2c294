"""The kinds of memory. Each is a sum of damped power laws, which is all that a scheme needs to know of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple


class PowerLaw(NamedTuple):
    """The convolution of `coefficient * exp(−shift t) ω_(1−order)(t)` with the derivative of a quantity.

    Attributes:
        order: In [0, 1]. At 0 the power is constant, and at 1 it is an impulse.
        level: The quantity is the operand (0), its velocity (1), or its integral over time (−1).
        from_zero: Whether the quantity counts as having jumped from 0 to its initial value.
    """

    order: float
    level: int = 0
    coefficient: float = 1.0
    shift: float = 0.0
    from_zero: bool = False

    def symbol(self, rate: Any) -> Any:
        return self.coefficient * rate ** (1 + self.level) * (rate + self.shift) ** (self.order - 1)


class Kernel(ABC):
    """A memory operator.

    Attributes:
        name: The operator, as users write it.
        varies: Whether it is one of the constant orders between which an order that varies is interpolated.
        order: The highest order of derivative in it. At 0 or below, it lets its operand jump.
    """

    name: ClassVar[str]
    varies: ClassVar[bool] = False
    order: float

    @abstractmethod
    def power_laws(self) -> list[PowerLaw]:
        """The terms that sum to the operator."""

    def symbol(self, rate: Any) -> Any:
        """The factor by which the operator multiplies exp(rate t). The rate may be complex, or an array."""
        return sum(law.symbol(rate) for law in self.power_laws())

    def laws_for(self, end: float, accuracy: float) -> list[PowerLaw]:
        """Terms whose sum is within `accuracy` of the operator, on a run of this length."""
        return self.power_laws()

    def numbers(self) -> list[float]:
        """They tell it from any other kernel."""
        return [number for law in self.power_laws() for number in law]


@dataclass(frozen=True)
class Caputo(Kernel):
    name: ClassVar[str] = "Dt"
    order: float

    def power_laws(self) -> list[PowerLaw]:
        return [PowerLaw(self.order - 1, level=1) if self.order > 1 else PowerLaw(self.order)]


@dataclass(frozen=True)
class VariableOrder(Caputo):
    name: ClassVar[str] = "Dt of variable order"
    varies: ClassVar[bool] = True


@dataclass(frozen=True)
class RiemannLiouville(Kernel):
    name: ClassVar[str] = "RL"
    order: float

    def power_laws(self) -> list[PowerLaw]:
        if self.order < 0:
            return [PowerLaw(1 + self.order, level=-1)]
        return [PowerLaw(self.order, from_zero=True)]


@dataclass(frozen=True)
class VariableRiemannLiouville(RiemannLiouville):
    varies: ClassVar[bool] = True


@dataclass(frozen=True)
class Tempered(Kernel):
    """exp(−λt) D^γ (exp(λt) f) is the convolution of exp(−λt) ω_(1−γ) with f' + λ f."""

    name: ClassVar[str] = "tempered"
    order: float
    rate: float

    def power_laws(self) -> list[PowerLaw]:
        return [
            PowerLaw(self.order, shift=self.rate),
            PowerLaw(self.order, level=-1, coefficient=self.rate, shift=self.rate),
        ]


@dataclass(frozen=True)
class Distributed(Kernel):
    """Caputo derivatives at the nodes of a quadrature rule over the order."""

    name: ClassVar[str] = "distributed"
    order: float
    nodes: tuple[float, ...]
    weights: tuple[float, ...]

    def power_laws(self) -> list[PowerLaw]:
        return [
            law._replace(coefficient=weight)
            for node, weight in zip(self.nodes, self.weights, strict=True)
            for law in Caputo(node).power_laws()
        ]


@dataclass(frozen=True)
class Prony(Kernel):
    name: ClassVar[str] = "prony"
    weights: tuple[float, ...]
    rates: tuple[float, ...]
    order: float = 0.0

    def power_laws(self) -> list[PowerLaw]:
        pairs = zip(self.weights, self.rates, strict=True)
        return [PowerLaw(0.0, coefficient=weight, shift=rate) for weight, rate in pairs]
