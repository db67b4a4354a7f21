"""From what a user gives as `env`, `config` and changed keys to one scenario."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from iscc_agents.learning.learners.recipe import split_train_section
from iscc_gym import Scenario
from iscc_gym.inputs.files import read_mapping
from iscc_gym.inputs.keys import nest
from iscc_gym.inputs.values import checked


def choose_scenario(
    env: str | None, config: Any, default: Callable[[], Scenario] = Scenario
) -> Scenario:
    """The env that was named, else the one in the config's `train` section, else the `default`."""
    source: object = "config"
    train: dict[str, Any] = {}
    if isinstance(config, str | os.PathLike):
        source, config = Path(config), read_mapping(config)
    if isinstance(config, Mapping):
        config, train = split_train_section(config, source)
    if env is not None:
        return Scenario(env, config, source)
    if "env" in train:
        return Scenario(
            checked(f"{source}: train: env", Scenario, train["env"]).env_id, config, source
        )
    return default().changed(config, source)


def with_keys(scenario: Scenario, dotted: Mapping[str, Any], source: str) -> Scenario:
    nested = nest({key.lower(): value for key, value in dotted.items()})
    if "train" in nested:
        raise ValueError(f"{source}: keys of the 'train' section apply only to training")
    return scenario.changed(nested, source)
