"""Times whole processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(__file__).parent
COMMAND = Path(sys.executable).with_name("sfor-fem")
# So many cells along each side are enough to compile the forms, and for a trial.
_FEW_CELLS = 6


class Timing(NamedTuple):
    """`megabytes` is the peak of the largest rank, times the ranks. `text` is what was printed."""

    seconds: float
    megabytes: float
    text: str

    @property
    def output(self) -> Any:
        return json.loads(self.text)


Run = Callable[[], Timing]


def timed(*arguments: object, ranks: int = 1, should_fail: bool = False, cold: bool = False) -> Timing:
    """One run of Python. A cold one finds no compiled forms."""
    command = [*["mpirun", "-n", str(ranks)] * (ranks > 1), sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as errors, tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({"XDG_CACHE_HOME": cache} if cold else {})
        # Matplotlib's list of fonts is made once for a machine, and not for each new equation.
        environment.setdefault("MPLCONFIGDIR", str(Path.home() / ".cache" / "matplotlib"))
        started = time.perf_counter()
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=FOLDER.parent,
            env=environment,
        ) as run:
            text = run.stdout.read().decode()
            _, status, usage = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - started
        if bool(status) != should_fail:
            errors.seek(0)
            raise SystemExit(f"unexpected outcome of {' '.join(command)}\n{text}{errors.read()}")
    return Timing(seconds, ranks * usage.ru_maxrss * 1.024e-3, text)


def solved(case: str, *overrides: str, ranks: int = 1, plots: bool = False, cold: bool = False) -> Timing:
    """One run of `sfor-fem solve`. With --json it draws no plots."""
    flags = [f"--set={override}" for override in overrides] + ([] if plots else ["--json"])
    with tempfile.TemporaryDirectory() as folder:
        return timed(
            COMMAND, "solve", FOLDER / f"{case}.toml", "--out", folder, *flags, ranks=ranks, cold=cold
        )


@cache
def _compile_forms(case: str, plots: bool) -> None:
    solved(case, f"domain.cells={_FEW_CELLS}", plots=plots)


class Bench:
    """Prepares runs, with their forms compiled. In a trial they are tiny, and made once."""

    def __init__(self, trial: bool) -> None:
        self._trial = trial

    def cells(self, wanted: int) -> int:
        return _FEW_CELLS if self._trial else wanted

    def solver(self, case: str, *overrides: str, ranks: int = 1, plots: bool = False) -> Run:
        if self._trial:
            overrides = (*overrides, f"domain.cells={_FEW_CELLS}")
        else:
            _compile_forms(case, plots)
        return partial(solved, case, *overrides, ranks=ranks, plots=plots)

    def as_typed(self, case: str, *, plots: bool = False, cold: bool = False) -> Run:
        """A case that chooses its own mesh. The first of its rounds of timing compiles it."""
        return partial(solved, case, *["output.accuracy=0.1"] * self._trial, plots=plots, cold=cold)

    def poisson(self, *, cold: bool = False) -> Run:
        timed("-m", "benchmarks.poisson", _FEW_CELLS)
        return partial(timed, "-m", "benchmarks.poisson", self.cells(256), cold=cold)

    def baseline(self, kind: str) -> Run:
        """One of the loops in baselines.py, with the steps that it left out added to its time."""

        def run(cells: int) -> Timing:
            timing = timed("-m", "benchmarks.baselines", kind, cells, 512)
            return timing._replace(seconds=timing.seconds + timing.output["left_out"])

        run(_FEW_CELLS)
        return partial(run, self.cells(256))

    def quickest(self, *runs: Run, rounds: int) -> list[Timing]:
        """The runs take turns, so that a slow spell of the machine falls on all of them."""
        table = [[run() for run in runs] for _ in range(1 if self._trial else rounds)]
        return [min(column, key=lambda timing: timing.seconds) for column in zip(*table, strict=True)]
