"""The built-in methods as ways to play episodes."""

from typing import NamedTuple

import numpy as np

from iscc_agents.learning.episodes import Decider, Episodes, Trace, Turn, as_actions, by_optimum
from iscc_agents.learning.seeds import Stream, stream_seed
from iscc_agents.studies.comparison.fitting import Fitter, by_constant, by_lyapunov
from iscc_agents.studies.methods import METHODS, Options
from iscc_gym import Scenario


class Baseline(NamedTuple):
    name: str
    note: str
    decider: Decider


def always_shown(scenario: Scenario) -> list[str]:
    on_grid = ["rounded"] if scenario.config.subframes else []
    return ["optimal", "pso", *on_grid, "fixed", *["tuned-eta"] * scenario.episode.carries_work]


def shown_by_default(scenario: Scenario) -> list[str]:
    if not scenario.episode.is_sequential:
        return ["optimal-quick", "pso-literal", "greedy-otps", "random"]
    return [*["lyapunov"] * scenario.episode.carries_work, "random"]


def require_suitable(kind: str, episodes: Episodes, options: Options) -> None:
    """Refuse a method that cannot run here, before any long work."""
    episode, solve = episodes.scenario.episode, METHODS[kind].solve
    if kind == "greedy-equal" and episode.is_sequential:
        raise ValueError("greedy-equal has its own partition, so it needs horizon = 1")
    if kind in ("lyapunov", "hindsight") and not (episode.carries_work and episode.is_sequential):
        raise ValueError(f"{kind} needs work that carries over, as on ISCC-Backlog-v0")
    if solve is not None:
        envs, observations = episodes.start()
        solve(Turn(envs, observations, 0, range(1)).problems()[0], 0, options)


def solver_baseline(kind: str, episodes: Episodes, options: Options, seed: int) -> Baseline:
    """A method of `METHODS` that solves each problem by itself."""
    method, episode = METHODS[kind], episodes.scenario.episode
    name, note, solve = method.title, method.note.format(o=options), method.solve
    assert solve is not None
    if episode.is_sequential and kind == "optimal":
        note = "The best allocation for each step alone, found without the proof."
        return Baseline("Per-step optimum", note, by_optimum(options.subframes))
    seeds = _generator(seed).integers(2**53, size=(episode.horizon, episodes.count))

    def act(turn: Turn) -> np.ndarray:
        pairs = zip(turn.problems(), seeds[turn.step, turn.rows].tolist(), strict=True)
        return as_actions([solve(*pair, options).allocation for pair in pairs], options.subframes)

    is_per_step = episode.is_sequential and kind == "pso"
    return Baseline(f"Per-step {name}" if is_per_step else name, note, Decider(act))


def fitted_baseline(kind: str, fitter: Fitter, seed: int) -> Baseline:
    config = fitter.episodes.scenario.config
    others = f"{fitter.episodes.count} other episodes"
    if kind == "fixed":
        allocation = fitter.fixed_allocation()
        cells = f"mean tau_n {allocation[:-2].mean():.3f}, " if config.cells else ""
        note = f"Fitted on {others}: {cells}tau_b {allocation[-2]:.3f}, tau_s {allocation[-1]:.3f}."
        decider = by_constant(allocation, config.subframes)
    elif kind == "tuned-eta":
        factor = fitter.eta_factor()
        note = (
            f"The per-step optimum at {factor:.2f} times eta, a factor tuned on {others}; "
            "scored at the true eta."
        )
        decider = by_optimum(config.subframes, factor)
    elif kind == "lyapunov":
        weight = fitter.lyapunov_weight()
        note = f"Drift-plus-penalty with V = {weight:.3g}, tuned on {others}."
        decider = by_lyapunov(config, weight)
    else:
        note, decider = METHODS[kind].note, _by_chance(config.cells + 2, config.subframes, seed)
    return Baseline(METHODS[kind].title, note, decider)


def with_equal_partition(trace: Trace, episodes: Episodes, options: Options) -> Trace:
    """Greedy-Equal's true outcome: it splits tasks in its own way, which the env cannot score."""
    solve, problems = METHODS["greedy-equal"].solve, episodes.start()[0].problems
    assert solve is not None
    delay_s = np.array([[solve(problem, 0, options).delay_s for problem in problems]])
    # Only the delay depends on the partition, and the reward goes with its power eta - 1.
    factor = (trace.delay_s / delay_s) ** (1 - np.array([problem.eta for problem in problems]))
    return trace._replace(
        reward=trace.reward * factor, utility=trace.utility * factor, delay_s=delay_s
    )


def _by_chance(width: int, subframes: int | None, seed: int) -> Decider:
    rng = _generator(seed)
    if subframes is None:
        return Decider(lambda turn: rng.uniform(-1, 1, (len(turn.rows), width)))
    return Decider(lambda turn: rng.integers(subframes + 1, size=(len(turn.rows), width)))


def _generator(seed: int) -> np.random.Generator:
    """A new one for each method, so that a row does not depend on which others are there."""
    return np.random.default_rng(stream_seed(Stream.SOLVER, seed))
