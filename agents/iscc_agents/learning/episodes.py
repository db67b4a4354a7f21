"""Playing the same seeded episodes with any way of deciding."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from iscc_agents import solvers
from iscc_agents.learning.policies.policy import Policy
from iscc_gym import Problem, Scenario, to_action, to_allocation
from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.model.batch import FloatArray


class Turn(NamedTuple):
    """What there is to decide on, in the episodes `rows`."""

    envs: Any
    observations: Any  # [rows, size]
    step: int
    rows: range

    def problems(self) -> list[Problem]:
        return [self.envs.problem_at(row) for row in self.rows]


class Decider(NamedTuple):
    act: Callable[[Turn], Any]  # the env's actions [rows, ...]
    through_wrappers: bool = False  # a policy's interface is whatever the id was registered with


@dataclass(frozen=True)
class Episodes:
    """The episodes of `scenario.make_vec(count).reset(seed=seed)`."""

    scenario: Scenario
    count: int
    seed: int
    _started: dict[bool, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def start(self, wrappers: bool = False) -> tuple[Any, Any]:
        """Envs that nobody else holds, and their first observations."""
        with contextlib.suppress(Exception):  # not yet drawn, or a user's env cannot be copied
            return copy.deepcopy(self._started[wrappers])
        envs = self.scenario.make_vec(self.count, "Disabled", wrappers=wrappers)
        started = envs, envs.reset(seed=self.seed)[0]
        with contextlib.suppress(Exception):  # a copy costs less than a draw
            self._started[wrappers] = copy.deepcopy(started)
        return started


class Trace(NamedTuple):
    """What happened, as [steps, episodes]."""

    reward: FloatArray
    utility: FloatArray
    radar_mi_bits: FloatArray
    delay_s: FloatArray
    backlog_bits: FloatArray
    elevation_deg: FloatArray  # NaN without an orbit
    allocation: FloatArray  # [steps, episodes, N + 2]

    @property
    def returns(self) -> FloatArray:
        return self.reward.sum(axis=0)

    def share_of(self, reference: "Trace") -> FloatArray:
        """Each episode's return over the reference's; 1 where there was nothing to gain."""
        best = reference.returns
        return np.divide(self.returns, best, out=np.ones_like(best), where=best > 0)

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        return cls(*(np.concatenate(columns, axis=1) for columns in zip(*parts, strict=True)))


def play(episodes: Episodes, decider: Decider, rows: range | None = None) -> Trace:
    """Play all episodes or only `rows` of them, which gives those the same results."""
    rows, scenario = rows or range(episodes.count), episodes.scenario
    horizon, width = scenario.episode.horizon, scenario.config.cells + 2
    check_batch_memory("episodes", len(rows), 8 * horizon * (width + len(Trace._fields)))
    envs, observations = episodes.start(decider.through_wrappers)
    played, steps = slice(rows.start, rows.stop), []
    absent = {
        "backlog_bits": np.zeros(episodes.count),
        "elevation_deg": np.full(episodes.count, np.nan),
    }
    for step in range(horizon):
        actions = decider.act(Turn(envs, observations[played], step, rows))
        if len(rows) < episodes.count:  # the others get any valid action
            actions = actions[(np.arange(episodes.count) - rows.start).clip(0, len(rows) - 1)]
        observations, _, terminated, truncated, info = envs.step(actions)
        if step + 1 < horizon and (terminated | truncated).any():
            raise ValueError(f"a wrapper ended an episode at step {step + 1} of {horizon}")
        columns = absent | info | {"reward": envs.own_rewards}
        steps.append([columns[name][played] for name in Trace._fields])
    return Trace(*map(np.array, zip(*steps, strict=True)))


def as_actions(allocations: Any, subframes: int | None) -> Any:
    """Actions that lose nothing of feasible allocations, or on a grid the nearest counts."""
    return (
        2 * np.asarray(allocations) - 1 if subframes is None else to_action(allocations, subframes)
    )


def by_policy(policy: Policy, subframes: int | None) -> Decider:
    """A policy of ours, held to the env's `subframes` if it was trained with others."""

    def act(turn: Turn) -> Any:
        seen, own = turn.observations, policy.config.subframes
        actions = policy(seen[0])[None] if len(seen) == 1 else policy(seen)  # one alone is quicker
        return actions if own == subframes else as_actions(to_allocation(actions, own), subframes)

    return Decider(act, through_wrappers=True)


def by_solver(solve: Callable[[Problem], FloatArray], subframes: int | None) -> Decider:
    """Solve each step's problem by itself."""
    return Decider(lambda turn: as_actions(list(map(solve, turn.problems())), subframes))


def by_optimum(subframes: int | None, eta_factor: float = 1.0) -> Decider:
    """The per-step optimum without its proof. At a lower eta, it clears work sooner."""

    def solve(problem: Problem) -> FloatArray:
        if eta_factor != 1:
            problem = problem.with_eta(min(eta_factor * problem.eta, 1))
        grid = {} if subframes is None else {"subframes": subframes}
        return solvers.optimal(problem, certify=False, **grid).allocation

    return by_solver(solve, subframes)
