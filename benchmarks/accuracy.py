"""Runs the problems of accuracy_problems.py. Each must meet its accuracy, or say that it has not."""

import argparse
import math
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.adaptation.cases import search_for
from sfor_fem.analysis.probes import Probes
from sfor_fem.analysis.sampling import FieldReader
from sfor_fem.cases.build import build_domain
from sfor_fem.cases.case import read_case
from sfor_fem.vectors import fill

from .accuracy_problems import Problem, problem
from .trials import MOST_FAILURES


class Outcome(NamedTuple):
    """The error and its estimate are in accuracies. `message` is that of an error or a warning."""

    error: float = math.nan
    estimate: float = math.nan
    unknowns: int = 0
    rounds: int = 0
    seconds: float = 0.0
    message: str = ""

    @property
    def is_wrong(self) -> bool:
        return not self.message and not self.error <= 1


def true_error(case: Problem, V: fem.FunctionSpace, outputs: Any) -> float:
    """In L2 and at the probes, each relative as an accuracy is."""
    mesh, u, reader = V.mesh, fem.Function(V), FieldReader(V)
    reference, weights = basix.make_quadrature(mesh.basix_cell(), 2 * reader.degree + 6)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim]
    edges = corners[:, 1:] - corners[:, :1]
    points = (corners[:, :1] + reference @ edges).reshape(-1, mesh.geometry.dim)
    weights, probes = (
        np.outer(np.abs(np.linalg.det(edges)), weights).ravel(),
        Probes(V, np.array(case.probes)),
    )
    rows = []
    for output in outputs:
        values = reader.in_cells(
            fill(u, output.values), np.arange(len(corners)), reader.basis(reference)
        ).ravel()
        exact, at_probes = case.exact(points.T, output.time), case.exact(probes.points.T, output.time)
        norms = np.sqrt(np.array([values - exact, exact]) ** 2 @ weights)
        rows.append([*norms, np.abs(probes(u) - at_probes).max(), np.abs(at_probes).max()])
    in_l2, size, at_probe, probed = np.max(rows, axis=0)
    return max(in_l2 / size, at_probe / max(probed, size / math.sqrt(weights.sum())))


def outcome_of(case: Problem, accuracy: float) -> Outcome:
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        (path := Path(folder, "case.toml")).write_text(f"{case.text()}\naccuracy = {accuracy}\n", "utf-8")
        try:
            loaded = read_case(MPI.COMM_SELF, path, [])
            answer = search_for(loaded, build_domain(MPI.COMM_SELF, loaded)).answer()
        except (sf.InputError, sf.SolveError) as error:
            return Outcome(message=str(error))
    seconds, message = time.process_time() - started, "; ".join(str(each.message) for each in caught)
    if answer.failure is not None:
        return Outcome(seconds=seconds, message=str(answer.failure))
    error = true_error(case, answer.model.problem.V, answer.outputs) / accuracy
    estimate, unknowns = answer.space_error_estimate / accuracy, answer.simulation.space.global_size
    return Outcome(error, estimate, unknowns, answer.rounds, seconds, message)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument(
        "--first", type=int, default=2000, help="the first seed; lower ones served for tuning"
    )
    parser.add_argument("--accuracy", type=float, nargs="+", default=[1e-3, 1e-6])
    options = parser.parse_args()
    outcomes: dict[float, list[Outcome]] = {accuracy: [] for accuracy in options.accuracy}
    for seed in range(options.first, options.first + options.count):
        name, case = problem(seed)
        for accuracy, found in outcomes.items():
            found.append(o := outcome_of(case, accuracy))
            verdict = "SAID" if o.message else "WRONG" if o.is_wrong else "ok"
            facts = (
                f"error {o.error:.2g}, estimate {o.estimate:.2g}, {o.unknowns} unknowns, {o.rounds} rounds"
            )
            print(
                f"{verdict} {seed} {name} at {accuracy:g}: {facts}, {o.seconds:.1f} s {o.message}", flush=True
            )
    verdicts = [_summarised(accuracy, found) for accuracy, found in outcomes.items()]
    return int(not all(verdicts))


def _summarised(accuracy: float, found: list[Outcome]) -> bool:
    errors = [outcome.error for outcome in found if not outcome.message] or [math.nan]
    wrong, said = sum(outcome.is_wrong for outcome in found), len(found) - len(errors)
    print(
        f"accuracy {accuracy:g}: {len(found)} problems, {wrong} wrong, {said} said so; worst error "
        f"{max(errors):.2g} of the accuracy, median {np.median(errors):.2g}; "
        f"median {np.median([outcome.seconds for outcome in found]):.1f} s"
    )
    return not wrong and said <= MOST_FAILURES * len(found)


if __name__ == "__main__":
    sys.exit(main())
