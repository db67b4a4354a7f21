"""Flat, bounded observations: a block for each cell, a global block, and under `full` each user."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from iscc_gym.envs import features
from iscc_gym.episodes.process import Scale
from iscc_gym.episodes.state import EnvState
from iscc_gym.episodes.transition import TransitionModel
from iscc_gym.model.batch import IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.equations import Real
from iscc_gym.model.logits import JOIN_CLEARANCE
from iscc_gym.scenario.config import Config, cell_sizes

Observation = NDArray[np.float32]

EVERYONE = -1  # in the place of a group, for entries that belong to none
_BOUND = 8.0
_VALUES_AT_ONCE = 2**16  # so that their logarithms stay in cache
_log = np.errstate(divide="ignore")(np.log)  # zero lands on the lower bound


class _Blocks(NamedTuple):
    """Consecutive blocks with the same entries."""

    label: str  # a name is `label.format(block's number) + entry`
    entries: Mapping[str, Scale]
    groups: IntArray  # that of each block: a cell, N for the SUEs, or EVERYONE


class Observer:
    def __init__(self, config: Config, episode: TransitionModel) -> None:
        self._processes, self._full = episode.processes, config.observation == "full"
        cell, overall = dict(features.CELL_ENTRIES), dict(features.GLOBAL_ENTRIES)
        for process in self._processes:
            cell |= process.cell_entries
        self._in_cell = {name: place for place, name in enumerate(cell)}
        self.cell_size = len(cell)
        self._cells_end = config.cells * self.cell_size
        self._in_whole: dict[str, slice] = {}  # each process's global entries
        for process in self._processes:
            first = self._cells_end + len(overall)
            overall |= process.global_entries
            self._in_whole[process.name] = slice(first, self._cells_end + len(overall))
        self.global_size = len(overall)

        cells = np.arange(config.cells)
        self._blocks = [
            _Blocks("cell[{}].", cell, cells),
            _Blocks("", overall, np.array([EVERYONE])),
        ]
        if self._full:
            self._blocks += [
                _Blocks("tue[{}].", features.TUE_ENTRIES, np.repeat(cells, cell_sizes(config))),
                _Blocks("sue[{}].", features.SUE_ENTRIES, np.full(config.sues, config.cells)),
            ]
        centre, spread, linear = np.concatenate(
            [np.tile(list(b.entries.values()), (len(b.groups), 1)) for b in self._blocks]
        ).T
        self._linear = linear != 0
        self._centre = np.log(centre, out=centre.copy(), where=linear == 0).astype(np.float32)
        self._gain = (1 / spread).astype(np.float32)
        self.size = len(centre)
        self._rows_at_once = max(_VALUES_AT_ONCE // self.size, 1)

    def space(self) -> Box:
        space = Box(-_BOUND, _BOUND, (self.size,), np.float32)
        if not self._full:  # for networks that are given nothing but the spaces
            space.iscc_block_sizes = self.cell_size, self.global_size  # type: ignore[attr-defined]
        return space

    def names(self) -> tuple[str, ...]:
        return tuple(
            blocks.label.format(number) + entry
            for blocks in self._blocks
            for number in range(len(blocks.groups))
            for entry in blocks.entries
        )

    def groups(self) -> IntArray:
        """[size]: the group that each entry is about."""
        return np.concatenate([np.repeat(b.groups, len(b.entries)) for b in self._blocks])

    def observe(self, env_state: EnvState) -> Observation:
        """[B, size] for B episodes."""
        problems, count = env_state.problems, len(env_state.problems.eta)
        values = np.empty((count, self.size), dtype=np.float32)
        features.measure(*problems, self.cell_size, values)
        for process in self._processes:
            state = env_state.processes[process.name]
            if process.cell_entries:
                for name, value in process.cell_values(state).items():
                    values[:, self._in_cell[name] : self._cells_end : self.cell_size] = value
            if process.global_entries:
                values[:, self._in_whole[process.name]] = process.global_values(state)
        if self._full:
            users = [
                u.transpose(0, 2, 1).reshape(count, -1) for u in (problems.tues, problems.sues)
            ]
            values[:, self._cells_end + self.global_size :] = np.concatenate(users, axis=1)
        for first in range(0, count, self._rows_at_once):
            block = values[first : first + self._rows_at_once]
            _rescale(block, _log(block), self._linear, self._centre, self._gain)
        return values

    def log_below_joins(self, observation: Real, num_cells: int) -> Real:
        """[B, N, 5]: the logarithm of a share just below each join share that is shown."""
        cells = observation[:, : num_cells * self.cell_size]
        cells = cells.reshape(len(observation), num_cells, self.cell_size)
        shown = cells[:, :, [self._in_cell[name] for name in features.JOIN_NAMES]]
        scale = features.JOIN_SCALE
        return shown * scale.spread + (math.log(scale.centre) - JOIN_CLEARANCE)


@compiled
def _rescale(
    values: Observation,
    logs: Observation,
    is_linear: NDArray[np.bool_],
    centre: NDArray[np.float32],
    gain: NDArray[np.float32],
) -> None:
    """Turn `values` into the observation, in one pass where NumPy takes five."""
    bound = np.float32(_BOUND)
    for b in range(len(logs)):
        for i in range(logs.shape[1]):
            value, log = values[b, i], logs[b, i]
            shown = ((value if is_linear[i] else log) - centre[i]) * gain[i]
            values[b, i] = min(max(shown, -bound), bound)
