"""The cheapest tau_n in every piece of every cell, and the cheapest piece of each cell."""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.curves import best_share, uplink_curve
from iscc_agents.solvers.exact.network import Network, piece_ends, tue_delay_s
from iscc_gym.model.batch import IntArray
from iscc_gym.model.compilation import subroutine
from iscc_gym.model.records import Records, record

PIECE = record(cost_s=float, loss=float, delay_s=float)  # cost is at most delay + price loss
FIRST, LAST = range(2)  # rows of `allowed` [2, N], the pieces that each cell may use


class Choice(NamedTuple):
    """Sums over the cells, with one piece of each."""

    cost_s: float
    loss: float
    delay_s: float
    cloud_users: int


@subroutine
def fill_pieces(
    network: Network,
    allowed: IntArray,
    backhaul: float,
    price: float,
    curves: Records,
    out: Records,
) -> None:
    """Write one `PIECE` for each allowed piece, cell by cell. `curves` has room for every TUE."""
    tues, row = network.tues, 0
    for n, cell in enumerate(network.cells):
        cloud_bps, cell_curves = backhaul * cell.backhaul_bps, curves[cell.start : cell.stop]
        for piece in range(allowed[FIRST, n], allowed[LAST, n] + 1):
            joined = cell.start + piece
            changed = (
                (cell.start, cell.stop) if piece == allowed[FIRST, n] else (joined - 1, joined)
            )
            for k in range(*changed):
                curve = uplink_curve(tues[k], cloud_bps * (k < joined), cell.trip_s)
                curves[k].gain, curves[k].bend = curve
            low, high = piece_ends(tues, cell, piece)
            tau, error_s = best_share(cell_curves, price * cell.loss, low, high)
            delay_s = 0.0
            for k in range(cell.start, cell.stop):
                delay_s += tue_delay_s(tues[k], cell, tau, cloud_bps * (k < joined))
            out[row].cost_s = delay_s + price * cell.loss * tau - error_s
            out[row].loss, out[row].delay_s = cell.loss * tau, delay_s
            row += 1


@subroutine
def choose_pieces(table: Records, allowed: IntArray, fee_s: float, pieces: IntArray) -> Choice:
    """Fill `pieces` with each cell's cheapest, when every cloud user costs a fee."""
    cost_s = loss = delay_s = 0.0
    row = cloud_users = 0
    for n in range(pieces.size):
        least_s, best_row, best_piece = np.inf, row, allowed[FIRST, n]
        for piece in range(allowed[FIRST, n], allowed[LAST, n] + 1):
            if table[row].cost_s + fee_s * piece < least_s:
                least_s, best_row, best_piece = table[row].cost_s + fee_s * piece, row, piece
            row += 1
        pieces[n] = best_piece
        cost_s += least_s
        loss += table[best_row].loss
        delay_s += table[best_row].delay_s
        cloud_users += best_piece
    return Choice(cost_s, loss, delay_s, cloud_users)
