"""The episode logic, once, for any number of environments that run in step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from iscc_gym.envs import memory
from iscc_gym.envs.observations import Observation, Observer
from iscc_gym.envs.supply import EpisodeSupply
from iscc_gym.episodes.episode import Episode, Scene, SceneRows
from iscc_gym.episodes.process import Report
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.inputs.values import as_whole, checked, show
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY, UTILITY_PER_USER, score_each
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.model.users import Users
from iscc_gym.scenario.config import Config, cell_sizes


class NoEpisodeError(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "problem")` can be asked before a reset."""


@dataclass(slots=True)  # twice as fast to build as a named tuple
class Step:
    """What one step did in each of B environments."""

    scored: SceneRows
    allocation: FloatArray  # [B, N + 2]
    scores: FloatArray  # [4, B]: UTILITY, RADAR_MI_BITS, DELAY_S and UTILITY_PER_USER
    reward: FloatArray  # [B]
    report: Report
    terminated: bool
    truncated: bool

    @property
    def scene(self) -> Scene:
        return self.scored.cut()

    def info(self) -> dict[str, Any]:
        """New arrays, with a row for each environment."""
        scores = self.scores.copy()
        info = {
            "utility": scores[UTILITY],
            "radar_mi_bits": scores[RADAR_MI_BITS],
            "delay_s": scores[DELAY_S],
            "allocation": self.allocation.copy(),
        }
        for name, values in self.report.items():
            info[name] = values.sum(axis=1) if values.ndim > 1 else values.copy()
        return info

    def info_of(self, row: int) -> dict[str, Any]:
        """NumPy scalars, and a new array of the allocation."""
        scores = self.scores
        info = {
            "utility": scores[UTILITY, row],
            "radar_mi_bits": scores[RADAR_MI_BITS, row],
            "delay_s": scores[DELAY_S, row],
            "allocation": self.allocation[row].copy(),
        }
        for name, values in self.report.items():
            info[name] = values[row].sum() if values.ndim > 1 else values[row]
        return info


class Simulation:
    """`count` environments with one horizon, so they all start and end together."""

    def __init__(self, config: Config, count: int) -> None:
        self.count = checked("num_envs", as_whole, count, 1, 10**12)
        self.config, self.episode = config, Episode(config)
        self.observer = Observer(config, self.episode)
        self._check_memory(config.num_users)
        self._supply = EpisodeSupply(config, self.episode, self.observer, self.count)
        self._rng: np.random.Generator | None = None
        self._reward_row = UTILITY if config.reward == "raw" else UTILITY_PER_USER
        self._scene: SceneRows | None = None
        self._observations: Observation  # of `self._scene.whole`
        self.steps = 0
        self.last_step: Step | None = None  # of this episode
        self.last_reward = np.zeros(self.count)  # it outlasts a reset

    @property
    def scene(self) -> Scene:
        """What the next step will score."""
        return self._started().cut()

    @property
    def ended(self) -> bool:
        return self.steps >= self.episode.horizon

    def require_running(self) -> SceneRows:
        if self.steps >= self.episode.horizon:
            raise ResetNeeded("the episode is over; call reset() first")
        return self._started()

    def observation(self, *, copy: bool = True) -> Observation:
        first = self._started().first
        rows = self._observations[first : first + self.count]
        return rows.copy() if copy else rows

    def observation_of(self, row: int) -> Observation:
        return self._observations[self._started().first + row].copy()

    def posed_problem(self, options: Mapping[str, Any] | None) -> Batch | None:
        """The problem in a reset's `options`, if any, once it is known to fit."""
        if not options:
            return None
        if not isinstance(options, Mapping) or set(options) != {"problem"}:
            raise ValueError(f"the only reset option is 'problem', got {show(options)}")
        problem, config = options["problem"], self.config
        if isinstance(problem, Mapping):
            problem = Problem.from_dict(problem)
        batch = batch_of(problem)
        sizes: dict[str, tuple[Any, Any]] = {"cells": (problem.num_cells, config.cells)}
        if config.observation == "full" or self.episode.is_sequential:
            sizes["tues_per_cell"] = (list(problem.tues_per_cell), list(cell_sizes(config)))
            sizes["sues"] = (problem.num_sues, config.sues)
        for key, (given, own) in sizes.items():
            if given != own:
                raise ValueError(
                    f"the problem has {key} = {show(given)} but the env has {show(own)}; "
                    f"make the env with that '{key}' in its config"
                )
        self._check_memory(batch.num_users)
        return batch

    def reset(self, rng: np.random.Generator, posed: Batch | None = None) -> None:
        """Start new episodes, on the problem `posed` if one is given."""
        if rng is not self._rng:
            self._supply.discard()
        if posed is None:
            self._scene, self._observations = self._supply.take(rng)
        else:
            self._show(self.episode.start_posed(rng, posed.rows(np.zeros(self.count, np.int64))))
        self._rng, self.steps, self.last_step = rng, 0, None

    def step(self, allocation: FloatArray) -> Step:
        """Score feasible allocations [B, N + 2] and move on."""
        scored, episode = self.require_running(), self.episode
        report: Report = {}
        if episode.reports:
            users = Users(scored.problems, allocation)
            scores, report = users._scores, episode.report(scored.cut(), users)
        else:
            scores = score_each(*scored.problems, allocation, None)
        if episode.is_sequential:  # also after the last step, for a learner to bootstrap from
            assert self._rng is not None
            self._show(episode.advance(self._rng, scored.cut(), report))
        self.steps, self.last_reward = self.steps + 1, scores[self._reward_row]
        terminated, truncated = not episode.is_sequential, episode.is_sequential and self.ended
        step = Step(scored, allocation, scores, self.last_reward, report, terminated, truncated)
        self.last_step = step
        return step

    def _check_memory(self, users: int) -> None:
        bytes_each = memory.peak_bytes_each(self.config.cells, users, self.observer.size)
        check_batch_memory("environments", self.count, bytes_each + self.episode.extra_bytes)

    def _show(self, scene: Scene) -> None:
        self._observations = self.observer.observe(scene)
        self._scene = SceneRows(scene, 0, self.count)

    def _started(self) -> SceneRows:
        if self._scene is None:
            raise NoEpisodeError("there is no episode yet; call reset() first")
        return self._scene
