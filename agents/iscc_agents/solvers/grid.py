"""Exhaustive search: the best of all feasible allocations on a grid."""

import math

import numpy as np

from iscc_agents.solvers.exact.network import (
    Network,
    network_of,
    sue_delay_s,
    tue_delay_s,
)
from iscc_agents.solvers.search_space import AllocationSpace, Objective, objective_of
from iscc_agents.solvers.solution import Solution
from iscc_gym.inputs.values import as_number, checked
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.problem import Problem, batch_of
from iscc_gym.model.rewards import Reward, RewardSource
from iscc_gym.model.terms import uses_cloud

_MAX_WORK = 2e10  # table look-ups; roughly half a minute
_MAX_REWARD_WORK = 2e9  # allocations times their users and shares; about as long
_VALUES_AT_ONCE = 2**16  # of each array that a reward is given, so that it stays in cache
_ROUND_DIVISIONS = (10_000, 5000, 2000, 1000, 500, 200, 100, 50, 40, 25, 20, 10, 8, 5, 4, 2, 1)
_BINS = 1024


class GridTooLargeError(ValueError):
    """Its message names a step that fits."""


def exhaustive(
    problem: Problem, step: float = 0.05, *, reward: RewardSource | None = None
) -> Solution:
    """The best allocation whose shares are all multiples of `step`.

    Args:
        problem: the network with its tasks.
        step: the grid's spacing, as a share of the frame.
        reward: a function of `iscc_gym.Users` to maximise in the place of the utility, or its path
            as `"module:name"` or `"file.py:name"`. It is called on blocks of allocations.

    Returns:
        The best point of the grid, with `.reward` if one was given.

    Raises:
        ValueError: at once, for a grid that is too large to finish, with a step that fits. With a
            reward, the allocations times (users + N + 2) may be at most 2e9. Also for a reward
            that fails or is not finite.

    Example:
        >>> import gymnasium as gym
        >>> import iscc_gym
        >>> from iscc_agents.solvers import exhaustive
        >>> env = gym.make("ISCC-Small-v0")
        >>> _ = env.reset(seed=0)
        >>> def sensing(users):
        ...     return users.sensing_share.mean(axis=-1)
        >>> exhaustive(env.unwrapped.problem, 0.5, reward=sensing).reward
        1.0
    """
    batch, function = batch_of(problem), Reward.load(reward)
    step = checked("step", as_number, step, 1e-9, 1)
    steps = math.floor(1 / step + 1e-9)
    _check_size(problem, step, steps + 1, function is not None)
    divides_frame = abs(steps * step - 1) < 1e-8
    counts = np.arange(steps + 1, dtype=np.float64)
    levels = counts / steps if divides_frame else counts * step
    if function is None:
        return Solution._scored(problem, levels[_best_for_utility(problem, levels)])
    space = AllocationSpace(problem.num_cells + 2, None)
    block = max(_VALUES_AT_ONCE // (batch.num_users + space.size), 1)
    best = _grid_search(space, objective_of(problem, function), levels, block)
    return Solution._scored(problem, best, function)


def _grid_search(
    space: AllocationSpace, objective: Objective, levels: FloatArray, block: int
) -> FloatArray:
    """The grid is numbered, so that only one `block` of it exists at a time."""
    shape, size = (levels.size,) * space.size, levels.size**space.size
    best, most = np.zeros(len(shape), np.int64), -math.inf
    for start in range(0, size, block):
        at = np.column_stack(np.unravel_index(np.arange(start, min(start + block, size)), shape))
        at = at[at[:, -2] + at[:, -1] < levels.size]  # the satellite has one frame
        if len(at) and (rewards := objective(levels[at])).max() > most:
            best, most = at[rewards.argmax()], rewards.max()
    return levels[best]


def _best_for_utility(problem: Problem, levels: FloatArray) -> IntArray:
    """Each share's level. The utility needs only sums over the users, which tables can hold."""
    network = network_of(problem)
    sue_delays_s = _sue_table(network, levels)
    loss = np.append(network.cells["loss"], network.sue_loss)
    # U ranks allocations as the merit (I / most I)^power / T does.
    power = problem.eta / (1 - problem.eta) if problem.eta < 1 else math.inf
    ceilings = np.minimum(np.arange(1, _BINS + 2) / _BINS, 1.0) ** power
    best, merit = np.zeros(problem.num_cells + 2, dtype=np.int64), 0.0
    for backhaul in range(levels.size):
        tables = _cell_tables(network, levels, levels[backhaul])
        merit = _scan(*tables, sue_delays_s, loss, levels, backhaul, power, ceilings, merit, best)
    return best


def _check_size(problem: Problem, step: float, levels: int, has_reward: bool) -> None:
    if _fits(problem, levels, has_reward):
        return
    digits = problem.num_cells * math.log10(levels) + math.log10(levels * (levels + 1) / 2)
    size = f"{10 ** (digits % 1):.1f}e{math.floor(digits)}"
    coarser = next((n for n in _ROUND_DIVISIONS if _fits(problem, n + 1, has_reward)), None)
    other = "pso" if has_reward else "optimal"
    advice = f"use step {1 / coarser:g} or larger" if coarser else f"no step fits, so use {other}"
    raise GridTooLargeError(
        f"step: a grid of {size} allocations (step {step:g}, {problem.num_cells:,} cells, "
        f"{sum(problem.tues_per_cell) + problem.num_sues:,} users) is too large to search; {advice}"
    )


def _fits(problem: Problem, levels: int, has_reward: bool) -> bool:
    cells, tues = problem.num_cells, sum(problem.tues_per_cell)
    if cells * math.log(levels) > math.log(_MAX_WORK):
        return False
    if has_reward:
        allocations = levels ** (cells + 1) * (levels + 1) / 2
        return allocations * (tues + problem.num_sues + cells + 2) <= _MAX_REWARD_WORK
    scans = levels ** (cells + 1) * ((levels + 1) / 2 + cells + 4)
    tables = 2 * levels * (levels * (tues + 1) * (tues + cells) + problem.num_sues)
    return scans + tables <= _MAX_WORK


@compiled
def _cell_tables(network: Network, levels: FloatArray, tau_b: float) -> tuple[IntArray, FloatArray]:
    """Each cell's cloud users [N, levels], and its delay [Kc, N, levels] for every total Kc."""
    cloud_users = np.zeros((network.cells.size, levels.size), np.int64)
    delay_s = np.zeros((network.tues.size + 1, network.cells.size, levels.size))
    for total in range(network.tues.size + 1):
        for n, cell in enumerate(network.cells):
            cloud_bps = tau_b / max(total, 1) * cell.backhaul_bps
            for tue in network.tues[cell.start : cell.stop]:
                for i in range(levels.size):
                    joins = uses_cloud(tue, cell, levels[i])
                    cloud_users[n, i] += joins and total == 0
                    delay_s[total, n, i] += tue_delay_s(tue, cell, levels[i], cloud_bps * joins)
    return cloud_users, delay_s


@compiled
def _sue_table(network: Network, levels: FloatArray) -> FloatArray:
    """The SUEs' summed delay at each level of tau_s."""
    delay_s = np.zeros(levels.size)
    for sue in network.sues:
        for i in range(levels.size):
            delay_s[i] += sue_delay_s(sue, levels[i])
    return delay_s


@compiled
def _scan(
    cloud_users: IntArray,
    cell_delays_s: FloatArray,
    sue_delays_s: FloatArray,
    loss: FloatArray,
    levels: FloatArray,
    backhaul: int,
    power: float,
    ceilings: FloatArray,
    merit: float,
    best: IntArray,
) -> float:
    """Visit every grid point with tau_b at one level. Returns the highest merit; updates `best`."""
    num_cells = cloud_users.shape[0]
    at = np.zeros(num_cells, np.int64)
    while True:
        total, cells_sensed, cells_delay_s = 0, 0.0, 0.0
        for n in range(num_cells):
            total += cloud_users[n, at[n]]
            cells_sensed += eq.sensed_bits(loss[n], levels[at[n]])
        for n in range(num_cells):
            cells_delay_s += cell_delays_s[total, n, at[n]]
        for i in range(levels.size - backhaul):
            sensed = cells_sensed + eq.sensed_bits(loss[num_cells], levels[backhaul + i])
            delay_s = cells_delay_s + sue_delays_s[i]
            # The power is the slow part, and a rounded-up table of it rules out most points.
            if ceilings[int(sensed * _BINS)] > merit * delay_s and sensed**power / delay_s > merit:
                merit = sensed**power / delay_s
                for n in range(num_cells):
                    best[n] = at[n]
                best[num_cells], best[num_cells + 1] = backhaul, i
        n = 0
        while n < num_cells and at[n] == levels.size - 1:
            at[n] = 0
            n += 1
        if n == num_cells:
            return merit
        at[n] += 1
