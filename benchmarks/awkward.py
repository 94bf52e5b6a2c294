"""Seeded problems with awkward data and known answers: `python -m benchmarks.awkward --help`.

Each is D^α u − k u'' + c u = g on four linear elements. The answer is for the same elements, mode by mode,
so all of the error is in time. A solve must meet its tolerance, or fail and say so.
"""

import functools
import itertools
import math
import sys
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf

from .awkward_data import AT_REST, CELLS, NODES, SOURCES, Setting
from .convolution import Green
from .trials import Trial, main

# With more radians than this in the slowest mode, a wave near α = 2 tests patience rather than the grid.
_MOST_RADIANS = 60.0
_DIFFERENCES = np.diff(np.eye(CELLS + 1), axis=0)
_STIFFNESS = CELLS * _DIFFERENCES.T @ _DIFFERENCES
_MASS = (abs(_DIFFERENCES).T @ abs(_DIFFERENCES) + np.diag(abs(_DIFFERENCES).sum(axis=0))) / (6 * CELLS)


@functools.cache
def _space() -> fem.FunctionSpace:
    return fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, CELLS), ("Lagrange", 1))


def _norm(values: Any) -> float:
    return math.sqrt(values @ _MASS @ values)


class Case(Trial):
    """The problem of one seed, with its output `times` and its answer."""

    is_smooth = True

    def __init__(self, seed: int) -> None:
        random, V = np.random.default_rng([9, seed]), _space()
        alpha = float(
            random.choice([1.0, 2.0, 0.5, 0.99, 1.01, 1.95])
            if random.random() < 0.3
            else random.uniform(0.05, 2)
        )
        self.end = end = float(10 ** random.uniform(-6, 6))
        damping = -math.cos(math.pi / alpha) if alpha > 1 else 1.0
        rate = (
            10 ** random.uniform(-1, alpha * math.log10(1e9 if damping > 0.3 else _MOST_RADIANS)) / end**alpha
        )
        self._held, insulated = random.random() < 0.25, random.random() < 0.2
        diffusion = rate / 10 * (1 if self._held or insulated else 10 ** random.uniform(-2, 0))
        reaction = 0.0 if self._held or insulated else rate

        def number(value: float) -> fem.Constant:
            return fem.Constant(V.mesh, float(value))

        t, x, u, v = number(0), ufl.SpatialCoordinate(V.mesh)[0], ufl.TrialFunction(V), ufl.TestFunction(V)
        kinds = AT_REST if self._held else SOURCES
        setting = Setting(random, end, alpha, math.exp(min(math.log(rate) / alpha, 700)), t, x, number)
        self._data = data = kinds[random.integers(len(kinds))](setting)
        self._prepare(alpha, diffusion * _STIFFNESS + reaction * _MASS)
        self._watched = [
            time
            for time in (*data.times, *end * np.arange(1, 13) / 12, *end * 0.1 ** np.arange(2, 10))
            if 0 < time <= end
        ]
        chosen = random.choice(self._watched, random.integers(4)) * random.uniform(
            0.9, 1.1
        ) ** random.integers(2)
        self.times = np.union1d(chosen[chosen < end], [end])

        # Initial data of the size of the response, so that neither hides the other.
        self._start = np.zeros((2, CELLS + 1))
        if not self._held and random.random() < 0.3:
            sizes = self._largest_norm() * np.array(
                [[1], [max(setting.frequency, 1 / end) if alpha > 1 else 0]]
            )
            self._start = sizes * random.normal(size=self._start.shape)
        self._order = np.argsort(V.tabulate_dof_coordinates()[:, 0])
        value, velocity = fem.Function(V), fem.Function(V)
        value.x.array[self._order], velocity.x.array[self._order] = self._start
        self.problem = sf.Problem(
            V,
            alpha,
            initial_value=value,
            initial_velocity=velocity if alpha > 1 else None,
            source=None if self._held else data.expression * (1 if data.moves else 1 + x),
            bcs=[sf.DirichletBC(data.expression * (1 - x))] if self._held else [],
            stiffness=(number(diffusion) * u.dx(0) * v.dx(0) + number(reaction) * u * v) * ufl.dx,
            time=t,
        )
        place = "held at" if self._held else "insulated, source" if insulated else "source"
        self.text = f"alpha {alpha:.3g}, end {end:.3g}, rate {rate * end**alpha:.2g}, {place} {data.text}"
        self.text += ", with initial data" * bool(self._start.any())

    def exact(self, time: float) -> Any:
        """The nodal values, from left to right."""
        data, green = self._data, self._green
        response = sum(size * green.to_power(time - start, power) for size, start, power in data.powers)
        given = sum(size * max(time - start, 0) ** power for size, start, power in data.powers)
        if data.moves:
            loads = data.signal.values
            response = green.to_signal(time, data.signal._replace(values=lambda t: loads(t) @ self._modes))
        elif data.signal:
            response += green.to_signal(time, data.signal)
            given += data.signal.values(np.array([time - data.signal.origin])).item()
        response = response * self._loads
        for order, values in enumerate(self._start):
            if values.any():
                response += green.free(time, order) * (values @ _MASS @ self._modes)
        return self._modes @ response + given * self._lift

    @functools.cached_property
    def largest_norm(self) -> float:
        return self._largest_norm()

    def _largest_norm(self) -> float:
        """Over the run: at some dozens of telling times, and more closely around the best of them."""
        times = np.union1d(self._watched, self.times)
        best = int(np.argmax([_norm(self.exact(time)) for time in times]))
        gaps = itertools.pairwise(times[max(best - 1, 0) : best + 2])
        between = [start + (stop - start) * 0.5**power for start, stop in gaps for power in range(1, 9)]
        return max(map(_norm, [self._start[0], *map(self.exact, [times[best], *between])]))

    def error(self, solution: sf.Solution) -> float:
        pairs = zip(solution.times, solution.saved, strict=True)
        return max(_norm(u.x.array[self._order] - self.exact(time)) for time, u in pairs) / self.largest_norm

    def _prepare(self, alpha: float, stiffness: Any) -> None:
        """With held ends, u = w + g·lift. The mass matrix does not see the lift, and g drives w."""
        free = slice(1, -1) if self._held else slice(None)
        rates, modes = scipy.linalg.eigh(stiffness[free, free], _MASS[free, free])
        self._green = Green(alpha, np.where(rates > 1e-12 * rates[-1], rates, 0.0), self.end)
        self._modes, self._lift = np.zeros((CELLS + 1, len(rates))), np.zeros(CELLS + 1)
        self._modes[free] = modes
        self._loads = 1.0 if self._data.moves else (1 + NODES) @ _MASS @ self._modes
        if self._held:
            self._lift[0], self._lift[free] = 1, -np.linalg.solve(_MASS[free, free], _MASS[free, 0])
            self._loads = -self._lift @ stiffness @ self._modes


if __name__ == "__main__":
    sys.exit(main(Case, "Solve seeded problems with awkward data and known answers."))
