"""Bound one region of whole subframes. Every choice that a line touches is a real allocation."""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.bounding import Cut
from iscc_agents.solvers.exact.count_lines import (
    CountRegion,
    Grid,
    Knapsack,
    fill_count_line,
    fill_delays,
)
from iscc_agents.solvers.exact.envelope import LINE, add_line, peak
from iscc_agents.solvers.exact.goals import Goal
from iscc_agents.solvers.exact.pricing import MAX_NEW_LINES, NONE, next_line, wanted_price
from iscc_agents.solvers.exact.responses import Best, keep_if_best
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.records import Records


class CountBound(NamedTuple):
    score: float
    lines: Records
    cut: Cut  # the link on which the bound is undecided


@compiled
def bound_counts(
    grid: Grid, goal: Goal, region: CountRegion, known_lines: Records, gap: float, best: Best
) -> CountBound:
    """Bound a region's score, from a wider region's lines, and improve `best` on the way."""
    cells, count = grid.network.cells.size, known_lines.size
    delays, costs = (cells, grid.subframes + 1), (cells + 1, region.most + 1)
    low, high = (
        Knapsack(np.empty(delays), np.empty(costs)),
        Knapsack(np.empty(delays), np.empty(costs)),
    )
    fill_delays(grid, region.allowed, region.fewest, low.delay_s)
    if region.fewest < region.most:
        fill_delays(grid, region.allowed, region.most, high.delay_s)
    lines, new = np.empty(count + MAX_NEW_LINES, LINE), np.empty(MAX_NEW_LINES, LINE)
    counts, shares = np.empty((MAX_NEW_LINES, 2, cells + 2), np.int64), np.empty(cells + 2)
    for i in range(count):
        lines[i] = known_lines[i]

    price = wanted_price(goal, peak(known_lines, goal)) if count else 0.0
    for i in range(MAX_NEW_LINES):
        new[i].price = price
        if not fill_count_line(grid, region, low, high, new[i], counts[i]):
            return CountBound(-np.inf, known_lines, Cut(NONE, NONE))
        _offer_between(grid, goal, counts[i, 0], counts[i, 1], shares, best)
        count = add_line(lines, count, new[i])
        top = peak(lines[:count], goal)
        is_done, price, near, far, _ = next_line(goal, top, new[: i + 1], best.score[0] + gap)
        if is_done:
            break
    if near != far:
        _offer_between(grid, goal, counts[near, 0], counts[far, 0], shares, best)
    return CountBound(
        top.score, lines[:count], _most_disputed(grid, counts[near, 0], counts[far, 0])
    )


@subroutine
def _offer_between(
    grid: Grid, goal: Goal, start: IntArray, stop: IntArray, shares: FloatArray, best: Best
) -> None:
    """Offer two choices with the same backhaul, and those on the way from one to the other."""
    for n in range(shares.size):
        shares[n] = start[n] / grid.subframes
    keep_if_best(grid.network, goal, shares, 1.0, best)
    for n in range(shares.size):
        if stop[n] != start[n]:
            shares[n] = stop[n] / grid.subframes
            keep_if_best(grid.network, goal, shares, 1.0, best)


@subroutine
def _most_disputed(grid: Grid, near: IntArray, far: IntArray) -> Cut:
    """The link whose loss differs most between two choices; cut between its two counts."""
    cells, cut, widest = grid.network.cells, Cut(NONE, NONE), 0.0
    for n in range(near.size):
        loss = abs(near[n] - far[n]) * (cells[n].loss if n < cells.size else grid.network.sue_loss)
        if loss > widest:
            cut, widest = Cut(n, (near[n] + far[n]) // 2), loss
    return cut
