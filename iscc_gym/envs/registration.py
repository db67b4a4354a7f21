"""The ways in: Gymnasium ids for each preset, and the PettingZoo constructor."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

import gymnasium as gym

from iscc_gym.scenario.presets import PRESETS, ConfigSource

if TYPE_CHECKING:
    from iscc_gym.envs.multi_agent import IsccParallelEnv

ENTRY_POINT = "iscc_gym.envs.single:IsccEnv"


def register_envs() -> None:
    for env_id in PRESETS:
        gym.register(
            env_id,
            entry_point=ENTRY_POINT,
            vector_entry_point="iscc_gym.envs.vector:IsccVectorEnv",
            kwargs={"env_id": env_id},
            disable_env_checker=True,  # after a refused first reset, it makes the next step fail
        )
        gym.register(
            f"MO-{env_id}",
            entry_point="iscc_gym.envs.multi_objective:IsccMultiObjectiveEnv",
            kwargs={"env_id": env_id},
            disable_env_checker=True,  # it expects a scalar reward
        )


def parallel_env(
    env_id: str = "ISCC-Paper-v0", config: ConfigSource = None, render_mode: str | None = None
) -> "IsccParallelEnv":
    """Make a PettingZoo parallel env with the agents `cell_0`, `cell_1`, ... and `satellite`.

    With `decisions`, the users `tue_0`, ... and `sue_0`, ... are agents too.

    Args:
        env_id: one of our ids, in full or as `"mixed"`.
        config: keys that override the id's: a dict, a YAML or JSON file, or a `Config`.
        render_mode: `"rgb_array"`, `"ansi"`, `"human"` or None.

    Returns:
        An `IsccParallelEnv`.

    Raises:
        ValueError: for an unknown id or mode, or a bad config.
        ModuleNotFoundError: without the `multiagent` extra.

    Example:
        >>> import iscc_gym
        >>> iscc_gym.parallel_env("small", {"cells": 2}).possible_agents
        ['cell_0', 'cell_1', 'satellite']
    """
    if find_spec("pettingzoo") is None:
        raise ModuleNotFoundError(
            "this needs the 'multiagent' extra (pettingzoo not found); in a clone of iscc-gym "
            'run: pip install ".[multiagent]"'
        )
    from iscc_gym.envs.multi_agent import IsccParallelEnv

    return IsccParallelEnv(env_id, config, render_mode)
