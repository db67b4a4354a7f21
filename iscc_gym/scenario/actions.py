"""The action's layout, and the way between actions and allocations."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from iscc_gym.inputs.values import as_whole, checked, show
from iscc_gym.model.allocation import as_real_array, checked_allocations, fit_satellite_frame
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.decisions import DECISIONS, Decisions, broadcast_together, checked_decisions
from iscc_gym.model.logits import smooth_shares
from iscc_gym.model.step import Step
from iscc_gym.model.subframes import MAX_SUBFRAMES, nearest_counts
from iscc_gym.scenario.config import Config

Actions = NDArray[Any]
"""`[..., size]`: numbers in [-1, 1], or counts of subframes."""

FLOAT_TYPES = np.dtype(np.float32), np.dtype(np.float64)
_FLOAT32 = 1e-6  # of a range: by so much a value may pass its ends


class Block(NamedTuple):
    """The entries of one decision. Each stands for a *fraction* of its range, from 0 to 1."""

    entries: slice
    low: FloatArray  # for each user, or one for all
    high: FloatArray
    is_logarithmic: bool
    levels: int | None

    @property
    def size(self) -> int:
        return self.entries.stop - self.entries.start

    def value_at(self, fractions: Any, xp: Any = np) -> Any:
        """For arrays or, with `xp=torch`, tensors."""
        low, high = xp.asarray(self.low), xp.asarray(self.high)
        if self.is_logarithmic:
            return low * xp.exp(fractions * xp.log(high / low))
        return low + fractions * (high - low)

    def fraction_of(self, values: FloatArray) -> FloatArray:
        """Outside [0, 1] for a value outside the range. A range of one value has the fraction 0."""
        scale = np.log if self.is_logarithmic else np.asarray
        span = scale(self.high) - scale(self.low)
        return (scale(values) - scale(self.low)) / np.where(span > 0, span, 1.0)

    def nearest(self, values: FloatArray) -> FloatArray:
        """The values that an action can give."""
        values = values.clip(self.low, self.high)
        if self.levels is None:
            return values
        top = self.levels - 1
        return self.value_at(np.rint(self.fraction_of(values) * top) / top)


class ActionLayout:
    """What an action's entries mean. Ask this, and not the config, for anything about actions.

    The N + 2 shares come first, and then a block for each decision.
    """

    def __init__(self, config: Config) -> None:
        self.subframes, self.num_users = config.subframes, config.num_users
        self.size = self.num_shares = config.cells + 2
        self.num_tues, self.blocks = self.num_users - config.sues, dict[str, Block]()
        for name, given in config.decisions.ranges.items():
            decision, first = DECISIONS[name], self.size
            self.size += self.num_tues if decision.for_tues else self.num_users
            ends = np.array(given.min, float), np.array(given.max, float)
            entries = slice(first, self.size)
            self.blocks[name] = Block(entries, *ends, decision.is_logarithmic, given.levels)

    @cached_property
    def choices(self) -> IntArray:
        """[size]: how many values each entry has; 0 if it is continuous."""
        counts = np.full(self.size, self.subframes + 1 if self.subframes else 0)
        for block in self.blocks.values():
            counts[block.entries] = block.levels or 0
        return counts

    def space(self) -> Box | MultiDiscrete:
        if self.subframes is None:
            return Box(-1.0, 1.0, (self.size,), np.float32)
        return MultiDiscrete(self.choices)

    def names(self) -> tuple[str, ...]:
        names = [*(f"cell[{n}].tau" for n in range(self.num_shares - 2)), "tau_b", "tau_s"]
        users = [f"tue[{k}]" for k in range(self.num_tues)]
        users += [f"sue[{k}]" for k in range(self.num_users - self.num_tues)]
        for name, block in self.blocks.items():
            names += [f"{user}.{name}" for user in users[: block.size]]
        return tuple(names)

    def default(self) -> Actions:
        """What a network gives whose logits are all zero."""
        return self.from_logits(np.zeros((1, self.size), np.float32))[0]

    def with_shares(self, shares: Any, fractions: Any = 0.5) -> Actions:
        """By default, every decision is in the middle of its range."""
        fractions = np.full(self.size - self.num_shares, fractions)
        return self._joined(np.full(self.num_shares, shares), fractions)

    def fractions(self, actions: Actions) -> FloatArray:
        """[..., size]: the allocation, and how far up its range each decision is."""
        allocation, decisions = self.decode(actions)
        decided = (self.blocks[name].fraction_of(values) for name, values in decisions.items())
        return np.concatenate([allocation, *decided], axis=-1)

    def sample(self, rng: np.random.Generator, count: int) -> Actions:
        if self.subframes is None:
            return rng.uniform(-1, 1, (count, self.size))
        return rng.integers(
            self.choices if self.blocks else self.subframes + 1, size=(count, self.size)
        )

    def action_at(self, points: FloatArray) -> Actions:
        """From points of [0, 1]^size, as a search gives them."""
        return continuous_actions(points) if self.subframes is None else pick(points, self.choices)

    def from_logits(self, logits: FloatArray) -> Actions:
        """[B, size]: `smooth_shares` for the shares, and tanh for the decisions."""
        fractions = (np.tanh(logits[:, self.num_shares :]) + 1) / 2
        return self._joined(smooth_shares(logits[:, : self.num_shares]), fractions)

    def decode(self, actions: Actions) -> tuple[FloatArray, dict[str, FloatArray]]:
        """The allocations and the decisions. A bad entry raises an error that names it."""
        if not self.blocks:
            return self.to_allocation(actions), {}
        one_or_many = actions[0] if actions.shape[:-1] == (1,) else actions  # for an error's index
        if self.subframes:
            check_counts(one_or_many, self.choices - 1)
        elif not np.isfinite(actions).all():
            to_allocation(one_or_many)
        decisions = {}
        for name, block in self.blocks.items():
            level = entries = actions[..., block.entries]
            fractions = (entries.clip(-1, 1).astype(np.float64) + 1.0) / 2.0
            if block.levels:
                level = level.astype(np.int64) if self.subframes else pick(fractions, block.levels)
                fractions = level / (block.levels - 1)
            decisions[name] = block.value_at(fractions)
        return self.to_allocation(actions), decisions

    def to_allocation(self, actions: Actions) -> FloatArray:
        shares = actions[..., : self.num_shares] if self.blocks else actions
        if self.subframes is None and shares.dtype in FLOAT_TYPES:  # the usual case, in one call
            allocation = np.empty(shares.shape)
            if _fill_shares(shares.ravel(), self.num_shares, allocation.ravel()) < 0:
                return allocation
        one_or_many = shares[0] if shares.shape[:-1] == (1,) else shares
        return to_allocation(one_or_many, self.subframes).reshape(shares.shape)

    def to_action(self, allocations: Any, decisions: Mapping[str, Any] | None = None) -> Actions:
        """Feasible allocations in their precision, or as the nearest counts of subframes.

        Every decision must be given, except that weights are equal by default.
        """
        if not (self.blocks or decisions):
            return self._joined(np.asarray(allocations), None)
        given = checked_decisions(decisions or {}, self.num_tues, self.num_users)
        for name in given.keys() - self.blocks.keys():
            raise ValueError(f"{name} is no decision of this env; add it to the config's decisions")
        fractions = {name: self._checked_fractions(name, given) for name in self.blocks}
        allocations, fractions = broadcast_together(np.asarray(allocations), fractions)
        return self._joined(
            allocations, np.concatenate([allocations[..., :0], *fractions.values()], -1)
        )

    def defaults(self, step: Step) -> Decisions:
        """The drawn speeds and powers, as near as an action can come to them."""
        drawn = (name for name in self.blocks if DECISIONS[name].usual_range is None)
        return {name: self.blocks[name].nearest(step.drawn(name)) for name in drawn}

    def _checked_fractions(self, name: str, given: Decisions) -> FloatArray:
        block, is_weight, values = self.blocks[name], DECISIONS[name].is_weight, given.get(name)
        if values is None and not is_weight:
            raise ValueError(f"{name} has no default, so it must be given")
        if values is None:
            values = block.nearest(np.full(block.size, block.high.min(initial=np.inf)))
        elif is_weight and ((values < block.low) | (values > block.high)).any():
            values = self._scaled_weights(name, values, given.get("local_share"))
        fractions = block.fraction_of(values)
        top = np.where(block.high > block.low, 1.0, 0.0)
        if (is_outside := (fractions < -_FLOAT32) | (fractions > top + _FLOAT32)).any():
            raise ValueError(
                f"{name}: {values[is_outside][0]:g} is outside its range, "
                f"{show(block.low.tolist())} to {show(block.high.tolist())}"
            )
        if block.levels:  # the middle of the level's part of the interval
            return (np.rint(fractions * (block.levels - 1)) + 0.5) / block.levels
        return fractions.clip(0, 1)

    def _scaled_weights(
        self, name: str, weights: FloatArray, local_share: FloatArray | None
    ) -> FloatArray:
        """The same ratios within the range. A user who keeps its whole task may have any weight."""
        block = self.blocks[name]
        largest = (weights / block.high).max(axis=-1, keepdims=True)
        weights = weights / np.where(largest > 0, largest, 1.0)
        sends = True if local_share is None else local_share[..., : block.size] < 1
        if (sends & (weights < block.low * (1 - _FLOAT32))).any():
            raise ValueError(
                f"{name}: the weights differ by more than their range allows, which is "
                f"{show(block.low.tolist())} to {show(block.high.tolist())}; clip them to it. "
                "Only a user with a local_share of 1 may have a weight of 0"
            )
        return block.nearest(weights)

    def _joined(self, allocations: FloatArray, fractions: Any) -> Actions:
        if self.subframes is None:
            shares = continuous_actions(allocations)
        else:
            shares = nearest_counts(allocations, self.subframes)
        if not self.blocks:
            return shares
        actions = self.action_at(np.concatenate([allocations, fractions], -1))
        actions[..., : self.num_shares] = shares
        return actions


def pick(fractions: FloatArray, counts: Any) -> IntArray:
    """Each of `counts` values has an equal part of [0, 1]."""
    return np.minimum(fractions * counts, counts - 1).astype(np.int64)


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


def check_counts(counts: FloatArray, most: Any) -> None:
    valid = (counts >= 0) & (counts <= most) & (counts == np.floor(counts))
    if not valid.all():
        index = np.argwhere(~valid)[0].tolist()
        what = "subframes or levels" if np.ndim(most) else "subframes"
        raise ValueError(
            f"an action counts {what}, in whole numbers from 0 to "
            f"{np.broadcast_to(most, counts.shape)[tuple(index)]}, "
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
