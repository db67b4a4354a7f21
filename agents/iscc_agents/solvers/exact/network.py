"""A problem rearranged for the search: each cell's users in the order that they join the cloud.

Piece j of a cell is the range of tau_n in which exactly its first j users are cloud users.
"""

from typing import NamedTuple

import numpy as np

from iscc_agents.solvers.exact.curves import CURVE, sue_curve
from iscc_agents.solvers.exact.records import Record, Records, record
from iscc_gym.model import equations as eq
from iscc_gym.model import kernels
from iscc_gym.model.batch import (
    BACKHAUL_BPS,
    CELL_TRIP_S,
    RADAR_BITS,
    SUE_TRIP_S,
    Batch,
    FloatArray,
    IntArray,
)
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.problem import Problem, batch_of

_MAX_USER_PAIRS = 10**8  # a cell of K users has up to K pieces of K terms
# Optima often sit just below a join share. They stay this far below, because a float32 action
# moves a share by up to 1.5e-8; a tiny join share gives up only a fraction of itself.
_CLEARANCE, _CLEARANCE_FRACTION = 2e-8, 5e-5

_USER = {"bits": float, "local_s_per_bit": float, "uplink_bps": float}  # the rate at a share of 1
SUE = record(**_USER, trip_s=float)
TUE = record(
    **_USER, edge_bps=float, margin_s=float, join_share=float
)  # infinite if it never joins
CELL = record(
    start=int,  # its users are `tues[start:stop]`
    stop=int,
    last_piece=int,  # how many of them can join
    trip_s=float,
    backhaul_bps=float,
    radar_bits=float,
    loss=float,  # w_n
)


class Network(NamedTuple):
    cells: Records
    tues: Records
    listed: IntArray  # where in `tues` the problem's k-th TUE is
    sues: Records
    sue_curves: Records
    sue_radar_bits: float
    sue_loss: float  # w_s
    most_mi_bits: float


class Outcome(NamedTuple):
    sensed: float  # 1 - L
    delay_s: float


def network_of(problem: Problem) -> Network:
    batch = batch_of(problem)
    sizes = batch.cell_start[1:] - batch.cell_start[:-1]
    if sizes @ sizes > _MAX_USER_PAIRS:
        raise ValueError(
            f"the cells are too large to solve exactly: their squared user counts sum to "
            f"{sizes @ sizes:,} and the limit is {_MAX_USER_PAIRS:,}; use pso"
        )
    tue_terms = kernels.tue_terms(batch.cell_start, batch.cells[0], batch.tues[0])
    cells, tues = np.empty(sizes.size, CELL), np.empty(batch.tues.shape[2], TUE)
    sues, curves = np.empty(batch.sues.shape[2], SUE), np.empty(batch.sues.shape[2], CURVE)
    sue_radar_bits = _fill_sues(batch, kernels.sue_terms(batch.sues[0]), sues, curves)
    most_mi_bits = _fill_cells(batch, tue_terms, cells, tues) + sue_radar_bits
    cells["loss"] = cells["radar_bits"] / (most_mi_bits or 1.0)
    order = np.lexsort((tues["join_share"], np.arange(sizes.size).repeat(sizes)))
    radar = sue_radar_bits, sue_radar_bits / (most_mi_bits or 1.0), most_mi_bits
    return Network(cells, tues.take(order), order.argsort(), sues, curves, *radar)


@compiled
def _fill_cells(batch: Batch, terms: FloatArray, cells: Records, tues: Records) -> float:
    """Returns the cells' MI when they only sense."""
    radar_bits = 0.0
    for n, cell in enumerate(cells):
        cell.start, cell.stop = batch.cell_start[n], batch.cell_start[n + 1]
        cell.trip_s = batch.cells[0, CELL_TRIP_S, n]
        cell.backhaul_bps = batch.cells[0, BACKHAUL_BPS, n]
        cell.last_piece, cell.radar_bits = 0, 0.0
        for k in range(cell.start, cell.stop):
            tue = tues[k]
            _fill_user(tue, terms, k)
            tue.edge_bps, tue.margin_s = terms[kernels.T_EDGE_BPS, k], terms[kernels.T_MARGIN_S, k]
            link = tue.uplink_bps, tue.margin_s, tue.edge_bps, cell.trip_s
            can_join = eq.tue_uses_cloud(*link)
            tue.join_share = min(eq.cloud_join_share(*link), 1.0) if can_join else np.inf
            cell.last_piece += can_join
            cell.radar_bits += batch.tues[0, RADAR_BITS, k]
        radar_bits += cell.radar_bits
    return radar_bits


@compiled
def _fill_sues(batch: Batch, terms: FloatArray, sues: Records, curves: Records) -> float:
    """Returns the SUEs' MI when they only sense."""
    radar_bits = 0.0
    for k, sue in enumerate(sues):
        _fill_user(sue, terms, k)
        sue.trip_s = batch.sues[0, SUE_TRIP_S, k]
        curves[k].gain, curves[k].bend = sue_curve(sue)
        radar_bits += batch.sues[0, RADAR_BITS, k]
    return radar_bits


@subroutine
def _fill_user(user: Record, terms: FloatArray, k: int) -> None:
    user.bits, user.uplink_bps = terms[kernels.T_BITS, k], terms[kernels.T_UPLINK_BPS, k]
    user.local_s_per_bit = terms[kernels.T_LOCAL_S_PER_BIT, k]


@subroutine
def piece_ends(tues: Records, cell: Record, piece: int) -> tuple[float, float]:
    """The range of tau_n in a piece."""
    low = tues[cell.start + piece - 1].join_share if piece else 0.0
    return low, tues[cell.start + piece].join_share if piece < cell.last_piece else 1.0


@subroutine
def just_below(join_share: float) -> float:
    return join_share - min(_CLEARANCE, _CLEARANCE_FRACTION * join_share)


@subroutine
def uses_cloud(tue: Record, cell: Record, tau: float) -> bool:
    return eq.tue_uses_cloud(tau * tue.uplink_bps, tue.margin_s, tue.edge_bps, cell.trip_s)


@subroutine
def tue_delay_s(tue: Record, cell: Record, tau: float, cloud_bps: float) -> float:
    local, rate = tue.local_s_per_bit, tau * tue.uplink_bps
    return local * eq.tue_local_bits(tue.bits, local, rate, tue.edge_bps, cloud_bps, cell.trip_s)


@subroutine
def sue_delay_s(sue: Record, tau_s: float) -> float:
    local, rate = sue.local_s_per_bit, tau_s * sue.uplink_bps
    return local * eq.sue_local_bits(sue.bits, local, rate, sue.trip_s)


@subroutine
def outcome(network: Network, shares: FloatArray) -> Outcome:
    """What `evaluate` gives, to the bit since the sums keep its order, without its set-up."""
    tau_b, tau_s, cloud_users, radar_mi_bits, delay_s = shares[-2], shares[-1], 0, 0.0, 0.0
    for n, cell in enumerate(network.cells):
        radar_mi_bits += eq.sensed_bits(cell.radar_bits, shares[n])
        for k in range(cell.start, cell.stop):
            cloud_users += uses_cloud(network.tues[k], cell, shares[n])
    for n, cell in enumerate(network.cells):
        cloud_bps = tau_b / max(cloud_users, 1) * cell.backhaul_bps
        for k in range(cell.start, cell.stop):
            tue, tau = network.tues[network.listed[k]], shares[n]
            delay_s += tue_delay_s(tue, cell, tau, cloud_bps * uses_cloud(tue, cell, tau))
    for sue in network.sues:
        delay_s += sue_delay_s(sue, tau_s)
    radar_mi_bits += eq.sensed_bits(network.sue_radar_bits, min(tau_b + tau_s, 1.0))
    return Outcome(radar_mi_bits / network.most_mi_bits if network.most_mi_bits else 1.0, delay_s)
