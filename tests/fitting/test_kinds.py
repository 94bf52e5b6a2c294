"""Fits of quantities, spectra and steady cases, and the mesh of a fit, against SciPy on closed forms."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import curve_fit
from scipy.special import erfc, erfcx

import sfor_fem as sf
from sfor_fem.fitting.held_mesh import anchors_of
from sfor_fem.fitting.runs import Runs

from ..cases.equations import case_of, model_of
from ..problems import COMM
from .test_runs import loaded

HALF_LINE = """\
[parameters]
D = 1
L = 8

[fields.c]
equation = "Dt(c) = D*laplace(c)"

[domain]
box = [[0, "L"]]

[[boundary]]
on = "left"
dirichlet = 1

[time]
end = 1

[output]
probes = [[0.1]]
accuracy = 1e-4
"""
FIN = """\
[parameters]
k = 1
hot = 1
L = 1

[fields.u]
equation = "laplace(u) = k^2*u"

[domain]
box = [[0, "L"]]

[[boundary]]
on = "left"
dirichlet = "hot"

[quantities]
tip = "at(u, L)"
average = "mean(u)"

[output]
accuracy = 1e-6
"""
CIRCUIT = """\
[parameters]
R = 1
Q = 0.01
a = 0.9

[fields.v]
equation = "Q*Dt(v, a) + v/R = 1"

[frequency]
hertz = [1]

[quantities]
Z = "v"
"""
TIMES, HERTZ = np.linspace(0.05, 1, 20), np.geomspace(1e3, 1e-2, 21)


def noisy(exact, size):
    return exact + np.random.default_rng(0).normal(0, size, np.shape(exact))


def assert_optimal(found, closed_form, data, sigma=None):
    """`found` has a value and an error for each parameter."""
    values, errors = np.array(
        [[*each.values()] if isinstance(each, dict) else each for each in found.values()]
    ).T
    best, covariance = curve_fit(
        lambda _, *own: np.ravel(closed_form(*own)), None, np.ravel(data), values, sigma
    )
    assert np.abs((values - best) / errors).max() < 0.1
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.03)


def command(cli, case, header, columns, *arguments):
    Path("a.toml").write_text(case)
    np.savetxt("data.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return cli("fit", "a.toml", "data.csv", "--json", "--overwrite", *arguments)


def front(D):
    return erfc(0.1 / np.sqrt(4 * D * TIMES))


def impedance(R, Q, a):
    Z = R / (1 + R * Q * (2j * np.pi * HERTZ) ** a)
    return np.column_stack([Z.real, Z.imag])


@pytest.mark.fails_without("fitting.procedure._MOST_MESHES", 1)
@pytest.mark.fails_without("fitting.mesh_check.NEGLIGIBLE", np.inf)
@pytest.mark.ranks(2)
def test_a_mesh_that_the_optimum_has_outgrown_is_chosen_again(shared_folder, monkeypatch):
    chosen, choose = [], Runs.choose_mesh
    monkeypatch.setattr(
        Runs, "choose_mesh", lambda runs, values: (chosen.append(*values), choose(runs, values))
    )
    data = noisy(front(0.004), 0.002)
    result = sf.fit(loaded(shared_folder, HALF_LINE), (TIMES, data), {"D": 0.3})
    assert_optimal(result.parameters, front, data)
    assert len(chosen) > 1 and chosen[-1] == pytest.approx(0.004, rel=0.2)


@pytest.mark.ranks(2)
def test_the_mesh_follows_a_point_source_and_a_jump(shared_folder):
    equation = "fields.u.equation=div(where(x < k, 1, 4)*grad(u)) + delta(x - hot) = 0"
    overrides = (equation, "boundary.0.dirichlet=0", "parameters.k=0.4", "parameters.hot=0.7")
    x = np.linspace(0.05, 0.95, 10)

    def profile(k, hot):
        return np.minimum(x, k) + np.clip(x - k, 0, hot - k) / 4

    data = noisy(profile(0.32, 0.81), 1e-5)
    if COMM.rank == 0:
        np.savetxt(shared_folder / "u.txt", np.column_stack([x, data]), header="x u")
    case = loaded(shared_folder, FIN, *overrides)
    assert_optimal(sf.fit(case, shared_folder / "u.txt", {"k": 0.4, "hot": 0.7}).parameters, profile, data)


@pytest.mark.fails_without("fitting.held_mesh._SAME", 0.0)
def test_a_jump_and_a_source_in_one_place_move_one_cut():
    equation = "Dt(u) = div(where(x < 0.7, 1, 4)*grad(u)) + delta(3*x - 3*0.7)"
    case = case_of({"u": equation}, {"box": [[0, 1]]})
    assert anchors_of(case, model_of(case))[0] == pytest.approx([0, 0.7, 1])


def test_a_given_mesh_that_moves_a_parameter_gets_a_warning(shared_folder, monkeypatch):
    text = HALF_LINE.replace("accuracy = 1e-4", "").replace("end = 1", "end = 1\ntolerance = 1e-5")
    case, data = loaded(shared_folder, text, "domain.cells=7", "parameters.L=1"), noisy(front(0.02), 0.001)
    with pytest.warns(UserWarning, match="it moves D by about") as caught:
        value, error = sf.fit(case, (TIMES, data), {"D": 0.03}).parameters["D"]
    stated = float(str(caught[0].message).split("about ")[1].split(",")[0])
    assert stated == pytest.approx(abs(value - 0.02), rel=0.3) and stated > 3 * error

    def build(D):
        return case.with_parameters(D=D).problem

    with pytest.warns(UserWarning, match="it may move D"):
        sf.fit(build, (TIMES, data), {"D": value}, probes=case.probes, **case.options)
    monkeypatch.setitem(sf.limits.MAX_ADAPTED_UNKNOWNS, 1, 10)
    with pytest.warns(UserWarning, match="it may move D"):
        sf.fit(case, (TIMES, data), {"D": value})


def test_columns_in_time_are_picked_and_negated(cli):
    case = '[parameters]\nk = 1\n[fields.u]\nequation = "Dt(u, 0.5) = -k*u"\nvalue = 1\n[time]\nend = 1\n'
    case += 'tolerance = 1e-6\n[quantities]\nleft = "u"\ngone = "1 - u"\n'

    def gone(k):
        return 1 - erfcx(k * np.sqrt(TIMES))

    data = noisy(gone(2), 0.01)
    columns = [np.arange(20), -data, TIMES]
    report = command(cli, case, "no.,-Gone (g/g),t", columns, "--vary=k", "--columns=t,gone").json
    assert_optimal(report["parameters"], gone, data)


@pytest.mark.fails_without("fitting.case_columns._PRINTED_DIGITS", 0.0, case="0.6666667")
@pytest.mark.parametrize("last", [0.6666667, 40.0])
def test_data_past_the_end_get_a_warning_unless_they_are_only_rounded(cli, last):
    case = '[parameters]\nk = 1\n[fields.u]\nequation = "Dt(u) = k"\n[time]\nend = "2/3"\ntolerance = 1e-4'
    report = command(cli, case, "", [[0.5, last], [1, 2 * last]], "--vary=k").json
    assert ["past the case's end" in warning for warning in report["warnings"]] == [True] * (last > 1)


def test_a_complex_field_in_time(cli):
    case = '[parameters]\nw = 2.5\n[fields.u]\nequation = "Dt(u) = i*w*u"\nvalue = 1\n'
    case += "[time]\nend = 1\ntolerance = 1e-6"

    def circle(w):
        return np.column_stack([np.cos(w * TIMES), np.sin(w * TIMES)])

    data = noisy(circle(3), 0.01)
    report = command(cli, case, "t,imag(u),real(u)", [TIMES, data[:, ::-1]], "--vary=w").json
    assert_optimal(report["parameters"], circle, data)


@pytest.mark.parametrize("relative", [False, True])
def test_an_instruments_spectrum(cli, relative):
    data = noisy(impedance(3, 0.02, 0.7), 0.003)
    rows = np.vstack([[0, 0, 0, 0], np.column_stack([HERTZ, np.hypot(*data.T), data * [1, -1]])])
    arguments = ["--vary=R,Q,a", "--columns=1,3,-4", *["--relative"] * relative]
    report = command(cli, CIRCUIT, "freq/Hz,|Z|/Ohm,Re(Z)/Ohm,-Im(Z)/Ohm", [rows], *arguments).json
    sigma = np.repeat(np.hypot(*data.T), 2) if relative else None
    assert_optimal(report["parameters"], impedance, data, sigma)
    assert ["frequency 0" in warning for warning in report["warnings"]] == [True]


@pytest.mark.parametrize(
    ("header", "warning"),
    [("f,a,-b", "looks like the negative of imag(Z)"), ("w (rad/s),a,b", "write omega in")],
)
def test_a_name_that_suggests_another_sign_or_unit_gets_a_warning(cli, header, warning):
    assert warning in command(cli, CIRCUIT, header, [HERTZ, impedance(3, 0.01, 0.9)], "--vary=R").err


def test_the_quantities_of_a_run_can_be_fitted_as_they_are_written(cli):
    Path("a.toml").write_text(CIRCUIT.replace("[1]", "[1, 10]") + 'size = "abs(v)"\n')
    folder = cli.solve("parameters.R=2", case="a.toml").json["folder"]
    report = cli("fit", "a.toml", f"{folder}/quantities.csv", "--vary=R", "--json").json
    assert report["parameters"]["R"]["value"] == pytest.approx(2)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("by_function", [False, True])
def test_a_spectrum_from_python(by_function):
    V = fem.functionspace(sf.box_mesh([0, 1], 6).mesh, ("Lagrange", 4))
    u, v, at = fem.Function(V), ufl.TestFunction(V), sf.solution.probes_at("", V, [1.0])
    omega = np.geomspace(0.1, 10, 8)

    def build(order):
        F = (sf.Dt(u, order) * v + u.dx(0) * v.dx(0)) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(1, lambda x: x[0] == 0)])

    def response(order):
        return (1 / np.cosh((1j * omega) ** (order / 2))).view(float)

    data = noisy(response(0.6), 0.003)
    probes = (lambda real, imaginary: at(real) + 1j * at(imaginary)) if by_function else [1.0]
    result = sf.fit(build, (omega, data.view(complex)), {"order": 0.9}, probes=probes, frequency="omega")
    assert_optimal(result.parameters, response, data)
    assert np.abs(result.model.ravel() - data).max() < 0.01


def test_a_steady_profile(cli):
    x = np.linspace(0, 1, 15)

    def profile(k, hot):
        return hot * np.cosh(k * (1 - x)) / np.cosh(k)

    data = noisy(profile(3, 2), 0.01)
    report = command(cli, FIN, "x (m),T", [x[::-1], data[::-1]], "--vary=k,hot").json
    assert_optimal(report["parameters"], profile, data)


def test_steady_runs_over_a_parameter_and_the_size_of_the_box(cli):
    k = np.array([0.5, 1, 2])

    def outputs(L):
        return np.column_stack([np.tanh(k * L) / (k * L), 1 / np.cosh(k * L)])

    data = noisy(outputs(1.4), 0.002)
    assert_optimal(
        command(cli, FIN, "k,average,tip", [k, data], "--vary=L").json["parameters"], outputs, data
    )
    assert "cannot be fitted" in command(cli, FIN, "k,average,tip", [k, data], "--vary=k").err


@pytest.mark.fails_without("fitting.case_columns._WIDEST_SCATTER", np.inf, case="False")
@pytest.mark.parametrize("with_time", [False, True])
def test_repeated_measurements_of_a_steady_state(cli, with_time):
    def outputs(k):
        return np.tile([1 / np.cosh(k), np.tanh(k) / k], (3, 1))

    data = noisy(outputs(2), 0.002)
    report = command(cli, FIN, "", [*[np.zeros(3)] * with_time, data], "--vary=k").json
    assert_optimal(report["parameters"], outputs, data)
    assert "varies widely" in command(cli, FIN, "place,u", [[0.1, 0.5, 1], data[:, 0]], "--vary=k").err
    assert "name the first columns after the axes" in command(cli, FIN, "", [data, data], "--vary=k").err


@pytest.mark.parametrize(
    ("name", "arguments", "truth"),
    [
        ("bead_release", [], {"order": 0.65, "D": 0.004}),
        (
            "zener_moduli",
            ["--columns=2,4,5", "--relative"],
            {"order": 0.6, "tau": 0.002, "rubbery": 1.5e6, "glassy": 9e8},
        ),
    ],
)
def test_the_demos_find_the_values_that_made_their_data(cli, name, arguments, truth):
    Path("demo.toml").write_text(cli("example", name).out, encoding="utf-8")
    report = cli(
        "fit", "demo.toml", f"example:{name}.csv", "--vary", ",".join(truth), "--json", *arguments
    ).json
    assert report["warnings"] == []
    for key, found in report["parameters"].items():
        assert abs(found["value"] - truth[key]) < 2.5 * found["error"] < 0.1 * truth[key]
