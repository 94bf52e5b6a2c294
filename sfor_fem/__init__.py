"""Time-fractional diffusion-wave equations on FEniCSx. The names in `__all__` are the whole public API."""

import importlib as _importlib
import typing as _typing

from . import environment as _environment

_environment.prepare()

from .errors import InputError, SolveError  # noqa: E402
from .meshing import Domain, box_mesh, read_mesh  # noqa: E402
from .model.conditions import DirichletBC  # noqa: E402
from .model.equation import Equation  # noqa: E402
from .model.memory import RL, Dt, distributed, memory, prony, tempered  # noqa: E402
from .model.points import delta  # noqa: E402
from .model.problem import LowerTerm, Problem  # noqa: E402
from .model.space_derivatives import left_dx, riesz, right_dx  # noqa: E402
from .solution import Solution  # noqa: E402
from .solve import solve  # noqa: E402
from .stepper import Step, Stepper  # noqa: E402

if _typing.TYPE_CHECKING:
    from .adapting import adapt
    from .analysis.convergence import converge
    from .analysis.study import Convergence
    from .fitting.entry import fit
    from .fitting.result import Fit
    from .loading import Case, load_case

# These are imported when they are first used, since a plain solve needs none of their modules.
_LATER = {
    "adapt": "adapting",
    "converge": "analysis.convergence",
    "Convergence": "analysis.study",
    "fit": "fitting.entry",
    "Fit": "fitting.result",
    "Case": "loading",
    "load_case": "loading",
}

__all__ = [
    "RL",
    "Case",
    "Convergence",
    "DirichletBC",
    "Domain",
    "Dt",
    "Equation",
    "Fit",
    "InputError",
    "LowerTerm",
    "Problem",
    "Solution",
    "SolveError",
    "Step",
    "Stepper",
    "adapt",
    "box_mesh",
    "converge",
    "delta",
    "distributed",
    "fit",
    "left_dx",
    "load_case",
    "memory",
    "prony",
    "read_mesh",
    "riesz",
    "right_dx",
    "solve",
    "tempered",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_LATER[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
