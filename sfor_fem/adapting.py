"""One call that solves a problem to an accuracy in space and time."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from dolfinx import mesh

from .adaptation.goal import Goal
from .adaptation.loop import MeshSearch
from .adaptation.rounds import Round
from .analysis.fluxes import boundary_fluxes, checked_fluxes
from .arrays import Array
from .control.run import Output
from .control.settings import Options, checked_settings
from .errors import InputError, checked_count, checked_number
from .limits import MAX_DEGREE
from .meshes.boxes import graded_box
from .meshes.distribution import gathered
from .meshes.domains import GroupedMesh
from .meshing import Domain
from .model.describing import Solvable
from .progress import status_line
from .solution import Solution, point_rows
from .solve import output_times, solution_of
from .spatial.cells import is_periodic
from .spatial.discretisation import Discretisation


def adapt(
    build: Callable[[Domain, int], Solvable],
    domain: Any,
    *,
    accuracy: float,
    probes: Any = (),
    degree: int | None = None,
    save_at: Any = None,
    fluxes: Mapping[str, Any] | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Like `solve`, on a mesh and at a degree that are chosen for an accuracy.

    If the accuracy cannot be had, this warns and returns the best run.

    Args:
        build: Gives the `Equation` or the `Problem` on a `Domain`, for elements of a given degree.
        domain: The mesh to start from: a `Domain`, or a DOLFINx mesh. Its shape is taken as exact.
        accuracy: The whole error that you accept, relative to the largest L2 norm of each field.
        probes: Points at which it holds too, relative to the largest value at any of them.
        degree: Fixes the degree of the answer.
        save_at: As for `solve`.
        fluxes: For each name, a group of the boundary, a marker function f(x), or None for all of it. The
            accuracy covers them.
        progress: Show the rounds on standard error.
        **options: As for `solve`, but a run in time needs only `end`. With `steps`, a `grid` or a looser
            `tolerance`, the accuracy covers space alone.
    """
    if not callable(build):
        raise InputError("build: expected a function of a domain and a degree, which returns the problem")
    if not 0 < checked_number("accuracy", accuracy) < 1:
        raise InputError(f"accuracy: a relative error must lie between 0 and 1, got {accuracy:g}")
    has_steps = options.get("steps") is not None or options.get("grid") is not None
    if not has_steps and options.get("tolerance") is None:
        options["tolerance"] = accuracy
    settings, start, parts = checked_settings(options), _start(domain), checked_fluxes(fluxes)
    wanted, times = output_times(settings, save_at, options.get("omega"))

    def model_on(own: GroupedMesh, own_degree: int) -> _Built:
        shown = Domain(own)
        problem = build(shown, own_degree)
        if not isinstance(problem, Solvable) or problem.V.mesh is not own.mesh:
            raise InputError("build: it must return an Equation or a Problem on the mesh that it is given")
        return _Built(problem, own, own_degree, _Fluxes(shown, parts))

    goal = Goal(
        build=model_on,
        settings=settings,
        times=times,
        accuracy=accuracy,
        degree=None if degree is None else checked_count("degree", degree, MAX_DEGREE),
        probes=point_rows("probes", probes),
        covers_time=(settings.tolerance or 1) <= accuracy,
    )
    with status_line(start.mesh.comm, progress) as show:

        def announce(this: Round) -> None:
            show(f"round {this.number}: {this.domain.description}, degree {this.degree}")

        answer = MeshSearch(goal, start).answer(announce)

    def outputs() -> Iterator[Output]:
        yield from answer.outputs
        if answer.failure is not None:
            raise answer.failure

    located = answer.model.quantities.located
    solution = solution_of(answer.simulation, outputs(), wanted, located, answer.space_error_estimate)
    statistics = {**solution.statistics, "degree": answer.model.degree, "rounds": answer.rounds}
    return replace(solution, statistics=statistics)


def _start(domain: Any) -> GroupedMesh:
    if isinstance(domain, Domain):
        return domain._domain
    if not isinstance(domain, mesh.Mesh):
        raise InputError(f"domain: expected a Domain or a dolfinx mesh, got {type(domain).__name__}")
    return _as_box_if_it_is_one(GroupedMesh(domain, [], [], ghosts=True))


def _as_box_if_it_is_one(bare: GroupedMesh) -> GroupedMesh:
    """A box gets a plane of nodes on each jump. Quadrature can miss a jump that runs just beside a plane."""
    dimension = bare.mesh.topology.dim
    if bare.mesh.geometry.dim > dimension or not bare.is_refinable or is_periodic(bare.mesh):
        return bare
    whole = gathered(bare)
    ticks = [np.unique(coordinates) for coordinates in whole.points.T]
    corners, bricks = math.prod(map(len, ticks)), math.prod(len(cuts) - 1 for cuts in ticks)
    if (len(whole.points), len(whole.cells)) != (corners, bricks * math.factorial(dimension)):
        return bare
    return graded_box(bare.mesh.comm, ticks, ghosts=True)


class _Fluxes:
    """Those of one mesh, as the quantities that an accuracy covers."""

    def __init__(self, domain: Domain, parts: Mapping[str, Any]) -> None:
        for name, where in parts.items():
            if not (where is None or callable(where) or isinstance(where, str | int)):
                raise InputError(f"fluxes[{name!r}]: the mesh changes, so give a group or a marker function")
        self.names, self.needs_terms = [*parts], bool(parts)
        self.located = {
            name: domain.facets(where) if isinstance(where, str | int) else where
            for name, where in parts.items()
        }

    def reader(self, space: Discretisation) -> Callable[[Output], Array]:
        meters = boundary_fluxes(space, self.located).values()
        return lambda output: np.array([meter(output) for meter in meters])


class _Built(NamedTuple):
    problem: Solvable
    domain: GroupedMesh
    degree: int
    quantities: _Fluxes
    fields: tuple[()] = ()
