"""Gymnasium's loop over single envs, for ids that users registered with wrappers or a subclass."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv

from iscc_gym.envs.vector import as_mode
from iscc_gym.model.batch import Batch
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.scenario.config import Config


class LoopVectorEnv(SyncVectorEnv):
    """Shows its config, problems and unwrapped rewards as the batched env does."""

    def __init__(self, make: Callable[[], gym.Env], count: int, autoreset_mode: str) -> None:
        super().__init__([make] * count, autoreset_mode=as_mode(autoreset_mode))

    @property
    def config(self) -> Config:
        return self._bare(0).config

    @property
    def problems(self) -> list[Problem]:
        return list(map(self.problem_at, range(self.num_envs)))

    def problem_at(self, row: int) -> Problem:
        return self._bare(row).problem

    @property
    def batch(self) -> Batch:
        return batch_of_all(self.problems)

    @property
    def own_rewards(self) -> Any:
        from iscc_gym.envs.unwrapping import unwrapped_reward  # it imports this module

        return unwrapped_reward(self)

    def _bare(self, row: int) -> Any:
        return self.envs[row].unwrapped


def have_one_size(problems: Sequence[Problem]) -> bool:
    return len({(problem.tues_per_cell, problem.num_sues) for problem in problems}) <= 1


def batch_of_all(problems: Sequence[Problem]) -> Batch:
    if not have_one_size(problems):
        raise ValueError(
            "the problems have different numbers of users, so they cannot form one batch"
        )
    (cell_start, *_), *fields = zip(*map(batch_of, problems), strict=True)
    return Batch(cell_start, *map(np.concatenate, fields))
