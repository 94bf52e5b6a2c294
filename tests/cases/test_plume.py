"""The demo that is fractional in time and in space, against its Fourier transform on the whole line."""

import numpy as np
from pymittagleffler import mittag_leffler

from ..commands import ROOT


def test_plume_against_its_fourier_transform(cli):
    report = cli.solve(case=ROOT / "demos" / "plume.toml").json
    # With k = root², the integrand is smooth at k = 0.
    roots, weights = np.polynomial.legendre.leggauss(1500)
    k, weights = (2.5 * (roots + 1)) ** 2, 12.5 * (roots + 1) * weights
    rates = -1j * k + 0.3 * (1j * k) ** 1.6
    start, waves = np.sqrt(np.pi) / 2 * np.exp(-k * k / 16), np.exp(1j * np.outer(k, [2, 5, 15]))
    exact = [(weights * start * mittag_leffler(rates * t**0.8, 0.8, 1.0)) @ waves for t in report["times"]]
    exact = np.real(exact) / np.pi
    assert np.abs(report["probes"] - exact).max() < 1e-4 * exact.max()
