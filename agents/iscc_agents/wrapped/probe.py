"""What an id's wrappers really do, found by running its episodes with them and without."""

import contextlib
import itertools
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from iscc_agents.rollout.actors import Actor, point_actor, replay_actor
from iscc_agents.rollout.checks import agree
from iscc_agents.rollout.episodes import rollout
from iscc_agents.rollout.runners import Runner
from iscc_agents.rollout.trajectories import (
    ACTION,
    ALTERATION,
    UNWRAPPED_REWARD,
    WRAPPED_REWARD,
    Trajectories,
)
from iscc_agents.wrapped.episodes import BlackBoxEpisodes, WrappedEpisodes
from iscc_agents.wrapped.runner import LoopRunner
from iscc_gym.envs.unwrapping import layers
from iscc_gym.model.batch import FloatArray

_LEAST_EPISODES, _STEPS_FOR_NOISE = 16, 128
_FLOAT32 = 1e-5  # the relative rounding of a wrapper's reward
_SAME_SHARE = 1e-3  # LogitAction's least reach moves a share by less
# Trial actions lie below these parts of their range. Good allocations have small shares.
_TRIAL_TOPS = (1.0, 0.5, 0.1)


class WrapperProbe:
    """Judges trial episodes of a wrapped id, and any others that are shown to it.

    A *difference* is a reason why a solver on the unwrapped env would not face what a policy
    faces, in words that follow "the wrappers"; or "" if there is none.
    """

    def __init__(self, episodes: WrappedEpisodes) -> None:
        self._episodes, self._wrapped = episodes, episodes.wrapped_id
        count = max(episodes.count, _LEAST_EPISODES)
        self._trials = episodes.as_kind(BlackBoxEpisodes, count)
        tops = _TRIAL_TOPS[:1] if episodes.scenario.episode.is_sequential else _TRIAL_TOPS
        self.limits_actions = False  # set by `difference_on_replay`
        with self._wrapped.trying():
            self._runs = [rollout(self._trials, self._random_actor(top)) for top in tops]

    @property
    def longest_episode(self) -> int:
        """Random actions may end an episode that better ones would see through."""
        return max(len(self._runs[0]["reward"]), self._episodes.scenario.config.horizon)

    def require_seeded(self, with_reward: bool) -> None:
        """Refuse an id on which a method would meet other episodes than the one before it."""
        first, again = self._runs[0], rollout(self._trials, self._random_actor())
        compared = {"problems": UNWRAPPED_REWARD} | (
            {"rewards": WRAPPED_REWARD} if with_reward else {}
        )
        differ = [what for what, name in compared.items() if not agree(first[name], again[name])]
        if differ or not self._wrapped.repeats_its_problems:
            what = differ[0] if differ else "problems"
            self._refuse_randomness(f"the same seed and actions gave other {what}")
        if with_reward and not self._copies_agree(1):
            self._refuse_randomness("a copy of a started env gave another reward than the env")

    def has_noisy_steps(self) -> bool:
        """Whether a step's reward depends on random numbers that are drawn within that step."""
        count = max(_STEPS_FOR_NOISE // self.longest_episode, 1)
        return not self._copies_agree(count, _with_other_noise)

    def difference_in_trials(self) -> str:
        is_same_set = self._trials.count == self._episodes.count  # whose batch is made already
        episodes = self._episodes if is_same_set else self._trials.as_kind(WrappedEpisodes)
        causes = (_difference(episodes, run) for run in self._runs)
        return next(filter(None, causes), "") or self._added_decision()

    def difference_in(self, run: Trajectories) -> str:
        """In a method's episodes, if they were run in wrapped envs."""
        if WRAPPED_REWARD not in run:
            return ""
        self._runs.append(run)
        return _difference(self._episodes, run)

    def difference_on_replay(self, run: Trajectories) -> str:
        """When a solver's actions go through the wrappers, which may act only on good ones."""
        with contextlib.suppress(Exception):  # they may forbid the actions in any way
            if self._wrapped.takes_allocations:
                self.limits_actions = self._wrapped.takes_unwrapped_actions
                black_box = self._episodes.as_kind(BlackBoxEpisodes)
                replayed = rollout(black_box, replay_actor(_actions_of(black_box, run)))
                self.limits_actions &= is_altered(replayed)
                return self.difference_in(replayed)
        return ""

    @property
    def changes_reward(self) -> bool:
        """By more than one scale and shift for all episodes, or a scale for each."""
        runs = Trajectories.joined(self._runs)
        bare, given = runs[UNWRAPPED_REWARD], runs[WRAPPED_REWARD]
        is_taken = np.isfinite(bare)
        if _is_linear(bare[is_taken], given[is_taken], shift=True):
            return False
        rows = np.concatenate([np.arange(len(run.returns)) for run in self._runs])
        each = (is_taken & (rows == row) for row in range(self._trials.count))
        return not all(_is_linear(bare[at], given[at], shift=False) for at in each)

    def _added_decision(self) -> str:
        """An entry of the action that moves the reward and no share."""
        size, one = self._wrapped.size, replace(self._trials, count=1)
        if size <= one.layout.size or not self.changes_reward:
            return ""
        middle = rollout(one, point_actor(lambda: np.full(size, 0.5)))
        for entry, move in itertools.product(np.eye(size), (-0.5, -0.2, 0.2, 0.5)):
            moved = rollout(one, point_actor((0.5 + move * entry).copy))
            is_same = agree(moved["allocation"], middle["allocation"])
            if is_same and not agree(moved[WRAPPED_REWARD], middle[WRAPPED_REWARD]):
                return "add a decision"
        return ""

    def _random_actor(self, top: float = 1.0) -> Actor:
        rng = np.random.default_rng(0)
        return point_actor(lambda: top * rng.random(self._wrapped.size))

    def _copies_agree(self, count: int, changed: Callable[[Any], Any] = lambda env: env) -> bool:
        """Whether, all through `count` episodes, trying an action on a copy tells what it gives."""
        at_random, tried = self._random_actor(), list[Any]()

        def act(runner: Runner) -> Any:
            assert isinstance(runner, LoopRunner)
            actions = at_random.act(runner)
            tried.extend(changed(runner.copier(i)()).step(x)[1] for i, x in enumerate(actions))
            return actions

        run = rollout(self._trials, at_random._replace(act=act), range(count))
        rewards = run[WRAPPED_REWARD][np.isfinite(run[UNWRAPPED_REWARD])]
        return agree(rewards, np.hstack(tried).astype(float))

    def _refuse_randomness(self, cause: str) -> None:
        raise ValueError(
            f"{self._episodes.scenario.env_id} ignores the seed: {cause}, so the methods would not "
            "face the same episodes. A wrapper must pass the seed on in `reset`, draw from "
            "`self.np_random` or a generator that it seeds there, and not count episodes"
        )


def is_altered(run: Trajectories) -> bool:
    """Whether wrappers made the env use other actions than those that were chosen."""
    return ALTERATION in run and bool((run[ALTERATION] > _SAME_SHARE).any())


def _difference(episodes: WrappedEpisodes, run: Trajectories) -> str:
    horizon = episodes.scenario.config.horizon
    if (run.lengths != horizon).any():
        steps = run.lengths[run.lengths != horizon][0]
        return f"end an episode after {steps} steps, where the horizon is {horizon}"
    if "allocation" not in run or (ACTION not in run and episodes.layout.blocks):
        return "hide the action that the env took"
    replayed = rollout(episodes, replay_actor(_actions_of(episodes, run)))
    if agree(run[UNWRAPPED_REWARD], replayed[UNWRAPPED_REWARD]):
        return ""
    return "change the problem within `step`, or draw from the env's generator there"


def _actions_of(episodes: WrappedEpisodes, run: Trajectories) -> Any:
    """Where a wrapper resets the env within `step`, only its `info` tells what was done."""
    is_count = episodes.layout.subframes is not None
    actions = run[ACTION] if ACTION in run else episodes.layout.to_action(run["allocation"])
    return actions.astype(np.int64 if is_count else float)


def _with_other_noise(env: Any) -> Any:
    for value in (value for layer in layers(env) for value in vars(layer).values()):
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            value.random()
    return env


def _is_linear(bare: FloatArray, given: FloatArray, shift: bool) -> bool:
    """Whether `given` is `bare` times a positive number, with `shift` plus a constant."""
    if not np.isfinite(given).all():
        return False
    x, y = (bare - bare.mean(), given - given.mean()) if shift else (bare, given)
    if not x.any():
        return not y.any()
    scale = (x @ y) / (x @ x)
    return bool(scale > 0 and np.abs(y - scale * x).max() <= _FLOAT32 * np.abs(given).max())
