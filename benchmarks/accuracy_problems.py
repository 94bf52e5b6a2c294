"""Seeded case files with known answers, for an accuracy in space and time.

Each family draws its numbers, in units of any size, and gives the text of a case and its exact solution.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymittagleffler import mittag_leffler
from scipy.special import erfc, erfcx


class Problem(NamedTuple):
    """`exact(x, t)` takes a row for each axis."""

    equation: str
    box: Any
    times: list[float]
    probes: Any
    exact: Callable[[Any, float], Any]
    parameters: dict[str, float]
    value: str = "0"
    boundary: tuple[tuple[Any, str, str], ...] = ()

    def text(self) -> str:
        lines = ["[parameters]", *(f"{name} = {float(value)!r}" for name, value in self.parameters.items())]
        lines += ["[fields.u]", f'equation = "{self.equation}"', f'value = "{self.value}"', "[domain]"]
        is_file = isinstance(self.box, str)
        lines.append(f'file = "{self.box}"' if is_file else f"box = {np.array(self.box, float).tolist()}")
        for on, kind, value in self.boundary:
            lines += ["[[boundary]]", f"on = {on!r}", f'{kind} = "{value}"']
        times, probes = np.array(self.times, float).tolist(), np.array(self.probes, float).tolist()
        return "\n".join(
            [*lines, "[time]", f"end = {times[-1]}", "[output]", f"times = {times}", f"probes = {probes}"]
        )


def inverted(transform: Callable[[Any], Any], time: float, count: int = 28) -> Any:
    """By the midpoint rule on Weideman's Talbot contour, for singularities on the negative axis."""
    angles = np.pi * (2 * np.arange(count // 2) + 1)[:, None] / count
    contour = 0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles
    slopes = (
        0.5017 / np.tan(0.6407 * angles) - 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2 + 0.2645j
    )
    return 2 / time * (np.exp(count * contour) * slopes * transform(count * contour / time)).imag.sum(axis=0)


def _decades(random: Any, low: float, high: float) -> float:
    return float(10 ** random.uniform(low, high))


def _units(random: Any) -> tuple[float, float]:
    """A length and a time. Half of all problems are in SI units."""
    return (1.0, 1.0) if random.random() < 0.5 else (_decades(random, -7, 4), _decades(random, -6, 8))


def _times(random: Any, end: float, decades: float) -> list[float]:
    return [*sorted(end * 10 ** random.uniform(-decades, 0, random.integers(3))), end]


def _order(random: Any, highest: float = 1.0) -> float:
    return 1.0 if random.random() < 0.2 else random.uniform(0.2, highest)


def layer(random: Any, axes: int = 1) -> Problem:
    """A held or heated end of a box that is up to a million times longer than the action."""
    (L, T), a, is_held = _units(random), _order(random), random.random() < 0.6
    length, D = L * _decades(random, -0.5, 6 if axes == 1 else 3), L * L / T**a
    m = (axes - 1) * random.integers(3) * np.pi / (width := L * _decades(random, -0.5, 1))

    def exact(x: Any, t: float) -> Any:
        def transform(s: Any) -> Any:
            k = np.sqrt(s**a / D + m * m)
            shape, back = np.exp(-k * x[0]) + np.exp(k * (x[0] - 2 * length)), np.exp(-2 * k * length)
            return shape / (s * (1 + back) if is_held else s * k * L * (1 - back))

        return inverted(transform, t) * np.cos(m * x[-1])

    data = "cos(m*y)" if axes > 1 else "1"
    boundary = ("left", "dirichlet", data) if is_held else ("left", "neumann", f"D/L*{data}")
    probes = np.column_stack([np.minimum(L * random.uniform(0, 1, 2) ** 3, length), width * random.random(2)])
    box, times = [[0, length], [0, width]][:axes], _times(random, T, 5 if axes == 1 else 2)
    parameters = {"a": a, "D": D, "L": L, "m": m}
    return Problem(
        "Dt(u, a) = D*laplace(u)", box, times, probes[:, :axes], exact, parameters, "0", (boundary,)
    )


def two_materials(random: Any, axes: int = 1) -> Problem:
    """The conductivity jumps by up to a factor of 10,000."""
    (L, T), a = _units(random), _order(random)
    c, first = L * random.uniform(0.1, 0.9), L * L / T**a
    second, m = first * _decades(random, -4, 3), (axes - 1) * np.pi / L

    def exact(x: Any, t: float) -> Any:
        def transform(s: Any) -> Any:
            k, q = np.sqrt(s**a / first + m * m), np.sqrt(s**a / second + m * m)
            back, near, far = np.exp(-2 * q * (L - c)), np.minimum(x[0], c), np.maximum(x[0], c)
            admittance = second * q * (1 - back) / (1 + back)
            echo = (first * k - admittance) / (first * k + admittance)
            before = (np.exp(-k * near) + echo * np.exp(k * (near - 2 * c))) / (1 + echo * np.exp(-2 * k * c))
            return before * (np.exp(q * (c - far)) + np.exp(q * (far + c - 2 * L))) / (1 + back) / s

        return inverted(transform, t) * np.cos(m * x[-1])

    equation, boundary = (
        "Dt(u, a) = div(where(x < c, D1, D2)*grad(u))",
        ("left", "dirichlet", "cos(m*y)" if m else "1"),
    )
    parameters = {"a": a, "c": c, "D1": first, "D2": second, "m": m}
    probes = L * random.random((2, axes))
    return Problem(
        equation, [[0, L]] * axes, _times(random, T, 2), probes, exact, parameters, "0", (boundary,)
    )


def patch(random: Any, axes: int = 1) -> Problem:
    """An initial value or a source on a band that may be very narrow."""
    (L, T), a, is_source = _units(random), _order(random), random.random() < 0.5
    c, w, D = (
        L * random.uniform(0.2, 0.8),
        L * _decades(random, -4, -1),
        L * L / T**a * _decades(random, -4, 0),
    )

    def exact(x: Any, t: float) -> Any:
        def transform(s: Any) -> Any:
            k = np.sqrt(s**a / D)

            def within(offset: Any) -> Any:
                """The integral of the free Green's function up to this offset."""
                return np.sign(offset) * -np.expm1(-k * np.abs(offset)) / 2

            direct = within(x[0] - c + w) - within(x[0] - c - w)
            paths = (x[0] + c, 2 * L - x[0] - c, 2 * L + x[0] - c, 2 * L - x[0] + c)
            echoes = sum(np.exp(-k * (path - w)) for path in paths) * within(2 * w) / -np.expm1(-2 * k * L)
            return (direct + echoes) / s * ((s * T) ** -a if is_source else 1)

        return inverted(transform, t)

    equation = "Dt(u, a) = D*laplace(u)" + " + rate*(abs(x - c) < w)" * is_source
    probes = [[c + w * random.uniform(-2, 2), L / 3][:axes], [L * random.random(), L / 2][:axes]]
    parameters, value = (
        {"a": a, "c": c, "w": w, "D": D, "rate": T**-a},
        "0" if is_source else "abs(x - c) < w",
    )
    return Problem(equation, [[0, L]] * axes, _times(random, T, 2), probes, exact, parameters, value)


def waves(random: Any, axes: int = 1) -> Problem:
    """A long wave and a ripple, up to order 2."""
    (L, T), a = _units(random), 2.0 if random.random() < 0.2 else random.uniform(1, 2)
    count, height = int(_decades(random, 0.3, (2.2, 1.1, 0.4)[axes - 1])), _decades(random, -3, 0)
    modes = np.array([[1] * axes, [count, *random.integers(1, count + 1, axes - 1)]]) * np.pi / L
    D = (_decades(random, 0, 1.5) / T) ** a / (modes[1] ** 2).sum()

    def exact(x: Any, t: float) -> Any:
        factors = np.real(mittag_leffler(-D * (modes**2).sum(axis=1) * t**a, a, 1.0)) * [1, height]
        return factors @ np.sin(modes[:, :, None] * x).prod(axis=1)

    names = "xyz"[:axes]
    value = " + h*".join("*".join(f"sin(k{name}{index}*{name})" for name in names) for index in range(2))
    parameters = {
        f"k{name}{index}": modes[index, axis] for index in range(2) for axis, name in enumerate(names)
    }
    parameters |= {"a": a, "D": D, "h": height}
    probes, held = L * random.random((2, axes)), (("all", "dirichlet", "0"),)
    return Problem(
        "Dt(u, a) = D*laplace(u)",
        [[0, L]] * axes,
        _times(random, T, 1),
        probes,
        exact,
        parameters,
        value,
        held,
    )


def stream(random: Any) -> Problem:
    """Ogata and Banks's front, at Péclet numbers up to 3000."""
    (L, T), peclet = _units(random), _decades(random, 1, 3.5)
    speed, D = L / T, L * L / T / peclet

    def exact(x: Any, t: float) -> Any:
        behind, ahead = ((x[0] + sign * speed * t) / math.sqrt(4 * D * t) for sign in (-1, 1))
        return (erfc(behind) + np.exp(-behind * behind) * erfcx(ahead)) / 2

    box, probes = [[0, L * _decades(random, 0.7, 3)]], L * random.uniform(0.3, 1.1, (2, 1))
    equation, boundary = "Dt(u) + speed*dx(u) = D*laplace(u)", (("left", "dirichlet", "1"),)
    return Problem(
        equation, box, _times(random, T, 1), probes, exact, {"speed": speed, "D": D}, "0", boundary
    )


def front(random: Any) -> Problem:
    """A travelling front of Burgers' equation, or of Nagumo's."""
    (L, T), is_burgers = _units(random), random.random() < 0.5
    w, speed = L * _decades(random, -1.9, -1), L / T * random.uniform(0.1, 0.5)
    shape = "(1 - tanh((x - start - speed*t)/w))"
    if is_burgers:
        equation, D = "Dt(u) + speed*u*dx(u) = D*laplace(u)", speed * w / 2
    else:
        equation, D = (
            "Dt(u) = D*laplace(u) + u*(2 - u)*(2*D*(u - 1)/w^2 + speed/w)",
            speed * w * _decades(random, -0.3, 0.5),
        )
    parameters = {"w": w, "speed": speed, "D": D, "start": L / 4}
    probes = L / 4 + speed * T * random.uniform(0.5, 1, (2, 1))

    def exact(x: Any, t: float) -> Any:
        return 1 - np.tanh((x[0] - L / 4 - speed * t) / w)

    value, boundary = shape.replace(" - speed*t", ""), (("all", "dirichlet", shape),)
    return Problem(equation, [[0, L]], _times(random, T, 0.5), probes, exact, parameters, value, boundary)


def corner(random: Any) -> Problem:
    """A harmonic function that is singular at a corner or on a side, or whose boundary values jump there."""
    (L, T), a, place = _units(random), _order(random, 1.8), random.integers(3)
    power = 0.0 if random.random() < 0.25 else random.uniform(0.3, 1.5)
    left = (0.0, 0.0, L * random.uniform(0.3, 1))[place]
    shape, box = (
        "((x^2 + y^2)/L^2)^(p/2)*cos(p*atan2(y, x))" if power else "(pi/2 - atan2(x, y))",
        [[-left, L], [0, L]],
    )
    if place == 1 and power:
        L, power, box = 1.0, 2 / 3, "example:l_shape.msh"
        shape = "(x^2 + y^2)^(1/3)*cos(2/3*atan2(-x - y, y - x))"

    def exact(x: Any, t: float) -> Any:
        angles = np.arctan2(-x[0] - x[1], x[1] - x[0]) if isinstance(box, str) else np.arctan2(x[1], x[0])
        return (t / T) ** 2 * ((np.hypot(*x) / L) ** power * np.cos(power * angles) if power else angles)

    parameters = {"a": a, "p": power, "L": L, "span": T, "D": L * L / T**a, "c": 2 / math.gamma(3 - a) / T**a}
    equation = f"Dt(u, a) = D*laplace(u) + c*(t/span)^(2 - a)*{shape}"
    probes, boundary = L * 10 ** random.uniform(-3, 0, (2, 2)), (("all", "dirichlet", f"(t/span)^2*{shape}"),)
    return Problem(equation, box, _times(random, T, 1), probes, exact, parameters, "0", boundary)


def spot(random: Any, axes: int = 2) -> Problem:
    """A Gaussian that grows on a smooth field, and is down to a ten-thousandth of the box wide."""
    (L, T), a = _units(random), _order(random, 1.8)
    w, centre = (
        L * _decades(random, (-4, -3.5, -0.6)[axes - 1], (-1, -1, -0.3)[axes - 1]),
        L * random.uniform(0.2, 0.8, axes),
    )
    squares = " + ".join(f"({name} - c{name})^2" for name in "xyz"[:axes])
    bell, D = f"exp(-({squares})/w^2)", w * L / T**a

    def exact(x: Any, t: float) -> Any:
        return (t / T) ** 2 * (np.exp(-((x - centre[:, None]) ** 2).sum(axis=0) / w**2) + x[0] / L)

    parameters = {"a": a, "w": w, "L": L, "span": T, "D": D, "c": 2 / math.gamma(3 - a) / T**a}
    parameters |= {f"c{name}": value for name, value in zip("xyz", centre, strict=False)}
    source = f"c*(t/span)^(2 - a)*({bell} + x/L) - D*(t/span)^2*(4*({squares})/w^2 - {2 * axes})/w^2*{bell}"
    probes = [np.clip(centre + w * random.uniform(-1, 1, axes), 0, L), L * random.random(axes)]
    equation, boundary = (
        f"Dt(u, a) = D*laplace(u) + {source}",
        (("all", "dirichlet", f"(t/span)^2*({bell} + x/L)"),),
    )
    return Problem(equation, [[0, L]] * axes, _times(random, T, 1), probes, exact, parameters, "0", boundary)


# Each seed takes the next of these, so that 25 seeds hold every family, and one problem in 3D.
_FAMILIES: list[tuple[Any, ...]] = [
    *[(layer,), (two_materials,), (patch,), (waves,), (stream,), (front,), (spot, 1)] * 2,
    *[(layer, 2), (corner,), (spot,)] * 2,
    (two_materials, 2),
    (patch, 2),
    (waves, 2),
    (corner,),
    (waves, 3),
]


def problem(seed: int) -> tuple[str, Problem]:
    family, *axes = _FAMILIES[seed % len(_FAMILIES)]
    return " ".join([family.__name__, *map(str, axes)]), family(np.random.default_rng([20, seed]), *axes)
