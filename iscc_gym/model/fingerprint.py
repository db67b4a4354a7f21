"""A digest of all that decides a function's machine code.

It is taken from the objects in memory, which are what Numba compiles. The files on disk can differ
from them: after an edit, and for as long as only some modules have been reloaded.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # their versions stand for their code


def fingerprints(function: FunctionType) -> dict[FunctionType, str]:
    """The digest of `function` and of each function that it reaches, in any module.

    One covers the code, the constants and named tuples that it reads, and the digests of callees.
    """
    found: dict[FunctionType, str] = {}

    def describe(value: Any, names: list[str]) -> object:
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType) and _is_ours(value.__module__):
            return digest(value)
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            return look_up(vars(value), names)
        if isinstance(value, CodeType):
            constants = describe(value.co_consts, names)
            return value.co_code, value.co_names, value.co_varnames, value.co_argcount, constants
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [describe(item, names) for item in value]
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        if hasattr(value, "_fields"):
            return value.__name__, value._fields, value._field_defaults
        return getattr(value, "__name__", value)

    def look_up(namespace: dict[str, Any], names: list[str]) -> object:
        return [  # a name is followed once, since modules may import each other
            (name, describe(namespace[name], [other for other in names if other != name]))
            for name in names
            if name in namespace
        ]

    def digest(function: FunctionType) -> str:
        if function not in found:
            found[function] = function.__name__  # what a recursive call sees
            names = sorted(set(_names(function.__code__)))
            closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
            own = function.__code__, function.__defaults__, closure
            text = repr((describe(own, names), look_up(function.__globals__, names)))
            found[function] = hashlib.sha256(text.encode()).hexdigest()
        return found[function]

    digest(function)
    return found


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` mentions, in its comprehensions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
