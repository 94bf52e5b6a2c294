"""Typed equations, solved through the command line."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest

from tests.commands import CASE, MESHES, python, settings
from tests.references import by_mittag_leffler

from .equations import case_of, model_of

# u = (1 + t) x² and w = 2 + t x, which the elements hold exactly.
SYSTEM = """
[fields.u]
equation = "(1 + x)*laplace(u) + w^2 - Dt(u, 0.5) = 2*(1 + x)*(1 + t) + (2 + t*x)^2 - x^2*t^0.5/gamma(1.5)"
value = "x^2"
exact = "(1 + t)*x^2"
[fields.w]
equation = "Dt(w, 1.5) + dx(u) = div(w*grad(w)) + 2*(1 + t)*x - t^2"
value = 2
velocity = "x"
exact = "2 + t*x"
[domain]
box = [[0, 1]]
cells = 3
degree = 2
[[boundary]]
on = "left"
field = "w"
dirichlet = 2
[[boundary]]
on = "right"
field = "w"
neumann = "w*t"
[[boundary]]
on = ["right"]
field = ["u"]
robin = { coefficient = "u", value = "4*(1 + t) + (1 + t)^2" }
[time]
end = 1
tolerance = 1e-7
[output]
times = 2
probes = [0.5, 1]
"""
ODE = """
[fields.x]
equation = "Dt(x, 0.5) = -x"
value = 1
exact = "erfcx(sqrt(t))"
[fields.y]
equation = "y = 2*x"
[time]
end = 2
tolerance = 1e-8
[output]
times = [0.1, 2]
"""


def run(cli, text, *overrides, command=("solve", "--json")):
    Path("typed.toml").write_text(text, encoding="utf-8")
    return cli(*command, "typed.toml", *settings(*overrides))


def test_system_with_nonlinear_fluxes_and_its_outputs(cli):
    result = run(cli, SYSTEM, command=("solve", "--out", "out"))
    for line in ("q = (1 + x)*grad(u)", "q = w*grad(w)", "(left) have q·n = 0 for u.", "w(0.5)", "in [0, 1]"):
        assert line in result.out
    header, *rows = Path("out/probes.csv").read_text().splitlines()
    assert header == "time,u(0.5),u(1),w(0.5),w(1)"
    expected = [[0.5, 0.375, 1.5, 2.25, 2.5], [1, 0.5, 2, 2.5, 3]]
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), expected, rtol=3e-7)
    assert (
        Path("out/norms.csv").read_text().startswith("time,u.l2,u.h1_semi,u.l2_error,u.h1_semi_error,w.l2,")
    )
    assert 'Name="w"' in Path("out/fields.xdmf").read_text()
    assert Path("out/snapshots.png").exists()


def test_json_has_every_field_on_two_ranks(cli):
    Path("typed.toml").write_text(SYSTEM, encoding="utf-8")
    report = python("-m", "sfor_fem", "solve", "typed.toml", "--json", ranks=2).json
    u, w = report["fields"].values()
    assert u == {key: report[key] for key in ("probes", "l2", "h1_semi", "errors")}
    np.testing.assert_allclose(w["h1_semi"], [0.5, 1], rtol=1e-6)
    assert max(*u["errors"]["l2"], *w["errors"]["l2"]) < 3e-7


@pytest.mark.fails_without("cases.samples._FRACTIONS_OF_THE_RUN", np.linspace(0, 1, 5), case="2")
@pytest.mark.parametrize("end", [1, 2])
def test_source_that_is_zero_over_zero_at_one_time(cli, end):
    equation = "distributed(x, gamma(3 - order), 0, 1) = 2*t*(t - 1)/log(t)"
    text = (
        f'[fields.x]\nequation = "{equation}"\n[time]\nend = {end}\ntolerance = 1e-8\n[output]\ntimes = 1\n'
    )
    assert run(cli, text).json["l2"] == pytest.approx([end**2], rel=1e-8)


def test_odes_on_two_ranks(cli):
    Path("typed.toml").write_text(ODE, encoding="utf-8")
    report = python("-m", "sfor_fem", "solve", "typed.toml", "--json", ranks=2).json
    assert report["ranks"] == 2
    assert max(report["errors"]["l2"]) < 1e-8
    assert len(Path(report["folder"], "probes.csv").read_text().splitlines()) == 3


def test_odes_have_one_probe_for_each_field(cli):
    report = run(cli, ODE, "output.plot=true").json
    expected = by_mittag_leffler(0.5, [1], report["times"], value=1)
    np.testing.assert_allclose(report["fields"]["y"]["probes"], 2 * expected, atol=2e-8)
    assert max(report["errors"]["l2"]) < 1e-8
    assert {path.name for path in Path(report["folder"]).iterdir()} == {
        "probes.csv",
        "norms.csv",
        "probes.png",
        "run.json",
    }


@pytest.mark.parametrize(
    ("term", "transform"),
    [
        ("tempered(x, 0.6, 2)", lambda s, X: (s + 2) ** 0.6 * X - (s + 2) ** -0.4),
        ("Dt(x) + RL(x, 0.3)", lambda s, X: s * X - 1 + s**0.3 * X),
        ("prony(x, [3, 1], [2, 0.5]) + Dt(x)", lambda s, X: (3 / (s + 2) + 1 / (s + 0.5) + 1) * (s * X - 1)),
        (
            "distributed(x, 2*order, 0, 1)",
            lambda s, X: 2 * (s * mpmath.log(s) - s + 1) / mpmath.log(s) ** 2 * (X - 1 / s),
        ),
    ],
    ids=lambda value: str(value)[:5],
)
def test_each_kind_of_memory_against_its_laplace_transform(cli, term, transform):
    def solution(s):
        return -transform(s, 0) / (transform(s, 1) - transform(s, 0) + 1)

    report = run(cli, ODE, f"fields.x.equation={term} = -x").json
    expected = [float(mpmath.invertlaplace(solution, time)) for time in report["times"]]
    np.testing.assert_allclose(np.ravel(report["probes"]), expected, atol=1e-8)


def test_two_compartments_that_do_not_split_into_modes(cli):
    equations = ("fields.x.equation=Dt(x) = RL(y, 0.4) - 3*x", "fields.y.equation=Dt(y) = 2*x - RL(y, 0.4)")
    report = run(cli, ODE, *equations).json
    expected = [
        float(mpmath.invertlaplace(lambda s: 2 / ((s + 3) * (s + s**0.4) - 2 * s**0.4), time))
        for time in report["times"]
    ]
    np.testing.assert_allclose(np.ravel(report["fields"]["y"]["probes"]), expected, atol=1e-8)


@pytest.mark.parametrize("term", ["3*Dt(u, 0.3)", "Dt(u, 0.3) + dx(u)", "Dt(u, 0.3)"])
def test_units_of_one_equation_change_nothing(cli, term):
    def probes(scale):
        text = f"""
        [fields]
        u = {{ equation = "{scale}*(Dt(u) + {term} - laplace(u)) = 0", value = "x" }}
        w = {{ equation = "Dt(w) + Dt(w, 0.3) = laplace(w)", value = "x^2" }}
        """
        domain = "domain={box = [[0, 1]], cells = 6}"
        return run(cli, text, domain, "time={end = 0.1, tolerance = 1e-8}", "output.probes=[0.2]").json[
            "probes"
        ]

    np.testing.assert_allclose(probes(1e-24), probes(1), rtol=1e-7)


def test_decay_chain_with_a_very_short_lived_member(cli):
    chain = ("y.equation=Dt(y, 0.5) = x - 1e14*y", "z.equation=Dt(z, 0.5) = 1e14*y - z")
    report = run(
        cli, ODE, *(f"fields.{entry}" for entry in chain), "fields.y.value=1", "fields.z.value=1"
    ).json
    assert max(report["errors"]["l2"]) < 1e-8


def test_order_may_change_in_time(cli):
    order = "(0.3 + 0.2*t)"
    equation = f"Dt(x, {order}) = 2*t^(2 - {order})/gamma(3 - {order})"
    np.testing.assert_allclose(
        run(cli, ODE, f"fields.x.equation={equation}").json["probes"], [[1.01], [5]], atol=5e-8
    )


def test_typed_equation_gives_what_the_keys_give(cli):
    typed = CASE.replace('[initial]\nvalue = "sin(x)"', "").replace("[equation]\nalpha = 1.5", "[fields.u]")
    typed = typed.replace('source = "', 'value = "sin(x)"\nequation = "Dt(u, 1.5) = laplace(u) + ')
    np.testing.assert_allclose(run(cli, typed).json["probes"], cli.solve().json["probes"], rtol=1e-9)


LAYERS = f"""
[parameters]
k = {{ soft = 1, "hard rock" = "2*half" }}
half = 1.5
resistance = "1/k"
[fields.u]
equation = "Dt(u) = div(grad(u)/resistance)"
[domain]
file = '{MESHES / "line.msh"}'
degree = 2
[[boundary]]
on = "inlet"
dirichlet = 0
[[boundary]]
on = "outlet"
neumann = 3
[time]
end = 100
tolerance = 1e-6
[output]
probes = [0.5, 1]
"""


@pytest.mark.parametrize(
    ("overrides", "steady"),
    [
        ([], [1.5, 2]),
        # Here the gradient is continuous, and not the flux.
        (["fields.u.equation=Dt(u) = k*laplace(u)"], [0.5, 1]),
        # u' + k is constant, so the derivative of the jump must not be lost.
        (["fields.u.equation=Dt(u) = laplace(u) + dx(k)"], [2.5, 4]),
    ],
    ids=["inside", "in front", "differentiated"],
)
def test_coefficient_by_region(cli, overrides, steady):
    np.testing.assert_allclose(run(cli, LAYERS, *overrides).json["probes"], [steady], rtol=1e-5)


def test_converge_measures_every_field(cli):
    changes = ("domain.degree=1", "domain.cells=16", "time.tolerance=1e-5")
    study = run(cli, SYSTEM, *changes, command=("converge", "--in", "space", "--levels", "3", "--json")).json
    # The error of interpolating 2 x² is h² sqrt(2/15), and that of the solution is of the same size.
    assert study["fields"]["u"]["l2_orders"][-1] == pytest.approx(2, abs=0.1)
    assert 0.3 < study["fields"]["u"]["l2"][-1] * 16**2 / math.sqrt(2 / 15) < 3
    assert study["l2"] == pytest.approx(np.hypot(*(field["l2"] for field in study["fields"].values())))
    arguments = ("converge", "--in", "space", "--levels", "2", "--out", "out")
    assert "field w alone" in run(cli, SYSTEM, *changes, "fields.w.exact=3 + t*x", command=arguments).out
    table = np.genfromtxt("out/convergence.csv", delimiter=",", names=True, deletechars="")
    assert table["w.l2"] == pytest.approx(1, abs=0.02)


def reviewed(equation, cells, **field):
    case = case_of({"u": {"equation": equation, **field}}, {"box": [[0, 1], [0, 1]], "cells": cells})
    model_of(case).review()


@pytest.mark.fails_without("cases.typed.transport._ROUNDING", 0.0)
@pytest.mark.parametrize(
    "equation",
    ["Dt(u) + 2*dx(u) = 0.01*laplace(u)", "Dt(u) + div([u^2, 0]/3 - 0.01*grad(u)) = 0"],
)
def test_high_peclet_number_gets_the_cells_that_would_do(equation):
    with pytest.warns(UserWarning, match=r"Péclet number reaches 10, .* domain.cells = \[100, 20\] would do"):
        reviewed(equation, [10, 2], value=3)
    reviewed(equation, [100, 20], value=3)


@pytest.mark.parametrize(
    ("equation", "warning"),
    [("Dt(u) + laplace(u) = 0", "the diffusion is negative"), ("Dt(u) + dx(u) = 0", "without diffusion")],
)
def test_doubtful_equation_gets_a_warning(equation, warning):
    with pytest.warns(UserWarning, match=warning):
        reviewed(equation, 2)


@pytest.mark.parametrize(
    ("text", "override", "message"),
    [
        (SYSTEM, "fields.u.equation=Dt(u, 2.5) = u", "fields.u.equation: at column 1, 'Dt(u, 2.5)': "),
        (SYSTEM, "fields.u.velocity=1", "fields.u.velocity: a field with no order above 1"),
        (SYSTEM, "fields.u.source=1", "fields.u.source: unknown key; write this term into the equation"),
        (SYSTEM, "fields.u.equation=Dt(u) = w", "boundary[2]: the equation of u has no div or laplace"),
        (SYSTEM, "fields.x.equation=Dt(x) = 1", "fields.x: x is a coordinate of the domain"),
        (SYSTEM, "fields.c.equation=u = w", "fields.c: this field appears in no equation"),
        (SYSTEM, "boundary[0].field=ww", "boundary[0].field: unknown field 'ww'; did you mean 'w'?"),
        (SYSTEM, "boundary[1].field=['u', 'w']", "boundary[2].on: this part overlaps boundary[1]"),
        (SYSTEM, "parameters.w=1", "parameters.w: choose a plain name other than"),
        (SYSTEM, "boundary[0].dirichlet=u", "boundary[0].dirichlet: 'u' is a field, and only equations"),
        (ODE, "fields.y.value=2*x", "fields.y.value: 'x' is a field, and only equations"),
        (SYSTEM, "initial.value=1", "value and velocity stand under [fields.u]"),
        (SYSTEM, "equation.alpha=1", "give either [equation] or [fields]"),
        (LAYERS, "time.end=k", "time.end: 'k' is given by region"),
        (LAYERS, "parameters.resistance=k*resistance", "'resistance' is defined in terms of itself"),
        (LAYERS, "fields.u.equation=Dt(u) = laplace(k*u)", "what is given by region jumps"),
        (ODE, "fields.y.equation=y = dx(x)", "a derivative in space needs a [domain]"),
        (ODE, "output.probes=[0.5]", "output.probes: there is no [domain]"),
        (CASE, "equation.source=laplace(x)", "laplace(...) can stand only in an equation"),
        (CASE, "equation.advection=2", 'equation = "Dt(u, 1.5) + 2*dx(u) = laplace(u) + (0.5*sin(k*x))"'),
        (CASE, "equation.capacity=1 + x", 'equation = "(1 + x)*Dt(u, 1.5) = laplace(u) + '),
    ],
    ids=lambda value: value[:30] if len(value) < 100 else "",
)
def test_bad_input_names_its_key(cli, text, override, message):
    result = run(cli, text, override)
    assert result.status == 2
    assert message in result.err


def test_a_value_on_the_wrong_field_gets_a_warning(cli):
    warning = run(cli, ODE.replace("value = 1\n", "").replace("= -x", "= 1"), "fields.y.value=2").json[
        "warnings"
    ][0]
    assert "y has no time derivative, so this is only a first guess, and x starts from 0" in warning


def test_a_field_that_is_tied_to_another_needs_its_own_value():
    def build(**given):
        case = case_of(
            {"u": {"equation": "Dt(u) + Dt(s) = 0", "value": 1}, "s": {"equation": "s = u", **given}}
        )
        model_of(case)

    with pytest.warns(UserWarning, match="s has a time derivative and no value, so it starts from 0"):
        build()
    build(value=0)


def test_diffusion_through_a_second_field_gets_no_warning():
    case = case_of({"u": "Dt(u) + dx(u) = w", "w": "w = laplace(u)"})
    model_of(case).review()


def test_value_and_flux_of_one_field_on_one_part_get_a_warning():
    def build(h, T):
        case = case_of({"h": h, "T": T}, boundary=[{"on": "left", "field": "T", "dirichlet": 1}])
        model_of(case)

    with pytest.warns(UserWarning, match="T is held here, but its flux stands in the equation of h"):
        build("Dt(h) = laplace(T)", "T = 2*h")
    build("T = 2*h", "Dt(h) = laplace(T)")


def test_run_with_several_fields_resumes(cli):
    first = run(cli, SYSTEM, "output.checkpoint_every=3", command=("solve", "--json", "--out", "out")).json
    command = ("solve", "--json", "--out", "out", "--resume")
    again = run(cli, SYSTEM, "output.checkpoint_every=3", command=command).json
    np.testing.assert_allclose(again["fields"]["w"]["probes"], first["fields"]["w"]["probes"], rtol=1e-9)
    other = run(cli, SYSTEM, "boundary[1].neumann=w*t*1.1", command=command)
    assert "is from another problem" in other.err


def test_periodic_box_needs_no_boundary_in_the_older_form(cli):
    changes = (
        "boundary=[]",
        "domain.periodic=x",
        "domain.box=[0, '2*pi']",
        "equation.source=0",
        "time.scheme=exact",
    )
    expected = by_mittag_leffler(1.5, [1], [0.5, 1], value=1) * [math.cos(1), math.cos(2.5)]
    np.testing.assert_allclose(
        cli.solve(*changes, "initial.value=cos(x)").json["probes"], expected, atol=2e-4
    )
