"""Task arrivals. They depend on the generator alone, never on an action.

A group is a cell, or all SUEs together; arrays of groups are [B, N + 1] with the SUEs last.
"""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from iscc_gym.model.allocation import as_real_array
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.scenario.channels import load_model
from iscc_gym.scenario.config import Config, cell_sizes
from iscc_gym.scenario.quantity import draw

_MOST_BITS = 1e12  # as for `task_bits`


class TrafficModel(Protocol):
    def arrivals(
        self, step: int, phase: FloatArray, config: Config, rng: np.random.Generator
    ) -> FloatArray:
        """The new bits of every user, [batch, users] with the TUEs first; zero is allowed.

        `step` runs from 0 to the horizon, whose arrivals the last observation shows. `phase`,
        [batch] within [0, 1), is drawn once for each episode.
        """
        ...


class Load(NamedTuple):
    size_factor: FloatArray  # of each group, for the whole episode
    busy: NDArray[np.bool_]  # of each group, for one step
    step: IntArray  # [B], all alike
    phase: FloatArray  # [B], for the whole episode; only drawn for a user's model


class TrafficSampler:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._group_sizes = np.array([*cell_sizes(config), config.sues])
        self._num_tues = sum(cell_sizes(config))

    @cached_property
    def model(self) -> TrafficModel | None:
        """Imported on first use, since a stored config is described before it is trusted."""
        model = self._config.traffic.model
        return None if model is None else load_model("traffic.model", model, "arrivals")

    def first_load(self, rng: np.random.Generator, count: int) -> Load:
        traffic, shape = self._config.traffic, (count, len(self._group_sizes))
        size_factor = np.full(shape, draw(traffic.size_factor, rng, *shape))
        busy = np.zeros(shape, dtype=bool)
        if traffic.bursty:
            busy = rng.random(shape) < traffic.start_busy_probability
        phase = np.zeros(count) if self.model is None else rng.random(count)
        return Load(size_factor, busy, np.zeros(count, np.int64), phase)

    def next_load(self, rng: np.random.Generator, load: Load) -> Load:
        """One step of each group's busy-quiet Markov chain."""
        traffic, busy = self._config.traffic, load.busy
        if traffic.bursty:
            to_quiet, to_busy = traffic.busy_to_quiet_probability, traffic.quiet_to_busy_probability
            busy = busy ^ (rng.random(busy.shape) < np.where(busy, to_quiet, to_busy))
        return Load(load.size_factor, busy, load.step + 1, load.phase)

    def arrivals_bits(self, rng: np.random.Generator, load: Load) -> tuple[FloatArray, FloatArray]:
        """New tasks, [B, TUEs] and [B, SUEs]."""
        config, factor, count = self._config, load.size_factor, len(load.busy)
        if self.model is None:
            tue_bits = draw(config.tue.task_bits, rng, count, self._num_tues)
            sue_bits = draw(config.sue.task_bits, rng, count, config.sues)
        else:
            bits = self.model.arrivals(load.step.item(0), load.phase.copy(), config, rng)
            tue_bits, sue_bits = np.hsplit(self._checked_bits(bits, count), [self._num_tues])
        if config.traffic.bursty:
            burst = np.where(load.busy, config.traffic.busy_factor, config.traffic.quiet_factor)
            factor = factor * burst
        per_user = np.repeat(factor, self._group_sizes, axis=1)
        return per_user[:, : self._num_tues] * tue_bits, per_user[:, self._num_tues :] * sue_bits

    def _checked_bits(self, values: Any, count: int) -> FloatArray:
        bits, shape = (
            as_real_array(values, "traffic.model: arrivals"),
            (count, self._config.num_users),
        )
        if bits.shape != shape:
            raise ValueError(
                f"traffic.model: arrivals must return shape {shape}, [batch, users], "
                f"got {bits.shape}"
            )
        if not (bits.min() >= 0 and bits.max() <= _MOST_BITS):
            raise ValueError(
                f"traffic.model: arrivals must return bits from 0 to {_MOST_BITS:g}, "
                f"got {bits.min():g} to {bits.max():g}"
            )
        return bits
