"""Prints zener_moduli.csv: a master curve of zener_moduli.toml's solid, with noise, as a rheometer's table.

The moduli come from their closed form and not from the solver, so the fit is a fair test of it.
"""

import numpy as np

ORDER, TAU, RUBBERY, GLASSY = 0.6, 0.002, 1.5e6, 9e8
NOISE = 0.03
OMEGA = np.logspace(5, -4, 37)


def modulus(omega, order=ORDER, tau=TAU, rubbery=RUBBERY, glassy=GLASSY):
    power = (1j * omega * tau) ** order
    return (rubbery + glassy * power) / (1 + power)


def main():
    exact = modulus(OMEGA)
    storage, loss = np.array([exact.real, exact.imag]) * np.random.default_rng(0).normal(
        1, NOISE, (2, len(OMEGA))
    )
    print("# Synthetic data, from zener_moduli_data.py")
    print("Point,Angular frequency,Temperature,Storage modulus,Loss modulus\n,rad/s,°C,Pa,Pa")
    for point, row in enumerate(zip(OMEGA, storage, loss, strict=True), 1):
        print("{},{:.5g},25,{:.4g},{:.4g}".format(point, *row))


if __name__ == "__main__":
    main()
