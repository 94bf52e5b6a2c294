"""The one place where UFL is compiled. Every rank of the mesh must call these functions.

FFCx writes the C, as it does for `fem.form`. Its own way to build that takes twice as long, and
leaves a lock behind when it is interrupted.
"""

import ctypes
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import ffcx
import ffcx.naming
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.fem.forms import get_integration_domains
from ufl.algorithms.analysis import extract_arguments, extract_coefficients, extract_constants

from .arrays import Array, Indices
from .c_libraries import libraries
from .parallel import collectively

# All that is read of a compiled form or expression. FFCx drops the coefficients that cancel.
_ACCESSORS = """
void *address_{signature}(void) {{ return &{name}; }}
int count_{signature}(void) {{ return {name}.num_coefficients; }}
int position_{signature}(int index) {{ return {name}.original_coefficient_positions[index]; }}
"""


def compile_together(forms: Sequence[ufl.Form]) -> None:
    """Have these ready for `compiled_form`. Most of a small form's time goes into starting the compiler."""
    if forms:
        _libraries(forms[0].ufl_domain().ufl_cargo().comm, {_signature(form): form for form in forms})


def compiled_form(
    form: ufl.Form, *, cells: Mapping[int, Indices] | None = None, facets: Mapping[int, Indices] | None = None
) -> fem.Form:
    """What `fem.form` gives.

    In the place of tags, `cells` and `facets` may say what each numbered integral covers. A boundary facet
    takes two entries: its cell, and its side of that.
    """
    mesh = form.ufl_domain().ufl_cargo()
    address, positions = _compiled(mesh.comm, form)
    domains = _integration_domains(form)
    if cells is not None:
        domains[fem.IntegralType.cell] = sorted(cells.items())
    if facets is not None:
        domains[fem.IntegralType.exterior_facet] = sorted(facets.items())
    spaces = [argument.ufl_function_space()._cpp_object for argument in form.arguments()]
    coefficients = [form.coefficients()[position]._cpp_object for position in positions]
    constants = [constant._cpp_object for constant in form.constants()]
    return fem.Form(cpp.fem.Form_float64([address], spaces, coefficients, constants, domains, [], mesh))


def compiled_expression(expression: Any, points: Array, comm: MPI.Comm) -> fem.Expression:
    """What `fem.Expression` gives, for these points of the reference cell."""
    address, positions = _compiled(comm, (expression, np.atleast_2d(points)))
    present = extract_coefficients(expression)
    coefficients = [present[position]._cpp_object for position in positions]
    constants = [constant._cpp_object for constant in extract_constants(expression)]
    space = next((each.ufl_function_space()._cpp_object for each in extract_arguments(expression)), None)
    created = cpp.fem.create_expression_float64(address, coefficients, constants, [], space)
    return _Expression(expression, space, created)


class _Expression(fem.Expression):
    def __init__(self, expression: Any, argument_space: Any, created: Any) -> None:
        """DOLFINx's own constructor would compile it again."""
        self._ufl_expression, self._argument_space, self._cpp_object = expression, argument_space, created


def _integration_domains(form: ufl.Form) -> dict[fem.IntegralType, list[tuple[int, Any]]]:
    numbers: dict[str, set[int]] = defaultdict(set)
    tags: dict[str, Any] = {}
    for integral in form.integrals():
        kind, data, number = integral.integral_type(), integral.subdomain_data(), integral.subdomain_id()
        if data is not None and tags.setdefault(kind, data) is not data:
            raise ValueError(f"the {kind} integrals of one form must have the same subdomain_data")
        if not isinstance(number, str):
            numbers[kind].update(number if isinstance(number, tuple) else [number])
    return {
        fem.IntegralType[kind]: get_integration_domains(fem.IntegralType[kind], data, sorted(numbers[kind]))
        for kind, data in tags.items()
    }


def _compiled(comm: MPI.Comm, item: Any) -> tuple[int, list[int]]:
    """The address of a form or of an expression with its points, and the positions of its coefficients."""
    signature = _signature(item)
    (library,) = _libraries(comm, {signature: item})
    address, count, position = (library[f"{name}_{signature}"] for name in ("address", "count", "position"))
    address.restype = ctypes.c_void_p
    return address(), [position(index) for index in range(count())]


def _signature(item: Any) -> str:
    # NumPy abridges the points where FFCx prints them into its signature.
    points = "" if isinstance(item, ufl.Form) else item[1].tobytes().hex()
    return ffcx.naming.compute_signature([item], f"{_options()} {_ACCESSORS} {points}")


def _libraries(comm: MPI.Comm, items: Mapping[str, Any]) -> list[ctypes.CDLL]:
    sources = {signature: functools.partial(_source, item, signature) for signature, item in items.items()}
    # The first rank fills the cache for the others.
    with collectively(comm):
        if comm.rank == 0:
            libraries(sources)
    with collectively(comm):
        return libraries(sources)


@functools.cache
def _options() -> dict[str, Any]:
    return ffcx.get_options({"scalar_type": "float64"})


def _source(item: Any, signature: str) -> str:
    from ffcx.compiler import compile_ufl_objects

    (_, code), _ = compile_ufl_objects([item], _options(), namespace=signature)
    if isinstance(item, ufl.Form):
        name = ffcx.naming.form_name(item, 0, signature)
    else:
        name = ffcx.naming.expression_name(item, signature)
    return code + _ACCESSORS.format(signature=signature, name=name)
