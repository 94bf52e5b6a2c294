"""Reactions with thresholds, saturation and regrowth, each written once for NumPy and for UFL.

All run from t = 0 to 1 with fields of about size 1. `draw` picks their numbers.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import ufl

NUMPY = SimpleNamespace(
    on=lambda test: 1.0 * test, max=np.maximum, min=np.minimum, exp=np.exp, tanh=np.tanh, sin=np.sin
)
UFL = SimpleNamespace(
    on=lambda test: ufl.conditional(test, 1.0, 0.0),
    max=ufl.max_value,
    min=ufl.min_value,
    exp=ufl.exp,
    tanh=ufl.tanh,
    sin=ufl.sin,
)


class Model(NamedTuple):
    """capacity · u' = rate, for each field.

    Attributes:
        rates: Of the functions `NUMPY` or `UFL`, the numbers, the time and the fields.
        start: The initial values, from the numbers.
        ranges: For each number, the range of its logarithm to the base 10.
        capacity: That of the first field, from the functions, the numbers and that field.
        finest: How long its briefest feature may last, from the numbers.
        falls: Whether a field falls so far that the reference must keep its relative error.
        is_stiff: Whether the reference needs an implicit method.
    """

    rates: Callable[..., list[Any]]
    start: Callable[[Any], list[float]]
    ranges: dict[str, tuple[float, float]]
    capacity: Callable[..., Any] | None = None
    finest: Callable[[Any], float] = lambda p: 1e-2
    falls: bool = False
    is_stiff: bool = False

    def draw(self, random: np.random.Generator) -> dict[str, float]:
        return {name: float(10 ** random.uniform(*ends)) for name, ends in self.ranges.items()}


_BAND = {"level": (-0.5, -0.1), "width": (-2.7, -1.5), "rate": (0.2, 0.7)}

MODELS = {
    "latent heat": Model(
        lambda f, p, t, u: [-p.rate * u],
        lambda p: [1],
        _BAND | {"heat": (-1.5, 0)},
        capacity=lambda f, p, u: 1 + p.heat / p.width * f.on(abs(u - p.level) < p.width / 2),
        finest=lambda p: p.width / p.rate,
    ),
    "smooth latent heat": Model(
        lambda f, p, t, u: [-p.rate * u],
        lambda p: [1],
        _BAND | {"heat": (-1.5, 0)},
        capacity=lambda f, p, u: 1 + p.heat / p.width * f.exp(-(((u - p.level) / p.width) ** 2)),
        finest=lambda p: p.width / p.rate,
    ),
    "window": Model(
        lambda f, p, t, u, w: [-p.rate * u, f.on(u > p.level) * f.on(u < p.level + p.width) / p.width],
        lambda p: [1, 0],
        _BAND,
        finest=lambda p: p.width / p.rate,
    ),
    "smooth window": Model(
        lambda f, p, t, u, w: [
            -p.rate * u,
            u + (f.tanh(5 * (u - p.level) / p.width) - f.tanh(5 * (u - p.level) / p.width - 5)) / p.width,
        ],
        lambda p: [1, 0],
        _BAND,
        finest=lambda p: p.width / p.rate,
    ),
    "overflow": Model(
        lambda f, p, t, h, w: [p.pace * f.sin(p.pace * t) / 2, f.max(h - 1 + p.depth, 0) / p.depth],
        lambda p: [0, 0],
        {"pace": (0.6, 1.2), "depth": (-2, -0.2)},
        finest=lambda p: 1e-3,
    ),
    "time above": Model(
        lambda f, p, t, u, w: [p.pace * (np.e * f.exp(-p.pace * t) - u), f.on(u > 1 - p.depth)],
        lambda p: [0, 0],
        {"pace": (0.4, 1.5), "depth": (-2.5, -0.2)},
        finest=lambda p: 1e-3,
    ),
    "ignition": Model(
        lambda f, p, t, u: [1 - u + p.heat * f.on(u > p.level)],
        lambda p: [0],
        {"level": (-2, -0.25), "heat": (-2, 1.5)},
    ),
    "clipped growth": Model(
        lambda f, p, t, u: [p.rate * f.min(u, p.level) - u],
        lambda p: [0.05],
        {"level": (-1, 0), "rate": (0.7, 1.3)},
    ),
    "relay": Model(
        lambda f, p, t, x, v: [p.pace * v, p.pace * (1 - 2 * f.on(x > 0)) - p.drag * v],
        lambda p: [1, 0],
        {"pace": (0.3, 1.1), "drag": (-2, 0)},
    ),
    "bounce": Model(
        lambda f, p, t, x, v: [p.pace * v, p.pace * (p.spring * f.max(-x, 0) - 1)],
        lambda p: [1, 0],
        {"pace": (0.3, 0.9), "spring": (1, 4)},
    ),
    "monod": Model(
        lambda f, p, t, s, x: [-p.rate * s / (p.half + s) * x, p.rate * s / (p.half + s) * x],
        lambda p: [1, p.seed],
        {"rate": (0.7, 1.4), "half": (-5, -1), "seed": (-2.5, -1)},
        is_stiff=True,
    ),
    "hill": Model(
        lambda f, p, t, u, w: [p.rate * (1 - u), p.rate * (1 / (1 + (p.level / (u + 1e-3)) ** 40) - w)],
        lambda p: [0, 0],
        {"level": (-1.5, -0.1), "rate": (0.4, 1.5)},
    ),
    "regrowth": Model(
        lambda f, p, t, u: [8 * p.depth * (t - 0.5) * u],
        lambda p: [1],
        {"depth": (0.7, 2)},
        falls=True,
    ),
    "treatment": Model(
        lambda f, p, t, u: [p.depth * (1.3 * u * (1 - u) - 5.3 * u * f.on(t < 0.25))],
        lambda p: [0.1],
        {"depth": (0.7, 1.9)},
        falls=True,
    ),
    "slow passage": Model(
        lambda f, p, t, u: [8 * p.depth * (t - 0.5) * (u - 1) * (3 - u) / 2],
        lambda p: [1.1],
        {"depth": (0.5, 1)},
    ),
    "predators": Model(
        lambda f, p, t, u, w: [p.rate * u * (1 - w), p.rate * w * (u - 1)],
        lambda p: [1, p.crowd],
        {"rate": (1.3, 1.8), "crowd": (0.7, 1.5)},
        falls=True,
    ),
    "laser": Model(
        lambda f, p, t, light, gain: [p.fast * (gain - 1) * light, 2 * (p.pump - gain - gain * light)],
        lambda p: [p.seed, 0],
        {"fast": (2, 2.8), "pump": (0.3, 0.6), "seed": (-6, -1)},
        falls=True,
    ),
}
