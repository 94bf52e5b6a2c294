"""A convergence study of a case file: its levels, and its files."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Final

from mpi4py import MPI

from ..adaptation.cases import search_for
from ..analysis.convergence import converge
from ..analysis.study import Convergence
from ..cases.build import build_domain, build_model
from ..cases.case import CaseFile
from ..errors import InputError
from ..meshes.boxes import box_domain
from ..meshes.domains import GroupedMesh
from ..meshes.refinement import evenly_refined
from ..parallel import on_root
from ..results import folders
from ..results.tables import part_labels

_STUDY_FILES = ("convergence.csv", "convergence.tex", "convergence.png")
_DEFAULT_STEPS: Final = 256
# Coarser levels than these show no order yet. The steps are for each stretch between two breaks.
_FEWEST_STEPS: Final = 16
_FEWEST_CELLS: Final = 4


def study_case(
    comm: MPI.Comm,
    case: CaseFile,
    out: Path | None,
    levels: int,
    reference: str,
    *,
    in_time: bool,
    overwrite: bool,
) -> tuple[Convergence, Path]:
    """The study, and the folder that holds its files."""
    if case.settings.kind == "frequency":
        raise InputError("frequency: a spectrum cannot be studied; set output.accuracy to bound its error")
    if in_time and case.settings.kind == "steady":
        raise InputError("--in: a steady case has no steps to refine; use --in space")
    with folders.claimed(comm, out, case.path, "convergence", latest=overwrite) as folder:
        if not overwrite:
            folders.require_free(comm, folder, _STUDY_FILES)
        study = (_study_in_time if in_time else _study_in_space)(comm, case, levels, reference)
        on_root(comm, lambda: _write_study(folder, study, f"{case.path.stem}, refined in {study.refined}"))
    return study, folder


def _study_in_time(comm: MPI.Comm, case: CaseFile, levels: int, reference: str) -> Convergence:
    """The step counts double. They end at the case's own, unless the first level would then be too coarse."""
    domain = build_domain(comm, case)
    model = build_model(case, domain) if case.accuracy is None else search_for(case, domain).answer().model
    steps = case.settings.steps or _DEFAULT_STEPS
    fewest = min(steps, _FEWEST_STEPS * (len(case.settings.breaks) + 1))
    first = max(steps // 2 ** (levels - 1), fewest)
    options = {**case.options, "tolerance": None, "steps": [first * 2**level for level in range(levels)]}
    return _named(converge(model.problem, exact=model.exact, reference=reference, **options), case)


def _study_in_space(comm: MPI.Comm, case: CaseFile, levels: int, reference: str) -> Convergence:
    if case.tables.domain is None:
        raise InputError("--in: there is no [domain] to refine")
    has_exact = reference != "fine" and any(table.exact for table in case.field_tables.values())
    if reference == "exact" and not has_exact:
        raise InputError("--reference: 'exact' needs an exact solution in the case")
    # Without an exact solution, one more level is the reference.
    domains = _domains(comm, case, levels if has_exact else levels + 1)
    models = [build_model(case, domain) for domain in domains]
    exact = [model.exact for model in models] if has_exact else None
    problems = [model.problem for model in models]
    times = case.times if case.settings.kind == "time" else None
    return _named(converge(problems, exact=exact, reference=reference, save_at=times, **case.options), case)


def _named(study: Convergence, case: CaseFile) -> Convergence:
    """The study with its fields under their names. A complex one has an entry for each of its parts."""
    names: list[str] = []
    for name, parts in case.field_parts.items():
        names += part_labels(name) if len(parts) == 2 else [name]
    return replace(study, fields={names[index]: part for index, part in study.fields.items()})


def study_report(study: Convergence) -> dict[str, Any]:
    """As `--json` gives it."""
    report = {name: value for name, value in vars(study).items() if name not in ("_dimension", "fields")}
    parts = {name: study_report(part) for name, part in study.fields.items()}
    return report | ({"fields": parts} if parts else {})


def _domains(comm: MPI.Comm, case: CaseFile, count: int) -> list[GroupedMesh]:
    """From coarse to fine. A box starts below the case's own cells, if those halve; a file starts at them."""
    table = case.tables.domain
    assert table is not None
    if table.box is None:
        domains = [build_domain(comm, case)]
        while len(domains) < count:
            domains.append(evenly_refined(domains[-1], table.degree))
        return domains
    cells = table.cells or [_FEWEST_CELLS]
    for _ in range(count - 1):
        if all(size % 2 == 0 and size >= 2 * _FEWEST_CELLS for size in cells):
            cells = [size // 2 for size in cells]
    # The finest first, so that one that is too large is refused at once.
    sizes = [[size * 2**level for size in cells] for level in reversed(range(count))]
    boxes = [box_domain(comm, table.box, size, table.degree, periodic=table.periodic or ()) for size in sizes]
    return boxes[::-1]


def _write_study(folder: Path, study: Convergence, title: str) -> None:
    folders.prepare(folder, _STUDY_FILES)
    table, latex, picture = (folder / name for name in _STUDY_FILES)
    table.write_text(study.to_csv())
    latex.write_text(study.to_latex())
    study.plot(picture, title)
