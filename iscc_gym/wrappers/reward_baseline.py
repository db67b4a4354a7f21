"""A baseline for the reward, most of which says which problem was drawn, not how good the action
was."""

import contextlib
import copy
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import vector, wrappers

from iscc_gym.envs.description import Scenario
from iscc_gym.envs.unwrapping import copier, layers, unwrapped_observation, unwrapped_reward
from iscc_gym.wrappers.either import EitherWrapper
from iscc_gym.wrappers.logit_action import LogitAction

_LEAST_REWARD = np.finfo(np.float32).tiny
_FLOAT32 = 1e-6  # the relative rounding of a reward that went through it
# The baseline's env takes the bare env's actions, and records nothing.
_LEFT_OUT = (
    *(LogitAction, gym.ActionWrapper, vector.VectorActionWrapper),
    *(wrappers.RecordVideo, wrappers.vector.RecordVideo, wrappers.RenderCollection),
    *(wrappers.HumanRendering, wrappers.vector.HumanRendering),
)


class RewardBaseline(EitherWrapper):
    """Make the reward the gain over a baseline policy, which takes out the luck of the draw.

    The baseline runs the same episodes in a second env, and never sees the learner's actions. The
    gain is relative for the paper's utility without a backlog, and otherwise a plain difference.

    Args:
        env: an ISCC env or vector env.
        policy: maps the unwrapped env's observations to its actions, for one env or the batch. By
            default it always takes the allocation that `LogitAction` makes of zeros.

    Raises:
        ValueError: for an `AsyncVectorEnv` or an env that is not ours. `reset` and `step` raise it
            if an inner wrapper changes the problems or the reward, and cannot be copied, or if a
            model of yours cannot be.

    Example:
        >>> import gymnasium as gym
        >>> from iscc_gym.wrappers import LogitAction, RewardBaseline
        >>> env = RewardBaseline(LogitAction(gym.make("ISCC-Small-v0")))
        >>> _ = env.reset(seed=0)
        >>> bool(abs(env.step([0.0] * 7)[1]) < 1e-6)  # the baseline's action gains nothing
        True
    """

    def __init__(self, env: Any, policy: Callable[[Any], Any] | None = None) -> None:
        super().__init__(env, policy=policy)
        if isinstance(env.unwrapped, vector.AsyncVectorEnv):
            raise ValueError(
                "RewardBaseline cannot copy envs that run in other processes; wrap each of "
                "them instead"
            )
        scenario = Scenario.of(env)
        self._policy, self._is_relative = policy, not scenario.episode.carries_work
        self._is_relative &= "reward" not in scenario.own_models
        action = scenario.episode.layout.default()
        self._fixed = np.tile(action, (env.num_envs, 1)) if hasattr(env, "num_envs") else action
        self._scale: float | None = None
        self._baseline_env: Any = None
        self._lacks_wrappers = False

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        if self._baseline_env is None:
            self._baseline_env = self._copied()
        result = self.env.reset(seed=seed, options=copy.copy(options))
        self._baseline_env.reset(seed=seed, options=options)
        if not np.array_equal(
            unwrapped_observation(self._baseline_env), unwrapped_observation(self.env)
        ):
            self._require_all_wrappers("problems")
            warnings.warn(
                "a wrapper inside RewardBaseline ignores the seed, or was changed after the first "
                "reset, so the baseline faces different problems and does not help",
                stacklevel=2,
            )
        return result

    def step(self, action: Any) -> Any:
        observation, reward, *rest = self.env.step(action)
        other = self._baseline_env
        its_action = (
            self._fixed if self._policy is None else self._policy(unwrapped_observation(other))
        )
        baseline = other.step(its_action)[1]
        if self._lacks_wrappers and not self._is_unwrapped_reward(reward, baseline, scaled=False):
            self._require_all_wrappers("reward")
        # Any other reward may be zero or negative, and its best policy has the highest plain mean.
        self._is_relative = self._is_relative and self._is_unwrapped_reward(
            reward, baseline, scaled=True
        )
        gain = reward - baseline
        if self._is_relative:  # every problem counts alike, as in a fraction of the optimum
            gain /= np.maximum(np.abs(baseline), _LEAST_REWARD)
        return observation, gain, *rest

    def _is_unwrapped_reward(self, reward: Any, baseline: Any, scaled: bool) -> bool:
        """Whether both are the unwrapped envs' rewards, or if `scaled` those times one number."""
        given = np.array([np.ravel(reward), np.ravel(baseline)])
        bare = np.array(
            [unwrapped_reward(self.env).ravel(), unwrapped_reward(self._baseline_env).ravel()]
        )
        # A step that only resets gives 0, and leaves `bare` as it was.
        is_scored = given.any(axis=0)
        if given.shape != bare.shape:
            return not is_scored.any()
        bare *= is_scored
        if scaled and bare.any():
            self._scale = self._scale or np.abs(given).sum() / np.abs(bare).sum()
            bare *= self._scale
        return bool((np.abs(given - bare) <= _FLOAT32 * np.abs(bare)).all())

    def _copied(self) -> Any:
        bare = self.env.unwrapped
        for env in getattr(bare, "envs", [bare]):
            _ = env.np_random  # made on first use, and the copy needs the same one
        with contextlib.suppress(Exception):  # a wrapper may hold an open file
            copied = _plain(copier(self.env)())
            if _takes_unwrapped_actions(copied):
                return copied
        self._lacks_wrappers = True
        try:
            if hasattr(bare, "envs"):
                envs = [copier(env.unwrapped) for env in bare.envs]
                return _plain(vector.SyncVectorEnv(envs, autoreset_mode=bare.autoreset_mode))
            return _plain(copier(bare)())
        except Exception as error:  # pickling can raise anything
            models = Scenario.of(self.env).own_models
            keys = [key for key, model in models.items() if not _can_copy(model)] or models
            raise ValueError(
                f"{' or '.join(keys) or 'the env'}: RewardBaseline must copy it, and cannot: "
                f"{error}. Let it hold its data and no open file, lock or generator, or leave "
                "RewardBaseline out (in a training config, baseline: none)"
            ) from error

    def _require_all_wrappers(self, what: str) -> None:
        if self._lacks_wrappers:
            raise ValueError(
                f"a wrapper inside RewardBaseline changes the {what}, so the baseline's env "
                "needs the same wrappers. One of them cannot be copied, or changes the action "
                "space. Apply that one after RewardBaseline, or leave RewardBaseline out "
                "(in a training config, baseline: none)"
            )


def _can_copy(model: Any) -> bool:
    with contextlib.suppress(Exception):
        return bool(cloudpickle.dumps(model))
    return False


def _plain(env: Any) -> Any:
    """`env` without the wrappers that are `_LEFT_OUT`, and without rendering."""
    kept = [layer for layer in layers(env) if not isinstance(layer, _LEFT_OUT)]
    for layer, inner in itertools.pairwise(kept):
        layer.env = inner
    bare = kept[-1]
    bare.render_mode = None
    if hasattr(bare, "envs"):  # it would check actions against the old space
        envs = [lambda each=each: _plain(each) for each in bare.envs]
        loop = vector.SyncVectorEnv(envs, autoreset_mode=bare.autoreset_mode)
        if len(kept) == 1:
            return loop
        kept[-2].env = loop
    return kept[0]


def _takes_unwrapped_actions(env: Any) -> bool:
    bare = env.unwrapped
    if not hasattr(bare, "envs"):
        return env.action_space == bare.action_space
    return env.action_space == bare.action_space and _takes_unwrapped_actions(bare.envs[0])


class SingleRewardBaseline(RewardBaseline, gym.Wrapper):
    pass


class VectorRewardBaseline(RewardBaseline, vector.VectorWrapper):
    pass


RewardBaseline.single, RewardBaseline.vector = SingleRewardBaseline, VectorRewardBaseline
