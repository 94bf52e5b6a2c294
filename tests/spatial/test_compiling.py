"""Our compiled forms are DOLFINx's, and no state of the cache stops a run."""

import subprocess

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from sfor_fem import c_libraries
from sfor_fem.compiling import compiled_expression, compiled_form
from sfor_fem.parallel import summed

from ..problems import COMM


@pytest.mark.ranks(2)
def test_forms_find_their_tags_coefficients_and_constants():
    square = mesh.create_unit_square(COMM, 4, 4)
    V, x = fem.functionspace(square, ("Lagrange", 1)), ufl.SpatialCoordinate(square)
    dropped, kept = fem.Function(V), fem.Function(V)
    kept.interpolate(lambda x: x[1])
    right = mesh.locate_entities_boundary(square, 1, lambda x: x[0] > 0.99)
    ds = ufl.Measure("ds", square, subdomain_data=mesh.meshtags(square, 1, right, 7))
    form = ufl.derivative(dropped * x[0] * ufl.dx, dropped, kept) + fem.Constant(square, 3.0) * kept * ds(7)
    assert summed(COMM, fem.assemble_scalar(compiled_form(form))) == pytest.approx(1 / 4 + 3 / 2)


def test_expressions_at_points_that_print_alike_differ():
    line = mesh.create_unit_interval(COMM, 1)
    for point in (0.25, 0.25 + 1e-12):
        expression = compiled_expression(ufl.SpatialCoordinate(line)[0], np.array([[point]]), COMM)
        assert expression.eval(line, np.array([0])).item() == pytest.approx(point, abs=1e-15)


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Calls a function of a library as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(c_libraries, "_cache_folder", lambda: tmp_path / "cache")

    def call(source="int answer(void) { return 42; }"):
        monkeypatch.setattr(c_libraries, "_LOADED", {})
        return c_libraries.libraries({"answer": lambda: source})[0].answer()

    return call


def test_a_library_is_built_once(answer):
    assert (answer(), answer("no C at all")) == (42, 42)


def test_libraries_that_were_built_together_are_found_one_by_one(answer):
    sources = {
        "other": lambda: "int other(void) { return 1; }",
        "answer": lambda: "int answer(void) { return 7; }",
    }
    c_libraries.libraries(sources)
    assert answer("no C at all") == 7


def test_an_interrupted_build_leaves_nothing_behind(answer, monkeypatch, tmp_path):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(subprocess, "run", interrupt)
        answer()
    assert not list((tmp_path / "cache").iterdir())
    assert answer() == 42


def test_a_damaged_library_is_built_again(answer, monkeypatch, tmp_path):
    answer()
    (built,) = (tmp_path / "cache").iterdir()
    (tmp_path / built.name).write_bytes(b"")
    monkeypatch.setattr(c_libraries, "_cache_folder", lambda: tmp_path)
    assert answer() == 42


def test_a_cache_that_cannot_be_written_is_named_and_done_without(answer, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    with pytest.warns(UserWarning, match="cannot be kept in .*cache.*XDG_CACHE_HOME"):
        assert answer() == 42


def test_a_missing_compiler_is_named(answer, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(c_libraries.sysconfig, "get_config_var", lambda name: None)
    with pytest.raises(sf.InputError, match="need a C compiler"):
        answer()
