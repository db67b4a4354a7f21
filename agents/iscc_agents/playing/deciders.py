"""Ways of deciding that training and comparisons share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iscc_agents import solvers
from iscc_agents.playing.episodes import Decider
from iscc_agents.playing.turns import Looped, Turn
from iscc_agents.playing.wrapped_id import WrappedId
from iscc_gym import Problem, to_action
from iscc_gym.model.batch import FloatArray


def as_actions(allocations: Any, subframes: int | None) -> Any:
    """Actions that lose nothing of feasible allocations, or on a grid the nearest counts."""
    return (
        2 * np.asarray(allocations) - 1 if subframes is None else to_action(allocations, subframes)
    )


def by_constant(allocation: FloatArray, subframes: int | None) -> Decider:
    action = as_actions(allocation, subframes)[None]
    return Decider(lambda turn: action.repeat(len(turn.rows), axis=0))


def by_plan(allocations: FloatArray, subframes: int | None) -> Decider:
    """Allocations [steps, episodes, N + 2] that are settled beforehand."""
    return Decider(lambda turn: as_actions(allocations[turn.step, turn.rows], subframes))


def by_points(wrapped: WrappedId, point_for: Callable[[int, int], FloatArray]) -> Decider:
    """Points of the unit cube, by step and episode, as a wrapped id's own actions."""

    def act(turn: Turn) -> list[Any]:
        assert isinstance(turn, Looped)
        pairs = zip(turn.envs, turn.rows, strict=True)
        return [wrapped.action_at(env, point_for(turn.step, row)) for env, row in pairs]

    return Decider(act, through_wrappers=True)


def by_solver(solve: Callable[[Problem], FloatArray], subframes: int | None) -> Decider:
    """Solve each step's problem by itself."""
    return Decider(lambda turn: as_actions(list(map(solve, turn.problems())), subframes))


def by_optimum(subframes: int | None, eta_factor: float = 1.0) -> Decider:
    """The per-step optimum without its proof. At a lower eta, it clears work sooner."""

    def solve(problem: Problem) -> FloatArray:
        if eta_factor != 1:
            problem = problem.with_eta(min(eta_factor * problem.eta, 1))
        return solvers.optimal(problem, certify=False, subframes=subframes).allocation

    return by_solver(solve, subframes)
