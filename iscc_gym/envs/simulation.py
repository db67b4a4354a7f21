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
from iscc_gym.model.rewards import Reward
from iscc_gym.model.users import BYTES_PER_USER, Users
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
        self._own_reward = Reward.own(config.reward)
        self._check_memory(config.num_users)
        self._supply = EpisodeSupply(config, self.episode, self.observer, self.count)
        self._rng: np.random.Generator | None = None
        self._reward_row = UTILITY if config.reward == "raw" else UTILITY_PER_USER
        _ = self.episode.tasks.model  # a path that leads nowhere fails now
        self._scene: SceneRows | None = None
        self._replaced: SceneRows | None = None  # what the next step scores instead
        self._observations: Observation | None = None  # of `self._scene.whole`, once asked for
        self.steps = 0
        self.last_step: Step | None = None  # of this episode
        self.last_reward = np.zeros(self.count)  # it outlasts a reset

    @property
    def scene(self) -> Scene:
        """What the next step will score."""
        return (self._replaced or self._started()).cut()

    @property
    def ended(self) -> bool:
        return self.steps >= self.episode.horizon

    def require_running(self) -> SceneRows:
        if self.steps >= self.episode.horizon:
            raise ResetNeeded("the episode is over; call reset() first")
        return self._started()

    def observation(self) -> Observation:
        first = self._started().first
        return self._observed()[first : first + self.count].copy()

    def observation_of(self, row: int) -> Observation:
        return self._observed()[self._started().first + row].copy()

    def given_problem(self, options: Mapping[str, Any] | None) -> Batch | None:
        """The problem in a reset's `options`, if any, once it is known to fit."""
        if not options:
            return None
        if not isinstance(options, Mapping) or set(options) != {"problem"}:
            raise ValueError(f"the only reset option is 'problem', got {show(options)}")
        problem, config = _as_problem(options["problem"]), self.config
        sizes: dict[str, Any] = {"cells": config.cells}
        if config.observation == "full" or self.episode.is_sequential:
            sizes |= {"tues_per_cell": list(cell_sizes(config)), "sues": config.sues}
        _check_sizes(problem, sizes, "make the env with that '{key}' in its config")
        self._check_memory(batch_of(problem).num_users)
        return batch_of(problem)

    def replace_problem(self, given: Problem | Mapping[str, Any]) -> None:
        """For the next step of a single environment."""
        scene, problem = self.require_running().cut(), _as_problem(given)
        advice = "change env.unwrapped.problem with its `replace`"
        _check_sizes(problem, _sizes(scene.problems), advice)
        self._replaced = SceneRows(scene._replace(problems=batch_of(problem)), 0, 1)

    def reset(self, rng: np.random.Generator, given: Batch | None = None) -> None:
        """Start new episodes, on the user's problem if one is `given`."""
        if rng is not self._rng:
            self._supply.discard()
        if given is None:
            self._scene, self._observations = self._supply.take(rng)
        else:
            self._show(self.episode.start_given(rng, given.rows(np.zeros(self.count, np.int64))))
        self._rng, self.steps, self.last_step, self._replaced = rng, 0, None, None

    def step(self, allocation: FloatArray) -> Step:
        """Score feasible allocations [B, N + 2] and move on."""
        drawn, episode = self.require_running(), self.episode
        scored = self._replaced or drawn
        scores, reward, report = self._score(scored, allocation)  # it changes nothing, and may fail
        if episode.is_sequential:  # also after the last step, for a learner to bootstrap from
            assert self._rng is not None
            self._show(episode.advance(self._rng, drawn.cut(), report))
        terminated = not episode.is_sequential
        self.steps, self.last_reward, self._replaced = self.steps + 1, reward, None
        truncated = episode.is_sequential and self.ended
        self.last_step = Step(scored, allocation, scores, reward, report, terminated, truncated)
        return self.last_step

    def _score(
        self, scored: SceneRows, allocation: FloatArray
    ) -> tuple[FloatArray, FloatArray, Report]:
        """The model's scores, the reward and the further entries of `info`."""
        if self._own_reward is None and not self.episode.reports:
            scores = score_each(*scored.whole.problems, scored.first, allocation, None)
            return scores, scores[self._reward_row], {}
        users = Users(scored.problems, allocation)
        report = self.episode.report(scored.cut(), users) if self.episode.reports else {}
        if self._own_reward is None:
            return users._scores, users._scores[self._reward_row], report
        entries = self._own_reward.entries(users, taken=report)
        return users._scores, entries.pop("reward"), report | entries

    def _check_memory(self, users: int) -> None:
        bytes_each = memory.peak_bytes_each(self.config.cells, users, self.observer.size)
        bytes_each += BYTES_PER_USER * users if self._own_reward else 0
        check_batch_memory("environments", self.count, bytes_each + self.episode.extra_bytes)

    def _show(self, scene: Scene) -> None:
        self._scene, self._observations = SceneRows(scene, 0, self.count), None

    def _observed(self) -> Observation:
        if self._observations is None:
            self._observations = self.observer.observe(self._started().whole)
        return self._observations

    def _started(self) -> SceneRows:
        if self._scene is None:
            raise NoEpisodeError("there is no episode yet; call reset() first")
        return self._scene


def _as_problem(given: Any) -> Problem:
    return Problem.from_dict(given) if isinstance(given, Mapping) else given


def _sizes(batch: Batch) -> dict[str, Any]:
    sizes = batch.cell_sizes.tolist()
    return {"cells": len(sizes), "tues_per_cell": sizes, "sues": batch.sues.shape[2]}


def _check_sizes(problem: Problem, needed: dict[str, Any], advice: str) -> None:
    given = _sizes(batch_of(problem))
    for key, size in needed.items():
        if given[key] != size:
            raise ValueError(
                f"the problem has {key} = {show(given[key])} but the env has {show(size)}; "
                + advice.format(key=key)
            )
