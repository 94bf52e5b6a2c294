"""Fits of a kernel's symbol, of an order in space, and to fluxes, against SciPy on closed forms."""

import numpy as np
import pytest
from scipy.special import gamma, gammainc

import sfor_fem as sf

from .test_kinds import TIMES, assert_optimal, command, noisy
from .test_runs import loaded

# The transform of u is 1/(s (1 + tau s)^b).
COLE_DAVIDSON = """\
[parameters]
tau = 1
b = 0.8

[fields.u]
equation = "memory(u, (1 + tau*s)^b) = 1"

[time]
end = 1
tolerance = 1e-4
"""
ROD = """\
[parameters]
b = 1.8

[fields.u]
equation = "riesz(u, b) = -1"

[domain]
box = [[-1, 1]]

[[boundary]]
on = "all"
dirichlet = 0

[output]
accuracy = 1e-3
"""
LAYER = """\
[parameters]
a = 0.9
D = 1

[fields.c]
equation = "Dt(c, a) = D*laplace(c)"

[domain]
box = [[0, 1]]

[[boundary]]
on = "left"
dirichlet = 1

[frequency]
omega = [1]

[quantities]
Z = "1/flux(c, left)"

[output]
accuracy = 1e-5
"""


def test_parameters_in_a_symbol(shared_folder):
    def relaxation(tau, b):
        return gammainc(b, TIMES / tau)

    data = noisy(relaxation(0.4, 0.6), 0.003)
    result = sf.fit(loaded(shared_folder, COLE_DAVIDSON), (TIMES, data), {"tau": 1, "b": 0.8})
    assert_optimal(result.parameters, relaxation, data)


def test_an_order_in_space(cli):
    x = np.linspace(-0.9, 0.9, 10)

    def profile(b):
        return (1 - x**2) ** (b / 2) / gamma(1 + b)

    data = noisy(profile(1.3), 0.01)
    assert_optimal(command(cli, ROD, "x,u", [x, data], "--vary=b").json["parameters"], profile, data)


@pytest.mark.ranks(2)
def test_the_impedance_of_a_layer_from_its_flux(shared_folder):
    omega = np.geomspace(0.1, 1e3, 13)

    def impedance(a, D):
        wave = np.sqrt((1j * omega) ** a / D)
        return (1 / (D * wave * np.tanh(wave))).view(float)

    data = noisy(impedance(0.7, 0.3), 0.003)
    result = sf.fit(loaded(shared_folder, LAYER), (omega, data.view(complex)), {"a": 0.9, "D": 1})
    assert_optimal(result.parameters, impedance, data)
