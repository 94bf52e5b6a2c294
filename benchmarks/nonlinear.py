"""Seeded problems with thresholds, saturation and regrowth: `python -m benchmarks.nonlinear --help`.

Each model runs as ordinary differential equations, and with diffusion on a few linear elements. SciPy solves
the same elements with the same quadrature, so all of the error is in time. Fractional orders have closed
forms.
"""

import functools
import math
import sys
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.integrate
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf

from .nonlinear_models import MODELS, NUMPY, UFL
from .trials import Trial, main

_CELLS = 4
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


@functools.cache
def _space(cells: int, fields: int) -> fem.FunctionSpace:
    """With no cells, the fields are numbers."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, cells or 1)
    return fem.functionspace(domain, ("Lagrange" if cells else "DG", min(cells, 1), (fields,)))


class _Fields(Trial):
    """A problem in random units, whose `exact` values have axes for the times, the nodes and the fields."""

    exact: Any
    peaks: Any

    def __init__(self, random: np.random.Generator, cells: int, fields: int) -> None:
        self.end, self._units = float(10 ** random.uniform(-4, 4)), 10 ** random.uniform(-4, 4, fields)
        self._moments = np.append(np.sort(random.uniform(0.05, 1, random.choice([0, 0, 2, 10]))), 1.0)
        self.times, self._V = self.end * self._moments, _space(cells, fields)
        self._order = np.argsort(self._V.tabulate_dof_coordinates()[:, 0])
        self._u, self._t = fem.Function(self._V), self._number(0)
        # From the nodes to the quadrature points.
        hats = np.eye(cells + 1)
        points = (np.arange(cells)[:, None] + _GAUSS).ravel() if cells else np.zeros(1)
        self._sampling = np.array([np.interp(points, np.arange(cells + 1), hat) for hat in hats]).T
        self._testing = self._sampling.T / len(points)
        self._mass = self._testing @ self._sampling

    def _number(self, value: float) -> fem.Constant:
        return fem.Constant(self._V.mesh, float(value))

    def _scaled(self) -> list[Any]:
        return [self._u[index] / self._number(unit) for index, unit in enumerate(self._units)]

    def _pose(self, integrand: Any, start: Any) -> None:
        self._u.x.array.reshape(len(self._order), -1)[self._order] = start * self._units
        self.problem = sf.Equation(integrand * ufl.dx(degree=3), self._u, time=self._t)

    def _norms(self, values: Any) -> Any:
        return np.sqrt(np.einsum("tif,ij,tjf->tf", values, self._mass, values))

    def error(self, solution: sf.Solution) -> float:
        found = np.array([u.x.array.reshape(len(self._order), -1)[self._order] for u in solution.saved])
        return float((self._norms(found / self._units - self.exact) / np.maximum(self.peaks, 1e-300)).max())


class Reaction(_Fields):
    """One of the `MODELS`. With cells, its first field diffuses, and its rates vary from left to right."""

    def __init__(self, random: np.random.Generator, name: str, cells: int) -> None:
        self._model = model = MODELS[name]
        numbers = model.draw(random)
        self._numbers = SimpleNamespace(**numbers)
        self._start = np.tile(np.array(model.start(self._numbers), dtype=float), (cells + 1, 1))
        super().__init__(random, cells, self._start.shape[1])
        self._diffusion, self._tilt = 10 ** random.uniform([-2, -3], [1, -0.5]) * (cells > 0)
        if model.falls and len(self._units) > 1:
            # Out of step, linear elements would undershoot a deep trough, and blow up from below 0.
            self._tilt /= 1000
        p = SimpleNamespace(**{key: self._number(value) for key, value in numbers.items()})
        fields, v, end = self._scaled(), ufl.TestFunction(self._V), self._number(self.end)
        changes = [end * sf.Dt(field) for field in fields]
        if model.capacity:
            changes[0] *= model.capacity(UFL, p, fields[0])
        rates = ufl.as_vector(model.rates(UFL, p, self._t / end, *fields))
        if cells:
            rates *= 1 + self._number(self._tilt) * ufl.SpatialCoordinate(self._V.mesh)[0]
        integrand = ufl.dot(ufl.as_vector(changes) - rates, v)
        if cells:
            integrand += self._number(self._diffusion) * fields[0].dx(0) * v[0].dx(0)
        self._pose(integrand, self._start)
        self.text = f"{name}, {cells} cells, " + ", ".join(f"{k} {n:.3g}" for k, n in numbers.items())

    @functools.cached_property
    def _reference(self) -> Any:
        """At the outputs, and then at enough times to show the largest norms."""
        model, p, cells = self._model, self._numbers, len(self._order) - 1
        differences = np.diff(np.eye(cells + 1), axis=0)
        stiffness = self._diffusion * cells * differences.T @ differences
        pace = 1 + self._tilt * self._sampling @ np.linspace(0, 1, cells + 1)
        inverse = np.linalg.inv(self._mass)

        def slopes(t: float, values: Any) -> Any:
            nodal = values.reshape(cells + 1, -1)
            fields = (self._sampling @ nodal).T
            loads = self._testing @ np.array([pace * rate for rate in model.rates(NUMPY, p, t, *fields)]).T
            loads[:, 0] -= stiffness @ nodal[:, 0]
            found = inverse @ loads
            if model.capacity:
                heavy = self._testing * model.capacity(NUMPY, p, fields[0]) @ self._sampling
                found[:, 0] = np.linalg.solve(heavy, loads[:, 0])
            return found.ravel()

        times, places = np.unique(np.append(self._moments, np.linspace(0, 1, 2001)), return_inverse=True)
        # The explicit method samples each quarter of its steps, so it cannot miss a feature.
        result = scipy.integrate.solve_ivp(
            slopes,
            (0, 1),
            self._start.ravel(),
            "LSODA" if model.is_stiff else "DOP853",
            times,
            rtol=1e-12,
            atol=np.where(model.falls & (self._start.ravel() > 0), 1e-140, 1e-12),
            max_step=2 * model.finest(p),
        )
        assert result.success, self.text
        return result.y.T[places].reshape(len(places), cells + 1, -1)

    @property
    def exact(self) -> Any:
        return self._reference[: len(self.times)]

    @property
    def peaks(self) -> Any:
        return self._norms(self._reference).max(axis=0)


class Fractional(_Fields):
    """D^α u = Γ(1 + α) (1 + heat where u > level), and D^β w = 1 within a window of u above that level."""

    def __init__(self, random: np.random.Generator, cells: int) -> None:
        super().__init__(random, cells, 2)
        alpha, beta = random.uniform(0.25, 1.0), random.uniform(0.25, 1.75)
        lit, heat, width = (
            random.uniform(0.05, 0.6),
            10 ** random.uniform(-2, 1),
            10 ** random.uniform(-4, -1),
        )
        opens = random.uniform(lit, 0.85)

        def power(t: Any, order: float) -> Any:
            return np.maximum(t, 0) ** order

        def exact(t: Any) -> Any:
            w = (power(t - opens, beta) - power(t - opens - width, beta)) / math.gamma(1 + beta)
            return np.stack([t**alpha + heat * power(t - lit, alpha), w], axis=-1)

        level, low, high = map(self._number, exact(np.array([lit, opens, opens + width]))[:, 0])
        (u, w), v, n = self._scaled(), ufl.TestFunction(self._V), self._number
        rates = (
            n(math.gamma(1 + alpha)) * (1 + n(heat) * UFL.on(u > level)),
            UFL.on(ufl.And(u > low, u < high)),
        )
        changes = n(self.end**alpha) * sf.Dt(u, alpha), n(self.end**beta) * sf.Dt(w, beta)
        self._pose(ufl.dot(ufl.as_vector(changes) - ufl.as_vector(rates), v), np.zeros(2))
        self.exact = np.repeat(exact(self._moments)[:, None], cells + 1, axis=1)
        self.peaks = exact(np.array([opens + width, 1.0])).max(axis=0)
        self.text = f"orders {alpha:.3g} and {beta:.3g}, heat {heat:.3g}, window {width:.3g}"


def trial(seed: int) -> Trial:
    """The seeds go through the models in turn, without diffusion and then with it."""
    random, names = np.random.default_rng([18, seed]), list(MODELS)
    turn, index = divmod(seed, len(names) + 1)
    return (
        Reaction(random, names[index], _CELLS * (turn % 2)) if index < len(names) else Fractional(random, 0)
    )


if __name__ == "__main__":
    sys.exit(main(trial, "Solve seeded problems with thresholds, saturation and regrowth."))
