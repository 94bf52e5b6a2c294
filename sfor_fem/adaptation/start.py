"""The first degree, and a first mesh that holds the data. Two degrees would both miss what it does not."""

import math
from typing import Any

import numpy as np
import ufl

from ..arrays import Array
from ..errors import warn
from ..formulas.clock import Clock
from ..meshes.boxes import graded_box
from ..meshes.distribution import in_original_order
from ..meshes.domains import GroupedMesh
from ..model.conditions import DirichletBC, is_absent
from ..model.description import Description
from ..model.points import deltas_in
from ..spatial.data import DataReader
from ..survey.layout import DataLayout
from .goal import Goal
from .refining import Marks, refined, refined_towards
from .rounds import node_count

# By dimension, the first degree rises from this one, by so much for each digit, up to that one.
_BASE_DEGREE = {1: 4, 2: 2, 3: 2}
_DEGREES_PER_DIGIT = 0.6
_HIGHEST_DEGREE = {1: 8, 2: 7, 3: 6}
# By dimension, a box has at least so many bricks along its shortest side.
_BRICKS = {1: 8, 2: 4, 3: 3}
# A long side gets at most this many times as many. Grading does the rest.
_LONGEST = 8
# The first round has at most this share of the unknowns that are allowed.
_FIRST_SHARE = 0.25
# A cut moves to a jump in the data that is within this share of a brick.
_NEAR = 0.3
# Away from a thin slab, the next ones grow by this factor.
_GROWTH = 4
# Jumps that agree to this share are one. By dimension, so many on an axis get a cut each.
_SAME_PLANE, _MOST_PLANES = 1e-12, {1: 4000, 2: 64, 3: 8}


def first_degree(goal: Goal, start: GroupedMesh, most_unknowns: int) -> int:
    """One that suits the accuracy, unless the given mesh is too fine to leave room for refining.

    A degree that the user has fixed is the lower of the two that are compared.
    """
    if goal.degree is not None:
        return goal.degree + 1
    dimension = start.mesh.topology.dim
    for_digits = round(_BASE_DEGREE[dimension] - _DEGREES_PER_DIGIT * math.log10(goal.accuracy))
    wanted = min(for_digits, _HIGHEST_DEGREE[dimension])
    affordable = (_FIRST_SHARE * most_unknowns / node_count(start, 1)) ** (1 / dimension)
    return max(min(wanted, int(affordable)), 2)


def first_mesh(
    goal: Goal, domain: GroupedMesh, description: Description, degree: int, most_unknowns: int
) -> GroupedMesh:
    """`description` is on `domain`, the mesh to start from."""
    if not domain.is_refinable:
        return domain
    accuracy, (inside, on_boundary) = goal.accuracy, _layouts(description, goal.settings.end)
    if domain.ticks is not None:
        planes = _planes(description, [*inside, on_boundary])
        most = _MOST_PLANES[len(planes)]
        ticks = [_through(*pair, most) for pair in zip(_even_ticks(domain.ticks), planes, strict=True)]
        domain = graded_box(domain.mesh.comm, ticks, periodic=domain.periodic, ghosts=domain.ghosts)
    elif description.points:
        # Only singularities at vertices are found later. The error near a source falls like the cells.
        halvings = dict.fromkeys(description.points, round(-math.log2(accuracy)))
        domain = refined_towards(domain, halvings) or domain
    while True:
        mesh = domain.mesh
        too_coarse = on_boundary.too_coarse(mesh, degree, accuracy, domain.exterior_facets())
        for layout in inside:
            too_coarse |= layout.too_coarse(mesh, degree, accuracy)
        marked = in_original_order(mesh, too_coarse.T)
        if not marked.any():
            return domain
        finer = refined(domain, Marks(marked, {}, []))
        if finer is None or node_count(finer, degree) > _FIRST_SHARE * most_unknowns:
            message = "accuracy: the data have features too fine for any mesh within the limit on unknowns"
            warn(f"{message}, so the estimate of the error may miss them")
            return domain
        domain = finer


def data_planes(description: Description, end: float) -> list[Array]:
    """For each axis, where the data have a point source, a jump or a kink."""
    inside, on_boundary = _layouts(description, end)
    return _planes(description, [*inside, on_boundary])


def coefficient_planes(description: Description, end: float) -> list[Array]:
    """The same for the coefficients alone."""
    mesh, forms = description.V.mesh, list(description.operator_forms)
    return DataLayout(forms, Clock.of(description.time, mesh), mesh, end, [description.unknown]).planes()


def _planes(description: Description, layouts: list[DataLayout]) -> list[Array]:
    by_axis = zip(*(each.planes() for each in layouts), strict=True)
    return [
        np.concatenate([[point[axis] for point in description.points], *found])
        for axis, found in enumerate(by_axis)
    ]


def _layouts(description: Description, end: float) -> tuple[list[DataLayout], DataLayout]:
    """Those of the data in the cells, during the run and at its start, and that of the boundary data."""
    V, initial = description.V, [description.initial_value, description.initial_velocity]
    clock = Clock.of(description.time, V.mesh)
    inside, on_boundary = [], [bc.value for bc in description.bcs if isinstance(bc, DirichletBC)]
    data = [*description.operator_forms, description.source, description.singular_source]
    if description.in_parts and not is_absent(description.nonlinear):
        reader = DataReader(V, clock, end, time_is_shared=description.time is not None)
        data.append(reader.nonlinear_form(description.nonlinear, description.unknown))
    for each in data:
        if not isinstance(each, ufl.Form):
            inside.append(each)
            continue
        for part in each.integrals():
            (on_boundary if part.integral_type() == "exterior_facet" else inside).append(part.integrand())
    placeholders = [term.placeholder for term in description.terms if term.placeholder is not None]
    unknowns = [description.unknown, *placeholders, *deltas_in([*data, *initial])]

    def layout(parts: list[Any], until: float) -> DataLayout:
        return DataLayout(parts, clock, V.mesh, until, unknowns)

    return [layout(inside, end), layout(initial, 0.0)], layout(on_boundary, end)


def _even_ticks(ticks: list[Array]) -> list[Array]:
    """The given cuts, or more where bricks are few or far from square."""
    lengths = np.array([np.ptp(cuts) for cuts in ticks])
    counts = np.round(_BRICKS[len(ticks)] * np.minimum(lengths / lengths.min(), _LONGEST)).astype(int)
    return [
        cuts if len(cuts) > count else np.linspace(cuts[0], cuts[-1], count + 1)
        for cuts, count in zip(ticks, counts, strict=True)
    ]


def _through(cuts: Array, planes: Array, most: int) -> Array:
    """The cuts, with one on each of these planes, and none close beside them."""
    planes = np.unique(planes[(cuts[0] < planes) & (planes < cuts[-1])])
    planes = planes[np.diff(planes, prepend=-np.inf) > _SAME_PLANE * np.abs(planes)]
    if not 0 < len(planes) <= most:
        return cuts
    widths = np.minimum(np.diff(cuts)[:-1], np.diff(cuts)[1:])
    is_clear = np.abs(cuts[1:-1, None] - planes).min(axis=1) > _NEAR * widths
    return _graded(np.union1d([cuts[0], *cuts[1:-1][is_clear], cuts[-1]], planes))


def _graded(cuts: Array) -> Array:
    """The cuts, and as many more as keep each slab near its neighbours' width.

    A far wider neighbour would hold a thin slab to its own value, at every degree.
    """
    while True:
        inner, widths = cuts[1:-1], np.diff(cuts)
        left, right = widths[:-1], widths[1:]
        # A wide slab is cut only if each part is then wide enough beside the thin one.
        after_thin = (inner + _GROWTH * left)[2 * _GROWTH * left < right]
        before_thin = (inner - _GROWTH * right)[2 * _GROWTH * right < left]
        if not len(after_thin) + len(before_thin):
            return cuts
        cuts = np.union1d(cuts, np.append(after_thin, before_thin))
