"""What an id's wrappers really do, found by playing its episodes with them and without."""

import contextlib
import itertools
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from iscc_agents.playing.deciders import by_constant, by_plan, by_points
from iscc_agents.playing.episodes import Decider, Episodes, play
from iscc_agents.playing.trace import Trace
from iscc_agents.playing.turns import Looped, Turn
from iscc_agents.playing.wrapped_id import WrappedId
from iscc_gym.envs.beneath import layers
from iscc_gym.model.batch import FloatArray

_LEAST_EPISODES, _STEPS_FOR_NOISE = 16, 128
_SAME, _FLOAT32 = 1e-9, 1e-5  # relative: an action's rounding, and that of a wrapper's reward
# Trial actions lie below these parts of their range. Good allocations have small shares.
_TRIAL_TOPS = (1.0, 0.5, 0.1)


def require_steady_observations(episodes: Episodes) -> None:
    if episodes.wrapped is not None and episodes.wrapped.keeps_observation_statistics:
        raise ValueError(
            f"{episodes.scenario.env_id}: a wrapper's observations depend on earlier episodes, as "
            "those of NormalizeObservation do, so in a new env a policy would not see what it was "
            "trained on. Our observations are scaled already. To normalise them anyway, train "
            "under SB3's VecNormalize and give that model to compare on the id without the wrapper"
        )


def require_repeatable(episodes: Episodes) -> None:
    """Without wrappers, only a user's model can make one set of episodes play out in two ways."""
    episodes.start()  # refuses what cannot be drawn
    if models := episodes.scenario.own_models:
        config = episodes.scenario.config
        decider = by_constant(np.full(config.cells + 2, 0.2), config.subframes)
        if not _agree(play(episodes, decider)["reward"], play(episodes, decider)["reward"]):
            raise ValueError(
                f"{' or '.join(models)} ignores the seed, so the methods would not face the same "
                "episodes; draw from the `rng` that it is given"
            )


class Audit:
    """Trial episodes of a wrapped id, and any others that are shown to it."""

    def __init__(self, episodes: Episodes) -> None:
        assert episodes.wrapped is not None
        self._episodes, self._wrapped = episodes, episodes.wrapped
        self._beneath = episodes  # the trial episodes, for playing without the wrappers
        if episodes.count < _LEAST_EPISODES or episodes.is_black_box:
            count = max(episodes.count, _LEAST_EPISODES)
            self._beneath = replace(episodes, count=count, is_black_box=False)
        self._trials = self._beneath.as_black_box()
        tops = _TRIAL_TOPS[:1] if episodes.scenario.episode.is_sequential else _TRIAL_TOPS
        self.limits_actions = False  # set by `check_plan`
        with self._wrapped.trying():
            self._traces = [play(self._trials, _at_random(self._wrapped, top)) for top in tops]

    @property
    def longest_episode(self) -> int:
        """Random actions may end an episode that better ones would see through."""
        return max(len(self._traces[0]["reward"]), self._episodes.scenario.config.horizon)

    def require_seeded(self, with_reward: bool) -> None:
        """Refuse an id on which a method would meet other episodes than the one before it."""
        first, again = self._traces[0], play(self._trials, _at_random(self._wrapped, 1.0))
        compared = {"problems": "own_reward"} | ({"rewards": "id_reward"} if with_reward else {})
        differ = [what for what, name in compared.items() if not _agree(first[name], again[name])]
        if differ or not self._wrapped.repeats_its_problems:
            what = differ[0] if differ else "problems"
            self._refuse_randomness(f"the same seed and actions gave other {what}")
        if with_reward and not _copies_agree(self._trials, 1):
            self._refuse_randomness("a copy of a started env gave another reward than the env")

    def has_noisy_steps(self) -> bool:
        """Whether a step's reward depends on random numbers that are drawn within that step."""
        count = max(_STEPS_FOR_NOISE // self.longest_episode, 1)
        return not _copies_agree(self._trials, count, _with_other_noise)

    def other_game(self) -> str:
        """Why a solver beneath the wrappers would not play what a policy plays; else ""."""
        causes = (self._departure(self._beneath, trace) for trace in self._traces)
        return next(filter(None, causes), "") or self._added_decision()

    def check(self, trace: Trace) -> str:
        """The same for a method's own episodes, if it played them through the wrappers."""
        if "id_reward" not in trace:
            return ""
        self._traces.append(trace)
        return self._departure(self._episodes, trace)

    def check_plan(self, allocations: FloatArray) -> str:
        """The same for a solver's allocations: a wrapper may act only on good ones."""
        plan = by_plan(allocations, self._episodes.scenario.config.subframes)
        with contextlib.suppress(Exception):  # its wrappers may forbid them in any way
            if self._wrapped.takes_allocations:
                self.limits_actions = self._wrapped.takes_own_actions
                trace = play(self._episodes.as_black_box(), plan)
                self.limits_actions &= trace.is_altered
                return self.check(trace)
        return ""

    @property
    def changes_reward(self) -> bool:
        """By more than one scale and shift for all episodes, or a scale for each."""
        traces = Trace.joined(self._traces)
        own, given = traces["own_reward"], traces["id_reward"]
        is_played = np.isfinite(own)
        if _is_linear(own[is_played], given[is_played], shift=True):
            return False
        rows = np.concatenate([np.arange(len(trace.returns)) for trace in self._traces])
        each = (is_played & (rows == row) for row in range(self._trials.count))
        return not all(_is_linear(own[at], given[at], shift=False) for at in each)

    def _departure(self, episodes: Episodes, trace: Trace) -> str:
        config = episodes.scenario.config
        if (trace.lengths != config.horizon).any():
            steps = trace.lengths[trace.lengths != config.horizon][0]
            return f"end an episode after {steps} steps, where the horizon is {config.horizon}"
        if "allocation" not in trace:
            return "hide what the env played"
        plan = by_plan(trace["allocation"], config.subframes)
        replayed = play(episodes, plan)
        if _agree(trace["own_reward"], replayed["own_reward"]):
            return ""
        return "change the problem within `step`, or draw from the env's generator there"

    def _added_decision(self) -> str:
        """An entry of the action that moves the reward and no share."""
        wrapped, one = self._wrapped, replace(self._trials, count=1)
        if wrapped.size <= one.scenario.config.cells + 2 or not self.changes_reward:
            return ""
        middle = play(one, _constant(wrapped, np.full(wrapped.size, 0.5)))
        for entry, move in itertools.product(np.eye(wrapped.size), (-0.5, -0.2, 0.2, 0.5)):
            moved = play(one, _constant(wrapped, 0.5 + move * entry))
            is_same = _agree(moved["allocation"], middle["allocation"])
            if is_same and not _agree(moved["id_reward"], middle["id_reward"]):
                return "add a decision"
        return ""

    def _refuse_randomness(self, cause: str) -> None:
        raise ValueError(
            f"{self._episodes.scenario.env_id} ignores the seed: {cause}, so the methods would not "
            "face the same episodes. A wrapper must pass the seed on in `reset`, draw from "
            "`self.np_random` or a generator that it seeds there, and not count episodes"
        )


def _at_random(wrapped: WrappedId, top: float) -> Decider:
    rng = np.random.default_rng(0)
    return by_points(wrapped, lambda *_: top * rng.random(wrapped.size))


def _constant(wrapped: WrappedId, point: FloatArray) -> Decider:
    return by_points(wrapped, lambda *_: point)


def _copies_agree(
    trials: Episodes, count: int, changed: Callable[[Any], Any] = lambda env: env
) -> bool:
    """Whether, all through `count` episodes, trying an action on a copy tells what it will give."""
    assert trials.wrapped is not None
    at_random, tried = _at_random(trials.wrapped, 1.0), list[Any]()

    def act(turn: Turn) -> Any:
        assert isinstance(turn, Looped)
        actions = at_random.act(turn)
        tried.extend(changed(turn.copier(i)()).step(each)[1] for i, each in enumerate(actions))
        return actions

    played = play(trials, at_random._replace(act=act), range(count))
    rewards = played["id_reward"][np.isfinite(played["own_reward"])]
    return _agree(rewards, np.hstack(tried).astype(float))


def _with_other_noise(env: Any) -> Any:
    for value in (value for layer in layers(env) for value in vars(layer).values()):
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            value.random()
    return env


def _agree(one: FloatArray, other: FloatArray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, _SAME, 0, equal_nan=True)


def _is_linear(own: FloatArray, given: FloatArray, shift: bool) -> bool:
    """Whether `given` is `own` times a positive number, with `shift` plus a constant."""
    if not np.isfinite(given).all():
        return False
    x, y = (own - own.mean(), given - given.mean()) if shift else (own, given)
    if not x.any():
        return not y.any()
    scale = (x @ y) / (x @ x)
    return bool(scale > 0 and np.abs(y - scale * x).max() <= _FLOAT32 * np.abs(given).max())
