"""Finds where the nonlinear term does something during a step that the stages do not show.

A feature is a part of the term that is no polynomial in the solution: a switch, a kink, a quotient, an
exponential. Each is bounded over the range that the step's polynomial crosses, at every quadrature point.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Final, NamedTuple

import basix
import numpy as np
import scipy.special
import ufl
from dolfinx import fem, mesh
from numpy.polynomial.legendre import legvander

from ...arrays import Array
from ...compiling import compiled_expression
from ...formulas.enclosure import Enclosure, Values
from ...formulas.evaluation import NotEvaluable
from ...formulas.graph import Formula, Graph, ordered
from ...formulas.reading import FormulaReader, terminal_of
from ...spatial.cells import owned_cells
from ...spatial.discretisation import Discretisation
from ...temporal.tableau import Tableau
from ...vectors import fill

# Between the stages, a smooth feature strays from their polynomial by less than this share of its last terms.
_SMOOTH_MISFIT = 0.3
# Nor do its bounds pass its samples by this share of what it changes from one stage to the next.
_SMOOTH_EXCESS = 0.2
# Less than this share of a feature's value may be the rounding of these comparisons.
_ROUNDING: Final = 1e-12
# A feature is found by cutting the step into so many parts, and the steepest of those again, so many times.
_PARTS, _ZOOMS = 64, 5
# So many points at a time fit into the processor's cache.
_BATCH: Final = 2048


class Path(NamedTuple):
    """The solution during one step.

    Attributes:
        series: For u and each memory term in the nonlinear term, a row for each Legendre coefficient.
        times: Gives the times at fractions of the step.
    """

    series: Mapping[int, Array]
    times: Callable[[Array], Array]


def legendre_at(fractions: Array, terms: int) -> Array:
    return np.asarray(legvander(2 * fractions - 1, terms - 1), dtype=float)


def _bernstein_at(fractions: Array, terms: int) -> Array:
    powers, at = np.arange(terms), fractions[..., None]
    return scipy.special.comb(terms - 1, powers) * at**powers * (1 - at) ** powers[::-1]


def _to_bernstein(basis: Callable[[Array, int], Array], edges: Array, terms: int) -> Array:
    """From a series in some basis to Bernstein's coefficients on each part of the step, which enclose it.

    The axes are for those coefficients, the parts and the series.
    """
    from_samples = np.linalg.inv(_bernstein_at(np.linspace(0, 1, terms), terms))
    return np.tensordot(from_samples, basis(np.linspace(edges[:-1], edges[1:], terms), terms), 1)


@cache
def _subdivisions(terms: int) -> tuple[Array, Array]:
    """Into even parts, from Legendre's coefficients and from Bernstein's."""
    edges = np.linspace(0, 1, _PARTS + 1)
    return _to_bernstein(legendre_at, edges, terms), _to_bernstein(_bernstein_at, edges, terms)


class _Sampling(NamedTuple):
    """A step's start, its stages, and the points halfway between these."""

    fractions: Array
    from_series: Array
    to_bernstein: Array
    misfit: Array


@cache
def _sampling(method: Tableau) -> _Sampling:
    edges, terms = np.append(0.0, method.nodes), method.stages + 1
    fractions = np.interp(np.arange(2 * terms - 1) / 2, np.arange(terms), edges)
    misfit = np.eye(len(fractions))
    misfit[:, 2::2] -= legendre_at(fractions, method.stages) @ method.stage_expansion
    return _Sampling(
        fractions, legendre_at(fractions, terms), _to_bernstein(legendre_at, edges, terms), misfit
    )


class Features:
    """Those of one integral of the nonlinear term. Raises `NotEvaluable` if they cannot be followed.

    Attributes:
        flips: For each feature that can jump and each point, whether it did on the path examined last.
    """

    def __init__(self, space: Discretisation, integral: ufl.Integral) -> None:
        self._space, graph, leaves = space, Graph(), dict[Formula, Any]()

        def leaf(tensor: Any, component: tuple[int, ...]) -> Formula:
            moves = any(terminal_of(tensor) is unknown for unknown in space.unknowns)
            place = graph.place((tensor, component), moves=moves)
            leaves[place] = tensor[component] if component else tensor
            return place

        self._time = graph.place("time")
        (root,) = FormulaReader(graph, leaf, {space.clock.constant: self._time}).entries(integral.integrand())
        self._features = [node for node in root.nodes if node.moves and (node.has_breaks or node.is_curve)]
        self._leaves = [node for node in ordered(*self._features) if node in leaves]
        self.flips = np.zeros((0, 0), dtype=bool)
        if self._features:
            points, self._entities = _quadrature_points(space.V.mesh, integral)
            vector = ufl.as_vector([leaves[node] for node in self._leaves])
            self._expression = compiled_expression(vector, points, space.comm)

    def __bool__(self) -> bool:
        return bool(self._features)

    @property
    def has_switches(self) -> bool:
        return any(feature.operation.jumps for feature in self._features)

    def suspects(self, path: Path, method: Tableau) -> list[float]:
        """Fractions of the step at which a feature is far from the polynomial through the stages of `method`.

        All ranks get the same.
        """
        series, sampling = self._series_of_leaves(path), _sampling(method)
        starts = range(0, series.shape[-1], _BATCH)
        batches = [self._measure(series[..., start : start + _BATCH], path, method) for start in starts]
        measures = np.concatenate([np.zeros((4, len(self._features), 0)), *(each for each, _ in batches)], -1)
        self.flips = np.hstack([flips for _, flips in batches]) if batches else self.flips
        own = measures.max(axis=-1, initial=0.0)
        worst = own if self._space.comm.size == 1 else np.max(self._space.comm.allgather(own), axis=0)
        misfit, smooth_misfit, excess, smooth_excess = worst
        found = []
        for index in np.flatnonzero((misfit > smooth_misfit) | (excess > smooth_excess)):
            row = 2 if excess[index] > smooth_excess[index] else 0
            fractions = []
            if own[row, index] == worst[row, index]:
                at_point = series[..., measures[row, index].argmax(), None]
                feature = self._features[index]
                misfits = sampling.misfit @ self._values(at_point, path, method)[feature]
                farthest = sampling.fractions[np.nan_to_num(np.abs(misfits)).argmax()]
                fractions = [farthest, *self._steepest(feature, at_point, path)]
            found += next(filter(None, self._space.comm.allgather(fractions)))
        return found

    def _series_of_leaves(self, path: Path) -> Array:
        """With axes for the leaves, the Legendre coefficients and the points."""
        space, terms = self._space, []
        for rows in zip(*path.series.values(), strict=True):
            for index, row in zip(path.series, rows, strict=True):
                fill(space.placeholders[index], row)
            terms.append(self._expression.eval(space.V.mesh, self._entities).reshape(-1, len(self._leaves)))
        series = np.ascontiguousarray(np.transpose(terms, (2, 0, 1)))
        series[[not leaf.moves for leaf in self._leaves], 1:] = 0
        return series

    def _values(self, series: Array, path: Path, method: Tableau) -> Values:
        sampling = _sampling(method)
        values = Values(zip(self._leaves, sampling.from_series @ series, strict=True))
        values[self._time] = path.times(sampling.fractions)[:, None]
        return values

    def _bounds(self, series: Array, to_bernstein: Array, times: Array) -> Enclosure:
        """Over the parts of a step between these times."""
        places = {self._time: (times[:-1, None], times[1:, None])}
        for leaf, own in zip(self._leaves, series, strict=True):
            controls = to_bernstein @ own if leaf.moves else own[:1, None]
            places[leaf] = controls.min(axis=0), controls.max(axis=0)
        return Enclosure(places=places)

    def _measure(self, series: Array, path: Path, method: Tableau) -> tuple[Array, Any]:
        """For each feature and point: its misfit, the most that is smooth, and the same for its excess."""
        sampling, values = _sampling(method), self._values(series, path, method)
        bounds = self._bounds(series, sampling.to_bernstein, path.times(sampling.fractions[::2]))
        samples = np.array([values[feature] for feature in self._features])
        low, high = np.array([bounds[feature] for feature in self._features]).swapaxes(0, 1)
        in_gaps = np.array([samples[:, :-1:2], samples[:, 1::2], samples[:, 2::2]])
        lowest, highest = in_gaps.min(axis=0), in_gaps.max(axis=0)
        rounding = _ROUNDING * np.abs(samples[:, -1])
        last_terms = np.abs(method.stage_expansion[-2:] @ samples[:, 2::2]).sum(axis=1)
        measures = [
            np.abs(sampling.misfit @ samples).max(axis=1),
            _SMOOTH_MISFIT * last_terms + rounding,
            np.maximum(high - highest, lowest - low).max(axis=1),
            _SMOOTH_EXCESS * (highest - lowest).max(axis=1) + rounding,
        ]
        jumping = [feature.operation.jumps for feature in self._features]
        flips = (samples[jumping] != samples[jumping, :1]).any(axis=1)
        # Where a root's argument dips below 0 between the stages, there is nothing to judge.
        return np.nan_to_num(measures), flips

    def _steepest(self, feature: Formula, series: Array, path: Path) -> list[float]:
        """The two ends of a tiny part of the step, on which a feature at one point changes most."""
        ends, (subdivision, again) = np.array([0.0, 1.0]), _subdivisions(series.shape[1])
        moves = np.array([leaf.moves for leaf in self._leaves])
        for _ in range(_ZOOMS):
            edges = ends[0] + (ends[1] - ends[0]) / _PARTS * np.arange(_PARTS + 1)
            low, high = self._bounds(series, subdivision, path.times(edges))[feature]
            part = int(np.fmax(high - low, 0.0).argmax())
            series = np.where(moves[:, None, None], subdivision[:, part] @ series, series)
            ends, subdivision = edges[part : part + 2], again
        return ends.tolist()


def _quadrature_points(domain: Any, integral: ufl.Integral) -> tuple[Array, Any]:
    """On the reference cell or facet, and this rank's cells or facets of the integral."""
    kind, rule, topology = integral.integral_type(), integral.metadata(), domain.topology
    if kind not in ("cell", "exterior_facet"):
        raise NotEvaluable(kind)
    shape, entities = domain.basix_cell(), np.arange(owned_cells(domain), dtype=np.int32)
    if kind == "exterior_facet":
        topology.create_connectivity(topology.dim - 1, topology.dim)
        shape, entities = basix.cell.subentity_types(shape)[-2][0], mesh.exterior_facet_indices(topology)
    tags, numbers = integral.subdomain_data(), integral.subdomain_id()
    if isinstance(tags, mesh.MeshTags) and not isinstance(numbers, str):
        entities = np.intersect1d(entities, tags.indices[np.isin(tags.values, numbers)])
    if kind == "exterior_facet":
        entities = fem.compute_integration_domains(fem.IntegralType[kind], topology, entities).reshape(-1, 2)
    if shape == basix.CellType.point:
        return np.zeros((1, 0)), entities
    if rule.get("quadrature_rule") == "custom":
        return rule["quadrature_points"], entities
    if rule.get("quadrature_rule") == "vertex":
        return basix.geometry(shape), entities
    family = basix.QuadratureType[rule.get("quadrature_rule", "default").lower().replace("-", "_")]
    return basix.make_quadrature(shape, rule["quadrature_degree"], family)[0], entities
