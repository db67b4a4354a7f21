"""Independent tasks: each step brings new ones, which no action changes, and forgets those before.

A group is a cell, or all SUEs together; arrays of groups are [B, N + 1] with the SUEs last.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from iscc_gym.episodes.process import Outcome, Process, Scale
from iscc_gym.model.allocation import as_real_array
from iscc_gym.model.batch import BITS, Batch, FloatArray, IntArray
from iscc_gym.scenario.channels import load_model
from iscc_gym.scenario.config import Config, cell_sizes
from iscc_gym.scenario.deployment import Deployment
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
    phase: FloatArray  # [B], for the whole episode; only drawn for a user's model
    step: IntArray  # [B], all alike
    busy: NDArray[np.bool_]  # of each group
    new_bits: FloatArray  # [B, users]: what arrives in this step


class Tasks(Process):
    name = "tasks"

    def __init__(self, config: Config) -> None:
        self._config = config
        self._group_sizes = np.array([*cell_sizes(config), config.sues])
        self._num_tues = sum(cell_sizes(config))
        if config.traffic.bursty:
            self.cell_entries = self.global_entries = {"busy": Scale(0.5, 0.5, linear=True)}

    def load(self) -> None:
        _ = self.model

    @cached_property
    def model(self) -> TrafficModel | None:
        """Imported on first use, since a stored config is described before it is trusted."""
        model = self._config.traffic.model
        return None if model is None else load_model("traffic.model", model, "arrivals")

    def start(self, rng: np.random.Generator, deployment: Deployment) -> Load:
        problems = deployment.problems
        load = self._with_arrivals(rng, self._first_load(rng, len(problems.eta)))
        problems.tues[:, BITS], problems.sues[:, BITS] = np.hsplit(load.new_bits, [self._num_tues])
        return load

    def start_given(self, rng: np.random.Generator, problems: Batch) -> Load:
        return self._first_load(rng, len(problems.eta))._replace(new_bits=problems.bits)

    def advance(
        self, rng: np.random.Generator, problems: Batch, state: Load, outcome: Outcome
    ) -> tuple[Batch, Load]:
        load = self._next_load(rng, state)
        return problems.with_bits(load.new_bits), load

    def cell_values(self, state: Load) -> Mapping[str, Any]:
        return {"busy": state.busy[:, :-1]}

    def global_values(self, state: Load) -> Any:
        return state.busy[:, -1:]

    def _first_load(self, rng: np.random.Generator, count: int) -> Load:
        """With no arrivals yet."""
        traffic, shape = self._config.traffic, (count, len(self._group_sizes))
        size_factor = np.full(shape, draw(traffic.size_factor, rng, *shape))
        busy = np.zeros(shape, dtype=bool)
        if traffic.bursty:
            busy = rng.random(shape) < traffic.start_busy_probability
        phase = np.zeros(count) if self.model is None else rng.random(count)
        return Load(size_factor, phase, np.zeros(count, np.int64), busy, np.empty((count, 0)))

    def _next_load(self, rng: np.random.Generator, load: Load) -> Load:
        """One step of each group's busy-quiet Markov chain, and its arrivals."""
        traffic, busy = self._config.traffic, load.busy
        if traffic.bursty:
            to_quiet, to_busy = traffic.busy_to_quiet_probability, traffic.quiet_to_busy_probability
            busy = busy ^ (rng.random(busy.shape) < np.where(busy, to_quiet, to_busy))
        return self._with_arrivals(rng, load._replace(step=load.step + 1, busy=busy))

    def _with_arrivals(self, rng: np.random.Generator, load: Load) -> Load:
        config, factor, count = self._config, load.size_factor, len(load.busy)
        if config.traffic.bursty:
            burst = np.where(load.busy, config.traffic.busy_factor, config.traffic.quiet_factor)
            factor = factor * burst
        bits = np.repeat(factor, self._group_sizes, axis=1)
        if self.model is None:
            bits[:, : self._num_tues] *= draw(config.tue.task_bits, rng, count, self._num_tues)
            bits[:, self._num_tues :] *= draw(config.sue.task_bits, rng, count, config.sues)
        else:
            given = self.model.arrivals(load.step.item(0), load.phase.copy(), config, rng)
            bits *= _checked_bits(given, bits.shape)
        return load._replace(new_bits=bits)


def _checked_bits(values: Any, shape: tuple[int, ...]) -> FloatArray:
    bits = as_real_array(values, "traffic.model: arrivals")
    if bits.shape != shape:
        raise ValueError(
            f"traffic.model: arrivals must return shape {shape}, [batch, users], got {bits.shape}"
        )
    if not (bits.min() >= 0 and bits.max() <= _MOST_BITS):
        raise ValueError(
            f"traffic.model: arrivals must return bits from 0 to {_MOST_BITS:g}, "
            f"got {bits.min():g} to {bits.max():g}"
        )
    return bits
