"""Solving one problem for an env's whole action, with any search."""

from collections.abc import Callable

from iscc_agents.solvers.search_space import ActionSpace, Objective, action_objective
from iscc_agents.solvers.solution import DecidedSolution, Solution
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.kernels import DELAY_S, RADAR_MI_BITS, UTILITY
from iscc_gym.model.problem import Problem, step_of
from iscc_gym.model.rewards import RewardSource, reward_function
from iscc_gym.scenario.actions import ActionLayout


def solve_action(
    search: Callable[[ActionSpace, Objective], FloatArray],
    problem: Problem,
    layout: ActionLayout,
    reward: RewardSource | None,
) -> Solution:
    function = reward_function(reward or "raw")
    point = search(ActionSpace(layout), action_objective(problem, layout, function))
    allocation, decisions = layout.decode(layout.action_at(point[None]))
    users = step_of(problem).outcome(allocation, decisions)
    scores: tuple[float, float, float] = tuple(
        users._scores[[UTILITY, RADAR_MI_BITS, DELAY_S], 0].tolist()
    )
    found = function(users).item() if reward else None
    if not decisions:
        return Solution(allocation[0], *scores, reward=found)
    return DecidedSolution(
        allocation[0], *scores, {k: x[0] for k, x in decisions.items()}, reward=found
    )
