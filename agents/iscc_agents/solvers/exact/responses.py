"""The real allocation that answers a price, with each cell's piece given."""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.curves import backhaul_curve, best_share, share_frame, uplink_curve
from iscc_agents.solvers.exact.goals import MAX_SENSING, MAX_UTILITY, Goal, fair_price, score
from iscc_agents.solvers.exact.network import Network, just_below, outcome, piece_ends
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.records import Records

SLACK = 1e-12  # aim this far inside a constraint, so that either side of the root obeys it
_LEAST_SENSED = 1e-30  # keeps the fair price finite when nothing is sensed


class Best(NamedTuple):
    """The best allocation so far, updated in place."""

    allocation: FloatArray
    score: FloatArray  # [1]


@subroutine
def respond(
    network: Network,
    pieces: IntArray,
    backhaul: float,
    price: float,
    curves: Records,
    shares: FloatArray,
) -> tuple[float, float]:
    """Lower delay + price loss: every tau_n at a given s, then tau_b and tau_s at those.

    Fills `shares`, and returns the new s and the price of the satellite's frame.
    """
    tues, cloud_users, count = network.tues, 0, 0
    for n, cell in enumerate(network.cells):
        cloud_users += pieces[n]
        for k in range(cell.start, cell.stop):
            cloud_bps = backhaul * cell.backhaul_bps * (k < cell.start + pieces[n])
            curves[k].gain, curves[k].bend = uplink_curve(tues[k], cloud_bps, cell.trip_s)
        low, high = piece_ends(tues, cell, pieces[n])
        if pieces[n] < cell.last_piece:
            high = just_below(high)
        cell_curves = curves[cell.start : cell.stop]
        shares[n] = best_share(cell_curves, price * cell.loss, min(low, high), high).tau
    for n, cell in enumerate(network.cells):
        for k in range(cell.start, cell.start + pieces[n]):
            curve = backhaul_curve(tues[k], shares[n], cell.backhaul_bps / cloud_users, cell.trip_s)
            curves[count].gain, curves[count].bend = curve
            count += 1
    frame = share_frame(curves[:count], network.sue_curves, price * network.sue_loss)
    shares[-2], shares[-1] = frame.tau_b, frame.tau_s
    return frame.tau_b / cloud_users if cloud_users else backhaul, frame.price


@subroutine
def keep_if_best(
    network: Network, goal: Goal, shares: FloatArray, price: float, best: Best
) -> float:
    """Keep an allocation if it is the best so far.

    Returns the residual: above zero if the goal needs more sensing, and so a higher price.
    """
    sensed, delay_s = outcome(network, shares)
    if goal.kind == MAX_UTILITY:
        fair = fair_price(goal.value, max(sensed, _LEAST_SENSED), delay_s)
        feasible, residual = True, np.log(fair) - np.log(price)
    elif goal.kind == MAX_SENSING:
        feasible, residual = delay_s <= goal.value, np.log(goal.value / delay_s) - SLACK
    else:
        feasible, residual = sensed >= goal.value, goal.value - sensed + SLACK
    if feasible and score(goal, sensed, delay_s) > best.score[0]:
        best.score[0] = score(goal, sensed, delay_s)
        for n in range(shares.size):
            best.allocation[n] = shares[n]
    return residual


@compiled
def start_at(network: Network, goal: Goal, shares: FloatArray, best: Best) -> None:
    keep_if_best(network, goal, shares, 1.0, best)
