"""Quantities, complex fields, steady states and spectra, as `solve` reports, tables and draws them."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.commands import python, settings

BAR = """
[fields.u]
equation = "Dt(u, 0.6) = laplace(u)"

[domain]
box = [[0, 1]]
cells = 8
degree = 4

[[boundary]]
on = "left"
dirichlet = 1

[frequency]
hertz = [0.1, 10]

[quantities]
inflow = "flux(u, left)"

[output]
probes = [[1]]
"""


def solved(cli, text, *overrides):
    """The summary and the report."""
    Path("own.toml").write_text(text, encoding="utf-8")
    result = cli("solve", "own.toml", "--out", "out", *settings(*overrides))
    assert result.status == 0, result.err
    return result.out, json.loads(Path("out/run.json").read_text())["report"]


def table(name):
    with open(f"out/{name}", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, dtype=float)


def test_the_names_of_quantities_stay_text(cli, drawn):
    names = ["=1+1", 'mass, "dry"', r"$\x$ in µg"]
    quantities = "".join(f"'{name}' = '{index}*y'\n" for index, name in enumerate(names, 1))
    growth = "[fields.y]\nequation = 'Dt(y) = 1'\n[time]\nend = 2\nsteps = 2\n[output]\ntimes = 2\n"
    summary, report = solved(cli, f"{growth}[quantities]\n{quantities}")
    assert report["quantities"] == {name: pytest.approx([k, 2 * k]) for k, name in enumerate(names, 1)}
    assert "quantities_imag" not in report
    header, rows = table("quantities.csv")
    assert header == ["time", "'=1+1", *names[1:]]
    np.testing.assert_allclose(rows, [[1, 1, 2, 3], [2, 2, 4, 6]])
    assert [axes.get_ylabel() for axes in drawn["quantities.png"]] == names
    assert all(name in summary for name in names)


def test_a_steady_ball_has_r_on_its_axis(cli, drawn):
    ball = (
        BAR.replace("Dt(u, 0.6)", "-6").replace("[frequency]\nhertz = [0.1, 10]", "").replace("left", "right")
    )
    summary, report = solved(cli, ball, "domain.coordinates=spherical", "output.probes=[[0]]")
    # u = 2 − r².
    assert (report["times"], report["probes"]) == ([0], [[pytest.approx(2)]])
    assert report["l2"] == [pytest.approx(np.sqrt(4 * np.pi * (4 / 3 - 4 / 5 + 1 / 7)))]
    assert "steady" in summary
    assert {name: axes[0].get_xlabel() for name, axes in drawn.items()} == {"snapshots.png": "r"}


def test_a_steady_case_without_cells_converges_in_space(cli):
    steady = BAR.replace("Dt(u, 0.6)", "u").replace("[frequency]\nhertz = [0.1, 10]", "")
    Path("own.toml").write_text(steady.replace("cells = 8\ndegree = 4", ""))
    study = cli("converge", "own.toml", "--json", "--set", "fields.u.exact=cosh(1 - x)/cosh(1)").json
    assert (study["refined"], study["sizes"]) == ("space", [4, 8, 16, 32])
    assert study["l2_orders"][-1] == pytest.approx(2, abs=0.05)


def test_a_spectrum_has_both_parts_everywhere(cli, drawn):
    _, report = solved(cli, BAR)
    omega = 2 * np.pi * np.array([0.1, 10])
    k = (1j * omega) ** 0.3
    end, inflow = 1 / np.cosh(k), k * np.tanh(k)
    assert report["omega"] == pytest.approx(omega)
    assert "times" not in report
    np.testing.assert_allclose(
        np.ravel([report["probes"], report["probes_imag"]]), [*end.real, *end.imag], atol=1e-6
    )
    assert report["quantities_imag"]["inflow"] == pytest.approx(inflow.imag)
    header, rows = table("quantities.csv")
    assert (header, rows[:, 0].tolist()) == (["hertz", "real(inflow)", "imag(inflow)"], [0.1, 10])
    np.testing.assert_allclose(rows[:, 1] + 1j * rows[:, 2], inflow, rtol=1e-6)
    with h5py.File("out/fields.h5") as file:
        x = file["Mesh/mesh/geometry"][:, 0]
        amplitude = file["Function/u_real/10"][:, 0] + 1j * file["Function/u_imag/10"][:, 0]
    np.testing.assert_allclose(amplitude, np.cosh(k[1] * (1 - x)) * end[1], atol=1e-5)
    assert report["l2"][1] ** 2 == pytest.approx(
        np.trapezoid(np.abs(amplitude[x.argsort()]) ** 2, np.sort(x)), rel=1e-3
    )
    assert drawn.keys() == {
        f"{name}.png" for name in ("snapshots", "probes", "quantities", "bode", "nyquist")
    }
    np.testing.assert_allclose(
        drawn["bode.png"][0].lines[0].get_data(), [[0.1, 10], np.abs(inflow)], rtol=1e-6
    )


def test_a_spectrum_on_two_ranks(cli):
    Path("own.toml").write_text(BAR)
    serial = cli.solve(case="own.toml").json
    parallel = python("-m", "sfor_fem", "solve", "own.toml", "--json", ranks=2).json
    for key in ("probes", "probes_imag", "l2", "h1_semi"):
        np.testing.assert_allclose(parallel[key], serial[key], rtol=1e-8)


def test_a_complex_field_in_time_is_reported_as_one(cli, drawn):
    wave = """
    [fields.psi]
    equation = "i*Dt(psi) = -laplace(psi)"
    value = "cos(x)"
    exact = "cos(x)*exp(-i*t)"
    [domain]
    box = [[0, "pi"]]
    cells = 8
    degree = 4
    [time]
    end = 1
    tolerance = 1e-6
    [output]
    times = 2
    probes = [[0]]
    """
    _, report = solved(cli, wave)
    header, rows = table("probes.csv")
    assert header == ["time", "real(psi(0))", "imag(psi(0))"]
    np.testing.assert_allclose(rows[:, 1] + 1j * rows[:, 2], np.exp(-1j * rows[:, 0]), atol=1e-5)
    assert np.ravel(report["probes_imag"]).tolist() == rows[:, 2].tolist()
    assert report["l2"] == pytest.approx([np.sqrt(np.pi / 2)] * 2, rel=1e-5)
    assert max(report["errors"]["l2"]) < 1e-5
    assert [axes.get_ylabel() for axes in drawn["snapshots.png"]] == ["real(psi)", "imag(psi)"]
