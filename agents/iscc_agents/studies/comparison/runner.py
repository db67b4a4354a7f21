"""Running a comparison: settle what is played and how it is scored, then play each method."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.playing.episodes import Episodes
from iscc_agents.playing.score import Score
from iscc_agents.playing.wrapped_id import LeftOut
from iscc_agents.progress import Progress, no_progress, part_of
from iscc_agents.studies.comparison.method import (
    Contest,
    Method,
    MethodError,
    Options,
    Played,
    Shown,
)
from iscc_agents.studies.comparison.referee import Referee
from iscc_agents.studies.comparison.results import Comparison, Row, SwarmBudget
from iscc_agents.studies.comparison.workers import Workers, started_workers
from iscc_agents.studies.methods import METHODS, OPTIMUM, PSO
from iscc_agents.text import first_unused
from iscc_gym import Scenario
from iscc_gym.inputs.values import suggest

_BUDGET_PROBLEMS, _BUDGET_FACTOR = 100, 4  # of the plot of PSO's quality against its effort


class Plan(NamedTuple):
    """What to compare and how, whatever the scenario."""

    asked: Sequence[Method] = ()
    unasked: Sequence[Method] = ()  # left out, and no error, where they cannot take part
    episodes: int = 0  # until `settled` has chosen the default
    seed: int = 0
    score: str | None = None
    reference: str = PSO.kind
    hide: Sequence[str] = ()
    options: Options = Options()
    workers: int | None = None
    varied: Sequence[str] = ()  # a scan's keys; there a method that does not suit leaves a gap
    has_steps: bool = False  # whether the episodes of any scenario have several

    def settled(self, scenarios: Sequence[Scenario]) -> "Plan":
        """With one score, one number of episodes and one set of titles for all `scenarios`."""
        has_own_reward = any("reward" in each.own_models for each in scenarios)
        plan = self._replace(score="reward") if has_own_reward and not self.score else self
        one_step, longer = (50, 20) if plan.is_black_box(scenarios[0]) else (500, 100)
        return plan._replace(
            episodes=self.episodes or (longer if scenarios[0].episode.is_sequential else one_step),
            has_steps=any(each.episode.is_sequential for each in scenarios),
        )

    def is_black_box(self, scenario: Scenario) -> bool:
        return self.score == "reward" and scenario.is_wrapped

    def check_names(self) -> None:
        for option, name in [("reference", self.reference), *(("hide", n) for n in self.hide)]:
            self.named(option, name)

    def named(self, option: str, name: str) -> Method:
        """The user's own method of that name, or else the built-in one."""
        if name == PSO.kind:  # the default reference, whatever the user's methods are called
            return PSO
        own = [method for method in (*self.asked, *self.unasked) if method.is_yours]
        for method in (*own, *METHODS.values()):
            if method.is_called(name):
                return method
        hint = suggest(name.lower(), [*(method.title for method in own), *METHODS])
        raise ValueError(f"{option}: no method is called '{name}'; {hint}")


def workers_for(plan: Plan, scenarios: Sequence[Scenario]) -> AbstractContextManager[Workers]:
    tries = plan.options.evaluations if plan.is_black_box(scenarios[0]) else 1
    user_steps = sum(s.config.num_users * s.episode.horizon * plan.episodes for s in scenarios)
    return started_workers(plan.workers, tries * user_steps)


class Match:
    """One table. Building it refuses whatever cannot be compared, before any long work."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        """`plan` is settled."""
        if plan.score == "utility" and "reward" in scenario.own_models:
            scenario = scenario.changed({"reward": "normalized"})
        self._plan, self._reference = plan, plan.named("reference", plan.reference)
        self._hidden = [plan.named("hide", name) for name in plan.hide]
        seed = stream_seed(Stream.TEST, plan.seed)
        episodes = Episodes.of(scenario, plan.episodes, seed)
        episodes = episodes.as_black_box() if plan.is_black_box(scenario) else episodes
        self._referee = Referee(episodes, plan.score, plan.varied)
        options = plan.options.for_scenario(scenario)
        by_reward, steps = plan.score == "reward", self._referee.episode_steps
        self._contest = Contest(episodes, options, plan.seed, by_reward, steps, plan.has_steps)
        self._gaps: dict[str, str] = {}
        self._methods = self._taking_part()

    def play(self, workers: Workers, progress: Progress = no_progress) -> Comparison:
        contest, failures = self._contest, dict[str, str]()
        contest.workers, total = workers, len(self._methods) + 1
        with threadpool_limits(1):
            for done, method in enumerate(self._methods):
                taken = {*(each.name for each in contest.played), *failures, *self._gaps}
                name = first_unused(method.title_in(contest), taken.__contains__)
                contest.progress = part_of(progress, done, total, name)
                contest.progress(0, 1)
                try:
                    played = replace(method.play(contest), name=name)
                    self._referee.check(played, is_first=done == 0)
                except MethodError as error:
                    failures[name] = str(error)
                except LeftOut as error:
                    self._gaps[name] = str(error)
                else:
                    contest.played.append(played)
            comparison = self._scored(failures)
        progress(total, total)
        return comparison

    def _taking_part(self) -> list[Method]:
        plan, contest = self._plan, self._contest
        always = [m for m in METHODS.values() if m.shown(contest.scenario) is Shown.ALWAYS]
        needed = [self._reference, *([] if contest.by_reward else [OPTIMUM])]
        methods = list(dict.fromkeys([*plan.asked, *plan.unasked, *needed, *always]))
        if not any(method.plays_last and method not in self._hidden for method in methods):
            methods = [
                method for method in methods if method in needed or method not in self._hidden
            ]
        asked = [] if plan.varied else [*plan.asked, self._reference]
        suited = []
        for method in methods:
            try:
                method.require(contest)
                suited.append(method)
            except ValueError as error:
                is_yardstick = method is OPTIMUM and not contest.by_reward
                if not isinstance(error, LeftOut) and (is_yardstick or method in asked):
                    raise
                name = method.title_in(contest)
                self._gaps[name] = str(error).removeprefix(f"{name}: ")
        if not set(suited) - set(self._hidden):
            raise ValueError("no method is left to show: each one is hidden or left out")
        return sorted(suited, key=lambda m: (m.plays_last, m.is_yours, m is not OPTIMUM))

    def _scored(self, failures: dict[str, str]) -> Comparison:
        contest = self._contest
        by_method = {played.method: played for played in contest.played}
        if not by_method.keys() - set(self._hidden):
            causes = "; ".join(f"{name}: {why}" for name, why in (failures | self._gaps).items())
            raise ValueError(f"no method has a result. {causes}")
        score, budget = Score(), None
        if not contest.by_reward:
            optimum = by_method[OPTIMUM]
            score = Score.share_of(optimum.traces[0], contest.scenario)
            self._referee.check_bound(optimum, contest.played, score)
            if not self._plan.varied and PSO in by_method.keys() - set(self._hidden):
                budget = _swarm_budget(contest, optimum)
        built_in = [played for played in contest.played if not played.method.is_yours]
        reference = by_method.get(self._reference) or by_method.get(PSO)
        reference = reference or max(built_in or contest.played, key=lambda p: _mean(score, p))
        shown = [played for played in contest.played if played.method not in self._hidden]
        rows = [Row(played, score, reference, by_method.get(PSO)) for played in shown]
        rows.sort(key=lambda row: -row.scores.mean())
        warnings, entries = self._referee.warnings(shown), self._referee.reward_entries
        episodes, gaps = contest.episodes, self._gaps
        return Comparison(
            contest.seed,
            episodes,
            score,
            rows,
            reference,
            failures,
            gaps,
            warnings,
            budget,
            entries,
        )


def _mean(score: Score, played: Played) -> float:
    return float(np.mean([score.of(trace) for trace in played.traces]))


def _swarm_budget(contest: Contest, optimum: Played) -> SwarmBudget:
    count, options = min(contest.episodes.count, _BUDGET_PROBLEMS), contest.options
    problems = contest.episodes.start(range(count)).problems()
    longer = options._replace(iterations=_BUDGET_FACTOR * options.iterations)

    def histories(rows: range) -> np.ndarray:
        return np.array([PSO.solve(problems[i], i, longer).history for i in rows])  # type: ignore[attr-defined]

    history = np.concatenate(contest.workers.split(histories, count))
    best = optimum.traces[0]["utility"][0, :count, None]
    shares = np.divide(history, best, out=np.ones_like(history), where=best > 0)
    evaluations = options.particles * np.arange(1.0, history.shape[1] + 1)
    return SwarmBudget(evaluations, shares.mean(axis=0), options.evaluations, count)
