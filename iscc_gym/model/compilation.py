"""How hot loops are compiled."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from iscc_gym.model.code_cache import CodeCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Every version of every function, by name. It outlives a reload of this module.
_defined: dict[str, list[Any]] = globals().get("_defined", {})


def compiled(function: _Function) -> _Function:
    """Compile with Numba on first use, and keep the result on disk where that is possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    kernel: Any = numba.njit(function, **_OPTIONS)
    kernel._cache = CodeCache(kernel.py_func, _OPTIONS)
    return _define(kernel)


def inlined(function: _Function) -> _Function:
    """Leave a function as it is for Python, and let compiled code absorb it."""
    return _define(register_jitable(forceinline=True, **_OPTIONS)(function))


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back once, when the first compile within the block starts. A cache load is none."""
    pending = [callback]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _define(function: Any) -> Any:
    """If a reload defines a function anew, drop the machine code that may hold its old version."""
    versions = _defined.setdefault(f"{function.__module__}.{function.__qualname__}", [])
    if versions:
        CodeCache.code_has_changed = True
        for kernel in (kernel for kernels in _defined.values() for kernel in kernels):
            if getattr(kernel, "overloads", None):
                kernel._make_finalizer()()
                kernel._reset_overloads()
    versions.append(function)
    return function


def _interpreted(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT: as in compiled code, x / 0 and overflow give infinity, in silence."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if type(x) is float else x for x in arguments))

    return run
