"""Reads the user's PETSc options, hands them to one solver, and words what PETSc makes of them."""

import itertools
import re
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

from petsc4py import PETSc

from ..errors import InputError, checked_choice, warn

# An engine aims at this error, or at this share of the tolerance, but not past what rounding allows.
_ACCURACY, TOLERANCE_SHARE, _FINEST_ACCURACY = 1e-8, 0.1, 1e-12
_prefixes = itertools.count()
# Options that take a viewer. They are switched off by leaving them out.
_VIEWER = re.compile("monitor|view|converged_reason|converged_rate")
# These would replace the Jacobian or its solver.
_REFUSED = ("snes_mf", "snes_fd", "snes_ksp_ew", "snes_lag", "snes_test_jacobian", "snes_grid", "snes_npc")
# The line searches of PETSc that take whole steps, and those that choose a length.
_WHOLE_STEPS, _SEARCHES = ("basic", "none"), ("bt", "cp", "l2", "secant", "nleqerr", "bisection")


class NewtonOptions(NamedTuple):
    """The `snes_` options, with their meanings in PETSc."""

    rtol: float = 0.0
    atol: float = 0.0
    # Convergence is quadratic, so after an update this small beside u, only rounding is left.
    stol: float = 1e-8
    max_it: int = 50
    linesearch_type: str = "bt"
    linesearch_damping: float = 1.0
    monitor: bool = False
    converged_reason: bool = False

    @property
    def takes_whole_steps(self) -> bool:
        return self.linesearch_type in _WHOLE_STEPS


class SolverOptions(NamedTuple):
    """How an engine solves its equations.

    Attributes:
        linear: The user's PETSc options for the linear solver.
        newton: Those for Newton's method, if there are any.
        accuracy: The relative error that the engine itself may add to a solution.
    """

    linear: dict[str, Any]
    newton: NewtonOptions | None
    accuracy: float


def split_options(options: Mapping[str, Any], tolerance: float | None = None) -> SolverOptions:
    """`tolerance` is the run's, if it has one."""
    linear = {name: value for name, value in options.items() if not name.startswith("snes_")}
    newton = {name: value for name, value in options.items() if name not in linear}
    accuracy = max(min(_ACCURACY, TOLERANCE_SHARE * (tolerance or 1.0)), _FINEST_ACCURACY)
    return SolverOptions(linear, _newton_options(newton) if newton else None, accuracy)


def _newton_options(options: dict[str, Any]) -> NewtonOptions:
    if str(kind := options.pop("snes_type", "newtonls")).lower() != "newtonls":
        raise InputError(
            f"petsc_options: snes_type = {kind!r} is not supported; steps are solved by "
            "'newtonls', whose line search snes_linesearch_type chooses"
        )
    values = {}
    for name, value in options.items():
        field = name.removeprefix("snes_").removesuffix("_short")
        if name.startswith(_REFUSED):
            raise InputError(
                f"petsc_options: {name} is not supported, because the solver keeps its own Jacobian"
            )
        if field in NewtonOptions._fields:
            values[field] = _converted(name, value, NewtonOptions._field_defaults[field])
        else:
            warn(f"petsc_options: Newton's method does not use {name}")
    return NewtonOptions(**values)


def _converted(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, bool):
        return str(value).lower() not in ("false", "no", "off", "0")
    if isinstance(default, str):
        return checked_choice(f"petsc_options: {name}", value, (*_SEARCHES, *_WHOLE_STEPS))
    try:
        return type(default)(float(value))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"petsc_options: {name} needs a number, not {value!r}") from None


def configure(solver: Any, options: Mapping[str, Any], owner: object) -> None:
    """Give PETSc options to one KSP. They stay in PETSc's database while `owner` lives."""
    prefix = f"sfor_fem_{next(_prefixes)}_"
    database = PETSc.Options(prefix)
    for name, value in options.items():
        # PETSc reads the value of a flag such as ksp_monitor as the name of a file.
        if value is True or value is None:
            database[name] = None
        elif value is not False or not _VIEWER.search(name):
            database[name] = value
    # This also runs at exit, when PETSc would list the unused ones on standard output.
    weakref.finalize(owner, lambda: [database.delValue(name) for name in options])
    solver.setOptionsPrefix(prefix)
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"petsc_options: {petsc_cause(error)}") from None


def petsc_cause(error: PETSc.Error) -> str:
    """The last lines of a PETSc error, without its stack of C functions."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(filter(None, lines)) or str(error)
