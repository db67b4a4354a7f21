"""Prefetching episodes: a NumPy call costs the same for one small network as for dozens."""

import numpy as np

from iscc_gym.envs.observations import Observation, Observer
from iscc_gym.episodes.state import EnvState, StateRows
from iscc_gym.episodes.transition import TransitionModel
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import DeploymentSampler

_USERS_PER_BLOCK = 16_384  # part of what a seed means: do not change it


class EpisodePrefetcher:
    def __init__(
        self, config: Config, episode: TransitionModel, observer: Observer, count: int
    ) -> None:
        self._episode, self._observer, self._count = episode, observer, count
        self._deployments = DeploymentSampler(config)
        size = max(config.num_users, config.cells)
        self._most_resets = (
            max(1, _USERS_PER_BLOCK // (size * count)) if episode.can_prefetch else 1
        )
        self._block: tuple[EnvState, Observation] | None = None
        self._resets = 1  # in the next block; few at first, so that seeding every reset is cheap
        self._next_row = 0
        self.starts = 0  # with this generator, of a block or on a given problem

    def discard(self) -> None:
        """Drop what an earlier generator drew."""
        self._block, self._resets, self.starts = None, 1, 0

    def take(self, rng: np.random.Generator) -> tuple[StateRows, Observation]:
        """The first state of `count` episodes, and the observations of their whole block."""
        if self._block is None:
            self._block = self._draw(rng)
        state, observations = self._block
        first = self._next_row
        self._next_row += self._count
        if self._next_row == len(observations):
            self._block = None
        return StateRows(state, first, self._count), observations

    def _draw(self, rng: np.random.Generator) -> tuple[EnvState, Observation]:
        deployment = self._deployments.sample(rng, self._resets * self._count)
        state = self._episode.start(rng, deployment, self.starts)
        observations = self._observer.observe(state)  # a user's dynamics may fail up to here
        self._resets, self._next_row = min(4 * self._resets, self._most_resets), 0
        self.starts += 1
        return state, observations
