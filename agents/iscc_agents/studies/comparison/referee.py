"""The methods of one table face the same problems, have the same decisions and are scored by the
same reward, or there is no table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from iscc_agents import solvers
from iscc_agents.playing.audit import Audit, require_repeatable, require_steady_observations
from iscc_agents.playing.deciders import by_plan
from iscc_agents.playing.episodes import Episodes, play
from iscc_agents.playing.score import Score
from iscc_agents.playing.turns import Turn
from iscc_agents.studies.comparison.method import Played
from iscc_gym.model.rewards import Reward

_OPTION = 'score="reward" (--score reward)'
_ROUNDING = 1e-6
_COLUMNS = (  # of traces and of result files
    *("own_reward", "id_reward", "utility_per_user", "user_delay_s", "user_delay_p99_s", "method"),
    *("kind", "runs", "mean", "interquartile_mean", "worst_5_percent", "win_rate_against_pso"),
    *("mean_return", "backlog_bits", "decision_s", "difference", "win_rate", "undone_share"),
    *("note", "returns", "gap"),
)


class Referee:
    def __init__(self, episodes: Episodes, score: str | None) -> None:
        self._episodes, self._score, self._audit = episodes, score, None
        self._env_id, self.episode_steps = (
            episodes.scenario.env_id,
            episodes.scenario.config.horizon,
        )
        self._plan_is_checked = False
        episodes.require_memory(episodes.count, in_detail=True)
        self.reward_entries = _reward_entries(episodes)
        if episodes.wrapped is None:
            require_repeatable(episodes)
            return
        require_steady_observations(episodes)
        audit = Audit(episodes)
        audit.require_seeded(with_reward=episodes.is_black_box)
        if episodes.is_black_box:
            self.episode_steps = audit.longest_episode
        else:
            self._refuse_if(audit.other_game())
            self._audit = audit

    def check(self, played: Played) -> None:
        """What the wrappers did with a method's own actions. The optimum comes first."""
        if self._audit is None:
            return
        if not self._plan_is_checked:
            self._plan_is_checked = True
            self._refuse_if(self._audit.check_plan(played.traces[0]["allocation"]))
        for trace in played.traces:
            self._refuse_if(self._audit.check(trace))

    def check_bound(self, optimum: Played, everyone: Sequence[Played], score: Score) -> None:
        """Wherever a method has passed the optimum, its proven bound must still hold."""
        best, subframes = optimum.traces[0], self._episodes.scenario.config.subframes
        names = [played.name for played in everyone for _ in played.traces]
        utilities = np.array([trace["utility"] for each in everyone for trace in each.traces])
        is_passed = utilities.max(axis=0) > best["utility"] * (1 + _ROUNDING)
        if score.most > 1 or not is_passed.any():
            return
        plan = by_plan(best["allocation"], subframes)

        def act(turn: Turn) -> Any:
            problems = turn.problems()
            for row in np.flatnonzero(is_passed[turn.step]):
                bound: Any = solvers.optimal(problems[row], subframes=subframes).upper_bound
                found = utilities[:, turn.step, row]
                if found.max() > bound * (1 + _ROUNDING):
                    raise ValueError(
                        f"{names[found.argmax()]} has {found.max() / bound:.6g} times the proven "
                        f"bound in episode {row}, so it did not face the optimum's problem"
                    )
            return plan.act(turn)

        play(self._episodes, plan._replace(act=act))

    def warnings(self) -> list[str]:
        if self._score is None and self._audit is not None and self._audit.changes_reward:
            return [
                f"The wrappers of {self._env_id} change the reward, but these scores are the "
                f"paper's utility. Use {_OPTION} to score by the id's own reward, or "
                'score="utility" (--score utility) to keep these scores without this warning.'
            ]
        return []

    def _refuse_if(self, cause: str) -> None:
        if cause:
            raise ValueError(
                f"the wrappers of {self._env_id} {cause}, so a policy and a solver would not face "
                f"the same problem; use {_OPTION}, under which every method plays through them"
            )


def _reward_entries(episodes: Episodes) -> list[str]:
    """The names of what the config's reward function returns beside the reward."""
    reward = Reward.own(episodes.scenario.config.reward)
    if reward is None:
        return []
    problem = episodes.start(range(1)).batch()
    entries = reward.score(problem, np.full((1, episodes.scenario.config.cells + 2), 0.2))
    names = [name for name in entries if name != "reward"]
    for name in names:
        if re.fullmatch(f"({'|'.join(_COLUMNS)})(_low|_high)?", name):
            raise ValueError(
                f"reward: '{reward.name}' returned the key '{name}', which is a column of the "
                "tables already; rename it"
            )
    return names
