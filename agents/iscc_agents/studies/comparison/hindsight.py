"""The best plan that we can find with the whole episode known. It is an estimate, not a bound."""

import time
from collections.abc import Sequence

import numpy as np

from iscc_agents.learning.episodes import Decider, Episodes, Trace, Turn, as_actions, play
from iscc_agents.solvers.lookahead import Step
from iscc_agents.studies.comparison.fitting import count_users
from iscc_agents.studies.comparison.results import Played
from iscc_agents.studies.comparison.workers import Workers
from iscc_agents.studies.methods import METHODS
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.model.batch import FloatArray

_STRIDES = np.geomspace(0.3, 0.005, 24)  # each pass moves less than the one before
_MEMORY = 0.5  # of the costates: all steps answer the same ones at once, and would overshoot


def play_in_hindsight(episodes: Episodes, causal: Sequence[Played], workers: Workers) -> Played:
    scenario = episodes.scenario
    step_bytes = 40 * count_users(scenario.config)
    check_batch_memory("episodes", episodes.count, scenario.episode.horizon * step_bytes)
    start = _best_of([trace for each in causal for trace in each.traces])

    def plan(rows: range) -> tuple[Trace, float]:
        started_s = time.process_time()
        own = Trace(*(column[:, rows.start : rows.stop] for column in start))
        return _improved(episodes, own, rows), time.process_time() - started_s

    traces, times_s = zip(*workers.split(plan, episodes.count)(), strict=True)
    method, decision_s = METHODS["hindsight"], sum(times_s) / start.reward.size
    return Played(method.title, "hindsight", method.note, [Trace.joined(traces)], decision_s)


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
        problems = turn.envs.batch.rows(slice(rows.start, rows.stop))
        step, shares = (
            Step(problems, config.traffic.step_s, config.subframes),
            plan.allocation[turn.step],
        )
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
    """Of each episode, the one with the highest return."""
    chosen = np.argmax([trace.returns for trace in traces], axis=0)
    return Trace(
        *(
            np.stack([each[i][:, row] for row, i in enumerate(chosen)], axis=1)
            for each in zip(*traces, strict=True)
        )
    )
