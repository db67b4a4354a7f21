"""An id's reward without what only helps a learner: our baseline, and any normalising."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from iscc_gym.envs.unwrapping import layers
from iscc_gym.wrappers import RewardBaseline

_KNOWN = RewardBaseline | gym.wrappers.NormalizeReward | gym.wrappers.vector.NormalizeReward


def known_normalisers(env: Any) -> list[int]:
    """Their depths, where the outermost wrapper's is 0."""
    return [depth for depth, layer in enumerate(layers(env)) if isinstance(layer, _KNOWN)]


def switch_off(env: Any, depths: Iterable[int]) -> Any:
    """Make the wrappers at `depths` pass on the reward that they get."""
    for before, after in _watch(env, depths):
        after.shows = before
    return env


class RewardWatch:
    """Undoes the wrappers at `depths` for a report, while the learner still gets their reward."""

    def __init__(self, env: Any, depths: Iterable[int]) -> None:
        self._pairs = _watch(env, depths)

    def undone(self, reward: Any) -> Any:
        """Where another wrapper has changed a normalised reward, that one stands."""
        for before, after in self._pairs:
            is_passed_on = np.isclose(reward, after.reward, rtol=1e-6, atol=0)  # float32 will do
            reward = np.where(is_passed_on, before.reward, reward)
        return reward


class _Step:
    """Takes the place of one layer's `step`, and notes its reward.

    A wrapper put in between would become the `self.env` of the user's next wrapper, and hide the
    attributes that it reads and sets there.
    """

    def __init__(self, layer: Any) -> None:
        self._layer = layer
        self.reward: Any = np.nan
        self.shows = self
        layer.step = self

    def __call__(self, action: Any) -> Any:
        observation, reward, *rest = type(self._layer).step(self._layer, action)
        self.reward = np.array(reward)[()] if self.shows is self else self.shows.reward
        return observation, reward if self.shows is self else self.reward, *rest


def _watch(env: Any, depths: Iterable[int]) -> list[tuple[_Step, _Step]]:
    """The steps inside and of each wrapper, outermost first."""
    found = layers(env)

    def step_at(depth: int) -> _Step:
        step = found[depth].step
        return step if isinstance(step, _Step) else _Step(found[depth])

    return [(step_at(depth + 1), step_at(depth)) for depth in sorted(depths)]
