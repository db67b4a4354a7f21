"""Finding the modules that a user names."""

import sys
from pathlib import Path


def allow_imports_from(folder: Path) -> None:
    """After every other place, so that a file there hides no installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
