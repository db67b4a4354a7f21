"""A Gymnasium vector env of ours as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Sequence
from typing import Any

from iscc_agents.extras import require_extra

require_extra("train")

# ruff: noqa: E402
import contextlib
import time
import warnings

import numpy as np
from gymnasium.vector.utils import iterate
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from iscc_agents.wrapped.normalisers import RewardWatch, known_normalisers
from iscc_agents.wrapped.wrapped_id import WrappedId
from iscc_gym import Config, Scenario
from iscc_gym.envs.unwrapping import layers


class IsccVecEnv(VecEnv):
    """SB3's conventions on a vector env whose episodes start and end together.

    Unless it is `lean`, it passes on each `info`, and reports episodes as SB3's `Monitor` does,
    without our baseline and any normalising. `normalisers` are those of a wrapped id.
    """

    def __init__(self, envs: Any, lean: bool = False, normalisers: Sequence[int] = ()) -> None:
        self.env, self._lean = envs, lean
        self._singles = getattr(envs.unwrapped, "envs", [])  # those of a wrapped id
        self._watch = RewardWatch(envs, [] if lean else known_normalisers(envs))
        self._watches = [RewardWatch(env, normalisers) for env in self._singles if normalisers]
        self._actions: np.ndarray
        self._returns, self._steps, self._started_s = np.zeros(envs.num_envs), 0, time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    @property
    def config(self) -> Config:
        return self.env.unwrapped.config

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise ValueError(
                "all envs in the batch reset together, so every env needs the same options"
            )
        observation, _ = self._reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        columns = {"TimeLimit.truncated": (truncated & ~terminated).tolist()}
        if done.any():
            if not done.all():
                raise ValueError(
                    "a wrapper ended some episodes early, but all episodes in the batch must "
                    "end together"
                )
            final = info.get("final_obs")
            if final is None:
                final = list(iterate(self.env.observation_space, observation))
            columns["terminal_observation"] = final
        if not self._lean:
            columns |= self._info_columns(info, reward, done.all())
        if done.any() and "final_obs" not in info:  # it is in NextStep mode
            observation, _ = self.env.reset()
        rows = zip(*columns.values(), strict=True)
        infos = [dict(zip(columns, row, strict=True)) for row in rows]
        return observation, reward.astype(np.float32), done, infos

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        bare = self.env.unwrapped
        if attr_name == "problem":
            values = bare.problems
        elif attr_name in ("observation_space", "action_space"):
            values = [getattr(self.env, f"single_{attr_name}")] * self.num_envs
        elif attr_name in Config.model_fields:
            values = [getattr(self.config, attr_name)] * self.num_envs
        else:
            owners = self._owners(attr_name)
            values = [getattr(owner, attr_name) for owner in owners] * (
                self.num_envs // len(owners)
            )
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if attr_name.partition(".")[0] in Config.model_fields:
            message = f"setting '{attr_name}' has no effect; call make_sb3_env with config=..."
            warnings.warn(message, stacklevel=2)
        else:
            for owner in self._owners(attr_name):
                setattr(owner, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Each env's part of the result. What changes an env is done to the whole batch."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name == "has_wrapper_attr":
            return [
                args[0] == "problem" or self.has_attr(args[0]) for _ in self._get_indices(indices)
            ]
        if method_name == "render":
            frames = self.env.render() or [None] * self.num_envs
            return [frames[i] for i in self._get_indices(indices)]
        is_custom = method_name not in ("reset", "step", "set_wrapper_attr")
        if is_custom and (owners := self._owners(method_name))[0] not in layers(self.env):
            return [
                getattr(owners[i], method_name)(*args, **kwargs) for i in self._get_indices(indices)
            ]
        self._require_all(indices)
        if method_name == "reset":
            return [(observation, {}) for observation in self._reset(**kwargs)[0]]
        if method_name == "step":  # each env takes the one action
            observations, rewards, dones, infos = self.step(np.array([*args] * self.num_envs))
            cut = np.array([info["TimeLimit.truncated"] for info in infos])
            return list(zip(observations, rewards, dones & ~cut, cut, infos, strict=True))
        if method_name == "set_wrapper_attr":
            return [self.set_attr(*args, **kwargs)] * self.num_envs  # type: ignore[func-returns-value]
        result = getattr(owners[0], method_name)(*args, **kwargs)
        has_rows = (
            isinstance(result, np.ndarray) and result.ndim > 1 and len(result) == self.num_envs
        )
        return list(result) if has_rows else [result] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """`evaluate_policy` reads the unnormalised returns only if it is told of a `Monitor`."""
        found = wrapper_class is Monitor and not self._lean
        for env in (self.env, *self._singles[:1]):
            found = found or any(isinstance(layer, wrapper_class) for layer in layers(env))
        return [found for _ in self._get_indices(indices)]

    def _owners(self, name: str) -> list[Any]:
        """The outermost layer that has `name`: one for the batch, or one for each single env."""
        for stacks in ([layers(self.env)], list(map(layers, self._singles))):
            owners = [next((x for x in each if hasattr(x, name)), None) for each in stacks]
            if owners and None not in owners:
                return owners
        return [self.env.unwrapped]

    def _reset(self, **arguments: Any) -> Any:
        result = self.env.reset(**arguments)
        self._returns, self._steps = np.zeros(self.num_envs), 0
        return result

    def _info_columns(self, info: dict[str, Any], reward: Any, has_ended: bool) -> dict[str, Any]:
        # Vector wrappers write beside `final_info`. A loop puts the next reset's entries there too.
        final = info.get("final_info", {})
        info = info | final if self._singles else final | info
        columns = {
            key: column.tolist() if column.ndim == 1 else column
            for key, column in info.items()
            if isinstance(column, np.ndarray) and not key.startswith(("_", "final_obs"))
        }
        reward = np.array(self._watch.undone(reward), float)
        for row, watch in enumerate(self._watches):
            reward[row] = watch.undone(reward[row])
        self._returns, self._steps = self._returns + reward, self._steps + 1
        if has_ended:
            common = {"l": self._steps, "t": round(time.time() - self._started_s, 6)}
            columns["episode"] = [{"r": total, **common} for total in self._returns.tolist()]
            self._returns, self._steps = np.zeros(self.num_envs), 0
        return columns

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the envs are one batch; leave out `indices` to address all of them")


def make_sb3_env(
    env_id: str,
    num_envs: int,
    config: Any = None,
    seed: int | None = None,
    render_mode: str | None = None,
    wrappers: Sequence[Callable[[Any], Any]] = (),
) -> IsccVecEnv:
    """Make a batch of envs for Stable-Baselines3. It needs the `train` extra.

    Args:
        env_id: one of our ids, in full or as `"mixed"`, or your own as `"module:id"`.
        num_envs: how many envs it holds. Their episodes start and end together.
        config: keys that override the id's: a dict, a YAML or JSON file, or a `Config`.
        seed: the seed of the next reset.
        render_mode: `"rgb_array"`, `"ansi"`, `"human"` or None.
        wrappers: Gymnasium vector wrappers, such as those of `iscc_gym.wrappers`, innermost first.

    Returns:
        A Stable-Baselines3 `VecEnv`, which reports episodes as a `Monitor` does.

    Raises:
        ValueError: for an unknown id, a bad config, or a batch that would pass the memory limit.

    Example:
        >>> import iscc_agents
        >>> from iscc_gym.wrappers import LogitAction
        >>> envs = iscc_agents.make_sb3_env("small", 4, seed=0, wrappers=[LogitAction])
        >>> len(envs.reset())
        4
    """
    scenario = Scenario(env_id, config)

    def wrapped(autoreset_mode: str) -> Any:
        envs = scenario.make_vec(num_envs, autoreset_mode, render_mode=render_mode)
        for wrap in wrappers:
            envs = wrap(envs)
        return envs

    try:
        envs = wrapped("SameStep")  # the quicker mode, which observation wrappers refuse
    except (ValueError, AssertionError) as error:
        if isinstance(error, ValueError) and "autoreset" not in str(error):
            raise
        envs = wrapped("NextStep")
    normalisers: list[int] = []
    if scenario.is_wrapped:
        normalisers = known_normalisers(scenario.make())
        with contextlib.suppress(ValueError):  # its wrappers may not stand a trial episode
            normalisers = WrappedId(scenario).normalisers
    adapter = IsccVecEnv(envs, normalisers=normalisers)
    if seed is not None:
        adapter.seed(seed)
    return adapter
