"""Running a comparison."""

import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from iscc_agents import solvers
from iscc_agents.learning.episodes import Decider, Episodes, Trace, Turn
from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.progress import Progress, no_progress
from iscc_agents.studies.comparison import baselines, players
from iscc_agents.studies.comparison.entries import Entry
from iscc_agents.studies.comparison.fitting import Fitter, count_users
from iscc_agents.studies.comparison.hindsight import play_in_hindsight
from iscc_agents.studies.comparison.own_methods import MethodError
from iscc_agents.studies.comparison.results import Comparison, Played, Row, SwarmBudget
from iscc_agents.studies.comparison.workers import Workers, started_workers
from iscc_agents.studies.methods import METHODS, Options
from iscc_agents.text import cause_of, first_unused
from iscc_gym import Scenario
from iscc_gym.inputs.values import suggest
from iscc_gym.model.problem import problem_at

_TIMED_DECISIONS, _TIMING_BUDGET_S = 50, 2.0
_BUDGET_PROBLEMS, _BUDGET_FACTOR = 100, 4  # of the plot of PSO's quality against its effort


class Plan(NamedTuple):
    """What to compare and how, whatever the scenario."""

    built_in: Sequence[str] = ()
    entries: Sequence[Entry] = ()
    optional: Sequence[str] = ()  # built-in methods that nobody asked for by name
    episodes: int | None = None  # by default 500 episodes, or 100 long ones
    seed: int = 0
    reference: str = "pso"
    options: Options = Options()
    workers: int | None = None
    is_scan: bool = False  # then a method that does not suit a scenario leaves a gap

    def episodes_of(self, scenario: Scenario) -> Episodes:
        count = self.episodes or (100 if scenario.episode.is_sequential else 500)
        return Episodes(scenario, count, stream_seed(Stream.TEST, self.seed))


def workers_for(plan: Plan, scenarios: Sequence[Scenario]) -> AbstractContextManager[Workers]:
    user_steps = sum(
        count_users(each.config) * each.episode.horizon * plan.episodes_of(each).count
        for each in scenarios
    )
    return started_workers(plan.workers, user_steps)


def compare(
    scenario: Scenario, plan: Plan, workers: Workers, progress: Progress = no_progress
) -> Comparison:
    """Play every method on the same test episodes, with the rows that are always shown."""
    episodes, options = (
        plan.episodes_of(scenario),
        plan.options._replace(subframes=scenario.config.subframes),
    )
    episodes.start()  # refuses a batch that is too large before any fitting
    kinds, entries, gaps = _suitable(plan, episodes, options)
    total, done = len(kinds) + len(entries) + 1, itertools.count()

    def announce(name: str) -> None:
        progress(next(done), total, name)

    with threadpool_limits(1):
        causal = [kind for kind in kinds if kind != "hindsight"]
        built = _play_built_in(causal, episodes, options, plan.seed, workers, announce)
        budget = (
            None if plan.is_scan else _swarm_budget(episodes, built["optimal"][1], options, workers)
        )
        # The workers now rest, so each decision is timed alone.
        played = [
            Played(method.name, kind, method.note, [trace], _time(episodes, method.decider))
            for kind, (method, trace) in built.items()
        ]
        failures = _play_entries(entries, episodes, played, announce)
        if "hindsight" in kinds:
            announce("hindsight")
            played.append(play_in_hindsight(episodes, played, workers))
    by_kind = {each.kind: each for each in played}
    reference = _find(plan.reference, played) or by_kind["pso"]  # PSO, if the user's has failed
    rows = [Row(each, by_kind["optimal"], by_kind["pso"], reference) for each in played]
    progress(total, total)
    rows.sort(key=lambda row: -row.shares.mean())
    return Comparison(plan.seed, episodes, rows, failures, gaps, budget)


def _suitable(
    plan: Plan, episodes: Episodes, options: Options
) -> tuple[list[str], list[Entry], dict[str, str]]:
    scenario, kinds, entries, gaps = episodes.scenario, [], [], {}
    for entry in plan.entries:
        try:
            players.require_fit(entry, scenario)
            entries.append(entry)
        except ValueError as error:
            if not plan.is_scan:
                raise ValueError(f"{entry.name}: {error}") from None
            gaps[entry.name] = str(error)
    always = baselines.always_shown(scenario)
    is_own = any(entry.name.lower() == plan.reference.lower() for entry in plan.entries)
    asked = [*plan.built_in, *([] if is_own else [_reference_kind(plan)])]
    for kind in dict.fromkeys([*asked, *plan.optional, *always]):
        try:
            baselines.require_suitable(kind, episodes, options)
            kinds.append(kind)
        except ValueError as error:
            if kind in always or (kind in asked and not plan.is_scan):
                raise
            gaps[METHODS[kind].title] = str(error)
    return kinds, entries, gaps


def _kind_called(name: str) -> str | None:
    """The built-in method with this name or title."""
    short = name.lower().removeprefix("per-step ")
    return next((k for k, method in METHODS.items() if short in (k, method.title.lower())), None)


def _reference_kind(plan: Plan) -> str:
    if kind := _kind_called(plan.reference):
        return kind
    hint = suggest(plan.reference.lower(), [*(entry.name for entry in plan.entries), *METHODS])
    raise ValueError(f"reference: no row is called '{plan.reference}'; {hint}")


def _find(name: str, played: Sequence[Played]) -> Played | None:
    by_name = (each for each in reversed(played) if each.name.lower() == name.lower())
    kind = _kind_called(name)
    return next(by_name, None) or next((each for each in played if each.kind == kind), None)


def _play_built_in(
    kinds: Sequence[str],
    episodes: Episodes,
    options: Options,
    seed: int,
    workers: Workers,
    announce: Callable[[str], None],
) -> dict[str, tuple[baselines.Baseline, Trace]]:
    fitter = Fitter(episodes.scenario, seed, workers)
    # Solvers start first, so that the workers are busy while this process fits the others.
    methods = {
        k: baselines.solver_baseline(k, episodes, options, seed) for k in kinds if METHODS[k].solve
    }
    waits = {kind: workers.play(episodes, method.decider) for kind, method in methods.items()}
    for kind in sorted(set(kinds) - set(methods)):
        announce(kind)
        method = methods[kind] = baselines.fitted_baseline(kind, fitter, seed)
        # One generator serves all of the random row's episodes, so they cannot be split.
        waits[kind] = (Workers() if kind == "random" else workers).play(episodes, method.decider)
    traces = {}
    for kind in kinds:
        if METHODS[kind].solve:
            announce(kind)
        traces[kind] = waits[kind]()
    if "greedy-equal" in traces:
        traces["greedy-equal"] = baselines.with_equal_partition(
            traces["greedy-equal"], episodes, options
        )
    return {kind: (methods[kind], traces[kind]) for kind in kinds}


def _play_entries(
    entries: Sequence[Entry],
    episodes: Episodes,
    played: list[Played],
    announce: Callable[[str], None],
) -> dict[str, str]:
    """Add the users' rows to `played`; returns the failures."""
    failures: dict[str, str] = {}
    for entry in entries:
        announce(entry.name)
        name = first_unused(entry.name, {*(each.name for each in played), *failures}.__contains__)
        traces = []
        try:
            for member in entry.members:
                player = players.player_of(member, entry.is_solver, episodes)
                traces.append(player.play())
            decision_s = _time(episodes, player.decider)
        except (MethodError, ValueError) as error:  # the second from a user's wrapper
            run = f"run {min(len(traces), len(entry.members) - 1)}, " * (len(entry.members) > 1)
            failures[name] = run + (
                str(error) if isinstance(error, MethodError) else cause_of(error)
            )
            continue
        kind, note = (
            "solver" if entry.is_solver else "learned",
            players.note_on(entry, episodes.scenario),
        )
        played.append(Played(name, kind, note, traces, decision_s, entry.curves))
    return failures


def _time(episodes: Episodes, decider: Decider) -> float:
    """The median time of one decision, on the first steps of the episodes in turn."""
    (envs, observations), times_s = episodes.start(decider.through_wrappers), list[float]()
    # The first decision may compile, and does not count.
    while len(times_s) <= _TIMED_DECISIONS and sum(times_s[1:]) < _TIMING_BUDGET_S:
        row = len(times_s) % episodes.count
        turn = Turn(envs, observations[row : row + 1], 0, range(row, row + 1))
        started_s = time.perf_counter()
        decider.act(turn)
        times_s.append(time.perf_counter() - started_s)
    return float(np.median(times_s[1:]))


def _swarm_budget(
    episodes: Episodes, optimum: Trace, options: Options, workers: Workers
) -> SwarmBudget:
    problems, count = episodes.start()[0].batch, min(episodes.count, _BUDGET_PROBLEMS)
    budget: dict[str, Any] = {
        "particles": options.particles,
        "iterations": _BUDGET_FACTOR * options.iterations,
    }
    best = optimum.utility[0, :count, None]

    def histories(rows: range) -> np.ndarray:
        swarms = (solvers.pso(problem_at(problems, i), i, **budget, **options.grid) for i in rows)
        return np.array([swarm.history for swarm in swarms])

    history = np.concatenate(workers.split(histories, count)())
    shares = np.divide(history, best, out=np.ones_like(history), where=best > 0)
    evaluations = options.particles * np.arange(1.0, history.shape[1] + 1)
    return SwarmBudget(evaluations, shares.mean(axis=0), options.evaluations, count)
