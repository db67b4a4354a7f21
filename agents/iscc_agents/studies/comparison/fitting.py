"""Fitting a baseline, on episodes that it is not scored on."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.playing.deciders import by_constant, by_optimum
from iscc_agents.playing.episodes import Decider, Episodes, play
from iscc_agents.playing.score import Score
from iscc_agents.studies.comparison.workers import Workers
from iscc_gym import Scenario, to_action, to_allocation
from iscc_gym.model.batch import FloatArray

_LEAST_STEPS, _LEAST_EPISODES = 512, 24
_MOST_USERS = 2**19  # in all fitting episodes; a network that large varies little between draws
_SHARE_FOR_LOCATING = 1 / 8
_START_SHARES = (0.01, 0.03, 0.1, 0.3, 0.5)


class Fitter:
    """Other episodes than the `tested` ones, played and scored in the same way."""

    def __init__(self, tested: Episodes, seed: int, by_reward: bool, workers: Workers) -> None:
        self._config, self._by_reward, self._workers = tested.scenario.config, by_reward, workers
        count = max(math.ceil(_LEAST_STEPS / self._config.horizon), _LEAST_EPISODES)
        size = max(self._config.num_users, self._config.cells)
        count = max(min(count, _MOST_USERS // size), 1)
        seed = stream_seed(Stream.FITTING, seed)
        self.episodes = replace(tested, count=count, seed=seed, is_for_fitting=True)

    def fixed_allocation(self) -> FloatArray:
        """The one allocation with the highest mean score."""
        config = self._config

        def alike(shares: FloatArray) -> FloatArray:
            return np.concatenate([np.full(config.cells, shares[0]), shares[1:]])

        starts = [np.full(3, share) for share in _START_SHARES]
        is_own_reward = "reward" in self.episodes.scenario.own_models
        if is_own_reward:  # it may have several peaks, and may pay for treating equal cells apart
            starts = list(map(np.array, itertools.product((1e-3, *_START_SHARES, 0.9), repeat=3)))
        start = min(starts, key=lambda shares: self._loss(alike(shares)))
        shares = alike(_descend(lambda shares: self._loss(alike(shares)), start, "Nelder-Mead"))
        moves = [alike(np.array(move)) for move in itertools.product((-1, 0, 1), repeat=3)]
        if is_own_reward or _cells_differ(self.episodes.scenario):  # else it would fit the noise
            shares = _descend(self._loss, shares, "Powell")
            moves += [
                sign * row
                for row in np.eye(min(config.cells, 50), config.cells + 2)
                for sign in (-1, 1)
            ]
        return _feasible(shares) if config.subframes is None else self._on_grid(shares, moves)

    @cached_property
    def optimum_score(self) -> float:
        if self._score.is_share:
            return 1.0
        return self._mean_score(by_optimum(self._config.subframes))

    def tuned(
        self,
        decider_at: Callable[[float], Decider],
        bounds: tuple[float, float],
        step: float,
    ) -> tuple[float, float]:
        """The value within `bounds` that scores highest, and about that score.

        A few episodes show roughly where it is. From there, all episodes are played at values
        `step` apart until one is above both its neighbours, and a parabola through those three
        gives the top.
        """
        few = math.ceil(self.episodes.count * _SHARE_FOR_LOCATING)
        start = optimize.minimize_scalar(
            lambda value: -self._mean_score(decider_at(value), few),
            bounds=bounds,
            method="bounded",
            options={"xatol": 2 * step},
        ).x
        values = np.linspace(*bounds, round((bounds[1] - bounds[0]) / step) + 1)
        at, scores = int(np.abs(values - start).argmin()), dict[int, float]()
        while missing := [
            i for i in (at, at - 1, at + 1) if 0 <= i < len(values) and i not in scores
        ]:
            scores[missing[0]] = self._mean_score(decider_at(values[missing[0]]))
            at = max(scores, key=scores.__getitem__)
        below, top, above = (scores.get(at + i, math.nan) for i in (-1, 0, 1))
        if not (bend := 2 * top - below - above) > 0:  # at a bound, or level
            return float(values[at]), top
        shift = (above - below) / (2 * bend)
        return float(values[at] + shift * step), top + shift * (above - below) / 4

    def _mean_score(self, decider: Decider, count: int | None = None) -> float:
        trace = self._workers.play(self.episodes, decider, count=count)
        return float(self._score.of(trace).mean())

    @cached_property
    def _score(self) -> Score:
        if self._by_reward:
            return Score()
        optimum = self._workers.play(self.episodes, by_optimum(self._config.subframes))
        return Score.share_of(optimum, self.episodes.scenario)

    def _on_grid(self, shares: FloatArray, moves: list[FloatArray]) -> FloatArray:
        """Move by single subframes while that helps: a smooth search stalls on the grid's steps."""
        subframes = self._config.subframes or 1
        best = to_action(_feasible(shares), subframes)
        least = self._loss(best / subframes)
        for _ in range(50):
            loss, i = min(
                (self._loss((best + move) / subframes), i) for i, move in enumerate(moves)
            )
            if loss >= least:
                break
            least, best = loss, to_action(_feasible((best + moves[i]) / subframes), subframes)
        return best / subframes

    def _loss(self, shares: FloatArray) -> float:
        decider = by_constant(_feasible(shares), self._config.subframes)
        return -float(self._score.of(play(self.episodes, decider)).mean())


def _descend(loss: Callable[[FloatArray], float], start: FloatArray, method: str) -> FloatArray:
    """A local search in the logarithm of the shares."""
    options: dict[str, object] = {"maxfev": 300 + 40 * min(len(start), 50)}
    if method == "Nelder-Mead":
        simplex = np.log(start) - 0.5 * np.vstack([np.zeros(len(start)), np.eye(len(start))])
        options |= {"initial_simplex": simplex, "xatol": 5e-3, "fatol": 1e-7}
    result = optimize.minimize(
        lambda logs: loss(np.exp(logs.clip(-30, 5))), np.log(start), method=method, options=options
    )
    return np.exp(result.x.clip(-30, 5)) if result.fun < loss(start) else start


def _feasible(shares: FloatArray) -> FloatArray:
    return to_allocation(2 * shares - 1)


def _cells_differ(scenario: Scenario) -> bool:
    config = scenario.config
    sections = (config.tue, config.base_station, config.terrestrial, config.radar, config.traffic)
    values = [config.tues_per_cell, *(value for section in sections for _, value in section)]
    is_custom = config.deployment_seed is not None or bool(scenario.own_models)
    return is_custom or any(isinstance(value, tuple) for value in values)
