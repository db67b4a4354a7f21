"""The episode logic, once, for any number of environments that run in step."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from iscc_gym.envs import memory
from iscc_gym.envs.observations import Observation, Observer
from iscc_gym.envs.supply import EpisodeSupply
from iscc_gym.episodes.episode import Episode, Scene
from iscc_gym.episodes.process import Report
from iscc_gym.inputs.values import as_whole, checked, show
from iscc_gym.model import equations
from iscc_gym.model.batch import Batch, FloatArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY, score_each
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.scenario.config import Config, cell_sizes, num_users


class NoEpisodeError(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "problem")` can be asked before a reset."""


class Step(NamedTuple):
    """What one step did in each of B environments."""

    scene: Scene  # what was scored
    allocation: FloatArray  # [B, N + 2]
    scores: FloatArray  # [3, B]: utility, radar MI and delay
    reward: FloatArray  # [B]
    report: Report
    terminated: bool
    truncated: bool

    def info(self, rows: int | slice = slice(None)) -> dict[str, Any]:
        """New arrays for all environments, or NumPy scalars and the allocation for one."""
        scores = self.scores.copy()
        info = {
            "utility": scores[UTILITY, rows],
            "radar_mi_bits": scores[RADAR_MI_BITS, rows],
            "delay_s": scores[DELAY_S, rows],
            "allocation": self.allocation[rows].copy(),
        }
        for name, values in self.report.items():
            info[name] = values[rows].sum(axis=-1) if values.ndim > 1 else values.copy()[rows]
        return info


class Simulation:
    """`count` environments with one horizon, so they all start and end together."""

    def __init__(self, config: Config, count: int) -> None:
        self.count = checked("num_envs", as_whole, count, 1, 10**12)
        self.config, self.episode = config, Episode(config)
        self.observer = Observer(config, self.episode)
        self._reserve(num_users(config))
        self._supply = EpisodeSupply(config, self.episode, self.observer, self.count)
        self._rng: np.random.Generator | None = None
        self._scene: Scene | None = None
        self._observation: Observation
        self.steps = 0
        self.last_step: Step | None = None  # of this episode
        self.last_reward = np.zeros(self.count)  # outlasts a reset

    @property
    def scene(self) -> Scene:
        """What the next step will score."""
        self._require_started()
        assert self._scene is not None
        return self._scene

    @property
    def ended(self) -> bool:
        return self.steps >= self.episode.horizon

    def require_running(self) -> None:
        self._require_started()
        if self.ended:
            raise ResetNeeded("the episode is over; call reset() first")

    def observation(self) -> Observation:
        self._require_started()
        return self._observation.copy()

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
        self._reserve(batch.num_users)
        return batch

    def reset(self, rng: np.random.Generator, posed: Batch | None = None) -> None:
        """Start new episodes, on the problem `posed` if one is given."""
        if rng is not self._rng:
            self._supply.discard()
        if posed is None:
            self._scene, self._observation = self._supply.take(rng)
        else:
            self._show(self.episode.start_posed(rng, posed.rows(np.zeros(self.count, np.int64))))
        self._rng, self.steps, self.last_step = rng, 0, None

    def step(self, allocation: FloatArray) -> Step:
        """Score feasible allocations [B, N + 2] and move on."""
        self.require_running()
        assert self._rng is not None
        scene, episode = self.scene, self.episode
        problems = scene.problems
        scores = score_each(*problems, allocation)
        if self.config.reward == "raw":
            reward = scores[UTILITY].copy()
        else:
            reward = _utility_per_user(scores, problems.eta, problems.num_users)
        report = episode.report(scene, allocation)
        if episode.is_sequential:  # also after the last step, for a learner to bootstrap from
            self._show(episode.advance(self._rng, scene, report))
        self.steps, self.last_reward = self.steps + 1, reward
        terminated, truncated = not episode.is_sequential, episode.is_sequential and self.ended
        self.last_step = Step(scene, allocation, scores, reward, report, terminated, truncated)
        return self.last_step

    def _reserve(self, users: int) -> None:
        cells, entries = self.config.cells, self.observer.size
        memory.reserve(self.count, cells, users, entries, self.episode.extra_bytes)

    def _show(self, scene: Scene) -> None:
        self._scene, self._observation = scene, self.observer.observe(scene)

    def _require_started(self) -> None:
        if self._scene is None:
            raise NoEpisodeError("there is no episode yet; call reset() first")


@compiled
def _utility_per_user(scores: FloatArray, eta: FloatArray, users: int) -> FloatArray:
    reward = np.empty(eta.size)
    for b in range(eta.size):
        reward[b] = equations.utility_per_user(
            scores[RADAR_MI_BITS, b], scores[DELAY_S, b], eta[b], users
        )
    return reward
