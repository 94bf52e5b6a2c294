"""An equation without time, solved as one step that has no memory terms."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from ..arrays import Array
from ..engines.base import relative_changes
from ..engines.condensed import CondensedEngine
from ..engines.mixed import MixedEngine
from ..engines.slow_rates import MOST_OVERESTIMATE
from ..engines.stepping import SteppingEngine
from ..errors import InputError, SolveError
from ..model.describing import Solvable
from ..model.description import label_of
from ..parallel import largest
from ..solvers.full_newton import full_newton
from ..solvers.linear import UNSETTLED
from ..solvers.petsc_options import NewtonOptions
from ..spatial.totals import conserved_by
from ..temporal.equations import Affine, StepEquations
from .horizon import described
from .run import Output, Pause, Progress, carry_on
from .settings import Settings
from .timeless import TimelessSimulation

# A stride of the continuation is halved if it needs more iterations than this, down to this length.
_STRIDE_OPTIONS, _SHORTEST_STRIDE = NewtonOptions(max_it=12), 2.0**-7


class SteadySolve(TimelessSimulation):
    """Gives one output, at the time 0. The initial value is Newton's first guess."""

    why_no_time = "a steady problem has no time"

    def __init__(self, problem: Solvable, settings: Settings, *, with_terms: bool = False) -> None:
        if settings.engine == "krylov":
            raise InputError("engine: a steady problem is one solve, and has no use for 'krylov'")
        super().__init__(problem, settings, described(problem, 1.0), np.zeros(1), 1.0, with_terms=with_terms)
        for constant in conserved_by(self.space, self.space.operators):
            self._refuse_as_singular(constant)

    def outputs(self, pause: Pause = carry_on) -> Iterator[Output]:
        space = self.space
        engine = (MixedEngine if self.settings.engine == "mixed" else CondensedEngine)(space, self._options)
        pause(Progress(0, 0.0, has_history=False))
        with np.errstate(all="ignore"):
            values = self._solution(engine) if engine.is_linear else self._root(engine, pause)
            # One more update measures the error, and leaves a smaller one.
            update = _update_at(engine, values)
        self.error_estimate = float(relative_changes(space, update[None], values[None])[0])
        self._warn_if_inaccurate()
        self._report = {
            "engine": engine.name,
            "engine_reason": "the problem is steady",
            **engine.statistics(),
        }
        yield Output(0.0, values - update, np.empty((0, space.size)) if self._with_terms else None)

    def _solution(self, engine: SteppingEngine) -> Array:
        """That of a linear problem."""
        self._factor_unless_singular(engine)
        values = np.zeros(self.space.size)
        values[engine.held] = self.space.boundary.values.at(0.0)
        # Beside a large change in the fast modes, one solve finds the slow ones only roughly.
        for _ in range(1 if engine.by_forms is None else 2):
            values = values - _update_at(engine, values)
        return values

    def _factor_unless_singular(self, engine: SteppingEngine) -> None:
        """Solve for a random load, which no singular system can balance, and see that refinement settles."""
        comm, zero = self.space.comm, np.zeros((1, self.space.size))
        _load(engine, zero[0])
        engine.loads = np.random.default_rng(comm.rank).random(zero.shape)
        engine.loads[:, engine.held] = 0
        try:
            engine.linearise(zero)
            response = engine.response(engine.loads)
            change = engine.response(engine.residual(response))
        except SolveError:
            if self._options.linear:
                raise
            self._refuse_as_singular(None)
        is_lost = engine.by_forms is not None and engine.by_forms.overestimate > MOST_OVERESTIMATE
        if is_lost or not largest(comm, change) <= UNSETTLED * largest(comm, response):
            self._refuse_as_singular(response[0])

    def _refuse_as_singular(self, free: Array | None) -> NoReturn:
        """`free` is about the function that the equations leave free, if that is known."""
        space = self.space
        leaves = list(space.floating)
        if free is not None:
            least = UNSETTLED * largest(space.comm, free)
            leaves = [leaf for leaf in leaves if largest(space.comm, free[space.floating[leaf]]) > least]
        if len(leaves) == 1:
            cause = (
                f"nothing fixes the level of {label_of(leaves[0].path)}; give it a Dirichlet or Robin "
                "condition somewhere, or a term such as a decay"
            )
        else:
            cause = (
                "the equations leave a part of the solution free; look for a missing boundary condition, "
                "a part of the mesh that nothing holds, or an equation that is given twice"
            )
        raise InputError(
            f"{space.key('stiffness')}: the steady problem is singular: {cause}. A closed system keeps the "
            "total that it starts with, and a long run in time finds its state"
        )

    def _root(self, engine: SteppingEngine, pause: Pause) -> Array:
        """By Newton's method from each guess, and failing that by continuation."""
        guesses = self._guesses()
        for guess in guesses:
            _load(engine, guess)
            try:
                return guess + engine.solve(None)[0]
            except SolveError as error:
                if self._options.newton is not None:
                    raise
                failure = error
        for guess in guesses:
            if (root := _continued(engine, guess, pause)) is not None:
                return root
        raise SolveError(
            f"no steady state was found: {failure}. There may be none, as in a runaway reaction; or else "
            "give an initial value closer to it, which is the first guess"
        )

    def _guesses(self) -> list[Array]:
        """The given one, and then an even one that is not 0, where u³ or u ∇u would have no slope."""
        space, given = self.space, self.space.initial.value
        scales = space.layout.scales(given)
        even = np.where(scales > 0, scales, 1.0)
        even[space.boundary.fixed] = given[space.boundary.fixed]
        return [given, even] if largest(space.comm, even - given) else [given]


def _load(engine: SteppingEngine, start: Array) -> None:
    """The equations in the change from `start`, which has its Dirichlet values already."""
    held = np.zeros((1, len(engine.held)))
    engine.load(StepEquations([Affine(np.ones((1, 1)), start[None])], held, engine.tabulate(np.zeros(1))))


def _update_at(engine: SteppingEngine, values: Array) -> Array:
    """Newton's update of these values, with the last Jacobian."""
    _load(engine, values)
    return engine.response(engine.residual(np.zeros((1, len(values)))))[0]


def _continued(engine: SteppingEngine, guess: Array, pause: Pause) -> Array | None:
    """Follow the root while a load that makes the guess one is taken away."""
    _load(engine, guess)
    increments = np.zeros((1, len(guess)))
    loads, support = engine.loads, engine.residual(increments)
    done, stride = 0.0, 0.25
    while done < 1 and stride >= _SHORTEST_STRIDE:
        pause(Progress(0, done, has_history=False))
        goal = min(done + stride, 1.0)
        engine.loads = loads + (1 - goal) * support
        try:
            increments = full_newton(engine, guess, [increments], 1, _STRIDE_OPTIONS)
            done, stride = goal, 2 * stride
        except SolveError:
            stride /= 2
    return guess + increments[0] if done == 1 else None
