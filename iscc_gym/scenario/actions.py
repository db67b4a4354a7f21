"""The action's layout, and the way between actions and allocations."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from iscc_gym.inputs.values import as_whole, checked
from iscc_gym.model.allocation import as_real_array, checked_allocations, fit_satellite_frame
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.logits import smooth_shares
from iscc_gym.model.subframes import MAX_SUBFRAMES, nearest_counts
from iscc_gym.scenario.config import Config

Actions = NDArray[Any]
"""`[..., size]`: numbers in [-1, 1], or counts of subframes."""

FLOAT_TYPES = np.dtype(np.float32), np.dtype(np.float64)


class ActionLayout:
    """What an action's entries mean. Ask this, and not the config, for anything about actions."""

    def __init__(self, config: Config) -> None:
        self.subframes = config.subframes
        self.size = self.num_shares = config.cells + 2

    def space(self) -> Box | MultiDiscrete:
        if self.subframes is None:
            return Box(-1.0, 1.0, (self.size,), np.float32)
        return MultiDiscrete([self.subframes + 1] * self.size)

    def names(self) -> tuple[str, ...]:
        return (*(f"cell[{n}].tau" for n in range(self.num_shares - 2)), "tau_b", "tau_s")

    def default(self) -> Actions:
        """What a network gives whose logits are all zero."""
        return self.to_action(smooth_shares(np.zeros((1, self.num_shares), np.float32))[0])

    def equal_shares(self, share: float) -> Actions:
        return self.to_action(np.full(self.num_shares, share))

    def sample(self, rng: np.random.Generator, count: int) -> Actions:
        if self.subframes is None:
            return rng.uniform(-1, 1, (count, self.size))
        return rng.integers(self.subframes + 1, size=(count, self.size))

    def to_action(self, allocations: Any) -> Actions:
        """Feasible allocations in their own precision, or as the nearest counts of subframes."""
        if self.subframes is None:
            return continuous_actions(np.asarray(allocations))
        return nearest_counts(allocations, self.subframes)

    def to_allocation(self, actions: Actions) -> FloatArray:
        if self.subframes is None and actions.dtype in FLOAT_TYPES:  # the usual case, in one call
            allocation = np.empty(actions.shape)
            if _fill_shares(actions.ravel(), self.size, allocation.ravel()) < 0:
                return allocation
        one_or_many = actions[0] if actions.shape[:-1] == (1,) else actions  # for an error's index
        return to_allocation(one_or_many, self.subframes).reshape(actions.shape)


def continuous_actions(fractions: Any) -> Any:
    """From [0, 1] to [-1, 1]."""
    return 2 * fractions - 1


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
    fault = _fill_shares(array.ravel(), array.shape[-1], allocation.ravel())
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
    return continuous_actions(checked_allocations(allocation)).astype(np.float32)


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
def _fill_shares(actions: NDArray[np.floating], width: int, shares: FloatArray) -> int:
    """Fill `shares`; return the position of the first action that is not finite, or -1."""
    for i in range(actions.size):
        if not math.isfinite(actions[i]):
            return i
        shares[i] = (min(max(np.float64(actions[i]), -1.0), 1.0) + 1.0) / 2.0
    for end in range(width, actions.size + 1, width):
        shares[end - 2], shares[end - 1] = fit_satellite_frame(shares[end - 2], shares[end - 1])
    return -1
