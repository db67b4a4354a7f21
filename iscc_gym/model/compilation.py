"""How hot loops are compiled with Numba."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from iscc_gym.model.code_cache import CacheFolder, warn_of_no_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: Any = {"error_model": "numpy"}  # x / 0 is infinite, and raises nothing
_SETTINGS_LOCK = threading.Lock()
_FOLDERS: dict[Any, CacheFolder] = {}  # by Numba's dispatcher


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk where that is possible."""
    if vars(numba.config)["DISABLE_JIT"]:
        return _interpreted(function)
    kernel = _cached_kernel(function)
    # A compiled caller takes a separate copy, so only calls from Python touch the cache.
    overload(kernel, jit_options=_OPTIONS, strict=False)(lambda *arguments: function)
    return kernel


def subroutine(function: _Function) -> _Function:
    """A function for compiled code to call, which stays plain Python for any other caller."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """A subroutine deep in a chain of calls, whose source its compiled caller takes in.

    Numba optimises a function once more in each caller above it, so this can shorten the first
    call. Inlining takes time too, so measure it.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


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


class _LockBeforeSaving(event.Listener):
    """Numba saves a kernel right after the event that ends its compile."""

    def on_start(self, _: event.Event) -> None:
        pass

    def on_end(self, ended: event.Event) -> None:
        if folder := _FOLDERS.get(ended.data["dispatcher"]):
            folder.begin_write()


event.register("numba:compile", _LockBeforeSaving())


def _cached_kernel(function: Any) -> Any:
    dispatcher: Any = None
    folder: CacheFolder | None = None

    @functools.wraps(function)
    def kernel(*arguments: Any) -> Any:
        nonlocal dispatcher, folder
        if dispatcher is None:
            folder = CacheFolder.open(function)
            dispatcher = _jit(function, folder)
        try:
            return dispatcher(*arguments)
        except OSError as error:  # a kernel touches no file, so it is the cache, as on a full disk
            warn_of_no_cache(error)
        finally:
            if folder and folder.writers:
                folder.end_write()
        dispatcher = _jit(function, None)
        return dispatcher(*arguments)

    return kernel


def _jit(function: Any, folder: CacheFolder | None) -> Any:
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    settings = vars(numba.config)
    with _SETTINGS_LOCK:  # Numba reads this setting here only, so other projects are unaffected
        usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], os.fspath(folder.path)
        try:
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        finally:
            settings["CACHE_DIR"] = usual
    _FOLDERS[dispatcher] = folder
    return dispatcher


def _interpreted(function: Any) -> Any:
    """For NUMBA_DISABLE_JIT: as in compiled code, x / 0 and overflow give infinity, in silence."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if type(x) is float else x for x in arguments))

    return run
