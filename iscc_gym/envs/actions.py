"""Between allocations and an agent's actions: numbers in [-1, 1], or counts of subframes."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from iscc_gym.inputs.values import as_whole, checked
from iscc_gym.model.allocation import as_real_array, checked_allocations, fit_satellite_frame
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.subframes import MAX_SUBFRAMES, nearest_counts


def action_space(size: int, subframes: int | None) -> Box | MultiDiscrete:
    if subframes is None:
        return Box(-1.0, 1.0, (size,), np.float32)
    return MultiDiscrete([subframes + 1] * size)


def to_allocation(action: ArrayLike, subframes: int | None = None) -> FloatArray:
    """Shares (a + 1) / 2 of actions [..., N + 2], clipped, with tau_b + tau_s scaled to fit 1.

    With `subframes`, an action holds the counts of subframes that communicate.
    """
    array = as_real_array(action, "an action")
    if array.ndim == 0 or array.shape[-1] < 2:
        raise ValueError(f"an action has N + 2 entries, got shape {array.shape}")
    if subframes is not None:
        return _from_counts(array, checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES))
    allocation = np.empty(array.shape)
    fault = fill_shares(array.ravel(), array.shape[-1], allocation.ravel())
    if fault >= 0:
        index = [int(i) for i in np.unravel_index(fault, array.shape)]
        kind = "NaN" if np.isnan(array.flat[fault]) else "infinite"
        raise ValueError(f"an action must be finite, but action{index} is {kind}")
    return allocation


def to_action(allocation: ArrayLike, subframes: int | None = None) -> NDArray[Any]:
    """The float32 actions that give feasible allocations [..., N + 2], to within 3e-8.

    With `subframes`, the counts of the nearest allocations on that grid.
    """
    if subframes is not None:
        return nearest_counts(allocation, subframes)
    return (2.0 * checked_allocations(allocation) - 1.0).astype(np.float32)


def check_counts(counts: FloatArray, subframes: int) -> None:
    valid = (counts >= 0) & (counts <= subframes) & (counts == np.floor(counts))
    if not valid.all():
        index = np.argwhere(~valid)[0].tolist()
        raise ValueError(
            f"an action counts subframes, in whole numbers from 0 to {subframes}, "
            f"but action{index} is {counts[tuple(index)]:.9g}"
        )


def _from_counts(counts: FloatArray, subframes: int) -> FloatArray:
    check_counts(counts, subframes)
    backhaul, asked = counts[..., -2], counts[..., -2] + counts[..., -1]
    fitted = counts.copy()
    fitted[..., -2] = subframes * backhaul // np.maximum(asked, subframes)
    fitted[..., -1] = np.minimum(asked, subframes) - fitted[..., -2]
    return fitted / subframes


@compiled
def fill_shares(actions: NDArray[np.floating], width: int, shares: FloatArray) -> int:
    """Fill `shares`; return the position of the first action that is not finite, or -1."""
    for i in range(actions.size):
        if not math.isfinite(actions[i]):
            return i
        shares[i] = (min(max(np.float64(actions[i]), -1.0), 1.0) + 1.0) / 2.0
    for end in range(width, actions.size + 1, width):
        shares[end - 2], shares[end - 1] = fit_satellite_frame(shares[end - 2], shares[end - 1])
    return -1
