"""From what a user gives as `env`, `config` and changed keys to one scenario."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from iscc_agents.learning.learners.recipe import split_train_section
from iscc_gym import Config, Scenario
from iscc_gym.inputs.files import read_mapping
from iscc_gym.inputs.keys import nest
from iscc_gym.inputs.values import checked


def choose_scenario(
    env: str | None, config: Any, default: Callable[[], Scenario] = Scenario
) -> Scenario:
    """The env that was named, else the one in the config's `train` section, else the `default`."""
    source, train = "config", dict[str, Any]()
    if isinstance(config, str | os.PathLike):
        source, config = str(config), read_mapping(config)
    if isinstance(config, Mapping):
        config, train = split_train_section(config, source)
    if env is not None:
        return Scenario(env, config, source)
    if "env" in train:
        return Scenario(
            checked(f"{source}: train: env", Scenario, train["env"]).env_id, config, source
        )
    return changed(default(), config, source)


def with_keys(scenario: Scenario, dotted: Mapping[str, Any], source: str) -> Scenario:
    return changed(scenario, nest({key.lower(): value for key, value in dotted.items()}), source)


def changed(scenario: Scenario, config: Any, source: str) -> Scenario:
    if isinstance(config, Config):
        config = config.to_dict(only_given=True)
    if not config:
        return scenario
    if isinstance(config, Mapping):
        if "train" in config:
            raise ValueError(f"{source}: a key of the 'train' section only counts in training")
        config = checked(source, Config.merge, scenario.config.to_dict(), config)
    return Scenario(scenario.env_id, config, source)
