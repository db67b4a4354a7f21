"""The methods of one table face the same problems, have the same decisions and are scored by the
same reward, or there is no table."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from iscc_agents import solvers
from iscc_agents.playing.audit import Audit, require_repeatable, require_steady_observations
from iscc_agents.playing.deciders import by_plan
from iscc_agents.playing.episodes import Episodes, play
from iscc_agents.playing.score import Score
from iscc_agents.playing.turns import Turn
from iscc_agents.studies.comparison.baselines import Search, has_backlog
from iscc_agents.studies.comparison.method import Played
from iscc_gym.model.rewards import Reward

_OPTION = 'score="reward" (--score reward)'
_ROUNDING, _FLOAT32 = 1e-6, 1e-4  # relative: of the bound, and of a reward's own arithmetic
_TRIAL_SHARES = (0.02, 0.1, 0.2, 0.4)
_IDLE_STEPS = (
    "In some steps no user had a task. The paper's utility counts such a step as 0, and is very "
    "high in one with little work, so these scores favour methods that leave some work undone. "
    "With such traffic, give the config a reward of your own."
)
_COLUMNS = (  # of traces and of result files
    *("own_reward", "id_reward", "utility_per_user", "user_delay_s", "user_delay_p99_s", "method"),
    *("kind", "runs", "mean", "interquartile_mean", "worst_5_percent", "win_rate_against_pso"),
    *("mean_return", "backlog_bits", "decision_s", "difference", "win_rate", "undone_share"),
    *("note", "returns", "gap", "asked_allocation"),
)


class Referee:
    def __init__(self, episodes: Episodes, score: str | None, varied: Sequence[str]) -> None:
        self._episodes, self._score, self._env_id = episodes, score, episodes.scenario.env_id
        episodes.require_memory(episodes.count, in_detail=True)
        self.reward_entries = _reward_entries(episodes, varied)
        self.episode_steps = episodes.scenario.config.horizon
        if episodes.wrapped is None:
            require_repeatable(episodes)
            _require_rows_apart(episodes)
            return
        require_steady_observations(episodes)
        self._audit = Audit(episodes)
        self._audit.require_seeded(with_reward=episodes.is_black_box)
        if episodes.is_black_box:
            self.episode_steps = self._audit.longest_episode
        else:
            self._refuse_if(self._audit.other_game())

    def check(self, played: Played, is_first: bool) -> None:
        """What the wrappers did with a method's own actions. The optimum comes first."""
        if self._episodes.is_black_box:
            for trace in played.traces:
                Score().of(trace)  # leaves it out if it has no mean
        elif self._episodes.wrapped:
            if is_first:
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

    def warnings(self, shown: Sequence[Played]) -> list[str]:
        idle = [_IDLE_STEPS] * self._punishes_clearing(shown)
        if self._episodes.wrapped is None:
            return idle
        found = self._of_reward(shown) if self._episodes.is_black_box else self._of_utility()
        return idle + [f"The wrappers of {self._env_id} {each}" for each in found]

    def _punishes_clearing(self, shown: Sequence[Played]) -> bool:
        scenario = self._episodes.scenario
        if not has_backlog(scenario) or "reward" in scenario.own_models:
            return False
        if self._episodes.is_black_box and self._audit.changes_reward:
            return False
        return any(np.any(trace.get("delay_s") == 0) for each in shown for trace in each.traces)

    def _of_utility(self) -> Iterator[str]:
        silence = 'score="utility" (--score utility) to keep these scores without this warning.'
        if self._score is None and self._audit.changes_reward:
            yield (
                f"change the reward, but these scores are the paper's utility. Use {_OPTION} to "
                f"score by the id's own reward, or {silence}"
            )
        if self._score is None and self._audit.limits_actions:
            yield (
                "alter or forbid the optimum's actions. Policies are held to that, but solvers are "
                f"not. Use {_OPTION} to make every method play through the wrappers, or {silence}"
            )

    def _of_reward(self, shown: Sequence[Played]) -> Iterator[str]:
        altered = [each.name for each in shown if any(t.is_altered for t in each.traces)]
        if altered:
            yield (
                "alter actions, so these methods are scored on other allocations than they chose: "
                f"{'; '.join(altered)}."
            )
        searches = [each.name for each in shown if isinstance(each.method, Search)]
        if searches and self._audit.has_noisy_steps():
            yield (
                "draw random numbers within `step` that move the reward. These methods try their "
                "actions on copies of the env, so they know those numbers in advance, which no "
                f"policy can: {'; '.join(searches)}."
            )

    def _refuse_if(self, cause: str) -> None:
        if cause:
            raise ValueError(
                f"the wrappers of {self._env_id} {cause}, so a policy and a solver would not face "
                f"the same problem; use {_OPTION}, under which every method plays through them"
            )


def _require_rows_apart(episodes: Episodes) -> None:
    """A reward that reduces over the batch too would rank a swarm by another rule than episodes."""
    config = episodes.scenario.config
    if (reward := Reward.own(config.reward)) is None:
        return
    shares = np.outer(_TRIAL_SHARES, np.ones(config.cells + 2))
    problems = Episodes.of(episodes.scenario, len(shares), episodes.seed).start().batch()
    alone = [
        reward.score(problems.rows(slice(i, i + 1)), row[None]) for i, row in enumerate(shares)
    ]
    for name, together in reward.score(problems, shares).items():
        apart = np.concatenate([entries[name] for entries in alone])
        if np.abs(together - apart).max() > _FLOAT32 * np.abs(together).max():
            raise ValueError(
                f"reward: '{reward.name}' gives an allocation another '{name}' alone than among "
                "others; every sum, mean or max in it needs axis=-1"
            )


def _reward_entries(episodes: Episodes, varied: Sequence[str]) -> list[str]:
    """The names of what the config's reward function returns beside the reward."""
    reward = Reward.own(episodes.scenario.config.reward)
    if reward is None:
        return []
    problem = episodes.start(range(1)).batch()
    entries = reward.score(problem, np.full((1, episodes.scenario.config.cells + 2), 0.2))
    names = [name for name in entries if name != "reward"]
    for name in names:
        if name in varied or re.fullmatch(f"({'|'.join(_COLUMNS)})(_low|_high)?", name):
            raise ValueError(
                f"reward: '{reward.name}' returned the key '{name}', which is a column of the "
                "tables already; rename it"
            )
    return names
