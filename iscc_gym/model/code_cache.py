"""Machine code on disk, in place of Numba's own cache.

That one notices edits to a function's own file only, and stops the program over a damaged file or
a full disk. Here a file is used only if its checksum fits both its content and the code in memory.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

from iscc_gym.model.fingerprint import fingerprints

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class CodeCache(caching.NullCache):
    """One file for each signature of one function. A subroutine is stored only in its callers."""

    # Once code has changed within a process, what that process compiles may mix old and new parts.
    code_has_changed = False

    def __init__(self, function: FunctionType, options: dict[str, Any], is_stored: bool) -> None:
        self._function, self._name, self._options = function, function.__qualname__, options
        self._is_stored, self._key = is_stored, b""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, or None, upon which Numba compiles and calls `save_overload`."""
        context.refresh()
        digests = fingerprints(self._function)
        for function, digest in digests.items():
            if vars(function).setdefault("_first_digest", digest) != digest:
                CodeCache.code_has_changed = True
        versions = numba.__version__, np.__version__, sys.version
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        source = digests[self._function], _describe(signature), self._options
        self._key = _checksum(repr((source, versions, settings)).encode())
        # The linker takes two functions of one name for the same, so the name shows the version.
        self._function.__qualname__ = f"{self._name}_{self._key.hex()[:16]}"
        if not self._is_stored:
            return None
        with contextlib.suppress(OSError, RuntimeError):  # no such file, or no cache folder at all
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(self._key + content) and not self.code_has_changed:
                result = self._store().rebuild(context, pickle.loads(content))
                if result.signature.args == tuple(signature):  # not a namesake of a named tuple
                    return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._is_stored:
            return
        with contextlib.suppress(OSError, RuntimeError):  # the next process compiles again
            store, path = self._store(), self._path(signature, result.codegen)
            if self.code_has_changed or not store.check_cachable(result):
                return
            content = serialize.dumps(store.reduce(result))
            draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
            try:
                draft.write_bytes(_checksum(self._key + content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _store(self) -> Any:
        return caching.CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Where Numba would cache. An edit keeps the path, so old versions do not pile up."""
        variant = _describe(signature), codegen.magic_tuple(), sys.implementation.cache_tag
        tag = _checksum(repr(variant).encode()).hex()[:16]
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}.{tag}.nbc"
        return Path(self._store().locator.get_cache_path(), name)


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _describe(kind: Any) -> object:
    """Numba's types as text, with the field names that its own text leaves out."""
    if isinstance(kind, tuple | list | numba.types.BaseTuple):
        items: Any = kind
        return getattr(kind, "fields", ()), [_describe(item) for item in items]
    return str(kind)
