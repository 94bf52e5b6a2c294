"""The tables that `converge` and `reproduce` print."""

import itertools
from collections.abc import Sequence

from ..analysis.paper import Entry
from ..analysis.study import Convergence
from .summaries import SCHEME_NAMES, aligned

# An order of convergence below this share of the predicted one gets a remark.
_SHORTFALL = 0.75
_REFERENCES = {"exact": "the exact solution of the case", "scheme": "the exact scheme", "fine": "a finer run"}


def study_summary(study: Convergence, folder: object) -> str:
    lines = [f"Refinement in {study.refined}, against {_REFERENCES[study.reference]}", "", str(study), ""]
    if study.l2_orders[-1] < _SHORTFALL * study.predicted_l2:
        other = "space" if study.refined == "time" else "time"
        causes = f"the error in {other} dominates, " * (study.reference == "exact")
        lines.append(f"The order falls short: {causes}the levels are too coarse, or the data are rough.")
    return "\n".join([*lines, f"The table and the plot are in {folder}"])


def paper_tables(entries: Sequence[Entry]) -> str:
    parts = []
    for table, group in itertools.groupby(entries, lambda entry: entry.table):
        members = list(group)
        first = members[0]
        norm = "L2 norm" if first.norm == "l2" else "H1 seminorm"
        rows = [["alpha", "r", "N", "computed", "order", "printed", ""]]
        for entry in members:
            opens = entry.order is None
            column = [f"{entry.alpha:g}", f"{entry.grading:.4g}"] if opens else ["", ""]
            numbers = [f"{entry.error:.4e}", "-" if opens else f"{entry.order:.4f}", f"{entry.printed:.4e}"]
            rows.append([*column, str(entry.steps), *numbers, "" if entry.agrees else "*"])
        title = f"Table {table}: Example {first.example}, formulation {first.formulation}"
        parts.append(f"{title}, {SCHEME_NAMES[first.scheme]}, {norm}\n{aligned(rows)}")
    wrong = sum(not entry.agrees for entry in entries)
    closing = f"{len(entries) - wrong} of {len(entries)} entries agree with print."
    if wrong:
        closing += (
            f" Print is wrong in the {wrong} marked *: those with r = 9 carry round-off from the L1 weights, "
            "and one in Table 6 has a misprinted exponent."
        )
    return "\n\n".join([*parts, closing])
