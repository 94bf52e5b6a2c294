"""The fitted case file is the user's own, with other values."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem.cases.toml import apply_overrides, parsed
from sfor_fem.fitting.rewriting import rewritten

TEXT = """\
# Here k = 2, in m²/s.
domain = { box = [[0, 1]], cells = [4] }

[parameters]
kk   = 2
k    = "1 + 1"   # k = kk
"é"  = 0.5

[[boundary]]
on = "left"
dirichlet = 0

[[boundary]]
on = "right"
dirichlet = 0  # held

[time]
end = 1
steps = 8
"""


@pytest.mark.parametrize(
    ("override", "old", "new"),
    [
        ("parameters.k=2.5e-09", '"1 + 1"', "2.5e-09"),
        ("parameters.é=3.0", "0.5", "3.0"),
        ("boundary.1.dirichlet=sin(t)", "0  # held", '"sin(t)"  # held'),
        ("domain.cells=[8]", "[4]", "[8]"),
        ("domain.degree=2", "[4] }", "[4], degree = 2}"),
        ("time.tolerance=0.01", "steps = 8", "tolerance = 0.01"),
        ("solver.engine=mixed", "steps = 8\n", 'steps = 8\n\n[solver]\nengine = "mixed"\n'),
    ],
)
def test_only_the_value_changes(override, old, new):
    tables = parsed(TEXT, "")
    apply_overrides(tables, [override])
    assert rewritten(TEXT, tables) == TEXT.replace(old, new)


def test_what_only_our_reader_accepts_is_mended():
    assert (
        rewritten("k = .5  # half\nplot = True\n", {"k": 0.5, "plot": False})
        == "k = 0.5  # half\nplot = false\n"
    )


OVERRIDES = [
    "parameters.k={soft = 1, hard = 'kk'}",
    "boundary=[{on = 'all', robin = {coefficient = 2}}]",
    "boundary.0.robin={coefficient = 1, value = 2}",
    "domain.box=[[0, 1], [0, 2]]",
    "tables.inlet.columns=[1, 'c']",
    "output.probes=[[0.5]]",
    "fields.v.equation=Dt(v) = 1",
]
DOTTED = (
    'parameters.k = 1\nfields.u.value = 2\nboundary = [{ on = "left" }]\n[tables.inlet]\n[time]\n[tables.b]\n'
)


@given(st.sampled_from([TEXT, DOTTED, ""]), st.lists(st.sampled_from(OVERRIDES), unique=True, max_size=4))
def test_the_text_holds_the_tables_that_are_wanted(text, overrides):
    tables = parsed(text, "") | {"boundary": [{"on": "left"}]}
    apply_overrides(tables, overrides)
    assert tomllib.loads(rewritten(text, tables)) == tables
