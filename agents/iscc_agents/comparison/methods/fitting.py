"""Fitting a baseline, on episodes that it is not scored on."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.progress import Progress
from iscc_agents.rollout.actors import Actor, optimum_actor
from iscc_agents.rollout.episodes import Episodes
from iscc_agents.rollout.score import Score
from iscc_agents.rollout.workers import Workers
from iscc_agents.solvers.alternating import search_by_kind
from iscc_agents.solvers.local_search import (
    allocation_search,
    most_powell_evaluations,
    powell_search,
)
from iscc_agents.solvers.search_space import ActionSpace, AllocationSpace
from iscc_gym import Scenario
from iscc_gym.model.batch import FloatArray

_LEAST_STEPS, _LEAST_EPISODES = 512, 24
_MOST_USERS = 2**19  # in all fitting episodes; a network that large varies little between draws
_USER_STEPS_APART = 2**24  # for one try of each entry by itself, over all such sweeps
_SHARE_FOR_LOCATING = 1 / 8


class Fitter:
    """Other episodes than the `tested` ones, run and scored in the same way."""

    def __init__(self, tested: Episodes, seed: int, by_reward: bool, workers: Workers) -> None:
        config, self._by_reward, self.workers = tested.scenario.config, by_reward, workers
        count = max(math.ceil(_LEAST_STEPS / config.horizon), _LEAST_EPISODES)
        size = max(config.num_users, config.cells)
        count = max(min(count, _MOST_USERS // size), 1)
        seed = stream_seed(Stream.FITTING, seed)
        self.episodes = replace(tested, count=count, seed=seed, is_for_fitting=True)

    def fixed_allocation(self) -> FloatArray:
        """The one allocation with the highest mean score."""
        space, scenario = self.episodes.search_space, self.episodes.scenario
        assert isinstance(space, AllocationSpace)
        objective = self.episodes.constant_objective(self._score)
        has_many_peaks = "reward" in scenario.own_models
        return allocation_search(space, objective, has_many_peaks, _cells_differ(scenario))

    @cached_property
    def optimum_score(self) -> float:
        if self._score.is_share:
            return 1.0
        return self.mean_score(optimum_actor(self.episodes.layout))

    def tuned(
        self,
        actor_at: Callable[[float], Actor],
        bounds: tuple[float, float],
        step: float,
    ) -> tuple[float, float]:
        """The value within `bounds` that scores highest, and about that score.

        A few episodes show roughly where it is. From there, all episodes are run at values
        `step` apart until one is above both its neighbours, and a parabola through those three
        gives the top.
        """
        few = math.ceil(self.episodes.count * _SHARE_FOR_LOCATING)
        start = optimize.minimize_scalar(
            lambda value: -self.mean_score(actor_at(value), few),
            bounds=bounds,
            method="bounded",
            options={"xatol": 2 * step},
        ).x
        values = np.linspace(*bounds, round((bounds[1] - bounds[0]) / step) + 1)
        at, scores = int(np.abs(values - start).argmin()), dict[int, float]()
        while missing := [
            i for i in (at, at - 1, at + 1) if 0 <= i < len(values) and i not in scores
        ]:
            scores[missing[0]] = self.mean_score(actor_at(values[missing[0]]))
            at = max(scores, key=scores.__getitem__)
        below, top, above = (scores.get(at + i, math.nan) for i in (-1, 0, 1))
        if not (bend := 2 * top - below - above) > 0:  # at a bound, or level
            return float(values[at]), top
        shift = (above - below) / (2 * bend)
        return float(values[at] + shift * step), top + shift * (above - below) / 4

    def mean_score(self, actor: Actor, count: int | None = None) -> float:
        trajectories = self.workers.rollout(self.episodes, actor, count=count)
        return float(self._score.of(trajectories).mean())

    @cached_property
    def _score(self) -> Score:
        if self._by_reward:
            return Score()
        optimum = self.workers.rollout(self.episodes, optimum_actor(self.episodes.layout))
        return Score.share_of(optimum, self.episodes.scenario)


def fixed_point(episodes: Episodes, workers: Workers, progress: Progress) -> FloatArray:
    """The one point of the episodes' search space with the highest mean return."""
    space, objective = episodes.search_space, episodes.constant_objective(Score())
    if isinstance(space, ActionSpace):

        def shared_out(points: FloatArray) -> FloatArray:
            return np.concatenate(workers.split(lambda at: objective(points[at]), len(points)))

        rng = np.random.default_rng(episodes.seed)
        return search_by_kind(space, shared_out, rng, _sweeps_apart(episodes))
    calls, most = itertools.count(1), most_powell_evaluations(space)

    def counted(points: FloatArray) -> FloatArray:
        progress(min(next(calls), most), most)
        return objective(points)

    return powell_search(space, counted)


def _sweeps_apart(episodes: Episodes) -> int:
    """Users who are drawn alike get one value, unless a mix of discrete choices could pay."""
    config, layout = episodes.scenario.config, episodes.layout
    differ = any(
        block.levels or block.low.ndim or block.high.ndim for block in layout.blocks.values()
    )
    user_steps = layout.size * episodes.count * config.horizon * config.num_users
    return (
        min(_USER_STEPS_APART // user_steps, 3) if differ or _cells_differ(episodes.scenario) else 0
    )


def _cells_differ(scenario: Scenario) -> bool:
    config = scenario.config
    sections = (config.tue, config.base_station, config.terrestrial, config.radar, config.traffic)
    values = [config.tues_per_cell, *(value for section in sections for _, value in section)]
    is_custom = config.deployment_seed is not None or bool(scenario.own_models)
    return is_custom or any(isinstance(value, tuple) for value in values)
