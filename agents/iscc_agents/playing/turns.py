"""Started episodes, in our batched env or in one env each."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from iscc_agents.playing.trace import Columns
from iscc_agents.playing.wrapped_id import WrappedId, masks_of
from iscc_gym import Problem, to_allocation
from iscc_gym.envs import beneath
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import Batch
from iscc_gym.model.users import Users

_OWN_INFO = ("utility", "radar_mi_bits", "delay_s", "allocation", "arrived_bits", "backlog_bits")


class Turn(ABC):
    """What there is to decide on. Lists and arrays have an entry for each of `rows`."""

    rows: Sequence[int]  # the episodes that are still running
    step = 0
    observations: Any
    _per_row: tuple[str, ...] = ("rows", "observations")

    @abstractmethod
    def problems(self) -> list[Problem]: ...

    def batch(self) -> Batch:
        return beneath.batch_of_all(self.problems())

    def masks(self) -> list[Any]:
        return [None] * len(self.rows)

    def each(self) -> list["Turn"]:
        """The same turn in one episode at a time, to decide on but not to advance."""
        turns = [copy.copy(self) for _ in self.rows]
        for i, turn in enumerate(turns):
            for name in self._per_row:
                setattr(turn, name, getattr(self, name)[i : i + 1])
        return turns

    @abstractmethod
    def advance(self, actions: Any, in_detail: bool) -> Columns:
        """Take the step, and return the columns of a `Trace`."""


class Batched(Turn):
    def __init__(self, envs: Any, rows: range) -> None:
        self._envs, self.rows, self._played = envs, rows, slice(rows.start, rows.stop)

    @cached_property
    def observations(self) -> Any:
        return beneath.own_observation(self._envs)[self._played]

    def problems(self) -> list[Problem]:
        return list(map(self._envs.problem_at, self.rows))

    def batch(self) -> Batch:
        return self._envs.batch.rows(self._played)

    def advance(self, actions: Any, in_detail: bool) -> Columns:
        envs, played, problems = self._envs, self._played, self._envs.batch
        if len(self.rows) < envs.num_envs:  # the others get any valid action
            actions = actions[(np.arange(envs.num_envs) - played.start).clip(0, len(self.rows) - 1)]
        rewards, info, is_over = beneath.step_unobserved(envs, actions)
        vars(self).pop("observations", None)  # only policies ask for them
        self.step, self.rows = self.step + 1, () if is_over else self.rows
        columns = {name: values[played] for name, values in info.items()}
        columns["reward"] = columns["own_reward"] = rewards[played]
        return columns | (_details(problems.rows(played), columns, envs) if in_detail else {})


class Looped(Turn):
    """A wrapped id's episodes, with or without its wrappers.

    With `own_interface`, observations and actions are our env's, even through the wrappers.
    """

    _per_row = (*Turn._per_row, "envs")

    def __init__(
        self, wrapped: WrappedId, seed: int, rows: range, *, wrappers: bool, own_interface: bool
    ) -> None:
        self._wrapped, self._seed, self._own_interface = wrapped, seed, own_interface
        self._translates = wrappers and own_interface
        self.rows = rows
        envs, observations = zip(*(wrapped.started(seed + row) for row in rows), strict=True)
        self.envs: list[Any] = list(envs if wrappers else map(beneath.without_wrappers, envs))
        self._past: dict[int, list[Any]] = {row: [] for row in rows}
        self._show(observations)

    def problems(self) -> list[Problem]:
        return [env.unwrapped.problem for env in self.envs]

    def masks(self) -> list[Any]:
        return list(map(masks_of, self.envs))

    def copier(self, place: int) -> Callable[[], Any]:
        """Makes envs in the state of `envs[place]`, to try actions on."""
        try:
            copier = beneath.copier(self.envs[place])
            copier()
            return copier
        except Exception:  # a wrapper holds an open file, say
            row = self.rows[place]

        def replayed() -> Any:
            env, _ = self._wrapped.started(self._seed + row)
            for action in self._past[row]:
                env.step(action)
            return env

        return replayed

    def advance(self, actions: Any, in_detail: bool) -> Columns:
        steps, running = [], []
        for row, env, given in zip(self.rows, self.envs, actions, strict=True):
            action = self._wrapped.outer_action(env, given) if self._translates else given
            self._past[row].append(copy.copy(action))
            observation, reward, terminated, truncated, info = env.step(action)
            own = {
                "id_reward": np.array(reward, float).reshape(1),
                "own_reward": beneath.own_reward(env),
            }
            if (step := beneath.own_step(env)) is None:  # a wrapper has reset it already
                own |= {name: np.array([info[name]]) for name in _OWN_INFO if name in info}
            else:
                own |= step[1] | (_details(*step, env.unwrapped) if in_detail else {})
            if self._translates:
                own["asked_allocation"] = to_allocation(given, env.unwrapped.config.subframes)[None]
            steps.append(own)
            if not (terminated or truncated):
                running.append((row, env, observation))
        self.rows, self.envs = [each[0] for each in running], [each[1] for each in running]
        self.step += 1
        self._show([each[2] for each in running])
        shared = [name for name in steps[0] if all(name in step for step in steps)]
        return {name: np.concatenate([step[name] for step in steps]) for name in shared}

    def _show(self, observations: Sequence[Any]) -> None:
        own = map(beneath.own_observation, self.envs)
        self.observations = list(own if self._own_interface else observations)


def _details(problems: Batch, info: Columns, env: Any) -> Columns:
    outcome = info["radar_mi_bits"], info["delay_s"], problems.eta, problems.num_users
    details = {"utility_per_user": eq.utility_per_user(*outcome)}
    if "backlog_bits" in info and env.config.horizon > 1:
        delay_s = Users(problems, info["allocation"]).delay_s
        details["user_delay_s"] = delay_s.astype(np.float32)
    return details
