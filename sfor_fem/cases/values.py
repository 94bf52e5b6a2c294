"""The kinds of value that the keys of a case file take."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo

from ..errors import InputError, checked_choice
from ..expressions.syntax import equation_of, expression_of
from ..expressions.tree import Expression
from ..limits import MAX_OUTPUT_TIMES

# A count may be an expression, such as 0.3/0.1, which misses a whole number by this share at most.
_ROUNDING = 1e-12


def _number(value: Any, info: ValidationInfo) -> float:
    """The context is the case's parameters. A first pass has none, and checks only the keys."""
    return 1.0 if info.context is None else info.context.number(value)


def _parameter(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        _material(value)
    return 1.0 if info.context is None else info.context.resolved(value)


def _whole(number: float, most: int) -> int:
    if number < 0.5 or abs(number - round(number)) > _ROUNDING * number:
        raise InputError(f"expected a whole number of at least 1, got {number:g}")
    if number > most:
        raise InputError(f"{number:,.0f} is past the limit of {most:,}")
    return round(number)


def count(most: int) -> Any:
    return BeforeValidator(lambda value, info: _whole(_number(value, info), most))


def at_most(most: int, entries: str) -> Any:
    """Refuses a list that is too long before its entries are read, which takes a while."""

    def short(value: Any) -> Any:
        if isinstance(value, list) and len(value) > most:
            raise InputError(f"{len(value):,} {entries} are past the limit of {most:,}")
        return value

    return BeforeValidator(short)


def choice(*choices: str) -> Any:
    def chosen(value: Any) -> str:
        if isinstance(value, bool):
            value = choices[0] if value else "none"
        try:
            return checked_choice("", value, choices)
        except InputError as error:
            raise InputError(str(error).removeprefix(": ")) from None

    return BeforeValidator(chosen)


def listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _material(value: Any) -> Any:
    """An expression, a square matrix of them, or either for each region."""
    if isinstance(value, dict):
        if not value or any(isinstance(entry, dict) for entry in value.values()):
            raise InputError("expected a value for each region, such as { steel = 5, air = 1 }")
        return {region: _material(entry) for region, entry in value.items()}
    if not isinstance(value, list):
        return expression_of(value)
    if not 0 < len(value) <= 3 or any(not isinstance(row, list) or len(row) != len(value) for row in value):
        raise InputError("a matrix must be square, such as [[2, 0], [0, 1]]")
    return [[expression_of(entry) for entry in row] for row in value]


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(entry) for key, entry in value.items()}
    return [_as_text(entry) for entry in value] if isinstance(value, list) else value.text


def _grading(value: Any, info: ValidationInfo) -> float | str:
    return "auto" if str(value).strip().lower() == "auto" else _number(value, info)


def _times(value: Any, info: ValidationInfo) -> int | list[float]:
    if isinstance(value, list):
        if not value:
            raise InputError("the list is empty")
        return [_number(time, info) for time in value]
    number = _number(value, info)
    if isinstance(value, float) or number != round(number):
        raise InputError(
            f"{number} could be a time or a count; write [{number}] for one time, or a whole count"
        )
    return round(number)


def _frequencies(value: Any, info: ValidationInfo) -> list[float]:
    if not isinstance(value, dict):
        return [_frequency(entry, info) for entry in listed(value)]
    keys = {key.strip().lower(): entry for key, entry in value.items()}
    if sorted(keys) != ["count", "from", "to"]:
        raise InputError("expected a list, or a range such as { from = 0.1, to = 100, count = 31 }")
    first, last = _frequency(keys["from"], info), _frequency(keys["to"], info)
    gaps = _whole(_number(keys["count"], info), MAX_OUTPUT_TIMES) - 1
    if not gaps and first != last:
        raise InputError("a range needs a count of 2 or more")
    low, high = math.log10(first), math.log10(last)
    return [first, *(10 ** (low + (high - low) * step / gaps) for step in range(1, gaps)), last]


def _frequency(value: Any, info: ValidationInfo) -> float:
    if (frequency := _number(value, info)) <= 0:
        raise InputError(f"a frequency must be positive, got {frequency:g}")
    return frequency


def _group(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"expected the name or number of a part of the boundary, got {value!r}")
    return str(value).strip()


Number = Annotated[float, BeforeValidator(_number)]
Numbers = Annotated[list[Number], BeforeValidator(listed)]
Names = Annotated[list[str], BeforeValidator(listed)]
Formula = Annotated[Expression, PlainValidator(expression_of), PlainSerializer(_as_text)]
Material = Annotated[Any, PlainValidator(_material), PlainSerializer(_as_text)]
TypedEquation = Annotated[Expression, PlainValidator(equation_of), PlainSerializer(_as_text)]
Parameter = Annotated[Any, PlainValidator(_parameter)]
Grading = Annotated[Any, PlainValidator(_grading)]
Times = Annotated[Any, PlainValidator(_times), at_most(MAX_OUTPUT_TIMES, "times")]
Frequencies = Annotated[Any, PlainValidator(_frequencies), at_most(MAX_OUTPUT_TIMES, "frequencies")]
Group = Annotated[str, BeforeValidator(_group)]
