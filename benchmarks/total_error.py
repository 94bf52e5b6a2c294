"""Draws the whole error against the time of a solve, for the chosen mesh and for even ones."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pymittagleffler import mittag_leffler

from .processes import FOLDER, solved
from .rows import Row

PICTURE = FOLDER.parent / "docs" / "total_error.png"
CASE, ORDER, TIMES = "accurate/loaded_square", 1.5, np.array([0.1, 0.5, 1.0])
# The error is read at these points, off the nodes of any mesh.
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (400, 2))


def exact() -> Any:
    """By time and point: the steady membrane, less a sine series that decays."""
    waves, (x, y) = np.pi * np.arange(1, 1200, 2), POINTS.T
    edges = (np.exp(-np.outer(y, waves)) + np.exp(np.outer(y - 1, waves))) / (1 + np.exp(-waves))
    steady = x * (1 - x) / 2 - (np.sin(np.outer(x, waves)) * edges) @ (4 / waves**3)
    rates = waves[:, None] ** 2 + waves**2
    rows = []
    for time in TIMES:
        amplitudes = (
            16 / np.outer(waves, waves) / rates * np.real(mittag_leffler(-rates * time**ORDER, ORDER, 1.0))
        )
        rows.append(
            steady - (np.sin(np.outer(x, waves)) @ amplitudes * np.sin(np.outer(y, waves))).sum(axis=1)
        )
    return np.array(rows)


def total_error(trial: bool) -> Iterator[Row]:
    """It has no rows."""
    even = "output={times = [0.1, 0.5, 1]}"
    curves = {
        "chosen for\nan accuracy": [[f"output.accuracy=1e-{digits}"] for digits in range(3, 10)],
        "even, degree 1": [
            [even, f"domain.cells={cells}", "time.tolerance=1e-6"] for cells in (16, 32, 64, 128, 256, 512)
        ],
        "even, degree 2": [
            [even, f"domain.cells={cells}", "domain.degree=2", "time.tolerance=1e-8"]
            for cells in (8, 16, 32, 64, 128, 256)
        ],
    }
    truth, measured = exact(), {}
    for label, runs in curves.items():
        measured[label] = []
        for overrides in runs[: 1 if trial else None]:
            arguments = *overrides, f"output.probes={json.dumps(POINTS.tolist())}", "output.fields=none"
            # The first of the two may have to compile.
            timing = min((solved(CASE, *arguments) for _ in range(2)), key=lambda each: each.seconds)
            errors, sizes = (
                np.linalg.norm(each, axis=1) for each in (timing.output["probes"] - truth, truth)
            )
            measured[label].append((timing.seconds, errors.max() / sizes.max()))
    _draw(measured, trial)
    return iter(())


def _draw(measured: dict[str, Any], trial: bool) -> None:
    # A process that has started MPI cannot start the runs, so this import comes after them.
    from sfor_fem.analysis.figures import label_axes, new_figure

    figure = new_figure("A membrane under a sudden load, at α = 1.5")
    axes = figure.subplots()
    for (label, points), marker in zip(measured.items(), "o^s", strict=True):
        axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
    label_axes(figure, axes, "seconds of the whole process", "relative error in space and time")
    with tempfile.TemporaryDirectory() as scratch:
        figure.savefig(Path(scratch, PICTURE.name) if trial else PICTURE)
