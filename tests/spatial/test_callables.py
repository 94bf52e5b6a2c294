"""Callables, complex data, and data on spaces other than Lagrange's."""

import functools

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from sfor_fem.formulas.clock import Clock
from sfor_fem.spatial.data import DataReader

BAR = mesh.create_unit_interval(MPI.COMM_WORLD, 4)
V = fem.functionspace(BAR, ("Lagrange", 1))
SQUARE = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)


def heat_from(source, time=None, **options):
    """An insulated bar stores the integral of a uniform source."""
    return sf.solve(sf.Problem(V, 1, source=source, time=time), end=1, steps=400, **options).u.x.array


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (lambda x, t=0.0: t, 0.5),
        (lambda x, scale=2.0, time=None: scale * time, 1.0),
        (lambda x, *, t: t, 0.5),
        (lambda x, k=3.0: k, 3.0),
        (functools.partial(lambda x, t: t, t=4.0), 4.0),
    ],
)
def test_a_parameter_with_a_default_is_the_time_only_if_named_so(source, expected):
    assert heat_from(source) == pytest.approx(expected, rel=1e-3)


def test_a_callable_may_read_the_clock_in_a_window_that_no_sample_meets():
    t = fem.Constant(BAR, 0.0)
    heat = heat_from(lambda x, t=t: 1e7 * (0.5 < t.value < 0.5000001), t, breaks=[0.5, 0.5000001])
    assert heat == pytest.approx(1, rel=1e-6)
    assert type(t) is fem.Constant


@pytest.mark.fails_without("formulas.callables._CLOCK_SAMPLES", 0)
def test_a_callable_may_hold_the_array_behind_the_clock():
    t = fem.Constant(BAR, 0.0)
    now = t.value
    assert heat_from(lambda x: 1.0 * (0.25 < now < 0.5), t, breaks=[0.25, 0.5]) == pytest.approx(0.25)


@pytest.mark.parametrize("key", ["initial_value", "source"])
@pytest.mark.parametrize(
    "data",
    [
        1j,
        np.array(1 + 2j),
        lambda x: np.exp(5j * x[0]),
        1j * ufl.SpatialCoordinate(BAR)[0],
        fem.Constant(BAR, 1j),
        fem.Function(V, dtype=np.complex128),
    ],
)
def test_complex_data_are_refused_by_name(key, data):
    with pytest.raises(sf.InputError, match=f"{key}: .*complex"):
        sf.solve(sf.Problem(V, 0.9, **{key: data}), end=1, steps=8)


@pytest.mark.parametrize(
    "data",
    [
        (lambda x: (1 + x[0], 2 + x[1]), None, 3.0),
        (ufl.SpatialCoordinate(SQUARE) + ufl.as_vector([1, 2]), 0, lambda x: 3),
        lambda x: (1 + x[0], 2 + x[1], 0, 3),
    ],
)
def test_a_mixed_space_takes_an_entry_for_each_sub_space(data):
    elements = [basix.ufl.element(name, "triangle", k) for name, k in (("RT", 1), ("DG", 0), ("P", 1))]
    W = fem.functionspace(SQUARE, basix.ufl.mixed_element(elements))
    reader = DataReader(W, Clock(fem.Constant(SQUARE, 0.0)), 1.0, time_is_shared=False)
    x, y = ufl.SpatialCoordinate(SQUARE)
    error = reader.expression("initial_value", data, initial=True) - ufl.as_vector([1 + x, 2 + y, 0, 3])
    assert abs(fem.assemble_scalar(fem.form(ufl.inner(error, error) * ufl.dx(SQUARE)))) < 1e-24
    with pytest.raises(sf.InputError, match=r"initial_value\[1\]: expected numbers"):
        reader.expression("initial_value", (None, "warm", None))
    with pytest.raises(sf.InputError, match="each of 3 sub-spaces, got 2"):
        reader.expression("initial_value", (None, 1.0))
