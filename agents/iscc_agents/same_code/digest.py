"""A checksum of objects, with the user's functions and values that they can reach.

Comments and line numbers do not count. Installed code counts only by its name.
"""

import copyreg
import dis
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_OURS = ("iscc_gym", "iscc_agents")


def digest(*objects: Any) -> str:
    checksum, waiting, seen = hashlib.sha256(), [objects], dict[int, tuple[int, Any]]()
    while waiting:
        value = waiting.pop()
        if type(value) in _PLAIN:
            checksum.update(value if type(value) is bytes else ascii(value).encode() + b",")
        elif id(value) in seen and type(value) is not tuple:  # equal tuples may or may not be one
            checksum.update(b"@%d" % seen[id(value)][0])
        else:
            if type(value) is not tuple:
                seen[id(value)] = len(seen), value  # kept, or its id could be used again
            parts = _parts(value)
            checksum.update(f"{type(value).__name__}{len(parts)}".encode())
            waiting += parts
    return checksum.hexdigest()


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, ModuleType):
        return _members(vars(value)) if _is_users(value.__name__) else [value.__name__]
    if isinstance(value, type):
        is_users = _is_users(value.__module__)
        return [value.__bases__, *_members(vars(value))] if is_users else [value.__name__]
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return []  # unseeded, it differs in every process
    try:
        return _state(value)
    except Exception:  # an open file, say
        return []


def _state(value: Any) -> list[Any]:
    if isinstance(value, FunctionType):
        if not _is_users(value.__module__):
            return [value.__name__]
        used = [(name, value.__globals__.get(name)) for name in _names(value.__code__)]
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__"):  # cached, compiled or static
        return [value.__wrapped__]
    if hasattr(value, "detach") and hasattr(value, "cpu"):  # a tensor's pickle holds its address
        return [value.detach().cpu().numpy()]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "O":
        return [value.shape, value.dtype.str, value.tobytes()]
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _members(namespace: Mapping[str, Any]) -> list[Any]:
    kept = (k for k, v in namespace.items() if k[:2] != "__" or isinstance(v, FunctionType))
    return [(name, namespace[name]) for name in sorted(kept)]


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    steps = dis.get_instructions(code)
    return [*(step.argval for step in steps if step.opname == "LOAD_GLOBAL"), *inner]


def _is_users(module: str | None) -> bool:
    if (module or "").partition(".")[0] in (*sys.stdlib_module_names, *_OURS):
        return False
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module == "__main__" or not ("site-packages" in file or "dist-packages" in file)
