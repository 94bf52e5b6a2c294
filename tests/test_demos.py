"""Every demo runs, and its numbers are right."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from .commands import ROOT, python
from .problems import COMM, hat, left_half, sine
from .references import by_mittag_leffler, semidiscrete

DEMOS = ROOT / "demos"


def solved(cli, name, *overrides):
    """As a user of the installed package would."""
    Path("demo.toml").write_text(cli("example", name).out, encoding="utf-8")
    return cli.solve(*overrides, case="demo.toml").json


def printed(capfd, script, *arguments):
    runpy.run_path(str(DEMOS / script))["main"](*arguments)
    return capfd.readouterr().out.splitlines()


def step_amplitudes(k, edge):
    """The sine series of x <= edge."""
    return 2 / (np.pi * k) * (1 - np.cos(k * edge))


def test_example_lists_every_case(cli):
    assert [line.split()[0] for line in cli("example").out.splitlines()] == sorted(
        path.stem for path in DEMOS.glob("*.toml")
    )
    assert "did you mean 'struck_string'" in cli("example", "stuck_string").err


def test_struck_string_against_its_sine_series(cli):
    report, k = solved(cli, "struck_string"), np.arange(1, 400)
    value = 4 / (np.pi * k**2) * np.sin(k * np.pi / 2)
    amplitudes = by_mittag_leffler(1.5, k**2, report["times"], value, step_amplitudes(k, np.pi / 2), k == 1)
    assert np.abs(report["probes"] - amplitudes @ np.sin(np.outer(k, [1, 2]))).max() < 3e-5


@pytest.mark.parametrize(("name", "velocity"), [("paper_example_1", hat), ("paper_example_2", left_half)])
def test_examples_of_the_paper(cli, name, velocity):
    report, nodes = solved(cli, name), np.linspace(0, np.pi, 101)
    exact = semidiscrete(1.5, 100, report["times"], nodes, value=hat, velocity=velocity, singular=sine)
    assert np.abs(np.subtract(report["probes"], [np.interp([1, 2], nodes, u) for u in exact])).max() < 1e-3


def test_l_shape_settles_to_the_known_energy(cli):
    stepped, exact = solved(cli, "l_shape"), solved(cli, "l_shape", "time.scheme=exact")
    assert np.abs(np.subtract(stepped["l2"], exact["l2"])).max() < 1e-4 * max(exact["l2"])
    # The standard benchmark for −Δu = 1 on this domain.
    late = solved(cli, "l_shape", "time={end = 1e4, scheme = 'exact'}", "output.times=1")
    assert late["h1_semi"][0] ** 2 == pytest.approx(0.2140758, rel=1e-4)


def test_cube_on_two_ranks_against_its_sine_series(cli):
    report = python("-m", "sfor_fem", "solve", DEMOS / "cube.toml", "--json", ranks=2).json
    k, edges = np.arange(1, 41), np.pi * np.array([0.5, 0.5, 0.75])
    eigenvalues, index = np.unique(k[:, None, None] ** 2 + k[:, None] ** 2 + k**2, return_inverse=True)
    histories = by_mittag_leffler(1.4, eigenvalues, report["times"], velocity=1)[:, index.ravel()]
    shares = [
        np.einsum(
            "i,j,k", *(step_amplitudes(k, edge) * np.sin(k * x) for edge, x in zip(edges, point, strict=True))
        )
        for point in report["points"]
    ]
    assert np.abs(report["probes"] - histories @ np.reshape(shares, (2, -1)).T).max() < 2.5e-3


def test_ultrasound_attenuation_matches_the_dispersion_relation(cli, capfd):
    folder = Path(solved(cli, "ultrasound")["folder"])
    megahertz, measured, predicted = np.loadtxt(printed(capfd, "ultrasound_attenuation.py", folder)[1:]).T
    np.testing.assert_allclose(measured, predicted, rtol=2e-4)
    np.testing.assert_allclose(measured, 15 * megahertz**1.5, rtol=0.02)


def test_sine_gordon_at_order_2_is_the_breather(cli):
    report = solved(cli, "sine_gordon", "equation.alpha=2")
    breather = 4 * np.arctan(
        0.8 / 0.6 * np.outer(np.sin(0.6 * np.array(report["times"])), 1 / np.cosh([0, 2.4]))
    )
    assert np.abs(report["probes"] - breather).max() < 4e-3


def test_sine_gordon_against_a_spectral_solver(cli):
    """The product trapezoid rule on the integral equation, with Fourier modes in space."""
    alpha, steps, x = 1.9, 2000, np.linspace(-20, 20, 160, endpoint=False)
    tau, wavenumbers = 20 / steps, np.fft.rfftfreq(len(x), 0.25 / (2 * np.pi))
    powers = np.arange(steps + 1.0) ** (alpha + 1) * tau**alpha / math.gamma(alpha + 2)
    weights, u, forces = np.diff(powers, 2), np.zeros((steps + 1, len(x))), np.zeros((steps + 1, len(x)))
    for n in range(1, steps + 1):
        u[n] = known = n * tau * 3.2 / np.cosh(0.8 * x) + weights[: n - 1][::-1].copy() @ forces[1:n]
        for _ in range(3):
            forces[n] = np.fft.irfft(-(wavenumbers**2) * np.fft.rfft(u[n])) - np.sin(u[n])
            u[n] = known + powers[1] * forces[n]
    assert np.abs(solved(cli, "sine_gordon")["probes"] - u[20::20, [80, 92]]).max() < 1.5e-3


def test_formulations_near_two(capfd):
    rows = {tuple(line.split()[:2]): line for line in printed(capfd, "formulations_near_two.py")[2:]}
    errors = {key: [*map(float, re.findall(r"\S+e-\d+", line))] for key, line in rows.items()}
    v, shifted, z = errors["sin(x)", "1.9"]
    assert z < 1e-3 < 0.05 < min(v, shifted)
    assert rows["sin(x)", "1.99"].count("underflows") == 2
    assert errors["0", "1.99"] == [pytest.approx(4.6e-3, rel=0.05)] * 2


def test_viscoelastic_beam_rings_as_beam_theory_says(capfd):
    (frequency, expected_frequency), (decay, expected_decay) = (
        map(float, line.split()[-2:]) for line in printed(capfd, "viscoelastic_beam.py")[1:]
    )
    assert frequency == pytest.approx(expected_frequency, rel=2e-3)
    assert decay == pytest.approx(expected_decay, rel=1e-2)


def check_cahn_hilliard(lines):
    _, totals, energies = np.loadtxt(lines[1:]).T
    assert totals == pytest.approx(0.1, abs=1e-3)
    assert np.ptp(totals) < 1e-12
    assert energies[1] < energies[0]
    assert energies[-1] < 0.8 * energies[0]


def check_zener_solid(lines):
    *_, elastic = np.loadtxt(lines[1:]).T
    assert np.ptp(elastic) < 1e-6 * elastic[0]
    # Timoshenko's beam, 4 times as long as it is high, with 0.05 mm for the load times the length over E.
    assert elastic[0] == pytest.approx(0.05 * (4 * 4**2 + 1.2 * 2.6), rel=0.015)


def check_navier_stokes(lines):
    times, speed, _, pressure, _ = np.loadtxt(lines[2:]).T
    fading = by_mittag_leffler(0.6, [0.4], times, value=1)[:, 0]
    np.testing.assert_allclose(speed, fading, rtol=5e-4)
    np.testing.assert_allclose(pressure, fading**2 / 2, rtol=0.03)


CHECKS = {
    "cahn_hilliard": check_cahn_hilliard,
    "zener_solid": check_zener_solid,
    "navier_stokes": check_navier_stokes,
}


@pytest.mark.parametrize("name", CHECKS)
@pytest.mark.ranks(2)
def test_equation_demo(capfd, shared_folder, name):
    picture = shared_folder / "picture.png"
    lines = printed(capfd, f"{name}.py", str(picture) if name == "zener_solid" else None)
    CHECKS[name](COMM.bcast(lines))
    assert COMM.bcast(picture.exists()) == (name == "zener_solid")
