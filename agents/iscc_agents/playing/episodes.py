"""A set of seeded episodes, and playing it."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iscc_agents.playing.trace import Trace
from iscc_agents.playing.turns import Batched, Looped, Turn
from iscc_agents.playing.wrapped_id import WrappedId
from iscc_gym import Scenario
from iscc_gym.envs.beneath import as_batch, copier
from iscc_gym.inputs.limits import check_batch_memory

_MOST_STEPS = 10_000  # of an episode that a wrapper makes longer than the horizon
_COLUMNS = 12  # about as many as a trace has beside the allocation


class Decider(NamedTuple):
    act: Callable[[Turn], Any]  # an action for each of the turn's rows
    through_wrappers: bool = False  # it has the id's observations and actions, not our env's


@dataclass(frozen=True)
class Episodes:
    """The episodes of `scenario.make_vec(count).reset(seed=seed)`."""

    scenario: Scenario
    count: int
    seed: int
    wrapped: WrappedId | None
    is_black_box: bool = False  # all methods play through the wrappers, and for their reward
    is_for_fitting: bool = False  # then any episodes that start alike will do

    @classmethod
    def of(cls, scenario: Scenario, count: int, seed: int) -> "Episodes":
        return cls(scenario, count, seed, WrappedId(scenario) if scenario.is_wrapped else None)

    def as_black_box(self) -> "Episodes":
        return replace(self, is_black_box=self.wrapped is not None)

    def require_memory(self, count: int, in_detail: bool) -> None:
        config = self.scenario.config
        users = config.num_users if in_detail and self.scenario.episode.carries_work else 0
        step_bytes = 8 * (config.cells + 2 + _COLUMNS) + 4 * users
        check_batch_memory("episodes", count, config.horizon * step_bytes)

    def start(self, rows: range | None = None, through_wrappers: bool = False) -> Turn:
        """In envs that nobody else holds."""
        rows, wrappers = rows or range(self.count), through_wrappers or self.is_black_box
        if self.wrapped is None or (not wrappers and self._new_batch):
            return Batched(self._new_batch(), rows)
        return Looped(
            self.wrapped, self.seed, rows, wrappers=wrappers, own_interface=not through_wrappers
        )

    @cached_property
    def _new_batch(self) -> Any:
        """Makes a started batch; None for a wrapped id whose episodes need an env each."""
        if self.wrapped is None:
            envs = self._drawn()
        elif self.scenario.episode.is_sequential and not self.is_for_fitting:
            return None
        else:
            try:
                envs = as_batch(self._singles(self.wrapped))
            except ValueError:  # the problems differ in size
                return None
        with contextlib.suppress(Exception):  # a user's model may not be copyable
            return copier(envs)
        return self._drawn if self.wrapped is None else None

    def _singles(self, wrapped: WrappedId) -> Iterator[Any]:
        env = None
        for seed in range(self.seed, self.seed + self.count):
            if env is not None and self.is_for_fitting:  # making an env costs more than a reset
                env.reset(seed=seed)
            else:
                env, _ = wrapped.started(seed)
            yield env

    def _drawn(self) -> Any:
        envs = self.scenario.make_vec(self.count, "Disabled")
        envs.reset(seed=self.seed)
        return envs


def play(
    episodes: Episodes, decider: Decider, rows: range | None = None, *, in_detail: bool = False
) -> Trace:
    """Play all episodes or only `rows` of them, which gives those the same results."""
    rows, config = rows or range(episodes.count), episodes.scenario.config
    episodes.require_memory(len(rows), in_detail)
    turn, steps = episodes.start(rows, decider.through_wrappers), []
    while turn.rows and (episodes.is_black_box or turn.step < config.horizon):
        if turn.step >= max(config.horizon, _MOST_STEPS):
            raise ValueError(f"episode {turn.rows[0]} has not ended after {turn.step:,} steps")
        places = np.array(turn.rows) - rows.start
        columns = turn.advance(decider.act(turn), in_detail)
        columns["reward"] = columns["id_reward" if episodes.is_black_box else "own_reward"]
        steps.append((places, columns))
    return Trace.of_steps(steps, len(rows))
