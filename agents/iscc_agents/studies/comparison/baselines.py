"""The kinds of built-in method. `studies/methods.py` lists the methods themselves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iscc_agents.playing import deciders
from iscc_agents.playing.episodes import Decider
from iscc_agents.playing.trace import Trace
from iscc_agents.playing.turns import Turn
from iscc_agents.solvers import Solution
from iscc_agents.solvers.lyapunov import drift_plus_penalty
from iscc_agents.studies.comparison import black_box
from iscc_agents.studies.comparison.method import Contest, Fit, Method, Options, Played
from iscc_gym import Config, Problem, Scenario
from iscc_gym.model.batch import FloatArray

_USUAL_TASK_BITS = 5e6


@dataclass(frozen=True, eq=False, kw_only=True)
class Solver(Method):
    """Solves each step's problem by itself."""

    solve: Callable[[Problem, int, Options], Solution]  # from a problem, a seed and the options

    def require(self, contest: Contest) -> None:
        contest.require_allocations()
        self.solve(contest.episodes.start(range(1)).problems()[0], 0, contest.options)

    def fit(self, contest: Contest) -> Fit:
        solve, options, steps = self.solve, contest.options, contest.scenario.config.horizon
        seeds = contest.generator().integers(2**53, size=(steps, contest.episodes.count))

        def act(turn: Turn) -> np.ndarray:
            own_seeds = seeds[turn.step % len(seeds), turn.rows].tolist()
            pairs = zip(turn.problems(), own_seeds, strict=True)
            allocations = [solve(problem, seed, options).allocation for problem, seed in pairs]
            return deciders.as_actions(allocations, options.subframes)

        return Fit(Decider(act))


class Optimum(Solver):
    def fit(self, contest: Contest) -> Fit:
        if contest.episode_steps == 1:
            return super().fit(contest)
        note = "The allocation with the highest utility in each step, whatever it leaves undone."
        return Fit(deciders.by_optimum(contest.options.subframes), note)


@dataclass(frozen=True, eq=False, kw_only=True)
class Search(Solver):
    """Needs only to try candidates, so it can also treat a wrapped id as a black box."""

    search: black_box.CubeSearch

    def require(self, contest: Contest) -> None:
        if not contest.episodes.is_black_box:
            return super().require(contest)
        self.search(lambda point: point[0], 1, contest.generator(), contest.options)
        return black_box.require_affordable(contest)

    def fit(self, contest: Contest) -> Fit:
        if not contest.episodes.is_black_box:
            return super().fit(contest)
        note = " It tries the id's own actions on copies of the env."
        if contest.episode_steps > 1:
            note += " It maximises each step's reward, and is blind to what an action brings later."
        return Fit(black_box.by_search(self.search, contest), self.note + note)


class Exhaustive(Solver):
    """Maximises a reward function, but cannot search through wrappers."""

    def title_in(self, contest: Contest) -> str:
        return self.papers_title if contest.episodes.is_black_box else self.title

    def require(self, contest: Contest) -> None:
        try:
            super().require(contest)
        except ValueError as error:
            if not str(error).startswith("step: "):
                raise
            raise ValueError(f"{error}. Here the step is 1 / subframes, a config key") from None

    def fit(self, contest: Contest) -> Fit:
        if contest.episodes.is_black_box:
            contest = replace(contest, options=contest.options._replace(reward=None))
        return super().fit(contest)


class EqualPartition(Solver):
    """Splits tasks in its own way, which the env cannot score."""

    def require(self, contest: Contest) -> None:
        if contest.episode_steps > 1 or not contest.has_papers_reward:
            raise ValueError(
                f"{self.kind} has its own partition, so it needs horizon = 1 and the paper's reward"
            )
        super().require(contest)

    def play(self, contest: Contest) -> Played:
        played, problems = super().play(contest), contest.episodes.start().problems()
        delay_s = np.array([[self.solve(each, 0, contest.options).delay_s for each in problems]])
        # Only the delay depends on the partition, and the reward goes with its power eta - 1.
        trace = played.traces[0]
        factor = (trace["delay_s"] / delay_s) ** (1 - np.array([each.eta for each in problems]))
        scaled = {name: trace[name] * factor for name in ("reward", "utility", "utility_per_user")}
        return replace(played, traces=[Trace(trace | scaled | {"delay_s": delay_s})])


class Chance(Method):
    is_split = False  # one generator serves all its episodes

    def fit(self, contest: Contest) -> Fit:
        rng, wrapped = contest.generator(), contest.episodes.wrapped
        if wrapped and contest.episodes.is_black_box:
            return Fit(deciders.by_points(wrapped, lambda *_: rng.random(wrapped.size)))

        def act(turn: Turn) -> np.ndarray:
            config = contest.scenario.config
            shape = len(turn.rows), config.cells + 2
            if config.subframes is None:
                return rng.uniform(-1, 1, shape)
            return rng.integers(config.subframes + 1, size=shape)

        return Fit(Decider(act))


class BestFixed(Method):
    def require(self, contest: Contest) -> None:
        if contest.episodes.is_black_box:
            black_box.require_fixed_affordable(contest)

    def fit(self, contest: Contest) -> Fit:
        note = "The same {} in every step: the one that did best on {} other episodes."
        config, wrapped = contest.scenario.config, contest.episodes.wrapped
        if wrapped and contest.episodes.is_black_box:
            episodes = black_box.fitting_episodes(contest)
            point = black_box.best_fixed_point(episodes, contest.progress)
            return Fit(
                deciders.by_points(wrapped, lambda *_: point), note.format("action", episodes.count)
            )
        shares = contest.fitter.fixed_allocation()
        cells = f"mean tau_n = {shares[:-2].mean():.3f}, " if config.cells else ""
        return Fit(
            deciders.by_constant(shares, config.subframes),
            note.format("allocation", contest.fitter.episodes.count),
            f"{cells}tau_b = {shares[-2]:.3f}, tau_s = {shares[-1]:.3f}",
        )


class TunedEta(Method):
    def require(self, contest: Contest) -> None:
        contest.require_allocations()

    def fit(self, contest: Contest) -> Fit:
        fitter, subframes = contest.fitter, contest.options.subframes
        factor, score = fitter.tuned(lambda x: deciders.by_optimum(subframes, x), (0.0, 1.2), 0.1)
        factor = factor if score > fitter.optimum_score else 1.0
        note = (
            "Solves each step optimally for another eta, since a lower one clears work sooner. "
            f"That eta was tuned on {fitter.episodes.count} other episodes; the score uses the "
            "true one."
        )
        return Fit(deciders.by_optimum(subframes, factor), note, f"{factor:.2f} times the true eta")


class Lyapunov(Method):
    def require(self, contest: Contest) -> None:
        require_backlog(self, contest)
        contest.require_allocations()

    def fit(self, contest: Contest) -> Fit:
        fitter, config = contest.fitter, contest.scenario.config
        tuned = {
            is_scaled: fitter.tuned(
                partial(_by_lyapunov, config, is_scaled, True), (-2.0, 5.0), 0.2
            )
            for is_scaled in (False, True)
        }
        is_scaled = max(tuned, key=lambda form: tuned[form][1])
        power, _ = tuned[is_scaled]
        note = (
            "Drift-plus-penalty, which weighs the utility by V against working off the longest "
            "queues. V is a constant or in proportion to the step's mean task, whichever did "
            f"better on {fitter.episodes.count} other episodes."
        )
        form = f" for each {_USUAL_TASK_BITS / 1e6:g} Mbit of the mean task" * is_scaled
        return Fit(
            _by_lyapunov(config, is_scaled, False, power), note, f"V = {10**power:.3g}{form}"
        )


def has_backlog(scenario: Scenario) -> bool:
    return scenario.episode.carries_work and scenario.episode.is_sequential


def require_backlog(method: Method, contest: Contest) -> None:
    if not has_backlog(contest.scenario):
        raise ValueError(f"{method.kind} needs work that carries over, as on ISCC-Backlog-v0")


def _by_lyapunov(config: Config, is_scaled: bool, rough: bool, log_v: float) -> Decider:
    def solve(problem: Problem) -> FloatArray:
        v = 10**log_v * (problem.bits.mean() / _USUAL_TASK_BITS if is_scaled else 1)
        return drift_plus_penalty(problem, v, config.traffic.step_s, config.subframes, rough=rough)

    return deciders.by_solver(solve, config.subframes)
