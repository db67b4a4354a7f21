"""Scoring a checkpoint by what its learner is asked to maximise."""

import math
import warnings

import numpy as np

from iscc_agents.learning.learners.recipe import Recipe
from iscc_agents.learning.learners.variety import draw_scenario, is_varied
from iscc_agents.learning.policies.policy import Policy
from iscc_agents.learning.policies.wrapped import by_policy, require_own_interface
from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.playing.audit import Audit, require_steady_observations
from iscc_agents.playing.deciders import by_optimum
from iscc_agents.playing.episodes import Episodes, play
from iscc_agents.playing.score import Score

_VARIED_VALIDATIONS = 32  # networks that a run which draws them is validated on


class Validation:
    """The share of the optimum; or, if the env departs from the paper's problem, the return."""

    def __init__(self, recipe: Recipe) -> None:
        self._subframes, sets = recipe.config.subframes, _episodes_of(recipe)
        require_steady_observations(sets[0])
        envs = recipe.scenario.make_vec(1)
        try:
            require_own_interface(envs, recipe.scenario)
        except ValueError as error:
            raise ValueError(
                f"{recipe.scenario.env_id}: {error}; train a network of your own on this id, for "
                "example with Stable-Baselines3 and iscc_agents.make_sb3_env"
            ) from None
        self.departure = self._departure(sets[0])
        self._sets = [self._scored(episodes) for episodes in sets]

    def score(self, policy: Policy) -> float:
        decider = by_policy(policy, self._subframes)
        return float(np.mean([score.of(play(each, decider)) for each, score in self._sets]))

    def _scored(self, episodes: Episodes) -> tuple[Episodes, Score]:
        if self.departure:
            return episodes.as_black_box(), Score()
        optimum = play(episodes, by_optimum(self._subframes))
        return episodes, Score.share_of(optimum, episodes.scenario)

    def _departure(self, episodes: Episodes) -> str:
        """How the env differs from the paper's problem; "" if it does not."""
        if "reward" in episodes.scenario.own_models:
            return "the config has a reward function"
        if episodes.wrapped is None:
            return ""
        audit = Audit(episodes)
        try:
            audit.require_seeded(with_reward=False)
        except ValueError:
            cause = f"the wrappers of {episodes.scenario.env_id} ignore the seed"
            warnings.warn(
                f"{cause}, so each checkpoint is validated on other episodes", stacklevel=1
            )
            return cause
        cause = audit.other_game() or audit.check_plan(
            play(episodes, by_optimum(self._subframes))["allocation"]
        )
        cause = cause or ("change the reward" if audit.changes_reward else "")
        return cause and f"the wrappers of {episodes.scenario.env_id} {cause}"


def _episodes_of(recipe: Recipe) -> list[Episodes]:
    """The same for every seed and algorithm, so that curves can be compared."""
    settings, seed = recipe.training, stream_seed(Stream.VALIDATION)
    scenarios = [recipe.scenario]
    if is_varied(settings):
        rng = np.random.default_rng(seed)
        scenarios = [
            draw_scenario(settings, recipe.config, rng) for _ in range(_VARIED_VALIDATIONS)
        ]
    count = math.ceil(settings.validation_steps / recipe.scenario.episode.horizon / len(scenarios))
    return [Episodes.of(scenario, count, seed + i) for i, scenario in enumerate(scenarios)]
