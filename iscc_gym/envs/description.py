"""What an id and a config mean, for code that trains or compares on any env of ours."""

import importlib
from functools import cached_property
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Space

from iscc_gym.envs.actions import action_space
from iscc_gym.envs.loop import LoopVectorEnv
from iscc_gym.envs.observations import Observer
from iscc_gym.envs.registration import ENTRY_POINT
from iscc_gym.envs.single import IsccEnv
from iscc_gym.envs.vector import IsccVectorEnv
from iscc_gym.episodes.episode import Episode
from iscc_gym.inputs.values import show
from iscc_gym.scenario.config import Config, custom_models
from iscc_gym.scenario.presets import ConfigSource, as_env_id, laid_over, resolve_config


class Scenario:
    """An id with a config laid over it. Errors start with the config's file, or with `source`.

    The id is one of ours, in full or as `mixed`, or any that is registered on our env;
    `module:id` imports the module that registers it.
    """

    def __init__(
        self, env_id: str = "ISCC-Paper-v0", config: ConfigSource = None, source: object = "config"
    ) -> None:
        self.env_id, spec = _find(env_id)
        is_plain = spec.entry_point == ENTRY_POINT and not spec.additional_wrappers
        self._wrapped_spec = None if is_plain else spec
        self.preset = _registered_config(spec)
        self.config = laid_over(self.preset, config, source)
        if spec.max_episode_steps and spec.max_episode_steps < self.config.horizon:
            self.config = laid_over(self.config, {"horizon": spec.max_episode_steps}, source)

    @classmethod
    def of(cls, env: Any) -> "Scenario":
        """That of a live env, single or vector, from Gymnasium, PettingZoo or SB3."""
        bare = getattr(env, "unwrapped", env)
        config = getattr(bare, "config", None)
        if config is None and hasattr(bare, "get_attr"):
            config = _config_in_loop(bare)
        if not isinstance(config, Config):
            raise ValueError(f"expected an ISCC env, got {show(env)}")
        scenario = cls()
        scenario.config = config
        return scenario

    def changed(self, config: ConfigSource, source: object = "config") -> "Scenario":
        """The same id, with `config` laid over this one's."""
        return Scenario(self.env_id, laid_over(self.config, config, source))

    @property
    def is_wrapped(self) -> bool:
        """Whether the id brings wrappers or a class of its own."""
        return self._wrapped_spec is not None

    @cached_property
    def episode(self) -> Episode:
        return Episode(self.config)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.config, self.episode)

    @property
    def action_space(self) -> Space[Any]:
        return action_space(self.config.cells + 2, self.config.subframes)

    @property
    def own_models(self) -> dict[str, Any]:
        """The user's models and reward function by key, as objects or import paths."""
        return custom_models(self.config)

    def make_vec(
        self,
        num_envs: int,
        autoreset_mode: str = "SameStep",
        *,
        wrappers: bool = True,
        render_mode: str | None = None,
    ) -> IsccVectorEnv | LoopVectorEnv:
        """The batched env; or, if the id brings wrappers or a class of its own, a loop over it."""
        if not self.is_wrapped:
            return IsccVectorEnv(
                num_envs, "ISCC-Paper-v0", self.config, render_mode, autoreset_mode
            )

        def make() -> gym.Env:
            env = self.make(render_mode)
            return env if wrappers else env.unwrapped

        return LoopVectorEnv(make, num_envs, autoreset_mode)

    def make(self, render_mode: str | None = None) -> gym.Env:
        """A single env, with the id's wrappers."""
        if self._wrapped_spec is None:
            return IsccEnv(config=self.config, render_mode=render_mode)
        arguments: dict[str, Any] = {} if self.config == self.preset else {"config": self.config}
        arguments |= {"render_mode": render_mode} if render_mode else {}
        return gym.make(self._wrapped_spec, disable_env_checker=True, **arguments)


def _find(name: Any) -> tuple[str, EnvSpec]:
    module, _, env_id = str(name).rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except (ImportError, TypeError) as error:
            raise ValueError(f"cannot import '{module}' for the env '{name}': {error}") from None
    if env_id not in gym.registry:
        try:
            env_id = as_env_id(env_id)
        except ValueError as error:
            raise ValueError(f"{error}; write an id of your own as module:id") from None
    return (env_id if module in ("", "iscc_gym") else f"{module}:{env_id}"), gym.registry[env_id]


def _registered_config(spec: EnvSpec) -> Config:
    if spec.entry_point == ENTRY_POINT:
        return resolve_config(
            spec.kwargs.get("env_id", "ISCC-Paper-v0"), spec.kwargs.get("config"), spec.id
        )
    env = gym.make(spec, disable_env_checker=True)
    env.close()
    if not isinstance(env.unwrapped, IsccEnv) or hasattr(env.unwrapped, "reward_dim"):
        raise ValueError(f"'{spec.id}' is not an ISCC env with a scalar reward")
    return env.unwrapped.config


def _config_in_loop(envs: Any) -> Any:
    # Asking a worker process for an attribute that it lacks would end it.
    ask = getattr(envs, "call", None) or envs.env_method
    return envs.get_attr("config")[0] if all(ask("has_wrapper_attr", "config")) else None
