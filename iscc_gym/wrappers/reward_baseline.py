"""A baseline off the reward, most of which says which problem was drawn, not how good the action
was."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, VectorWrapper

from iscc_gym.envs.actions import to_action
from iscc_gym.envs.description import Scenario
from iscc_gym.model.logits import smooth_shares
from iscc_gym.wrappers.either import EitherWrapper

_LEAST_REWARD = np.finfo(np.float32).tiny


class RewardBaseline(EitherWrapper):
    """The reward becomes the gain over a twin env that `policy` plays on the same episodes.

    `policy` maps the bare env's observations to its actions; by default it is the allocation of
    zero logits. The twin never sees the learner's actions, so the best policy stays the same.
    """

    def __init__(self, env: Any, policy: Callable[[Any], Any] | None = None) -> None:
        super().__init__(env, policy=policy)
        if isinstance(env.unwrapped, AsyncVectorEnv):
            raise ValueError("RewardBaseline cannot copy other processes' envs; wrap each of them")
        scenario = Scenario.of(env)
        self._policy, self._is_relative = policy, not scenario.episode.carries_work
        shares = smooth_shares(np.zeros((1, scenario.config.cells + 2), np.float32))[0]
        subframes = scenario.config.subframes
        action = 2 * shares - 1 if subframes is None else to_action(shares, subframes)
        self._fixed = np.broadcast_to(action, env.unwrapped.action_space.shape)
        self._twin: Any = None
        self._twin_observation: Any = None

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        bare = self.env.unwrapped
        if self._twin is None:
            for env in getattr(bare, "envs", [bare]):
                _ = env.np_random  # made on first use, and the twin needs the same one
            self._twin = copy.deepcopy(bare)
            self._twin.render_mode = None
        result = self.env.reset(seed=seed, options=copy.copy(options))
        self._twin_observation, _ = self._twin.reset(seed=seed, options=options)
        return result

    def step(self, action: Any) -> Any:
        observation, reward, *rest = self.env.step(action)
        played = self._fixed if self._policy is None else self._policy(self._twin_observation)
        self._twin_observation, twin_reward, *_ = self._twin.step(played)
        gain = reward - twin_reward
        if self._is_relative:  # every problem counts alike, as in a share of the optimum
            gain /= np.maximum(np.abs(twin_reward), _LEAST_REWARD)
        return observation, gain, *rest


class SingleRewardBaseline(RewardBaseline, gym.Wrapper):
    pass


class VectorRewardBaseline(RewardBaseline, VectorWrapper):
    pass


RewardBaseline.single, RewardBaseline.vector = SingleRewardBaseline, VectorRewardBaseline
