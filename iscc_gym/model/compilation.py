"""How hot loops are compiled."""

import functools
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from iscc_gym.model.code_cache import CodeCache
from iscc_gym.model.pipelines import KernelCompiler, SubroutineCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every version of every kernel, by name. It outlives a reload of this module.
_kernels: dict[str, list[Any]] = globals().get("_kernels", {})


def compiled(function: _Function) -> _Function:
    """Compile with Numba on first use, and keep the result on disk where that is possible."""
    return _interpreted(function) if _is_jit_disabled() else _kernel(function, KernelCompiler)


def subroutine(function: _Function) -> _Function:
    """A function for compiled code to call, which stays plain Python for any other caller.

    It may not create or return an array. In return it counts no references and needs no entry from
    Python, which makes it faster both to compile and to run.
    """
    if not _is_jit_disabled():
        kernel = _kernel(function, SubroutineCompiler, _nrt=False, no_cpython_wrapper=True)
        vars(function)["_numba_type_"] = numba.typeof(kernel)
    return function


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


def _is_jit_disabled() -> bool:
    return vars(numba.config)["DISABLE_JIT"]


def _kernel(function: Any, compiler: type, **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    parts = function.__name__, function.__defaults__, function.__closure__
    twin = FunctionType(function.__code__, function.__globals__, *parts)  # the cache renames it
    functools.update_wrapper(twin, function, updated=())
    kernel = numba.njit(pipeline_class=compiler, **options)(twin)
    kernel._cache = CodeCache(twin, options, is_stored=compiler is KernelCompiler)
    versions = _kernels.setdefault(f"{function.__module__}.{function.__qualname__}", [])
    if versions:
        _forget_machine_code()
    versions.append(kernel)
    return kernel


def _forget_machine_code() -> None:
    """A reload has defined a function anew, and any kernel may hold a copy of the old one."""
    CodeCache.code_has_changed = True
    for kernel in itertools.chain(*_kernels.values()):
        if kernel.overloads:
            kernel._make_finalizer()()
            kernel._reset_overloads()


def _interpreted(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT: as in compiled code, x / 0 and overflow give infinity, in silence."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if type(x) is float else x for x in arguments))

    return run
