"""A folder for each kernel's compiled code, which is never stale and never damaged.

Numba's cache notices edits only to the kernel's file, and trusts whatever it reads. So the
folder that it is given is named after all the source that the kernel can reach, and is emptied
unless its files fit the checksum that was written after the last compile. Numba numbers its files
as if no other process wrote to the folder, so a writer holds a lock until it has written the
checksum. Names are short because Windows allows a path only 260 characters.
"""

import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any, Self

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO")  # NUMBA_...
_CHECKSUM_FILE, _LOCK_FILE = "checksum", "lock"
_LOCK_TIMEOUT_S = 60  # a writer needs far less, unless it was suspended
_NUMBA_NAME_LENGTH = 80  # what Numba adds to the names of a kernel, its file and its folder
_IMPORT = re.compile(r"^(?:from +(\S+) +)?import\b *(\([^)]*|(?:.*\\\n)*.*)", re.MULTILINE)


def _source_files() -> dict[str, Path]:
    """Of both our packages, by the name of their module."""
    agents = find_spec("iscc_agents")
    roots = [_PACKAGE, *([Path(agents.origin).parent] if agents and agents.origin else [])]
    files = {}
    for root in roots:
        for folder, folders, names in os.walk(root):
            folders[:] = set(folders) - {"__pycache__"}  # which holds far more than the source
            package = ".".join(Path(folder).relative_to(root.parent).parts)
            for stem in (name.removesuffix(".py") for name in names if name.endswith(".py")):
                files[f"{package}.{stem}".removesuffix(".__init__")] = Path(folder, f"{stem}.py")
    return files


def _edit_time_ns(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns
    return None


_FILES = _source_files()
_EDIT_TIMES_NS = {module: _edit_time_ns(path) for module, path in _FILES.items()}
_has_warned = False


class CacheFolder:
    def __init__(self, path: Path, modules: list[str]) -> None:
        self.path, self._modules = path, modules
        self.writers: dict[int, ExitStack] = {}  # the lock, by the thread that holds it

    @classmethod
    def open(cls, function: Callable[..., Any]) -> Self | None:
        """None if no folder can be written, or the source on disk is not what this process runs."""
        if function.__module__ not in _FILES or os.environ.get("NUMBA_CACHE_LOCATOR_CLASSES"):
            return None
        try:
            modules = _reached_from(function.__module__)
            version = _checksum(_FILES[module].read_bytes() for module in modules)
        except (OSError, ImportError):
            return None
        if _is_edited(modules):
            return None
        errors = []
        for root in _roots():
            folder = cls(root.absolute() / _folder_name(function) / version, modules)
            try:
                folder._prepare(function)
                return folder
            except OSError as error:
                errors.append(error)
        warn_of_no_cache(errors[0])
        return None

    def begin_write(self) -> None:
        """Wait until no other process or thread writes here."""
        self.writers[threading.get_ident()] = self._lock()

    def end_write(self) -> None:
        """Store the checksum of Numba's files, and drop the code of other source versions."""
        if (lock := self.writers.pop(threading.get_ident(), None)) is None:
            return
        with lock, suppress(OSError):
            if not _is_edited(self._modules):
                (self.path / _CHECKSUM_FILE).write_text(self._content_checksum())
                for other in set(self.path.parent.iterdir()) - {self.path}:
                    shutil.rmtree(other)

    def _lock(self) -> ExitStack:
        from filelock import FileLock  # slow to import, and a filled cache needs no lock

        held = ExitStack()
        try:
            held.enter_context(FileLock(self.path / _LOCK_FILE, _LOCK_TIMEOUT_S))
        except NotImplementedError:
            raise OSError(f"the disk of {self.path} has no file locks") from None
        return held

    def _prepare(self, function: Callable[..., Any]) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        names = ".".join([*function.__module__.split(".")[-2:], function.__name__])
        longest = self.path / f"{os.getpid()}".ljust(len(names) + _NUMBA_NAME_LENGTH, "_")
        longest.touch()  # fails now if Numba's paths would be too long
        longest.unlink(missing_ok=True)
        for folder in self.path.glob("*/"):
            tempfile.TemporaryFile(dir=folder).close()  # or Numba would choose another folder
        if not self._is_intact():
            with self._lock():
                if not self._is_intact():  # a writer may just have finished
                    for file in self._code_files():
                        file.unlink()

    def _is_intact(self) -> bool:
        with suppress(FileNotFoundError):
            return (self.path / _CHECKSUM_FILE).read_bytes() == self._content_checksum().encode()
        return False

    def _content_checksum(self) -> str:
        return _checksum(file.read_bytes() for file in self._code_files())

    def _code_files(self) -> list[Path]:
        return sorted(self.path.rglob("*.nb[ic]"))


def warn_of_no_cache(error: OSError) -> None:
    """Once in a process, whichever kernel it happens to."""
    global _has_warned
    if not _has_warned:
        _has_warned = True
        warnings.warn(
            f"compiled code cannot be saved, so every process compiles it again ({error}); "
            "set NUMBA_CACHE_DIR to a writable folder with a short path",
            stacklevel=2,
        )


def _roots() -> list[Path]:
    """In the order in which Numba chooses."""
    chosen = vars(numba.config)["CACHE_DIR"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [*([Path(chosen)] if chosen else []), _PACKAGE / "__pycache__", Path(user, "numba")]


def _folder_name(function: Callable[..., Any]) -> str:
    """Of one kernel, in this install and with these libraries."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    install = str(_PACKAGE), sys.version, numba.__version__, np.__version__, settings
    return f"iscc-{_checksum([repr((function.__module__, function.__name__, install)).encode()])}"


def _reached_from(module: str) -> list[str]:
    """`module` and those of ours that it imports, directly or through others."""
    reached = [module]
    for each in reached:
        reached += sorted(_imports(each) - set(reached))
    return reached


@functools.cache
def _imports(module: str) -> set[str]:
    """Those at the top level. Parsing whole files with `ast` takes a tenth of the start-up."""
    code = re.sub("#.*", "", _FILES[module].read_text("utf-8", "replace"))
    package = module if _FILES[module].stem == "__init__" else module.rpartition(".")[0]
    names: set[str] = set()
    for source, listed in _IMPORT.findall(code):
        source, words = resolve_name(source, package), re.findall(r"[\w.]+", listed)
        names |= {source, *(f"{source}.{word}" if source else word for word in words)}
    return names & _FILES.keys()


def _is_edited(modules: list[str]) -> bool:
    """Since this process started."""
    return any(_edit_time_ns(_FILES[module]) != _EDIT_TIMES_NS[module] for module in modules)


def _checksum(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]
