"""What to compare and how, whatever the scenario."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from iscc_agents.comparison.methods.built_in import METHODS, PSO
from iscc_agents.comparison.methods.limits import MOST_TRIALS
from iscc_agents.comparison.methods.method import Method, Options
from iscc_agents.comparison.report.statistics import MEAN
from iscc_agents.rollout.episodes import Episodes
from iscc_agents.rollout.workers import Workers, started_workers
from iscc_agents.wrapped import kind_of
from iscc_gym import Scenario
from iscc_gym.inputs.values import suggest


class Plan(NamedTuple):
    asked: Sequence[Method] = ()  # those that the user named
    unasked: Sequence[Method] = ()  # the defaults; one that does not suit is only left out
    episodes: int = 0  # until `settled` has chosen the default
    seed: int = 0
    score: str | None = None
    reference: str = ""  # until `settled` has chosen the default
    hide: Sequence[str] = ()
    options: Options = Options()
    workers: int | None = None
    varied: Sequence[str] = ()  # a scan's keys; a scan leaves out any method that does not suit
    has_steps: bool = False  # whether any scenario has episodes of several steps
    limits: Mapping[str, float] = {}  # on the means of the reward's entries

    def settled(self, scenarios: Sequence[Scenario]) -> "Plan":
        """Fill in the defaults: one score, episode count and set of titles for all `scenarios`."""
        has_function = any("reward" in each.own_models for each in scenarios)
        has_bound = all(each.episode.is_papers_problem for each in scenarios)
        if self.score == "utility" and not has_bound:
            raise ValueError(
                "score: with decisions, dynamics or batteries the paper's optimum is no bound, so "
                "methods are scored by their return; leave out the score"
            )
        if self.limits and self.score == "utility":
            raise ValueError("limits: the paper's utility has no entries; leave out the score")
        if self.limits and 0 < self.episodes < MEAN.least_episodes:
            raise ValueError(
                f"limits are judged by intervals, which need at least {MEAN.least_episodes} "
                f"episodes; got {self.episodes}"
            )
        plan = self._replace(
            score=self.score or ("reward" if has_function or not has_bound else None)
        )
        first = scenarios[0]
        # A search of each step by itself empties the batteries, so beating it says little.
        has_batteries = first.episode.has_battery and first.episode.is_sequential
        return plan._replace(
            episodes=self.episodes or plan._kind(first).default_count(first),
            reference=self.reference or ("lyapunov" if has_batteries else PSO.kind),
            has_steps=any(each.episode.is_sequential for each in scenarios),
        )

    def searches_actions(self, scenario: Scenario) -> bool:
        return self._kind(scenario).searches_actions(scenario)

    def _kind(self, scenario: Scenario) -> type[Episodes]:
        return kind_of(scenario, by_reward=self.score == "reward")

    def check_names(self) -> None:
        for option, name in [
            ("reference", self.reference or PSO.kind),
            *(("hide", n) for n in self.hide),
        ]:
            self.named(option, name)

    def named(self, option: str, name: str) -> Method:
        """The user's own method of that name, or else the built-in one."""
        if name == PSO.kind:  # the default reference, whatever the user's methods are called
            return PSO
        yours = [method for method in (*self.asked, *self.unasked) if method.is_yours]
        for method in (*yours, *METHODS.values()):
            if method.is_called(name):
                return method
        hint = suggest(name.lower(), [*(method.title for method in yours), *METHODS])
        raise ValueError(f"{option}: no method is called '{name}'; {hint}")


def workers_for(plan: Plan, scenarios: Sequence[Scenario]) -> AbstractContextManager[Workers]:
    tries = (
        plan.options.evaluations * plan._kind(scenarios[0]).candidate_cost
        if plan.searches_actions(scenarios[0])
        else 1
    )
    user_steps = sum(s.config.num_users * s.episode.horizon * plan.episodes for s in scenarios)
    user_steps *= 1 + MOST_TRIALS * len(plan.limits)
    return started_workers(plan.workers, int(max(tries, 1) * user_steps))
