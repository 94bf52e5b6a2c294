"""The manual's snippets run, it names all that is public, and its links lead somewhere.

The fenced blocks of a page run in order, in one folder:

- A block whose first line is `# NAME.toml` or `# NAME.csv` is saved under that name, for later blocks.
- A `toml` block that starts with `# From PATH` is a quotation from that file.
- Any other `toml` block is solved, as a whole case or as tables to add to one.
- The lines of a `text` block must have been printed by the page's commands, apart from their numbers.
"""

import json
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer

import sfor_fem as sf
from sfor_fem.cases import schema
from sfor_fem.cli.app import app
from sfor_fem.expressions.functions import FUNCTIONS
from sfor_fem.expressions.operators import OPERATORS

from .commands import CASE, ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# test_demos.py runs the gallery's commands.
RUN_HERE = [page for page in PAGES if page.name != "gallery.md"]
# These would start the checks from within themselves.
RECURSIVE = re.compile(r"pytest|-m benchmarks")
NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?")


def text_of(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def without_numbers(text):
    return {" ".join(NUMBER.sub("#", line).split()) for line in text.splitlines()} - {""}


def run_command(cli, line):
    """`sfor-fem` runs in this process, which is much quicker. Returns what was printed."""
    command, _, target = line.removeprefix("./run ").partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    if program == "sfor-fem":
        status, out, err = cli(*arguments)
    else:
        done = subprocess.run(
            [program, *arguments], capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=300
        )
        status, out, err = done.returncode, done.stdout, done.stderr
    assert (status, err) == (0, ""), f"{line}\n{err}"
    if target:
        Path(target).write_text(out, encoding="utf-8")
    return out


def solve_snippet(cli, code):
    is_whole = tomllib.loads(code).keys() & {"equation", "fields"}
    Path("case.toml").write_text(code if is_whole else CASE + code, encoding="utf-8")
    assert cli.solve().json["warnings"] == []


def check_tutorial(_):
    """Its data were made with these values, and it says that the fit finds them."""
    found = json.loads(Path("bead-fit/fit.json").read_text())["parameters"]
    for name, true in (("order", 0.65), ("D", 0.004)):
        assert abs(found[name]["value"] - true) < 2 * found[name]["error"] < 0.02 * true


def check_python(names):
    assert names["fitted"].parameters["alpha"].value == pytest.approx(0.6, abs=1e-4)


RESULTS = {"tutorial.md": check_tutorial, "python.md": check_python}


@pytest.mark.parametrize("page", [page for page in RUN_HERE if blocks(page)], ids=lambda page: page.name)
def test_snippets(page, cli):
    Path("demos").symlink_to(ROOT / "demos")
    names, printed = {}, ""
    for language, code in blocks(page):
        if saved := re.match(r"# (\w+\.(?:toml|csv))\n", code):
            Path(saved[1]).write_text(code, encoding="utf-8")
        elif quoted := re.match(r"# From (\S+)\n", code):
            assert code[quoted.end() :] in Path(quoted[1]).read_text(encoding="utf-8")
        elif language == "toml":
            solve_snippet(cli, code)
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            printed += "".join(
                run_command(cli, line) for line in code.splitlines() if not RECURSIVE.search(line)
            )
        else:
            assert language == "text"
            assert without_numbers(code) <= without_numbers(printed)
    if page.name in RESULTS:
        RESULTS[page.name](names)


def test_the_equations_in_tables_are_accepted(tmp_path):
    """They are only built and not solved, which compiles nothing."""
    numbers = "\n".join(f"{name} = 1.5" for name in ("tau", "rho", "k", "D", "v", "nu", "speed"))
    rows = re.findall(r"^\|[^`\n]*`([^`]* = [^`]*)` \|", text_of("equations.md"), re.MULTILINE)
    assert len(rows) > 8
    for equation in rows:
        if field := re.search(r"(?:Dt|distributed)\((\w)", equation):
            (tmp_path / "case.toml").write_text(
                f'[parameters]\n{numbers}\n[fields.{field[1]}]\nequation = "{equation}"\n'
                "[domain]\nbox = [[0, 1], [0, 1]]\ncells = [2, 2]\n[time]\nend = 1\nsteps = 1"
            )
            assert sf.load_case(tmp_path / "case.toml").fields == [field[1]]


def test_the_gallery_names_every_demo():
    gallery = text_of("gallery.md")
    demos = {path.name for path in (ROOT / "demos").glob("[a-z]*.*")}
    assert {name for name in demos if name not in gallery} == set()
    assert set(re.findall(r"demos/([\w.]+)", gallery)) <= demos


def options():
    commands = typer.main.get_command(app).commands.values()
    return {name for command in commands for each in command.params for name in each.opts if "--" in name}


def keys():
    return {key for table in schema.Table.__subclasses__() for key in table.model_fields}


def functions():
    """Without the longer spellings, which the manual gives by a rule."""
    names = {name for name in FUNCTIONS if name.isidentifier() and not name.startswith(("arc", "bessel_"))}
    return names | {operator.name for operator in OPERATORS.values()}


@pytest.mark.parametrize(
    ("pages", "names"),
    [
        (["python.md"], sf.__all__),
        (["case-files.md"], keys()),
        (["equations.md"], functions()),
        (["command-line.md", "fitting.md"], options()),
    ],
    ids=["python", "keys", "functions", "options"],
)
def test_the_reference_is_complete(pages, names):
    code = " ".join(re.findall(r"`([^`\n]+)`", "".join(map(text_of, pages))))
    assert set(names) - set(re.findall(r"(?:--)?\w+", code)) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")([\w./-]*)#?([\w-]*)[)"]', text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
