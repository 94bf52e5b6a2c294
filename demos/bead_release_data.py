"""Prints bead_release.csv: the share of the drug that has left bead_release.toml's bead, with noise.

The curve comes from the sphere's eigenfunctions and not from the solver, so the fit is a fair test of it.
"""

import numpy as np
from pymittagleffler import mittag_leffler

ORDER, D, RADIUS = 0.65, 0.004, 0.4
NOISE = 0.006
HOURS = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 60, 72])


def released(hours, order=ORDER, diffusivity=D):
    waves = np.pi * np.arange(1, 400)
    arguments = -diffusivity * np.outer(hours**order, (waves / RADIUS) ** 2)
    remaining = mittag_leffler(arguments.ravel(), order, 1.0).real.reshape(arguments.shape)
    return 1 - remaining @ (6 / waves**2)


def main():
    measured = released(HOURS) + np.random.default_rng(1).normal(0, NOISE, len(HOURS))
    print("# Synthetic data, from bead_release_data.py\nhours,released")
    for hours, share in zip(HOURS, measured, strict=True):
        print(f"{hours:g},{share:.4f}")


if __name__ == "__main__":
    main()
