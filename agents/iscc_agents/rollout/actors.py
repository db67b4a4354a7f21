"""Actors: whatever chooses the actions in a rollout."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from iscc_agents import solvers
from iscc_agents.rollout.runners import Runner
from iscc_gym import Problem
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.problem import step_of
from iscc_gym.scenario.actions import ActionLayout, Actions


class Actor(NamedTuple):
    act: Callable[[Runner], Any]  # an action for each of the runner's rows
    through_wrappers: bool = False  # whether it observes and acts through the id's wrappers


def constant_actor(action: Actions) -> Actor:
    return Actor(lambda runner: action[None].repeat(len(runner.rows), axis=0))


def replay_actor(actions: Actions) -> Actor:
    """Actions [steps, episodes, size] that are known beforehand."""
    return Actor(lambda runner: actions[runner.step, runner.rows])


def point_actor(point_for: Callable[[], FloatArray]) -> Actor:
    """Each call gives a point of the episodes' `search_space`."""
    return Actor(lambda runner: runner.actions_at([point_for() for _ in runner.rows]), True)


def solver_actor(solve: Callable[[Problem], FloatArray], layout: ActionLayout) -> Actor:
    """Finds an allocation for each step's problem by itself."""

    def act(runner: Runner) -> Actions:
        problems = runner.problems()
        return actions_for(layout, problems, list(map(solve, problems)))

    return Actor(act)


def actions_for(
    layout: ActionLayout, problems: Sequence[Problem], allocations: Sequence[FloatArray]
) -> Actions:
    """With each problem's default decisions."""
    defaults = (
        [layout.defaults(step_of(problem)) for problem in problems] if layout.blocks else [{}]
    )
    decisions = {name: np.concatenate([each[name] for each in defaults]) for name in defaults[0]}
    return layout.to_action(np.array(allocations), decisions)


def optimum_actor(layout: ActionLayout, eta_factor: float = 1.0) -> Actor:
    """The per-step optimum without its proof. At a lower eta, it clears work sooner."""

    def solve(problem: Problem) -> FloatArray:
        if eta_factor != 1:
            problem = problem.with_eta(min(eta_factor * problem.eta, 1))
        return solvers.optimal(problem, certify=False, subframes=layout.subframes).allocation

    return solver_actor(solve, layout)
