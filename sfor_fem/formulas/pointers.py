"""How a compiled kernel reaches a function: in C's maths library, in SciPy, or back in Python."""

import ctypes
import functools
from typing import Any, Final

import numpy as np

# A kernel repeats the calls of one cell in the next wherever they depend on time alone.
_REMEMBERED_CALLS: Final = 64


def pointers_to(functions: tuple[Any, ...]) -> int:
    """The address of a list with a C pointer to each `NumericFunction`."""
    return ctypes.addressof(_pointer_list(functions))


@functools.cache
def _pointer_list(functions: tuple[Any, ...]) -> Any:
    """Kept for good, like the callbacks: a compiled form may outlive the UFL that it came from."""
    addresses = [None if member.c_name else _address(member) for member in functions]
    return (ctypes.c_void_p * len(addresses))(*addresses)


def _argument_types(function: Any) -> str:
    """Cython gives SciPy's functions a last argument that they ignore, and our callbacks follow suit."""
    return "double, " * (function.parameters + 1) + "int"


def _address(function: Any) -> int:
    if function.scipy_name is not None:
        from scipy.special import cython_special

        signature = f"double ({_argument_types(function)} __pyx_skip_dispatch)"
        prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        for name, capsule in cython_special.__pyx_capi__.items():
            plain = name.removeprefix("__pyx_fuse_").lstrip("0123456789_")
            if plain == function.scipy_name and f'"{signature}"' in repr(capsule):
                return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode())
    return int(_ffi().cast("size_t", _callback(function)))


@functools.cache
def _ffi() -> Any:
    import cffi

    return cffi.FFI()


@functools.cache
def _callback(function: Any) -> Any:
    @functools.lru_cache(_REMEMBERED_CALLS)
    def value(*arguments: float) -> float:
        with np.errstate(all="ignore"):
            return float(function.values(*arguments[:-1]))

    return _ffi().callback(f"double({_argument_types(function)})", value, error=np.nan)


def c_function(node: Any, write_c: Any, pointers: Any, place: Any, *inputs: Any) -> tuple[str, list[Any]]:
    """What a kernel calls for a `NumericCall`, and with what, from the code of its operands."""
    function = node.function
    if function.c_name is not None:
        return function.c_name, list(inputs)
    address = write_c(pointers)
    pointer = f"((double (**)({_argument_types(function)}))(size_t){address})[{int(node.ufl_operands[1])}]"
    return pointer, [*inputs, 0]
