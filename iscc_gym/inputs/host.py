"""Settings of the user's machine that must not stop our work."""

import contextlib
import os
import sys


def import_matplotlib() -> None:
    """Call before importing it. A notebook's MPLBACKEND can name a module that is not installed
    here, and Matplotlib then refuses to load, although we draw without any backend."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
