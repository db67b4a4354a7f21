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
    """The allocations that the env makes of actions.

    Args:
        action: `[..., N + 2]` for N cells. An entry `a` is clipped to [-1, 1] and gives the share
            `(a + 1) / 2`. If `tau_b + tau_s` passes 1, both are scaled down to fit.
        subframes: the subframes in a frame. If given, an entry counts those that communicate.

    Returns:
        Shares of the frame, `[..., N + 2]`, in the order `[tau_1 .. tau_N, tau_b, tau_s]`.

    Raises:
        ValueError: for an entry that is not finite, or a count that is not whole or in range.

    Example:
        >>> import iscc_gym
        >>> iscc_gym.to_allocation([0.0, 1.0, 1.0]).tolist()
        [0.5, 0.5, 0.5]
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
    """The actions that make the env use given allocations.

    Args:
        allocation: `[..., N + 2]`, shares of the frame from 0 to 1, with `tau_b + tau_s <= 1`.
        subframes: the subframes in a frame, for an env whose actions count them.

    Returns:
        Float32 actions in [-1, 1], `[..., N + 2]`, which give the shares to within 3e-8. With
        `subframes`, the nearest whole counts that fit.

    Raises:
        ValueError: for an infeasible allocation.

    Example:
        >>> import iscc_gym
        >>> iscc_gym.to_action([0.5, 0.25, 0.0]).tolist()
        [0.0, -0.5, -1.0]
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
