"""The parameters that `--vary` names, with their bounds."""

from collections.abc import Container, Sequence

from ..cases.case import CaseFile
from ..errors import InputError, naming, suggestion


def varied(case: CaseFile, vary: Sequence[str]) -> dict[str, tuple[float | None, float | None]]:
    """The bounds of each parameter, from `NAME`, `NAME=LOW:HIGH` or several names with commas between."""
    if not vary:
        choices = suggestion("", _known(case))
        raise InputError(f"--vary: name at least one of the case's [parameters]; {choices}")
    bounds: dict[str, tuple[float | None, float | None]] = {}
    for entry in vary:
        names, equals, span = entry.partition("=")
        ends = span.split(":") if equals else ["", ""]
        if len(ends) != 2:
            raise InputError(
                f"--vary {entry}: expected NAME or NAME=LOW:HIGH; "
                "to start elsewhere, use --set parameters.NAME=VALUE"
            )
        with naming(f"--vary {entry}"):
            low, high = (_bound(case, end) for end in ends)
        for name in names.split(","):
            bounds[varied_name(case, name, bounds)] = (low, high)
    return bounds


def varied_name(case: CaseFile, typed: str, taken: Container[str]) -> str:
    """The parameter that `--vary` means. It must be one real number, and not among those that are taken."""
    name, known = typed.strip().removeprefix("parameters.").removeprefix("equation."), _known(case)
    if name not in known:
        raise InputError(f"--vary: {name!r} is not under [parameters]; {suggestion(name, known)}")
    if isinstance(case.tables.parameters.get(name), dict):
        raise InputError(f"--vary: {name} differs by region; give each region a parameter, and vary those")
    if name not in case.numbers:
        raise InputError(f"--vary: {name} is no real number; write it as a + i*b, and vary a and b")
    if name in taken:
        raise InputError(f"--vary: {name} is given twice")
    return name


def _known(case: CaseFile) -> list[str]:
    return [*{**case.tables.parameters, **case.numbers}]


def _bound(case: CaseFile, text: str) -> float | None:
    return None if text.strip().lstrip("+-").lower() in ("", "inf") else case.parameters.number(text)
