"""Imports point one way, and the public names are the promised ones."""

import ast
import importlib.util
from types import ModuleType

import pytest

import sfor_fem

from .commands import ROOT

PACKAGE = ROOT / "sfor_fem"
# A module may import from its own layer and from those before it.
LAYERS = [
    "arrays errors environment",
    "temporal",
    "parallel limits text datafiles examples progress",
    "solvers vectors c_libraries compiling",
    "formulas",
    "model",
    "survey",
    "quadrature",
    "spatial",
    "engines",
    "control",
    "restart",
    "analysis",
    "expressions",
    "meshes",
    "cases",
    "adaptation",
    "results",
    "solution solve adapting stepper meshing loading",
    "fitting",
    "jobs",
    "cli __init__ __main__",
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imported(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", LEVELS)
def test_imports_point_down_the_layers(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert paths
    for path in paths:
        for top, second, *_ in (f"{name}.".split(".") for name in imported(path)):
            assert top != "sfor_fem" or LEVELS[second] <= LEVELS[part], path
            assert part != "temporal" or top not in ("dolfinx", "ufl", "petsc4py", "mpi4py"), path


def test_every_module_has_a_layer():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")} == {
        *LEVELS
    }


def test_public_names():
    visible = {
        name
        for name in dir(sfor_fem)
        if name[0] != "_" and not isinstance(getattr(sfor_fem, name), ModuleType)
    }
    promised = (
        "Dt Equation RL distributed prony tempered "
        "Convergence DirichletBC InputError LowerTerm Problem Solution SolveError Step Stepper converge solve"
        " Fit fit Case Domain box_mesh load_case read_mesh adapt delta memory left_dx right_dx riesz"
    )
    assert visible == set(sfor_fem.__all__) == set(promised.split())
