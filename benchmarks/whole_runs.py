"""The sections that time whole processes, from the start of Python to its end."""

from collections.abc import Iterator
from functools import partial

from .processes import COMMAND, FOLDER, Bench, Timing, timed
from .rows import Row, at_least, at_most, limited, ratio

STEPPED = "solver.engine=condensed"


def answers(trial: bool) -> Iterator[Row]:
    """The price of a first answer, and of one that is accurate in space and time."""
    bench, demo = Bench(trial), "../demos/tracer_column"
    unit, cold = bench.quickest(
        bench.poisson(cold=True), bench.as_typed(demo, plots=True, cold=True), rounds=4
    )
    yield at_most("the README's demo with its plots / Poisson, both cold", cold.seconds, unit.seconds, 1.5)
    cases = {
        "the README's demo with its plots": (bench.as_typed(demo, plots=True), 2.5),
        "thin layer to 1e-9": (bench.as_typed("accurate/thin_layer"), 3),
        "loaded square to 1e-7": (bench.as_typed("accurate/loaded_square"), 4),
        "inner corner to 1e-7": (bench.as_typed("accurate/inner_corner"), 6),
        "loaded cube to 1e-3": (bench.as_typed("accurate/loaded_cube"), 10),
        "moving interface to 1e-5": (bench.as_typed("accurate/moving_interface"), 20),
    }
    unit, *timings = bench.quickest(bench.poisson(), *(run for run, _ in cases.values()), rounds=4)
    for (name, (_, target)), timing in zip(cases.items(), timings, strict=True):
        yield at_most(f"{name} / Poisson", timing.seconds, unit.seconds, target)


def units(trial: bool) -> Iterator[Row]:
    """The linear cases in Poisson solves, and the commands that solve nothing."""
    bench = Bench(trial)
    cases = {
        "square": (bench.solver("square"), None),
        "square with its plots": (bench.solver("square", plots=True), None),
        "square to 1e-6": (bench.solver("square", "time.tolerance=1e-6"), 3),
        "square to 1e-9": (bench.solver("square", "time.tolerance=1e-9"), 4),
        "advection to 1e-6": (bench.solver("advection"), 15),
        "200 frequencies on the square": (bench.solver("spectrum"), 15),
        "200 frequencies on a line": (bench.solver("spectrum_line"), 2),
    }
    unit, *timings = bench.quickest(bench.poisson(), *(run for run, _ in cases.values()), rounds=4)
    for (name, (_, target)), timing in zip(cases.items(), timings, strict=True):
        sides = f"{name} / Poisson", timing.seconds, unit.seconds
        yield ratio(*sides) if target is None else at_most(*sides, target)

    mistyped = "solve", FOLDER / "square.toml", "--set=time.stpes=8"
    commands = {
        "`--help`": partial(timed, COMMAND, "--help"),
        "`example`": partial(timed, COMMAND, "example"),
        "a mistyped key": partial(timed, COMMAND, *mistyped, should_fail=True),
    }
    for name, timing in zip(commands, bench.quickest(*commands.values(), rounds=5), strict=True):
        yield limited(f"seconds for {name}", "whole process", timing.seconds, 0.3)


def phases(trial: bool) -> Iterator[Row]:
    """The nonlinear case."""
    bench = Bench(trial)
    (unit,) = bench.quickest(bench.poisson(), rounds=4)
    one, two = bench.quickest(bench.solver("phases"), bench.solver("phases", ranks=2), rounds=1)
    yield at_most("phases to 1e-5 / Poisson", one.seconds, unit.seconds, 60)
    yield at_least("phases: 1 rank / 2 ranks", one.seconds, two.seconds, 1.6)
    tight = bench.solver("phases", "time.tolerance=1e-8")()
    yield at_most("phases to 1e-8 / Poisson", tight.seconds, unit.seconds, 120)


def large(trial: bool) -> Iterator[Row]:
    """A million unknowns in 3D."""
    timing = Bench(trial).solver("cube", "domain.cells=100", "time.tolerance=1e-6", ranks=2)()
    name, report = "cube, 100³, to 1e-6 on 2 ranks", timing.output
    yield Row(f"{name}: seconds", f"{report['steps']} steps, `{report['engine']}`", timing.seconds)
    yield Row(f"{name}: GB", "both together", timing.megabytes / 1000)


def square(trial: bool) -> Iterator[Row]:
    """Against the loops that one would write by hand."""
    bench = Bench(trial)
    runs = bench.solver("square"), bench.solver("square", STEPPED), bench.baseline("floor")
    auto, condensed, floor = (timing.seconds for timing in bench.quickest(*runs, rounds=3))
    textbook, expert = (bench.baseline(kind)().seconds for kind in ("textbook", "expert"))
    yield at_least("square: textbook loop / `auto`", textbook, auto, 80)
    yield at_least("square: textbook loop / `condensed`", textbook, condensed, 12)
    yield at_least("square: expert loop / `condensed`", expert, condensed, 2)
    yield ratio("square: `auto` / the floor", auto, floor)
    gap = timed("-m", "benchmarks.agreement", bench.cells(256)).output
    yield limited("square: H1 distance of `auto` from `condensed`", "largest of 8 times", gap, 1e-6)


def waves(trial: bool) -> Iterator[Row]:
    """Where Krylov modes converge slowly, `auto` must not lose much by trying them."""
    bench = Bench(trial)
    variants = {
        "α = 1.6": ["equation.alpha=1.6"],
        "α = 1.95": ["equation.alpha=1.95"],
        "α = 1.9, 128², to t = 20": ["equation.alpha=1.9", "domain.cells=128", "time.end=20"],
        "α = 1.95, 128², to 1e-4": ["equation.alpha=1.95", "domain.cells=128", "time.tolerance=1e-4"],
    }
    for name, overrides in variants.items():
        runs = bench.solver("square", *overrides), bench.solver("square", *overrides, STEPPED)
        auto, condensed = bench.quickest(*runs, rounds=2)
        yield at_most(f"square at {name}: `auto` / `condensed`", auto.seconds, condensed.seconds, 1.5)


def _growth(name: str, large: Timing, small: Timing, time: float, memory: float) -> Iterator[Row]:
    yield at_most(f"{name}: time", large.seconds, small.seconds, time)
    yield at_most(f"{name}: memory", large.megabytes, small.megabytes, memory, "MB")


def scaling(trial: bool) -> Iterator[Row]:
    """Ten times the steps, and ten times the unknowns."""
    bench = Bench(trial)
    runs = bench.solver("square", STEPPED, "time.steps=5120"), bench.solver("square", STEPPED)
    yield from _growth("square, 5120 / 512 steps", *bench.quickest(*runs, rounds=1), 12, 1.3)
    for case, sizes, power in (("square", (810, 256), "²"), ("cube", (64, 29), "³")):
        for engine in ("auto", "condensed"):
            runs = [bench.solver(case, f"domain.cells={size}", f"solver.engine={engine}") for size in sizes]
            name = f"{case}, {sizes[0]}{power} / {sizes[1]}{power}, `{engine}`"
            yield from _growth(name, *bench.quickest(*runs, rounds=1), 20, 12)


def ranks(trial: bool) -> Iterator[Row]:
    """The linear case in 3D on two ranks."""
    bench = Bench(trial)
    one, two = bench.quickest(bench.solver("cube"), bench.solver("cube", ranks=2), rounds=2)
    yield at_least("cube: 1 rank / 2 ranks", one.seconds, two.seconds, 1.5)
    yield limited("cube: GB on 2 ranks", "both together", two.megabytes / 1000, 4)
