"""An id that a user registered with wrappers, or with a class of their own."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from iscc_agents.playing.cube import action_at, allowed_choices, bounds_of, cube_size
from iscc_agents.playing.rewards import known_normalisers, switch_off
from iscc_agents.text import cause_of
from iscc_gym import Scenario, to_allocation
from iscc_gym.envs.beneath import layers, own_step
from iscc_gym.model.batch import FloatArray

_PAST, _OTHER_PAST, _SEED = (1, 2, 3), (4, 5, 6), 0  # seeds of trial episodes
_TRIAL_ACTIONS = 12


class LeftOut(ValueError):
    """A method has no place in this table, which is nobody's mistake."""


class WrappedId:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, env = scenario, scenario.make()
        self.action_space, self._depth = _searched_space(env), len(layers(env)) - 1
        self.size = cube_size(self.action_space)
        self._known = known_normalisers(env)

    def started(self, seed: int) -> tuple[Any, Any]:
        """A new env, with its normalisers switched off, and its first observation."""
        env = switch_off(self.scenario.make(), self.normalisers)
        return env, env.reset(seed=seed)[0]

    def action_at(self, env: Any, point: FloatArray) -> Any:
        return action_at(self.action_space, point, masks_of(env))

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Around trial steps, which the user never asked for and would not expect an error from."""
        try:
            yield
        except Exception as error:
            raise ValueError(
                f"{self.scenario.env_id} failed on a trial action from its own action space, with "
                f"which we check what its wrappers do: {cause_of(error)}"
            ) from error

    @cached_property
    def takes_allocations(self) -> bool:
        """Whether its actions are our env's, perhaps on another scale."""
        space, own = self.action_space, self.scenario.action_space
        if space == own:
            return not getattr(space, "iscc_logits", False)
        if not (isinstance(space, Box) and isinstance(own, Box) and space.shape == own.shape):
            return False
        env, action = self.started(_SEED)[0], np.linspace(-0.1, -0.9, self.size)
        env.step(self.outer_action(env, action))
        step = own_step(env)
        return step is not None and np.allclose(step[1]["allocation"], to_allocation(action))

    def outer_action(self, env: Any, action: Any) -> Any:
        """The id's action for one of our env's, if it `takes_allocations`."""
        space = self.action_space
        if isinstance(space, Box):
            low, high = bounds_of(space)
            return (low + high) / 2 + action * (high - low) / 2
        if (masks := masks_of(env)) is not None:
            allowed = allowed_choices(space.nvec, masks)
            if not all(count in each for count, each in zip(action, allowed, strict=True)):
                raise LeftOut("the env's action masks forbid its allocation")
        return action

    @cached_property
    def normalisers(self) -> list[int]:
        """The depths of wrappers that normalise the reward, or take our baseline off it.

        A user's own is known by what it does: its reward depends on earlier episodes, but ranks
        the actions as the reward beneath it does.
        """
        found = self._known
        if self._remembers(found, "reward"):
            for depth in reversed(range(self._depth)):
                more = sorted({*found, depth})
                if not self._remembers(more, "reward"):
                    return more if self._ranking(more) == self._ranking(found) else found
        return found

    @property
    def keeps_observation_statistics(self) -> bool:
        return self._remembers(self._known, "observation")

    @property
    def repeats_its_problems(self) -> bool:
        """Whether a seed gives the same problem in a new env and in a used one."""
        return self._after((), self._known)["problem"] == self._after(_PAST, self._known)["problem"]

    def _remembers(self, switched_off: Sequence[int], what: str) -> bool:
        """Whether `what` follows the earlier episodes. A generator of its own would not."""
        one, same, other = (self._after(past, switched_off) for past in (_PAST, _PAST, _OTHER_PAST))
        return one["problem"] == other["problem"] and one[what] == same[what] != other[what]

    def _ranking(self, switched_off: Sequence[int]) -> list[int]:
        rewards = [self._after(_PAST, switched_off, i)["reward"] for i in range(_TRIAL_ACTIONS)]
        return np.argsort(np.ravel(rewards), kind="stable").tolist()

    def _after(
        self, past: Sequence[int], switched_off: Sequence[int], action_seed: int = 0
    ) -> dict[str, Any]:
        """The first step of one episode, in an env that has begun the `past` ones."""
        env = switch_off(self.scenario.make(), switched_off)
        for seed, draw in [*zip(past, itertools.count(100)), (_SEED, action_seed)]:
            observation, problem = env.reset(seed=seed)[0], env.unwrapped.problem
            seen = _as_lists(observation)
            point = np.random.default_rng(draw).random(self.size)
            with self.trying():
                reward = env.step(self.action_at(env, point))[1]
        return {"observation": seen, "problem": problem, "reward": _as_lists(reward)}


def masks_of(env: Any) -> Any:
    """As sb3-contrib asks for them; None if no wrapper has any."""
    return env.get_wrapper_attr("action_masks")() if env.has_wrapper_attr("action_masks") else None


def _searched_space(env: Any) -> Any:
    """`ClipAction` shows an unbounded space; the bounds that matter are those beneath it."""
    for layer, inner in itertools.pairwise(layers(env)):
        space = layer.action_space
        if not isinstance(space, Box) or space.is_bounded():
            return space
        if space.shape != inner.action_space.shape:
            return space
    return env.unwrapped.action_space


def _as_lists(observation: Any) -> Any:
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return list(map(_as_lists, parts))
    return np.asarray(observation).tolist()
