"""Whether all methods face the same problems, with the same decisions and the same reward."""

from collections.abc import Mapping, Sequence

import numpy as np

from iscc_agents.rollout.actors import constant_actor
from iscc_agents.rollout.episodes import Episodes, rollout
from iscc_agents.rollout.trajectories import Trajectories
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.rewards import Reward
from iscc_gym.model.users import Users

_SAME, _FLOAT32 = 1e-9, 1e-4  # relative: an action's rounding, and a reward's arithmetic
_TRIAL_SHARES = (0.02, 0.1, 0.2, 0.4)


class Checks:
    """The checks for an id without wrappers: only a user's models and reward can be at fault."""

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes

    @property
    def longest_episode(self) -> int:
        return self.episodes.scenario.config.horizon

    @property
    def scores_other_reward(self) -> bool:
        return "reward" in self.episodes.scenario.own_models

    def before(self) -> None:
        """Raise a ValueError, before any long work, if no fair table can be made."""
        episodes = self.episodes
        episodes.start()  # refuses what cannot be drawn
        if models := episodes.scenario.own_models:
            actor = constant_actor(episodes.layout.equal_shares(0.2))
            if not agree(rollout(episodes, actor)["reward"], rollout(episodes, actor)["reward"]):
                raise ValueError(
                    f"{' or '.join(models)} ignores the seed, so the methods would not face the "
                    "same episodes; draw from the `rng` that it is given"
                )
        _require_rows_apart(episodes)

    def after(self, runs: Sequence[Trajectories], is_first: bool) -> None:
        """Raise a ValueError if one method met other problems. The first method is the optimum."""

    def warnings(
        self, runs: Mapping[str, Sequence[Trajectories]], searches: Sequence[str], is_chosen: bool
    ) -> list[str]:
        """What favours some methods. `is_chosen`: the user chose the score, and so knows of it."""
        return []

    def departure(self) -> str:
        """For training: how the env differs from the paper's problem; "" if it does not."""
        return "the config has a reward function" if self.scores_other_reward else ""


def agree(one: FloatArray, other: FloatArray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, _SAME, 0, equal_nan=True)


def _require_rows_apart(episodes: Episodes) -> None:
    """A reward that reduces over the batch too would rank a swarm by another rule than episodes."""
    if (reward := Reward.load(episodes.scenario.config.reward)) is None:
        return
    shares = np.outer(_TRIAL_SHARES, np.ones(episodes.layout.num_shares))
    runner = Episodes(episodes.scenario, len(shares), episodes.seed).start()
    alone = list(map(reward.score, runner.problems(), shares[:, None]))
    for name, together in reward.entries(Users(runner.batch(), shares)).items():
        apart = np.concatenate([entries[name] for entries in alone])
        if np.abs(together - apart).max() > _FLOAT32 * np.abs(together).max():
            raise ValueError(
                f"reward: '{reward.name}' gives an allocation another '{name}' alone than among "
                "others; every sum, mean or max in it needs axis=-1"
            )
