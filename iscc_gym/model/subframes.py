"""Allocations in whole subframes."""

import numpy as np
from numpy.typing import ArrayLike

from iscc_gym.inputs.values import as_whole, checked
from iscc_gym.model.allocation import checked_allocations
from iscc_gym.model.batch import IntArray

MAX_SUBFRAMES = 10**6


def nearest_counts(allocations: ArrayLike, subframes: int) -> IntArray:
    """The feasible counts of communicating subframes nearest to allocations [..., N + 2].

    `counts / subframes` is an allocation again, and the satellite's two counts fit in one frame.
    """
    subframes = checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES)
    wanted = checked_allocations(allocations) * subframes
    counts = np.rint(wanted).astype(np.int64)
    # If rounding both up overfills the satellite's frame, the one that gained more gives back.
    excess = np.maximum(counts[..., -2] + counts[..., -1] - subframes, 0)
    gained = counts[..., -2:] - wanted[..., -2:]
    from_backhaul = gained[..., 0] >= gained[..., 1]
    counts[..., -2] -= excess * from_backhaul
    counts[..., -1] -= excess * ~from_backhaul
    return counts
