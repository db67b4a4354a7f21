"""The allocation of highest utility, with a proven bound on it."""

import math

import numpy as np

from iscc_agents.solvers.exact import count_search, search
from iscc_agents.solvers.exact.goals import MAX_UTILITY, MIN_DELAY, Goal
from iscc_agents.solvers.exact.network import network_of
from iscc_agents.solvers.solution import OptimalSolution
from iscc_gym.inputs.values import as_whole, checked, show
from iscc_gym.model.problem import Problem

_ROUNDING = 1e-9
_MAX_SUBFRAMES = 10**4


def optimal(
    problem: Problem, *, certify: bool = True, subframes: int | None = None
) -> OptimalSolution:
    """The best allocation, and in `upper_bound` a utility that no allocation exceeds.

    `certify=False` is quicker and nearly always finds the same allocation, but no bound.
    With `subframes`, both hold among the allocations whose shares are multiples of 1 / `subframes`.
    """
    if not isinstance(certify, bool | np.bool_):
        raise ValueError(f"certify: must be True or False, got {show(certify)}")
    if subframes is not None:
        subframes = checked("subframes", as_whole, subframes, 1, _MAX_SUBFRAMES)
    network, eta = network_of(problem), problem.eta
    senses = eta > 0 and network.most_mi_bits > 0
    goal = Goal(MAX_UTILITY, eta) if senses else Goal(MIN_DELAY, 0.0)
    if eta == 1:  # delay counts for nothing
        allocation, log_bound = np.zeros(problem.num_cells + 2), 0.0
    elif subframes is not None:
        grid = count_search.grid_of(network, subframes)
        splits = count_search.PROOF if certify else count_search.QUICK
        allocation, log_bound = count_search.search_counts(grid, goal, splits)
    elif certify:
        allocation, log_bound = search.search(network, goal, search.PROOF)
    else:
        allocation, log_bound = search.quick_search(network, goal), math.inf
    bound = network.most_mi_bits**eta * math.exp(log_bound + _ROUNDING)
    return OptimalSolution._scored(problem, allocation, upper_bound=bound if certify else None)
