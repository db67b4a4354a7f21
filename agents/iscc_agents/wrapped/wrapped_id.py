"""An id that a user registered with wrappers, or with a subclass."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from iscc_agents.rollout.score import NotApplicable
from iscc_agents.text import cause_of
from iscc_agents.wrapped import action_encodings as encodings
from iscc_agents.wrapped.action_spaces import action_at, allowed_choices, bounds_of, choice_counts
from iscc_agents.wrapped.normalisers import known_normalisers, switch_off
from iscc_gym import Scenario
from iscc_gym.envs.unwrapping import last_step, layers
from iscc_gym.inputs.keys import flatten
from iscc_gym.model.batch import FloatArray
from iscc_gym.scenario.actions import continuous_actions

_PAST, _OTHER_PAST, _SEED = (1, 2, 3), (4, 5, 6), 0  # seeds of trial episodes
_TRIAL_ACTIONS = 12


class WrappedId:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, env = scenario, _made_as_asked(scenario)
        self.action_space, self._depth = self._searched_space(env), len(layers(env)) - 1
        self.size = len(choice_counts(self.action_space))
        self.layout = scenario.episode.layout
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
                f"{self.scenario.env_id} failed on a trial action from its action space, with "
                f"which we check what its wrappers do: {cause_of(error)}"
            ) from error

    @property
    def takes_allocations(self) -> bool:
        """Whether its actions are our env's, perhaps encoded."""
        return self._encoding is not None

    @property
    def takes_unwrapped_actions(self) -> bool:
        return self._encoding is not None and self._encoding[0] is encodings.unchanged

    def encoded(self, env: Any, action: Any) -> Any:
        """The id's action for one of our env's, if it `takes_allocations`."""
        space = self.action_space
        if isinstance(space, Box):
            return self._encoded(action, *self._encoding)
        if (masks := masks_of(env)) is not None:
            allowed = allowed_choices(space.nvec, masks)
            if not all(count in each for count, each in zip(action, allowed, strict=True)):
                raise NotApplicable("the env's action masks forbid its allocation")
        return action

    @cached_property
    def _encoding(self) -> Any:
        """The encoding and the precision in which a trial allocation comes through unchanged.

        Failing that, our action space keeps its meaning: the wrappers may limit an action.
        """
        space, layout = self.action_space, self.layout
        decided = np.linspace(0.2, 0.8, layout.size - layout.num_shares)
        action = layout.with_shares(np.linspace(0.45, 0.05, layout.num_shares), decided)
        same = (encodings.unchanged, None) if space == layout.space() else None
        fits = space.shape == action.shape or getattr(space, "iscc_logits", False)
        if not (isinstance(space, Box) and fits):
            return same
        first = [encodings.unchanged] * (same is not None or not space.is_bounded())
        for encode in (*first, encodings.rescaled, encodings.for_tanh, encodings.as_logits):
            for dtype in (float, space.dtype):  # a wrapper may insist on its space's
                with suppress(Exception):  # or refuse a wrong encoding in any way
                    taken = self._taken_for(self._encoded(action, encode, dtype))
                    if np.allclose(taken, layout.fractions(action)):
                        return encode, dtype
        return same and (encodings.unchanged, space.dtype)

    def _encoded(self, action: Any, encode: Any, dtype: Any) -> Any:
        if self.layout.subframes:
            action = continuous_actions(action / (self.layout.choices - 1))
        return encode(action, *bounds_of(self.action_space)).astype(dtype)

    def _taken_for(self, action: Any) -> FloatArray:
        env = self.scenario.make()
        env.reset(seed=_SEED)
        info, step = env.step(action)[4], last_step(env)
        return info["allocation"] if step is None else self.layout.fractions(step.actions[0])

    def _searched_space(self, env: Any) -> Any:
        """`ClipAction` shows an unbounded space; the bounds that matter are those inside it."""
        outer = env.action_space
        for space in (layer.action_space for layer in layers(env)):
            if not isinstance(space, Box) or space.shape != outer.shape:
                break
            if space.is_bounded():
                with suppress(Exception):
                    if space is outer or np.array_equal(
                        self._taken_for(space.low), self._taken_for(space.low - 1)
                    ):
                        return space
                break
        return outer

    @cached_property
    def normalisers(self) -> list[int]:
        """The depths of wrappers that normalise the reward, or take our baseline off it.

        A user's own is known by what it does: its reward depends on earlier episodes, but ranks
        the actions as the reward inside it does.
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
        """Whether `what` follows the earlier episodes. A wrapper's generator would not."""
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


def _made_as_asked(scenario: Scenario) -> Any:
    advice = "Its entry point must take `config` and pass it on to gym.make"
    try:
        env: Any = scenario.make()
    except TypeError as error:
        cause = str(error).partition(" was raised from")[0]  # Gymnasium appends the whole config
        raise ValueError(f"{scenario.env_id} cannot be made: {cause}. {advice}") from error
    configs = scenario.preset, scenario.config, env.unwrapped.config
    preset, asked, taken = (flatten(config.to_dict()) for config in configs)
    if env.spec.max_episode_steps == asked["horizon"]:  # Gymnasium's TimeLimit sees to that
        del asked["horizon"]
    for key in asked.keys() & preset.keys() & taken.keys():
        if taken[key] == preset[key] != asked[key]:
            raise ValueError(f"{scenario.env_id} ignores the setting of {key}. {advice}")
    return env


def _as_lists(observation: Any) -> Any:
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return list(map(_as_lists, parts))
    return np.asarray(observation).tolist()
