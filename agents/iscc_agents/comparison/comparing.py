"""Running a comparison: each method on the episodes of one scenario."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from iscc_agents.comparison.checks import check_bound, dynamics_entries, reward_entries, warnings_of
from iscc_agents.comparison.methods.built_in import METHODS, OPTIMUM, PSO
from iscc_agents.comparison.methods.limits import require_limits, run_within_limits
from iscc_agents.comparison.methods.method import (
    Context,
    Included,
    Method,
    MethodError,
    MethodResult,
)
from iscc_agents.comparison.plan import Plan
from iscc_agents.comparison.report.results import Comparison, Row, SwarmBudget, further_columns
from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.progress import Progress, no_progress, part_of
from iscc_agents.rollout.checks import require_repeatable_reward
from iscc_agents.rollout.score import NotApplicable, Score
from iscc_agents.rollout.workers import Workers
from iscc_agents.same_code.worker_check import worker_check
from iscc_agents.text import first_unused
from iscc_agents.wrapped import checks_of, episodes_of
from iscc_agents.wrapped.info import wrapper_entries
from iscc_gym import Scenario
from iscc_gym.model.rewards import MixedRowsError, RewardError

_BUDGET_PROBLEMS, _BUDGET_FACTOR = 100, 4  # of the plot of PSO's quality against its effort
_NEEDS_OPTIMUM = 'Scores are divided by the optimum; score="reward" (--score reward) avoids that'


class Comparer:
    """Makes one table. Building it refuses whatever cannot be compared, before any long work."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        """`plan` comes from `Plan.settled`."""
        if plan.score == "utility" and "reward" in scenario.own_models:
            scenario = scenario.changed({"reward": "normalized"})
        self._plan, self._reference = plan, plan.named("reference", plan.reference)
        self._hidden = [plan.named("hide", name) for name in plan.hide]
        seed, by_reward = stream_seed(Stream.TEST, plan.seed), plan.score == "reward"
        episodes = episodes_of(scenario, plan.episodes, seed, by_reward)
        episodes.require_memory(episodes.count, in_detail=True)
        more_columns = further_columns(plan.varied, bool(plan.limits))
        reported, entries = dynamics_entries(episodes), reward_entries(episodes, more_columns)
        self._reward_entries = reported + entries
        require_repeatable_reward(episodes)
        self._checks = checks_of(episodes)
        self._checks.before()
        require_limits(plan.limits, entries, episodes)
        options, steps = plan.options.for_scenario(scenario), self._checks.longest_episode
        self._context = Context(
            episodes, options, plan.seed, by_reward, steps, plan.has_steps, plan.limits
        )
        self._gaps: dict[str, str] = {}
        self._methods = self._taking_part()

    def run(
        self,
        workers: Workers,
        progress: Progress = no_progress,
        run_method: Callable[[Method, Context], MethodResult] | None = None,
    ) -> Comparison:
        context, failures = self._context, dict[str, str]()
        context.workers = context.fitter.workers = workers
        workers.require(lambda: worker_check(context.scenario))
        total = len(self._methods) + 1
        with threadpool_limits(1):
            for done, method in enumerate(self._methods):
                taken = {*(each.name for each in context.results), *failures, *self._gaps}
                name = first_unused(method.title_in(context), taken.__contains__)
                context.progress = part_of(progress, done, total, name)
                context.progress(0, 1)
                try:
                    result = (run_method or run_within_limits)(method, context)
                    result = replace(result, name=name)
                    _mean(Score(), result)  # raises NotApplicable if a return is not finite
                    self._checks.after(result.runs, is_first=done == 0)
                except MethodError as error:
                    failures[name] = str(error)
                except (NotApplicable, RewardError) as error:
                    if isinstance(error, RewardError) and not self._plan.varied:
                        raise
                    self._gaps[name] = str(error)
                else:
                    context.results.append(result)
            comparison = self._scored(failures)
        progress(total, total)
        return comparison

    def _taking_part(self) -> list[Method]:
        plan, context = self._plan, self._context
        always = [m for m in METHODS.values() if m.included(context.scenario) is Included.ALWAYS]
        needed = [self._reference, *([] if context.by_reward else [OPTIMUM])]
        methods = list(dict.fromkeys([*plan.asked, *plan.unasked, *needed, *always]))
        if not any(method.runs_last and method not in self._hidden for method in methods):
            methods = [
                method for method in methods if method in needed or method not in self._hidden
            ]
        asked = [] if plan.varied else [*plan.asked, self._reference]
        suited = []
        for method in methods:
            try:
                method.require(context)
                suited.append(method)
            except MixedRowsError:
                raise
            except ValueError as error:
                is_needed = method is OPTIMUM and not context.by_reward
                if not isinstance(error, NotApplicable) and (is_needed or method in asked):
                    if is_needed:  # a solver's own advice, to use another one, does not hold here
                        cause = str(error).partition("; use pso")[0]
                        raise ValueError(f"{cause}. {_NEEDS_OPTIMUM}") from None
                    raise
                name = method.title_in(context)
                self._gaps[name] = str(error).removeprefix(f"{name}: ")
        if not set(suited) - set(self._hidden):
            raise ValueError("no method is left to show: each one is hidden or left out")
        return sorted(suited, key=lambda m: (m.runs_last, m.is_yours, m is not OPTIMUM))

    def _scored(self, failures: dict[str, str]) -> Comparison:
        context = self._context
        by_method = {result.method: result for result in context.results}
        if not by_method.keys() - set(self._hidden):
            causes = "; ".join(f"{name}: {why}" for name, why in (failures | self._gaps).items())
            raise ValueError(f"no method has a result. {causes}")
        score, budget = Score(), None
        if not context.by_reward:
            optimum = by_method[OPTIMUM]
            score = Score.share_of(optimum.runs[0], context.scenario)
            if score.most == 1:
                check_bound(context.episodes, optimum, context.results)
            if not self._plan.varied and PSO in by_method.keys() - set(self._hidden):
                budget = _swarm_budget(context, optimum)
        built_in = [result for result in context.results if not result.method.is_yours]
        reference = by_method.get(self._reference) or by_method.get(PSO)
        reference = reference or max(built_in or context.results, key=lambda r: _mean(score, r))
        shown = [result for result in context.results if result.method not in self._hidden]
        in_info = wrapper_entries([run for result in shown for run in result.runs])
        pso, limits = by_method.get(PSO), context.limits
        row_of = {x: Row(x, score, reference, pso, in_info, limits) for x in (*shown, reference)}
        rows = sorted(
            map(row_of.__getitem__, shown), key=lambda row: (bool(row.broken), -row.scores.mean())
        )
        return Comparison(
            seed=context.seed,
            episodes=context.episodes,
            score=score,
            rows=rows,
            reference=reference,
            failures=failures,
            gaps=self._gaps,
            warnings=warnings_of(self._checks, context, shown, bool(self._plan.score)),
            swarm_budget=budget,
            reward_entries=self._reward_entries,
            varied=self._plan.varied,
            limits=limits,
            reference_breaks=row_of[reference].broken,
        )


def _mean(score: Score, result: MethodResult) -> float:
    return float(np.mean([score.of(run) for run in result.runs]))


def _swarm_budget(context: Context, optimum: MethodResult) -> SwarmBudget:
    count, options = min(context.episodes.count, _BUDGET_PROBLEMS), context.options
    problems = context.episodes.start(range(count)).problems()
    longer = options._replace(iterations=_BUDGET_FACTOR * options.iterations)

    def histories(rows: range) -> np.ndarray:
        return np.array([PSO.solve(problems[i], i, longer).history for i in rows])  # type: ignore[attr-defined]

    history = np.concatenate(context.workers.split(histories, count))
    best = optimum.runs[0]["utility"][0, :count, None]
    shares = np.divide(history, best, out=np.ones_like(history), where=best > 0)
    evaluations = options.particles * np.arange(1.0, history.shape[1] + 1)
    return SwarmBudget(evaluations, shares.mean(axis=0), options.evaluations, count)
