"""A folder for each kernel's compiled code, which is never stale and never damaged.

Numba's cache notices edits to a function's own file only, and trusts whatever it reads. So the
folder that it is given is named after all the source that the kernel can reach, and is emptied
unless its files fit the checksum that was written after the last compile.
"""

import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any, Self

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO")  # NUMBA_...
_SEAL = "checksum"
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


class CacheFolder:
    def __init__(self, path: Path, modules: list[str]) -> None:
        self.path, self._modules = path, modules

    @classmethod
    def open(cls, function: Callable[..., Any]) -> Self | None:
        """None if no folder can be written, or the source on disk is not what this process runs."""
        if function.__module__ not in _FILES or os.environ.get("NUMBA_CACHE_LOCATOR_CLASSES"):
            return None
        for root in _roots():
            with suppress(OSError, ImportError):
                modules = _reached_from(function.__module__)
                version = _checksum(_FILES[module].read_bytes() for module in modules)
                if _is_edited(modules):
                    return None
                folder = cls(root / f"{function.__module__}.{function.__name__}" / version, modules)
                folder._prepare()
                return folder
        return None

    def seal(self) -> None:
        """Vouch for what Numba has written, and drop the code of other versions of the source."""
        with suppress(OSError):
            if not _is_edited(self._modules) and not self._is_sealed():
                (self.path / _SEAL).write_text(self._content_checksum())
                for other in set(self.path.parent.iterdir()) - {self.path}:
                    shutil.rmtree(other)

    def _prepare(self) -> None:
        if not self._is_sealed():
            for file in self._code_files():
                file.unlink(missing_ok=True)  # another process may be doing the same
        self.path.mkdir(parents=True, exist_ok=True)
        for folder in [self.path, *self.path.glob("*/")]:
            tempfile.TemporaryFile(dir=folder).close()  # or Numba would choose another folder

    def _is_sealed(self) -> bool:
        seal = self.path / _SEAL
        return seal.is_file() and seal.read_bytes() == self._content_checksum().encode()

    def _content_checksum(self) -> str:
        return _checksum(file.read_bytes() for file in self._code_files())

    def _code_files(self) -> list[Path]:
        return sorted(self.path.rglob("*.nb[ic]"))


def _roots() -> list[Path]:
    """In the order of Numba's own choice, each with a folder for this install and its libraries."""
    chosen = vars(numba.config)["CACHE_DIR"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = [*([Path(chosen)] if chosen else []), _PACKAGE / "__pycache__", Path(user, "numba")]
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    install = repr((str(_PACKAGE), sys.version, numba.__version__, np.__version__, settings))
    return [root.absolute() / f"iscc-{_checksum([install.encode()])}" for root in roots]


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
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
