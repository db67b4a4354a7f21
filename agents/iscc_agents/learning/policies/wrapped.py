"""A policy in an env, and whether wrappers stand between the two."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from iscc_agents.learning.policies.policy import Policy
from iscc_agents.playing.deciders import as_actions
from iscc_agents.playing.episodes import Decider
from iscc_agents.playing.turns import Turn
from iscc_gym import Scenario, to_allocation

_CHANGERS = (
    gym.ObservationWrapper | gym.ActionWrapper | VectorObservationWrapper | VectorActionWrapper
)
_HARMLESS = ("ClipAction", "FlattenObservation", "DtypeObservation")


def by_policy(policy: Policy, subframes: int | None, through_wrappers: bool = True) -> Decider:
    """A policy of ours, held to the env's `subframes` if it was trained with others."""

    def act(turn: Turn) -> Any:
        seen, own = turn.observations, policy.config.subframes
        actions = policy(seen[0])[None] if len(seen) == 1 else policy(seen)  # one alone is quicker
        return actions if own == subframes else as_actions(to_allocation(actions, own), subframes)

    return Decider(act, through_wrappers)


def require_own_interface(env: Any, scenario: Scenario) -> None:
    """Refuse an env whose observations or actions are plainly not the bare env's; else warn."""
    if not hasattr(env, "possible_agents"):  # a PettingZoo env has no wrappers that we could judge
        layers = list(_layers(env))
        changers = [
            type(layer).__name__
            for layer in layers
            if isinstance(layer, _CHANGERS) or getattr(layer, "norm_obs", False)
            if type(layer).__name__ not in _HARMLESS
        ]
        names = ", ".join(changers) or "a wrapper"
        is_normalised = any(getattr(layer, "norm_obs", False) for layer in layers)
        if is_normalised or not has_own_spaces(env, scenario):
            raise ValueError(
                f"the policy needs the env's own observations and actions, but {names} changes them"
            )
        if changers:
            warnings.warn(
                f"the policy may act badly, since it was not trained with {names}", stacklevel=3
            )


def has_own_spaces(env: Any, scenario: Scenario) -> bool:
    seen = getattr(env, "single_observation_space", env.observation_space)
    taken = getattr(env, "single_action_space", env.action_space)
    own_seen, own_taken = scenario.observer.space(), scenario.action_space
    is_clipped = (
        isinstance(taken, Box) and not taken.is_bounded() and taken.shape == own_taken.shape
    )
    is_as_seen = isinstance(seen, Box) and np.array_equal(seen.high, own_seen.high)
    return is_as_seen and (taken == own_taken or is_clipped)


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper inward; of a loop over envs, the first."""
    while env is not None:
        yield env
        own = vars(env)
        env = own.get("env") or own.get("venv") or own.get("envs", [None])[0]
