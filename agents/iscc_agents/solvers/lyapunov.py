"""Lyapunov's drift-plus-penalty rule: weigh the reward against working off the longest queues.

The objective is smooth but for the steps at which a user joins the cloud. So the search takes turns
between jumping, one share at a time, and climbing in ever smaller steps.
"""

import math
from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.network import (
    Network,
    just_below,
    network_of,
    sue_delay_s,
    tue_delay_s,
)
from iscc_gym.inputs.values import as_number, as_whole, checked
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.problem import Problem
from iscc_gym.model.records import Record, Records, record
from iscc_gym.model.subframes import MAX_SUBFRAMES
from iscc_gym.model.terms import uses_cloud

_STARTS = ((0.0, 0.0, 0.0), (0.5, 0.9, 0.1))  # tau_n, tau_b, tau_s: no cloud users, and most
_LEAVING = 0.6  # of the communicating cells, which a last start sets to sensing only
_LADDER = (0.0, 0.004, 0.015, 0.05, 0.12, 0.3, 0.6, 1.0)  # shares that a jump tries
_MAX_JOINS = 8  # and it tries to stay below so many of a cell's join shares
_FIRST_STEP, _LAST_STEP = 0.3, 2e-3  # of the share; at a smooth peak the error is the square
_LITTLE_SHARE = 1e-3  # added to a share for its step, so that it can leave zero
_GROWTH, _SHRINKAGE = 1.5, 0.3  # of a step after a success, and after a failure in both directions
_MAX_ROUNDS, _MAX_SWEEPS = 6, 60
_PROGRESS = 1e-6  # a round of jumps that adds a smaller part of the objective is the last

# The latest sums over each cell's users and then over the SUEs, since a move changes few of them.
_PART = record(tau=float, cloud_users=int, backhaul=float, delay_s=float, drift_bits2=float)


class _Search(NamedTuple):
    network: Network
    v: float
    eta: float
    step_s: float
    is_whole: bool
    frame: float  # the size of a frame in the unit of `point`: its subframes, or else 1
    parts: Records
    point: FloatArray  # [N + 2]
    value: FloatArray  # [1]: the objective at `point`
    steps: FloatArray  # [N + 2], signed


class _Peak(NamedTuple):
    value: float
    point: FloatArray


def drift_plus_penalty(
    problem: Problem, v: float, step_s: float, subframes: int | None = None, *, rough: bool = False
) -> FloatArray:
    """The allocation that maximises `v` reward + the users' mean of waiting times processed Mbit.

    The waiting bits are the problem's tasks, and `step_s` is the time for processing them.
    The search is local from several starts, and has no randomness. A `rough` one has a single
    start: it takes a third of the time, and is good enough to tune `v` with.
    """
    network = network_of(problem)
    v, step_s = checked("v", as_number, v, 0, 1e30), checked("step_s", as_number, step_s, 0, 1e30)
    if subframes is not None:
        subframes = checked("subframes", as_whole, subframes, 1, MAX_SUBFRAMES)
    width, frame = problem.num_cells + 2, float(subframes or 1)
    parts = np.empty(width - 1, _PART)
    parts["tau"] = math.nan  # equal to no share, so each part is worked out when it is first needed
    room = parts, np.empty(width), np.empty(1), np.empty(width)
    search = _Search(network, v, problem.eta, step_s, subframes is not None, frame, *room)
    starts = [np.array([tau] * (width - 2) + rest) for tau, *rest in _STARTS]
    if rough:
        return _from(search, starts[-1]).point / frame
    found = [_from(search, start) for start in starts]

    # A scarce backhaul can be best spent on a few cells, though no single cell gains by leaving.
    search.point[:] = max(found, key=lambda peak: peak.value).point
    missed_least = np.argsort(-_values_without(search), kind="stable")
    missed_least = missed_least[search.point[missed_least] > 0]
    search.point[missed_least[: round(_LEAVING * missed_least.size)]] = 0.0
    found.append(_Peak(_maximise(search), search.point))
    return max(found, key=lambda peak: peak.value).point / frame


def _from(search: _Search, shares: FloatArray) -> _Peak:
    search.point[:] = np.floor(shares * search.frame) if search.is_whole else shares
    return _Peak(_maximise(search), search.point.copy())


@compiled
def _values_without(search: _Search) -> FloatArray:
    """[N]: the objective if one cell only senses."""
    values = np.empty(search.network.cells.size)
    for n in range(values.size):
        amount, search.point[n] = search.point[n], 0.0
        values[n] = _objective(search)
        search.point[n] = amount
    return values


@compiled
def _maximise(search: _Search) -> float:
    search.value[0] = _objective(search)
    for turn in range(_MAX_ROUNDS):
        before = search.value[0]
        _jump(search)
        if turn and not search.value[0] > before * (1.0 + _PROGRESS):
            break
        _climb(search)
    return search.value[0]


@subroutine
def _jump(search: _Search) -> None:
    """Try each link on every rung of the ladder, and each cell just below its join shares."""
    cells, frame = search.network.cells, search.frame
    for link in range(search.point.size):
        for share in _LADDER:
            _try_jump(search, link, np.ceil(share * frame) if search.is_whole else share)
        if link < cells.size:
            start, joins = cells[link].start, cells[link].last_piece
            for k in range(start, start + joins, 1 + joins // _MAX_JOINS):
                share = just_below(search.network.tues[k].join_share)
                _try_jump(search, link, np.floor(share * frame) if search.is_whole else share)


@subroutine
def _try_jump(search: _Search, link: int, amount: float) -> None:
    """If the jump changes who uses the cloud, also try it with the same backhaul for each user."""
    tau_b, before, after = search.point[-2], 0, 0
    for n, cell in enumerate(search.network.cells):
        users = _part(search, n, search.point[n] / search.frame).cloud_users
        before += users
        after += _cloud_users(search.network, cell, amount / search.frame) if n == link else users
    _try(search, link, amount, tau_b)
    if before and after != before:
        scaled = min(tau_b * after / before, search.frame)
        _try(search, link, amount, np.rint(scaled) if search.is_whole else scaled)


@subroutine
def _climb(search: _Search) -> None:
    """Step each link up or down, by an amount of its own that adapts."""
    point, steps = search.point, search.steps
    for link in range(point.size):
        steps[link] = _FIRST_STEP * (point[link] + _LITTLE_SHARE)
    for _ in range(_MAX_SWEEPS):
        is_done = True
        for link in range(point.size):
            least = 1.0 if search.is_whole else _LAST_STEP * (point[link] + _LITTLE_SHARE)
            size = max(np.floor(abs(steps[link])) if search.is_whole else abs(steps[link]), least)
            step = np.copysign(size, steps[link])
            if _try(search, link, point[link] + step, point[-2]):
                steps[link], is_done = _GROWTH * step, False
            elif _try(search, link, point[link] - step, point[-2]):
                steps[link], is_done = -step, False
            else:
                steps[link], is_done = _SHRINKAGE * step, is_done and size <= least
        if is_done:
            return


@subroutine
def _try(search: _Search, link: int, amount: float, tau_b: float) -> bool:
    """Set the backhaul and then one link, and keep that if it is better."""
    point, frame = search.point, search.frame
    old = point[link], point[-2], point[-1]
    point[-2] = tau_b
    point[link] = min(max(amount, 0.0), frame)
    if point[-2] + point[-1] > frame:  # the satellite's other link makes room
        if link == point.size - 1:
            point[-2] = frame - point[-1]
        else:
            point[-1] = frame - point[-2]
    if (point[link], point[-2], point[-1]) != old:
        value = _objective(search)
        if value > search.value[0]:
            search.value[0] = value
            return True
    point[link], point[-2], point[-1] = old
    return False


@subroutine
def _objective(search: _Search) -> float:
    network, cloud_users = search.network, 0
    tau_b, tau_s = search.point[-2] / search.frame, search.point[-1] / search.frame
    radar_mi_bits = eq.sensed_bits(network.sue_radar_bits, min(tau_b + tau_s, 1.0))
    for n, cell in enumerate(network.cells):
        part = _part(search, n, search.point[n] / search.frame)
        cloud_users += part.cloud_users
        radar_mi_bits += eq.sensed_bits(cell.radar_bits, part.tau)

    sues = search.parts[-1]
    if sues.tau != tau_s:
        sues.tau, sues.delay_s, sues.drift_bits2 = tau_s, 0.0, 0.0
        for sue in network.sues:
            _add_user(sues, sue.bits, sue_delay_s(sue, tau_s), search.step_s)
    delay_s, drift_bits2 = sues.delay_s, sues.drift_bits2
    for n, cell in enumerate(network.cells):
        part = search.parts[n]
        backhaul = tau_b / cloud_users if part.cloud_users else 0.0
        if part.backhaul != backhaul:
            part.backhaul, part.delay_s, part.drift_bits2 = backhaul, 0.0, 0.0
            for k in range(cell.start, cell.stop):
                cloud_bps = backhaul * cell.backhaul_bps * (k < cell.start + part.cloud_users)
                user_s = tue_delay_s(network.tues[k], cell, part.tau, cloud_bps)
                _add_user(part, network.tues[k].bits, user_s, search.step_s)
        delay_s += part.delay_s
        drift_bits2 += part.drift_bits2
    users = network.tues.size + network.sues.size
    reward = eq.utility_per_user(radar_mi_bits, delay_s, search.eta, users)
    return search.v * reward + drift_bits2 / (1e12 * users)


@subroutine
def _part(search: _Search, n: int, tau: float) -> Record:
    part = search.parts[n]
    if part.tau != tau:
        part.tau, part.backhaul = tau, np.nan
        part.cloud_users = _cloud_users(search.network, search.network.cells[n], tau)
    return part


@subroutine
def _cloud_users(network: Network, cell: Record, tau: float) -> int:
    users = 0
    for k in range(cell.start, cell.stop):
        users += uses_cloud(network.tues[k], cell, tau)
    return users


@subroutine
def _add_user(part: Record, bits: float, delay_s: float, step_s: float) -> None:
    processed_bits = bits * step_s / delay_s if delay_s > step_s else bits  # see `unfinished_bits`
    part.delay_s += delay_s
    part.drift_bits2 += bits * processed_bits
