"""Arrays whose entries have named fields.

Compiled code writes `cell.trip_s`. Python needs `cell["trip_s"]` if a kernel made the array.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
Records: TypeAlias = Any


def record(**fields: type) -> np.dtype:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
