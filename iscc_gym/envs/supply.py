"""New episodes, drawn ahead: a NumPy call costs the same for one small network as for dozens."""

import numpy as np

from iscc_gym.envs.observations import Observation, Observer
from iscc_gym.episodes.episode import Episode, Scene
from iscc_gym.scenario.config import Config, num_users
from iscc_gym.scenario.deployment import DeploymentSampler

_USERS_PER_BLOCK = 16_384  # part of what a seed means: do not change it


class EpisodeSupply:
    def __init__(self, config: Config, episode: Episode, observer: Observer, count: int) -> None:
        self._episode, self._observer, self._count = episode, observer, count
        self._deployments = DeploymentSampler(config)
        size = max(num_users(config), config.cells)
        self._most_resets = max(1, _USERS_PER_BLOCK // (size * count)) if episode.draws_ahead else 1
        self._block: tuple[Scene, Observation] | None = None
        self._resets = self._used = 0

    def discard(self) -> None:
        """Drop what an earlier generator drew."""
        self._block = None

    def take(self, rng: np.random.Generator) -> tuple[Scene, Observation]:
        """The first scene and observation of `count` episodes."""
        if self._block is None or self._used == self._resets:
            # Blocks start small, so that seeding every reset stays cheap.
            resets = 1 if self._block is None else min(4 * self._resets, self._most_resets)
            scene = self._episode.start(rng, self._deployments.sample(rng, resets * self._count))
            self._block, self._resets, self._used = (
                (scene, self._observer.observe(scene)),
                resets,
                0,
            )
        scene, observation = self._block
        rows = slice(self._used * self._count, (self._used + 1) * self._count)
        self._used += 1
        return scene.rows(rows), observation[rows]
