"""From a choice of pieces to the best real allocation near it."""

import numpy as np

from iscc_agents.solvers.exact.curves import (
    BEND,
    GAIN,
    backhaul_curve,
    best_share,
    share_frame,
    uplink_curve,
)
from iscc_agents.solvers.exact.goals import MAX_SENSING, MAX_UTILITY, Goal, fair_price, score
from iscc_agents.solvers.exact.network import Network, piece_ends
from iscc_agents.solvers.exact.tables import choose_pieces, piece_table
from iscc_gym.model.allocation import fit_satellite_frame
from iscc_gym.model.batch import BACKHAUL_BPS, CELL_TRIP_S, FloatArray, IntArray
from iscc_gym.model.compilation import compiled
from iscc_gym.model.kernels import (
    DELAY_S,
    RADAR_MI_BITS,
    T_BITS,
    T_EDGE_BPS,
    T_LOCAL_S_PER_BIT,
    T_MARGIN_S,
    T_UPLINK_BPS,
    score_columns,
)

# Optima often sit just below a join share. They stay this far below, because a float32 action
# moves a share by up to 1.5e-8; a tiny join share gives up only a fraction of itself.
_CLEARANCE, _CLEARANCE_FRACTION = 2e-8, 5e-5
_SLACK = 1e-12  # aim this far inside a constraint, so that either side of the root obeys it
_MAX_LOG_PRICE = 400.0


@compiled
def polish(
    network: Network,
    goal: Goal,
    everything: IntArray,
    pieces: IntArray,
    backhaul: float,
    price: float,
    best: FloatArray,
) -> None:
    """Improve `best`, an allocation followed by its score, starting from `pieces`.

    While that succeeds, choose the pieces anew from `everything` at the prices reached.
    """
    chosen = np.empty(pieces.size, np.int64)
    for n in range(pieces.size):
        chosen[n] = pieces[n]
    for _ in range(8):
        before = best[-1]
        backhaul, price, frame_price = _balance(network, goal, chosen, backhaul, price, best)
        if not best[-1] > before + 1e-7:
            return
        table = piece_table(network, everything, backhaul, price)
        choose_pieces(table, everything, frame_price * backhaul, chosen)


@compiled
def offer(network: Network, goal: Goal, shares: FloatArray, best: FloatArray) -> float:
    """Keep the allocation `shares` [N + 2, 1] if it beats `best`.

    Returns the goal's wish: for utility the log of the fair price, and under a constraint a number
    that is above zero if more should be sensed and below zero if less.
    """
    scores = score_columns(
        network.cell_start, network.cells, network.tues, network.sues, 0.0, shares
    )
    delay_s = scores[DELAY_S, 0]
    sensed = scores[RADAR_MI_BITS, 0] / network.most_mi_bits if network.most_mi_bits else 1.0
    if goal.kind == MAX_UTILITY:
        feasible = True
        wish = np.log(fair_price(goal.value, max(sensed, 1e-30), delay_s))
    elif goal.kind == MAX_SENSING:
        feasible, wish = delay_s <= goal.value, np.log(goal.value / delay_s) - _SLACK
    else:
        feasible, wish = sensed >= goal.value, goal.value - sensed + _SLACK
    if feasible and score(goal, sensed, delay_s) > best[-1]:
        best[-1] = score(goal, sensed, delay_s)
        for n in range(shares.shape[0]):
            best[n] = shares[n, 0]
    return wish


@compiled
def _balance(
    network: Network, goal: Goal, pieces: IntArray, backhaul: float, price: float, best: FloatArray
) -> tuple[float, float, float]:
    """Find the price whose response meets the goal. Returns s, that price and the frame's."""
    width, for_utility = pieces.size + 2, goal.kind == MAX_UTILITY
    shares, ends = np.empty((width, 1)), np.empty((2, width))
    at, wishes = np.zeros(2), np.zeros(2)  # the bracket; a wish of zero marks an end not yet found
    x, step, frame_price, last_side = max(np.log(price), -_MAX_LOG_PRICE), 0.05, 0.0, -1
    blending, first_backhaul = False, backhaul
    for _ in range(60):
        if blending:
            for n in range(width):
                shares[n, 0] = min(ends[0, n] + x * (ends[1, n] - ends[0, n]), 1.0)
            shares[-2, 0], shares[-1, 0] = fit_satellite_frame(shares[-2, 0], shares[-1, 0])
        else:
            price = np.exp(x)
            backhaul = backhaul or first_backhaul  # with none, no cell would ever ask for some
            for _sweep in range(2 if last_side >= 0 else 4):
                backhaul, frame_price = _respond(network, pieces, backhaul, price, shares)
        wish = offer(network, goal, shares, best) - (np.log(price) if for_utility else 0.0)
        if abs(wish) < (1e-3 if for_utility else _SLACK):
            break

        side = int(wish < 0.0)
        if side == last_side:  # the Illinois rule keeps false position from stalling
            wishes[1 - side] *= 0.5
        at[side], wishes[side], last_side = x, wish, side
        if not blending:
            for n in range(width):
                ends[side, n] = shares[n, 0]
        if wishes[1 - side] == 0.0:
            if abs(x) >= _MAX_LOG_PRICE and x * wish > 0.0:
                break
            reach = min(max(1.5 * abs(wish), 0.2 * step), 20.0 * step) if for_utility else step
            x = min(max(x + np.copysign(reach, wish), -_MAX_LOG_PRICE), _MAX_LOG_PRICE)
            step *= 3.0
            continue
        if not blending and abs(at[1] - at[0]) < (1e-4 if for_utility else 5e-3):
            # Near-linear delays make the response jump, so finish between the two allocations.
            blending, at[0], at[1] = True, 0.0, 1.0
        x = at[0] + (at[1] - at[0]) * wishes[0] / (wishes[0] - wishes[1])
    return backhaul, price, frame_price


@compiled
def _respond(
    network: Network, pieces: IntArray, backhaul: float, price: float, shares: FloatArray
) -> tuple[float, float]:
    """Lower delay + price loss: every tau_n at a given s, then tau_b and tau_s at those."""
    cell_start, tue, join = network.cell_start, network.tue, network.join
    uplinks, backhauls = np.empty((2, tue.shape[1])), np.empty((2, tue.shape[1]))
    cloud_users = count = 0
    for n in range(pieces.size):
        cloud_users += pieces[n]
    for n in range(pieces.size):
        start, stop, joined = cell_start[n], cell_start[n + 1], cell_start[n] + pieces[n]
        trip_s, full_bps = network.cells[CELL_TRIP_S, n], network.cells[BACKHAUL_BPS, n]
        for k in range(start, stop):
            uplinks[GAIN, k - start], uplinks[BEND, k - start] = uplink_curve(
                tue[T_BITS, k],
                tue[T_LOCAL_S_PER_BIT, k],
                tue[T_UPLINK_BPS, k],
                tue[T_EDGE_BPS, k],
                backhaul * full_bps * (k < joined),
                trip_s,
            )
        low, high = piece_ends(join, start, stop, pieces[n])
        if pieces[n] < network.last_piece[n]:
            high -= min(_CLEARANCE, _CLEARANCE_FRACTION * high)
        tau = best_share(uplinks, stop - start, price * network.loss[n], min(low, high), high)[0]
        shares[n, 0] = tau
        for k in range(start, joined):
            backhauls[GAIN, count], backhauls[BEND, count] = backhaul_curve(
                tue[T_LOCAL_S_PER_BIT, k],
                tau * tue[T_UPLINK_BPS, k],
                tue[T_EDGE_BPS, k],
                tue[T_MARGIN_S, k],
                full_bps / cloud_users,
                trip_s,
            )
            count += 1
    shares[-2, 0], shares[-1, 0], frame_price = share_frame(
        backhauls, count, network.sue_curves, network.sue.shape[1], price * network.loss[-1]
    )
    return shares[-2, 0] / cloud_users if cloud_users else backhaul, frame_price
