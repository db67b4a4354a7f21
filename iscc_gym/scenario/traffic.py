"""Task arrivals. They depend on the generator alone, never on an action.

A group is a cell, or all SUEs together; arrays of groups are [B, N + 1] with the SUEs last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.model.batch import FloatArray
from iscc_gym.scenario.config import Config, cell_sizes
from iscc_gym.scenario.quantity import draw


class Load(NamedTuple):
    size_factor: FloatArray  # of each group, for the whole episode
    busy: NDArray[np.bool_]  # of each group, for one step


class TrafficSampler:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._group_sizes = np.array([*cell_sizes(config), config.sues])
        self._num_tues = sum(cell_sizes(config))
        self._is_scaled = config.traffic.bursty or config.traffic.size_factor != 1

    def first_load(self, rng: np.random.Generator, count: int) -> Load:
        traffic, shape = self._config.traffic, (count, len(self._group_sizes))
        size_factor = np.full(shape, draw(traffic.size_factor, rng, *shape))
        if not traffic.bursty:
            return Load(size_factor, np.zeros(shape, dtype=bool))
        return Load(size_factor, rng.random(shape) < traffic.start_busy_probability)

    def next_load(self, rng: np.random.Generator, load: Load) -> Load:
        """One step of each group's busy-quiet Markov chain."""
        traffic = self._config.traffic
        if not traffic.bursty:
            return load
        switch_probability = np.where(
            load.busy, traffic.busy_to_quiet_probability, traffic.quiet_to_busy_probability
        )
        return load._replace(busy=load.busy ^ (rng.random(load.busy.shape) < switch_probability))

    def arrivals_bits(self, rng: np.random.Generator, load: Load) -> tuple[FloatArray, FloatArray]:
        """New tasks, which broadcast to [B, TUEs] and [B, SUEs]."""
        config, factor, count = self._config, load.size_factor, len(load.busy)
        tue_bits = draw(config.tue.task_bits, rng, count, self._num_tues)
        sue_bits = draw(config.sue.task_bits, rng, count, config.sues)
        if not self._is_scaled:
            return tue_bits, sue_bits
        if config.traffic.bursty:
            burst = np.where(load.busy, config.traffic.busy_factor, config.traffic.quiet_factor)
            factor = factor * burst
        tue_factor = np.repeat(factor[:, :-1], self._group_sizes[:-1], axis=1)
        return tue_factor * tue_bits, factor[:, -1:] * sue_bits
