"""Generated layered bars, with contrasts up to 1e12, against their discrete equations solved in 40 digits."""

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import ds, dx

import sfor_fem as sf
from tests.problems import abscissae, space

CELLS = 60


class Bar:
    """A few layers, each with its own storage, conductivity, decay, source and start, in random units."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        layers = np.sort(random.integers(0, 5, CELLS))
        slow = 10.0 ** -random.uniform(3, 12)

        def layered(values):
            return np.asarray(values, dtype=float)[layers]

        self.order, unit = random.choice([0.5, 0.8, 1.0, 1.4]), 10.0 ** random.uniform(-9, 9)
        self.storage = unit * layered(10.0 ** random.uniform(-2, 0, 5))
        self.conductivity = unit * layered(
            np.where(random.random(5) < 0.3, slow, 1) * random.uniform(0.1, 1, 5)
        )
        self.decay = unit * slow * layered(random.random(5) < 0.3)
        self.source = unit * slow * layered(random.random(5) < 0.3)
        self.robin = unit * slow * (random.random() < 0.5)
        self.held = random.choice([None, None, 0.0, 2.0])
        self.start = np.interp(
            np.linspace(0, 1, CELLS + 1), np.linspace(0, 1, 5), random.uniform(0.5, 1.5, 5)
        )
        end = (random.uniform(0.05, 1) / slow) ** (1 / self.order)
        self.times = [end * 10.0 ** -random.uniform(0.3, 8), end]

    def equation(self):
        V = space(1, CELLS, length=1)
        u, v, cells = fem.Function(V), ufl.TestFunction(V), fem.functionspace(V.mesh, ("DG", 0))

        def coefficient(values):
            function = fem.Function(cells)
            function.x.array[:] = values[(abscissae(cells) * CELLS).astype(int)]
            return function

        c, k, r, f = map(coefficient, (self.storage, self.conductivity, self.decay, self.source))
        F = ((c * sf.Dt(u, fem.Constant(V.mesh, self.order)) + r * u - f) * v + k * u.dx(0) * v.dx(0)) * dx
        F += fem.Constant(V.mesh, self.robin) * u * v * ds
        u.x.array[:] = self.start[self.nodes]
        bcs = [] if self.held is None else [sf.DirichletBC(float(self.held), lambda x: x[0] < 1e-9)]
        return sf.Equation(F, u, bcs=bcs)

    @property
    def nodes(self):
        return np.rint(abscissae(space(1, CELLS, length=1)) * CELLS).astype(int)

    def transform(self, s):
        """The Laplace transform of the nodal values, by elimination along the bar."""
        mpf, power = mpmath.mpf, s**self.order
        diagonal, beside, rhs = [mpf(0)] * (CELLS + 1), [], [mpf(0)] * (CELLS + 1)
        for i in range(CELLS):
            storage, flow = mpf(self.storage[i]) / (6 * CELLS), mpf(self.conductivity[i]) * CELLS
            mass = power * storage + mpf(self.decay[i]) / (6 * CELLS)
            beside.append(mass - flow)
            for own, other in ((i, i + 1), (i + 1, i)):
                diagonal[own] += 2 * mass + flow
                stored = storage * (2 * mpf(self.start[own]) + mpf(self.start[other]))
                rhs[own] += (power * stored + mpf(self.source[i]) / (2 * CELLS)) / s
        diagonal[0] += self.robin
        diagonal[-1] += self.robin
        for i in reversed(range(CELLS)):
            diagonal[i] -= beside[i] ** 2 / diagonal[i + 1]
            rhs[i] -= beside[i] * rhs[i + 1] / diagonal[i + 1]
        values = [rhs[0] / diagonal[0] if self.held is None else self.held / s]
        for i in range(CELLS):
            values.append((rhs[i + 1] - beside[i] * values[i]) / diagonal[i + 1])
        return np.array(values)

    def exact(self, time, points=40):
        """By the trapezoid rule on Talbot's contour."""
        with mpmath.workdps(45):
            radius = 2 * points / (5 * mpmath.mpf(time))
            total = self.transform(radius) * mpmath.exp(radius * time) / 2
            for angle in (mpmath.pi * k / points for k in range(1, points)):
                cot = mpmath.cot(angle)
                s = radius * angle * (cot + 1j)
                total = total + self.transform(s) * (
                    mpmath.exp(s * time) * (1 + 1j * (angle + (angle * cot - 1) * cot))
                )
            return np.array([float(mpmath.re(value) * radius / points) for value in total])

    def errors(self, engines, tolerance):
        """For each engine, the largest root mean square error, relative to the largest solution."""
        exact = np.array([self.exact(time) for time in self.times])[:, self.nodes]
        options = {"end": self.times[-1], "save_at": self.times, "tolerance": tolerance}
        for engine in engines:
            saved = sf.solve(self.equation(), engine=engine, **options).saved
            misses = np.array([u.x.array for u in saved]) - exact
            yield np.sqrt((misses**2).mean(axis=1).max() / max((exact**2).mean(axis=1).max(), 1e-8))


@pytest.mark.parametrize("seed", range(4))
def test_generated_bars(seed):
    assert max(Bar(seed).errors(["auto", "condensed"], 1e-8)) < 1e-8
