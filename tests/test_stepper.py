"""Stepping, and checkpoints from Python."""

import math
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf

from .problems import abscissae, held, peak, rough, sine, space, symbols

FORMAT_1 = Path(__file__).parent / "data" / "checkpoint-format-1.zip"
pytestmark = pytest.mark.ranks(2)
OPTIONS = {"end": 1, "steps": 100, "breaks": [0.7]}


def stored_problem(alpha=1.5):
    """The problem of the stored checkpoint, which was saved after 70 steps. It must never change."""
    return rough(space(1, 8), alpha, singular_source=sine, lower_terms=[(0.5, 0.3, "stiffness"), (1.2, 0.1)])


def run_until(stepper, index):
    return next(step for step in stepper if step.index == index)


def test_steps_are_those_of_solve_and_stay_as_they_were():
    problem = rough(space(), 1.5)
    stepper = sf.Stepper(problem, end=1, steps=20)
    steps = list(stepper)
    saved = sf.solve(problem, end=1, steps=20, save_at=stepper.times[1:]).saved
    assert [step.index for step in steps] == list(range(1, len(stepper) + 1))
    assert max(peak(step.u.x.array - u.x.array) for step, u in zip(steps, saved, strict=True)) < 1e-10


@pytest.mark.parametrize("engine", ["mixed", "condensed", "krylov"])
def test_auxiliary_fields_differ_by_the_drift(engine):
    V = space()
    problem = held(V, 1.5, initial_velocity=sine)
    v, z = (run_until(sf.Stepper(problem, end=1, steps=100, formulation=f, engine=engine), 100) for f in "vz")
    assert peak(v.auxiliary.x.array - z.auxiliary.x.array - np.sin(abscissae(V)) / math.gamma(1.25)) < 1e-3


def test_constant_changed_in_the_loop_takes_effect():
    V = space()
    rate = fem.Constant(V.mesh, 1.0)
    for step in sf.Stepper(sf.Problem(V, 1, source=rate), end=1, steps=10, grading=1):
        rate.value = 3.0 if step.index >= 5 else 1.0
    assert peak(step.u.x.array - 2) < 1e-12


def test_time_constant_follows_the_steps():
    V = space()
    t = symbols(V)[1]
    assert all(
        float(t.value) == step.t for step in sf.Stepper(held(V, 1.5, source=t, time=t), end=1, steps=5)
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"history": "direct"},
        {"engine": "mixed"},
        {"engine": "krylov"},
        {"steps": None, "tolerance": 1e-4},
    ],
    ids=str,
)
def test_resumed_run_ends_like_an_unbroken_one(shared_folder, options):
    options = {**OPTIONS, **options, "checkpoint": shared_folder / "run.zip", "checkpoint_every": 35}
    first = sf.Stepper(stored_problem(), **options)
    run_until(first, 75)
    rest = list(sf.Stepper(stored_problem(), resume=True, **options))
    assert rest[0].index == 71
    assert peak(rest[-1].u.x.array - list(first)[-1].u.x.array) < 1e-11


def test_resumed_run_remembers_a_jump_in_the_boundary_values(shared_folder):
    V = space()
    t = symbols(V)[1]
    bcs = [sf.DirichletBC(ufl.conditional(t > 0, 1, 0))]
    problem = sf.Problem(V, 1.8, bcs=bcs, lower_terms=[(0.5, 0.3, "stiffness")], time=t)
    options = {**OPTIONS, "checkpoint": shared_folder / "run.zip", "checkpoint_every": 50}
    run_until(sf.Stepper(problem, **options), 51)
    *_, resumed = sf.Stepper(problem, resume=True, **options)
    *_, modal = sf.Stepper(problem, engine="krylov", **OPTIONS)
    assert peak(resumed.u.x.array - modal.u.x.array) < 1e-9
    assert peak(resumed.auxiliary.x.array - modal.auxiliary.x.array) < 1e-7


@pytest.mark.ranks(2, 3)
def test_checkpoint_of_format_1_opens():
    rest = list(sf.Stepper(stored_problem(), checkpoint=FORMAT_1, resume=True, **OPTIONS))
    assert rest[0].index == 71
    assert peak(rest[-1].u.x.array - sf.solve(stored_problem(), **OPTIONS).u.x.array) < 1e-10


@pytest.mark.parametrize(
    ("problem", "options", "difference"),
    [
        (lambda: stored_problem(1.6), {}, "alpha"),
        (stored_problem, {"steps": 101}, "steps"),
        (lambda: rough(space(1, 9), 1.5), {}, "mesh or degree"),
        (lambda: sf.Problem(**{**vars(stored_problem()), "source": 1e-3}), {}, "source"),
        (lambda: sf.Problem(**{**vars(stored_problem()), "nonlinear": ufl.sin}), {}, "nonlinear"),
    ],
)
def test_checkpoint_of_another_problem_is_refused(problem, options, difference):
    with pytest.raises(sf.InputError, match=f"from another problem; it differs in: {difference}"):
        sf.Stepper(problem(), checkpoint=FORMAT_1, resume=True, **OPTIONS | options)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-50], lambda data: data[:9000] + b"\xff" * 400 + data[9400:]],
)
def test_damaged_checkpoint_is_refused(tmp_path, damage):
    (tmp_path / "run.zip").write_bytes(damage(FORMAT_1.read_bytes()))
    with pytest.raises(sf.InputError, match="is damaged or is not a checkpoint"):
        sf.Stepper(stored_problem(), checkpoint=tmp_path / "run.zip", resume=True, **OPTIONS)


def test_checkpoint_is_not_overwritten_unasked():
    with pytest.raises(sf.InputError, match="exists; pass resume=True"):
        sf.Stepper(stored_problem(), checkpoint=FORMAT_1, **OPTIONS)


@pytest.mark.ranks(2, 3)
def test_full_disk_leaves_the_last_checkpoint(shared_folder, monkeypatch):
    def no_space(_):
        raise OSError(28, "No space left on device")

    path = shared_folder / "run.zip"
    stepper = sf.Stepper(stored_problem(), checkpoint=path, checkpoint_every=10, **OPTIONS)
    run_until(stepper, 15)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left"):
        patch.setattr(os, "fsync", no_space)
        run_until(stepper, 25)
    assert os.listdir(shared_folder) == ["run.zip"]
    assert next(sf.Stepper(stored_problem(), checkpoint=path, resume=True, **OPTIONS)).index == 11


def test_ctrl_c_writes_a_checkpoint_first(shared_folder, request):
    # A shell makes its background jobs ignore Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    path = shared_folder / "run.zip"
    with pytest.raises(KeyboardInterrupt):
        for step in sf.Stepper(stored_problem(), checkpoint=path, **OPTIONS):
            if step.index == 7:
                signal.raise_signal(signal.SIGINT)
    assert next(sf.Stepper(stored_problem(), checkpoint=path, resume=True, **OPTIONS)).index == 8


def test_next_writes_checkpoints_too(shared_folder):
    options = {**OPTIONS, "checkpoint": shared_folder / "run.zip", "checkpoint_every": 2}
    stepper = sf.Stepper(stored_problem(), **options)
    assert [next(stepper).index for _ in range(4)] == [1, 2, 3, 4]
    assert next(sf.Stepper(stored_problem(), resume=True, **options)).index == 5


def pulsed(place, shape, height, moment):
    """A day with a pulse of a second in it."""
    V = space()
    x, t, u, v = symbols(V)
    time = t - fem.Constant(V.mesh, moment)
    profile = ufl.conditional(abs(time) < 0.5, 1, 0) if shape == "box" else ufl.exp(-(time**2))
    pulse = fem.Constant(V.mesh, height) * profile
    data = {
        "source": lambda: {"source": 1 + pulse},
        "moving source": lambda: {"source": ufl.sin(x[0] * pulse)},
        "boundary": lambda: {"bcs": [sf.DirichletBC(pulse)]},
        "stiffness": lambda: {"stiffness": (1 + pulse) * u * v * ufl.dx},
        "nonlinear": lambda: {"nonlinear": lambda w: -pulse * w**3},
    }
    return sf.Problem(V, 1, time=t, **data[place]())


@pytest.mark.filterwarnings("ignore:(breaks|steps):")
@pytest.mark.parametrize(
    ("place", "shape"),
    [
        *(("source", "box"), ("source", "bell"), ("moving source", "box")),
        *(("boundary", "bell"), ("stiffness", "box"), ("nonlinear", "bell")),
    ],
)
def test_checkpoint_of_another_short_pulse_is_refused(shared_folder, place, shape):
    def stepper(height, moment, name):
        problem, path = pulsed(place, shape, height, moment), shared_folder / name
        return sf.Stepper(problem, end=86400, steps=4, checkpoint=path, checkpoint_every=1, resume=True)

    next(stepper(1.0, 100.0, "pulse.zip"))
    next(stepper(1.0, -100.0, "none.zip"))
    assert next(stepper(1.0, 100.0, "pulse.zip")).index == 2
    for other in ((1.1, 100.0, "pulse.zip"), (1.0, 100.1, "pulse.zip"), (1.0, 100.0, "none.zip")):
        with pytest.raises(sf.InputError, match="from another problem"):
            stepper(*other)
