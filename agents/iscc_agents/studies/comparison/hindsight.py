"""The best plan that we can find with the whole episode known. It is an estimate, not a bound."""

import time
from collections.abc import Sequence

import numpy as np

from iscc_agents.playing.deciders import as_actions, by_plan
from iscc_agents.playing.episodes import Decider, Episodes, play
from iscc_agents.playing.trace import Trace
from iscc_agents.playing.turns import Turn
from iscc_agents.solvers.lookahead import Step
from iscc_agents.studies.comparison.baselines import require_backlog
from iscc_agents.studies.comparison.method import Contest, Method, Played
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.model.batch import FloatArray

_STRIDES = np.geomspace(0.3, 0.005, 24)  # each pass moves less than the one before
_MEMORY = 0.5  # of the costates: all steps answer the same ones at once, and would overshoot


class Hindsight(Method):
    plays_last = True

    def require(self, contest: Contest) -> None:
        require_backlog(self, contest)
        if not contest.has_papers_reward:
            raise ValueError(f"{self.kind} can plan for the paper's utility only")
        config = contest.scenario.config
        episode_bytes = 40 * config.num_users * config.horizon
        check_batch_memory("episodes", contest.episodes.count, episode_bytes)

    def play(self, contest: Contest) -> Played:
        episodes = contest.episodes
        start = _best_of([trace for each in contest.played for trace in each.traces])

        def plan(rows: range) -> tuple[Trace, float]:
            started_s = time.process_time()
            return _improved(episodes, start.rows(rows), rows), time.process_time() - started_s

        plans, times_s = zip(*contest.workers.split(plan, episodes.count), strict=True)
        decider = by_plan(Trace.joined(plans)["allocation"], contest.options.subframes)
        trace = play(episodes, decider, in_detail=True)
        return Played(self, self.title, self.note, [trace], sum(times_s) / start["reward"].size)


def _improved(episodes: Episodes, start: Trace, rows: range) -> Trace:
    """Play the episodes again and again, each step improved at the costates of the pass before."""
    latest, costates = _pass(episodes, rows, start, None, 0.0)
    best = start
    for stride in _STRIDES:
        latest, found = _pass(episodes, rows, latest, costates, stride)
        best, costates = _best_of([best, latest]), _MEMORY * costates + (1 - _MEMORY) * found
    return best


def _pass(
    episodes: Episodes, rows: range, plan: Trace, costates: FloatArray | None, stride: float
) -> tuple[Trace, FloatArray]:
    """The improved plan and its costates. Without `costates`, the plan stays as it is."""
    config, slopes = episodes.scenario.config, []

    def act(turn: Turn) -> np.ndarray:
        step = Step(turn.batch(), config.traffic.step_s, config.subframes)
        shares = plan["allocation"][turn.step]
        if costates is not None:
            shares = step.improved(shares, costates[turn.step], stride)
        slopes.append(step.slopes(shares))
        return as_actions(shares, config.subframes)

    return play(episodes, Decider(act), rows), _costates(slopes)


def _costates(slopes: Sequence[tuple[FloatArray, FloatArray]]) -> FloatArray:
    """[steps, B, users]: the value of a bit that a step leaves. After the last it has none."""
    costates = [np.zeros_like(slopes[0][0])]
    for of_utility, of_left in reversed(slopes[1:]):
        costates.append(of_utility + of_left * costates[-1])
    return np.array(costates[::-1])


def _best_of(traces: Sequence[Trace]) -> Trace:
    """Of each episode, the rewards and allocations of the trace with the highest return."""
    chosen = np.argmax([trace.returns for trace in traces], axis=0)
    return Trace(
        {
            name: np.stack([traces[i][name][:, row] for row, i in enumerate(chosen)], axis=1)
            for name in ("reward", "allocation")
        }
    )
