"""What the commands write and print."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import h5py
import matplotlib.image
import numpy as np
import pytest

from tests.commands import launcher, python, settings

SQUARE = ["domain.box=[[0, 3], [0, 1]]", "domain.cells=4", "output.probes=[[1, 0.5]]"]
CUBE = ["domain.box=[[0, 3], [0, 1], [0, 1]]", "domain.cells=3", "output.probes=[[1, 0.5, 0.5]]"]


def test_tables_and_record_match_the_report(cli):
    report = cli.solve("time.steps=40").json
    folder = Path(report["folder"])
    probes, norms = (
        np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("probes.csv", "norms.csv")
    )
    assert probes.tolist() == np.column_stack([report["times"], report["probes"]]).tolist()
    assert norms.T.tolist() == [report["times"], report["l2"], report["h1_semi"]]
    record = json.loads((folder / "run.json").read_text())
    assert record["status"] == "finished"
    assert record["settings"]["time"] | {"steps": 40, "formulation": "z"} == record["settings"]["time"]
    assert {"sfor-fem", "dolfinx", "petsc4py"} <= record["versions"].keys()


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("domain", [[], SQUARE, CUBE], ids=["1D", "2D", "3D"])
def test_xdmf_holds_the_field_at_each_time(cli, domain, degree):
    moving = ["equation={alpha = 1, source = 'x'}", "initial.value=0", "boundary.dirichlet=x*t"]
    folder = Path(cli.solve(*domain, *moving, f"domain.degree={degree}", "time.steps=2").json["folder"])
    tree = ElementTree.parse(folder / "fields.xdmf")
    with h5py.File(folder / "fields.h5") as file:

        def data(element):
            return file[element.find("DataItem").text.split(":")[1]][()]

        x = data(tree.find(".//Geometry"))[:, 0]
        fields = {
            float(grid.find("Time").get("Value")): data(grid.find("Attribute"))
            for grid in tree.findall(".//Grid[Time]")
        }
    assert list(fields) == [0.5, 1]
    for time, values in fields.items():
        np.testing.assert_allclose(values.ravel(), x * time, atol=1e-9)


def test_vtx_takes_any_degree(cli):
    folder = Path(cli.solve(*SQUARE, "domain.degree=3", "output.fields=VTX").json["folder"])
    assert (folder / "fields.bp" / "data.0").stat().st_size > 2 * 8 * 13**2
    assert not (folder / "fields.xdmf").exists()


@pytest.mark.parametrize("domain", [[], SQUARE, CUBE], ids=["1D", "2D", "3D"])
def test_plots_are_drawn(cli, domain):
    Path("case.toml").rename(r"$5 or $\x.toml")
    assert cli("solve", r"$5 or $\x.toml", "--out", "out", *settings(*domain)).status == 0
    pictures = {path.name: matplotlib.image.imread(path) for path in Path("out").glob("*.png")}
    assert pictures.keys() == {"snapshots.png", "probes.png", *([] if domain else ["space_time.png"])}
    for picture in pictures.values():
        assert (np.ptp(picture[..., :3], axis=2) > 0.1).sum() > 500


def test_earlier_results_are_overwritten_only_when_asked(cli):
    assert [cli.solve().json["folder"] for _ in range(2)] == ["case-results", "case-results-2"]
    before = Path("case-results/norms.csv").read_text()
    Path("case-results/notes.txt").write_text("mine")
    again = ["solve", "case.toml", "--json", "--out", "case-results", "--set", "time.steps=9"]
    for flags in ([], ["--resume"]):
        refusal = cli(*again, *flags)
        assert refusal.status == 2
        assert "already holds results" in refusal.err
    assert Path("case-results/norms.csv").read_text() == before
    assert cli(*again, "--overwrite").json["steps"] == 9
    assert Path("case-results/notes.txt").read_text() == "mine"


def test_blow_up_exits_1_and_keeps_the_outputs(cli):
    blowing = ["equation.nonlinear=u^2", "initial.value=9*sin(x)", "time.end=3", "output.times=[0.1, 0.2, 3]"]
    result = cli("solve", "case.toml", *settings(*blowing))
    assert (result.status, result.out) == (1, "")
    assert "failed at t = " in result.err
    assert len(Path("case-results/probes.csv").read_text().splitlines()) == 3
    assert json.loads(Path("case-results/run.json").read_text())["status"] == "failed"
    assert Path("case-results/snapshots.png").exists()


def test_petsc_monitor_does_not_spoil_json(cli):
    monitored = settings("solver.petsc_options={ksp_type = 'cg', ksp_monitor = ''}", "time.steps=2")
    result = python("-m", "sfor_fem", "solve", "case.toml", "--json", *monitored)
    assert result.json["engine"] == "condensed"
    assert "KSP Residual norm" in result.err


@pytest.mark.parametrize("ranks", [1, 2])
def test_progress_bar_shows_on_a_terminal_only(cli, ranks):
    assert cli.solve().err == ""
    screen, terminal = pty.openpty()
    command = [*launcher(ranks), "-m", "sfor_fem", "solve", "case.toml", "--json"]
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command, stderr=terminal, **options) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert json.loads(process.stdout.read())["steps"] == 64
    os.close(screen)
    assert b"step 64" in shown
    assert b"left" in shown


@pytest.mark.parametrize(("direction", "order"), [("time", 2), ("space", 3)])
def test_converge_writes_its_table_and_plot(cli, direction, order):
    result = cli("converge", "case.toml", "--in", direction, "--set", "time.steps=256", "--out", "study")
    assert "predicted" in result.out
    assert "falls short" not in result.out
    assert sorted(os.listdir("study")) == ["convergence.csv", "convergence.png", "convergence.tex"]
    last = np.genfromtxt("study/convergence.csv", delimiter=",", names=True)[-1]
    assert last["l2_order"] == pytest.approx(last["predicted_l2_order"], abs=0.15)
    assert last["predicted_l2_order"] == order


@pytest.mark.fails_without("cli.summaries._SHORTFALL", -float("inf"))
def test_converge_remarks_on_an_order_that_falls_short(cli):
    assert (
        "falls short" in cli("converge", "case.toml", "--in", "space", "--set", "equation.exact=sin(x)").out
    )
