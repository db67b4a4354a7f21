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
from iscc_gym import Config, to_action, to_allocation
from iscc_gym.model.batch import FloatArray

_LEAST_STEPS, _LEAST_EPISODES = 512, 24
_MOST_USERS = 2**19  # in all fitting episodes; a network that large varies little between draws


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

        starts = [np.full(3, share) for share in (0.01, 0.03, 0.1, 0.3, 0.5)]
        start = min(starts, key=lambda shares: self._loss(alike(shares)))
        shares = alike(_descend(lambda shares: self._loss(alike(shares)), start, "Nelder-Mead"))
        moves = [alike(np.array(move)) for move in itertools.product((-1, 0, 1), repeat=3)]
        if _cells_differ(config):  # otherwise a share for each cell would only fit the noise
            shares = _descend(self._loss, shares, "Powell")
            moves += [
                sign * row
                for row in np.eye(min(config.cells, 50), config.cells + 2)
                for sign in (-1, 1)
            ]
        return _feasible(shares) if config.subframes is None else self._on_grid(shares, moves)

    def mean_score(self, decider: Decider) -> float:
        return float(self._score.of(self._workers.play(self.episodes, decider)).mean())

    @cached_property
    def optimum_score(self) -> float:
        if self._score.is_share:
            return 1.0
        return self.mean_score(by_optimum(self._config.subframes))

    def tuned(
        self, decider_at: Callable[[float], Decider], bounds: tuple[float, float], accuracy: float
    ) -> tuple[float, float]:
        result = optimize.minimize_scalar(
            lambda value: -self.mean_score(decider_at(value)),
            bounds=bounds,
            method="bounded",
            options={"xatol": accuracy},
        )
        return float(result.x), -float(result.fun)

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


def _cells_differ(config: Config) -> bool:
    sections = (config.tue, config.base_station, config.terrestrial, config.radar, config.traffic)
    values = [config.tues_per_cell, *(value for section in sections for _, value in section)]
    is_custom = config.deployment_seed is not None or config.terrestrial.model is not None
    return is_custom or any(isinstance(value, tuple) for value in values)
