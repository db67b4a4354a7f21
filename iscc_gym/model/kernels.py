"""Compiled loops that apply the equations to every user. They trust their input."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.model import equations as eq
from iscc_gym.model.batch import (
    BACKHAUL_BPS,
    BITS,
    CELL_TRIP_S,
    CPU_HZ,
    CYCLES_PER_BIT,
    EDGE_HZ,
    RADAR_BITS,
    SUE_TRIP_S,
    UPLINK_BPS,
    FloatArray,
    IntArray,
)
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.lanes import WIDTH, Lanes, Rows, in_each, row_group

# Rows of the table that `tue_terms` fills.
T_BITS, T_LOCAL_S_PER_BIT, T_UPLINK_BPS, T_EDGE_BPS, T_MARGIN_S = range(5)
# Rows of a table of scores.
UTILITY, RADAR_MI_BITS, DELAY_S = range(3)

_LANES = 256  # allocations scored together: enough for SIMD, few enough to stay in cache


class Layout(NamedTuple):
    """Each TUE's own copy of what its cell has, so that one SIMD loop can run across all cells."""

    cell_of: NDArray[np.uint32]
    cell_users: FloatArray
    edge_hz: FloatArray  # these two are those of the latest `fill_tue_terms`
    trip_s: FloatArray


@compiled
def tue_layout(cell_start: IntArray) -> Layout:
    tues = cell_start[-1]
    layout = Layout(np.empty(tues, np.uint32), np.empty(tues), np.empty(tues), np.empty(tues))
    for n in range(cell_start.size - 1):
        for k in range(cell_start[n], cell_start[n + 1]):
            layout.cell_of[k], layout.cell_users[k] = n, cell_start[n + 1] - cell_start[n]
    return layout


@subroutine
def fill_tue_terms(layout: Layout, cells: FloatArray, tues: FloatArray, terms: FloatArray) -> None:
    """`tue_terms` into an existing table. Loops that write few rows are the ones that get SIMD."""
    cell_of, users, edge_hz, trip_s = layout
    for k in range(cell_of.size):
        edge_hz[k], trip_s[k] = cells[EDGE_HZ, cell_of[k]], cells[CELL_TRIP_S, cell_of[k]]
    for k in range(cell_of.size):
        terms[T_BITS, k] = tues[BITS, k]
    for k in range(cell_of.size):
        terms[T_LOCAL_S_PER_BIT, k] = tues[CYCLES_PER_BIT, k] / tues[CPU_HZ, k]
    for k in range(cell_of.size):
        terms[T_UPLINK_BPS, k] = tues[UPLINK_BPS, k] / users[k]
    for k in range(cell_of.size):
        terms[T_EDGE_BPS, k] = eq.edge_rate_bps(edge_hz[k], users[k], tues[CYCLES_PER_BIT, k])
    for k in range(cell_of.size):
        local, edge = terms[T_LOCAL_S_PER_BIT, k], terms[T_EDGE_BPS, k]
        terms[T_MARGIN_S, k] = eq.cloud_margin_s(tues[BITS, k], local, edge, trip_s[k])


@compiled
def tue_terms(cell_start: IntArray, cells: FloatArray, tues: FloatArray) -> FloatArray:
    """[5, TUEs]: what no allocation changes. The uplink is the user's rate at tau_n = 1."""
    terms = np.empty((5, tues.shape[1]))
    fill_tue_terms(tue_layout(cell_start), cells, tues, terms)
    return terms


@subroutine
def _fill_sue_terms(sues: FloatArray, terms: FloatArray) -> None:
    for k in range(sues.shape[1]):
        terms[T_BITS, k] = sues[BITS, k]
    for k in range(sues.shape[1]):
        terms[T_LOCAL_S_PER_BIT, k] = sues[CYCLES_PER_BIT, k] / sues[CPU_HZ, k]
    cloud_users = 0
    for k in range(sues.shape[1]):
        local = terms[T_LOCAL_S_PER_BIT, k]
        in_cloud = eq.sue_uses_cloud(sues[BITS, k], local, sues[SUE_TRIP_S, k])
        cloud_users += in_cloud
        terms[T_UPLINK_BPS, k] = sues[UPLINK_BPS, k] * in_cloud
    for k in range(sues.shape[1]):
        terms[T_UPLINK_BPS, k] /= max(cloud_users, 1)


@compiled
def sue_terms(sues: FloatArray) -> FloatArray:
    """[3, SUEs]: the first rows of `tue_terms`. The uplink is the user's rate at tau_s = 1."""
    terms = np.empty((3, sues.shape[1]))
    _fill_sue_terms(sues, terms)
    return terms


@compiled
def score_columns(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: float,
    shares: FloatArray,
) -> FloatArray:
    """[3, M] scores of one problem under the M allocations in the columns of `shares` [N + 2, M].

    The innermost loops run across allocations, which lets the compiler use SIMD.
    """
    num_cells, lanes = cells.shape[1], shares.shape[1]
    tue, sue = tue_terms(cell_start, cells, tues), sue_terms(sues)
    scores = np.zeros((3, lanes))
    radar_mi_bits, delay_s = scores[RADAR_MI_BITS], scores[DELAY_S]
    tau_b, tau_s = shares[num_cells], shares[num_cells + 1]

    cloud_users, backhaul_share = np.zeros(lanes), np.empty(lanes)
    for n in range(num_cells):
        tau, trip_s, radar_bits = shares[n], cells[CELL_TRIP_S, n], 0.0
        for k in range(cell_start[n], cell_start[n + 1]):
            radar_bits += tues[RADAR_BITS, k]
            uplink, edge, margin = tue[T_UPLINK_BPS, k], tue[T_EDGE_BPS, k], tue[T_MARGIN_S, k]
            for m in range(lanes):
                cloud_users[m] += eq.tue_uses_cloud(tau[m] * uplink, margin, edge, trip_s)
        for m in range(lanes):
            radar_mi_bits[m] += eq.sensed_bits(radar_bits, tau[m])

    for m in range(lanes):
        backhaul_share[m] = tau_b[m] / max(cloud_users[m], 1.0)

    for n in range(num_cells):
        tau, trip_s, backhaul = shares[n], cells[CELL_TRIP_S, n], cells[BACKHAUL_BPS, n]
        for k in range(cell_start[n], cell_start[n + 1]):
            bits, local = tue[T_BITS, k], tue[T_LOCAL_S_PER_BIT, k]
            uplink, edge, margin = tue[T_UPLINK_BPS, k], tue[T_EDGE_BPS, k], tue[T_MARGIN_S, k]
            for m in range(lanes):
                rate = tau[m] * uplink
                cloud = backhaul_share[m] * backhaul * eq.tue_uses_cloud(rate, margin, edge, trip_s)
                delay_s[m] += local * eq.tue_local_bits(bits, local, rate, edge, cloud, trip_s)

    radar_bits = 0.0
    for k in range(sues.shape[1]):
        radar_bits += sues[RADAR_BITS, k]
        bits, local, uplink = sue[T_BITS, k], sue[T_LOCAL_S_PER_BIT, k], sue[T_UPLINK_BPS, k]
        trip_s = sues[SUE_TRIP_S, k]
        for m in range(lanes):
            delay_s[m] += local * eq.sue_local_bits(bits, local, tau_s[m] * uplink, trip_s)

    for m in range(lanes):
        # Rounding may leave the two satellite shares a hair above 1.
        radar_mi_bits[m] += eq.sensed_bits(radar_bits, min(tau_b[m] + tau_s[m], 1.0))
        scores[UTILITY, m] = eq.utility(radar_mi_bits[m], delay_s[m], eta)
    return scores


@compiled
def score_allocations(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: float,
    allocations: FloatArray,
) -> FloatArray:
    """[3, M] scores of one problem under the M allocations in the rows of [M, N + 2]."""
    count, width = allocations.shape
    scores = np.empty((3, count))
    for start in range(0, count, _LANES):
        shares = np.empty((width, min(_LANES, count - start)))
        for m in range(shares.shape[1]):
            for n in range(width):
                shares[n, m] = allocations[start + m, n]
        block = score_columns(cell_start, cells, tues, sues, eta, shares)
        for row in range(3):
            for m in range(shares.shape[1]):
                scores[row, start + m] = block[row, m]
    return scores


@subroutine
def _fill_rates(
    layout: Layout,
    cells: FloatArray,
    tue: FloatArray,
    allocation: FloatArray,
    rate: FloatArray,
    cloud: FloatArray,
) -> None:
    """Each TUE's r and g under one allocation: the cloud users divide the backhaul."""
    cell_of, trip_s, cloud_users = layout.cell_of, layout.trip_s, 0
    for k in range(cell_of.size):
        rate[k] = allocation[cell_of[k]] * tue[T_UPLINK_BPS, k]
        cloud[k] = cells[BACKHAUL_BPS, cell_of[k]]
    for k in range(cell_of.size):
        in_cloud = eq.tue_uses_cloud(rate[k], tue[T_MARGIN_S, k], tue[T_EDGE_BPS, k], trip_s[k])
        cloud_users += in_cloud
        cloud[k] *= in_cloud
    backhaul_share = allocation[-2] / max(cloud_users, 1)
    for k in range(cell_of.size):
        cloud[k] *= backhaul_share


class TueTerms(NamedTuple):
    """What no allocation changes, of one TUE in each problem of a group."""

    bits: Lanes
    local_s_per_bit: Lanes
    uplink_bps: Lanes  # at tau_n = 1
    edge_bps: Lanes
    margin_s: Lanes


@subroutine
def group_tue_terms(
    tues: FloatArray, rows: Rows, k: int, cell_users: int, edge_hz: Lanes, trip_s: Lanes
) -> TueTerms:
    """`tue_terms` of TUE `k`, whose cell has `cell_users`, `edge_hz` and `trip_s`."""
    bits, cycles_per_bit = tues[rows, BITS, k], tues[rows, CYCLES_PER_BIT, k]
    local = cycles_per_bit / tues[rows, CPU_HZ, k]
    edge = eq.edge_rate_bps(edge_hz, cell_users, cycles_per_bit)
    uplink = tues[rows, UPLINK_BPS, k] / cell_users
    return TueTerms(bits, local, uplink, edge, eq.cloud_margin_s(bits, local, edge, trip_s))


@compiled
def score_each(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    allocations: FloatArray,
) -> FloatArray:
    """[3, B] scores of B problems under one allocation each, [B, N + 2].

    SIMD runs across problems. Sums keep the order of `score_columns`, so both agree to the bit.
    """
    scores = np.empty((3, eta.size))
    fill_scores(cell_start, cells, tues, sues, eta, allocations, notes_for(tues, sues), scores)
    return scores


# What `fill_scores` notes of each user while it counts those in the cloud.
_BITS, _LOCAL, _RATE, _EDGE, _IN_CLOUD = range(5)


@compiled
def notes_for(tues: FloatArray, sues: FloatArray) -> FloatArray:
    return np.empty((max(tues.shape[2], sues.shape[2]), 5, WIDTH))


@subroutine
def fill_scores(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    allocations: FloatArray,
    notes: FloatArray,
    scores: FloatArray,
) -> None:
    """`score_each` into an existing table."""
    num_cells, lanes = cells.shape[2], row_group(0, WIDTH)
    for first in range(0, len(cells), WIDTH):
        rows = row_group(first, len(cells))
        tau_b, tau_s = allocations[rows, num_cells], allocations[rows, num_cells + 1]
        radar_mi_bits = delay_s = cloud_users = in_each(0.0)
        for n in range(num_cells):
            tau, users = allocations[rows, n], cell_start[n + 1] - cell_start[n]
            edge_hz, trip_s = cells[rows, EDGE_HZ, n], cells[rows, CELL_TRIP_S, n]
            radar_bits = in_each(0.0)
            for k in range(cell_start[n], cell_start[n + 1]):
                tue = group_tue_terms(tues, rows, k, users, edge_hz, trip_s)
                rate = tau * tue.uplink_bps
                in_cloud = eq.tue_uses_cloud(rate, tue.margin_s, tue.edge_bps, trip_s)
                cloud_users += in_cloud
                radar_bits += tues[rows, RADAR_BITS, k]
                notes[k, _BITS, lanes], notes[k, _LOCAL, lanes] = tue.bits, tue.local_s_per_bit
                notes[k, _RATE, lanes], notes[k, _EDGE, lanes] = rate, tue.edge_bps
                notes[k, _IN_CLOUD, lanes] = in_cloud
            radar_mi_bits += eq.sensed_bits(radar_bits, tau)

        backhaul_share = tau_b / np.maximum(cloud_users, 1.0)
        for n in range(num_cells):
            backhaul, trip_s = cells[rows, BACKHAUL_BPS, n], cells[rows, CELL_TRIP_S, n]
            for k in range(cell_start[n], cell_start[n + 1]):
                bits, local = notes[k, _BITS, lanes], notes[k, _LOCAL, lanes]
                rate, edge = notes[k, _RATE, lanes], notes[k, _EDGE, lanes]
                cloud = backhaul * notes[k, _IN_CLOUD, lanes] * backhaul_share
                delay_s += local * eq.tue_local_bits(bits, local, rate, edge, cloud, trip_s)

        radar_bits = cloud_users = in_each(0.0)
        for k in range(sues.shape[2]):
            local = sues[rows, CYCLES_PER_BIT, k] / sues[rows, CPU_HZ, k]
            in_cloud = eq.sue_uses_cloud(sues[rows, BITS, k], local, sues[rows, SUE_TRIP_S, k])
            cloud_users += in_cloud
            radar_bits += sues[rows, RADAR_BITS, k]
            notes[k, _LOCAL, lanes], notes[k, _IN_CLOUD, lanes] = local, in_cloud
        for k in range(sues.shape[2]):
            bits, local = sues[rows, BITS, k], notes[k, _LOCAL, lanes]
            uplink = sues[rows, UPLINK_BPS, k] * notes[k, _IN_CLOUD, lanes]
            rate = tau_s * (uplink / np.maximum(cloud_users, 1.0))
            delay_s += local * eq.sue_local_bits(bits, local, rate, sues[rows, SUE_TRIP_S, k])
        radar_mi_bits += eq.sensed_bits(radar_bits, np.minimum(tau_b + tau_s, 1.0))
        scores[RADAR_MI_BITS, rows], scores[DELAY_S, rows] = radar_mi_bits, delay_s
    for b in range(eta.size):
        scores[UTILITY, b] = eq.utility(scores[RADAR_MI_BITS, b], scores[DELAY_S, b], eta[b])


@compiled
def split_tasks(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    allocations: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Bits kept, bits sent to the cloud and delay, each [B, users], under [B, N + 2]."""
    num_tues, num_sues = tues.shape[2], sues.shape[2]
    layout, tue, sue = tue_layout(cell_start), np.empty((5, num_tues)), np.empty((3, num_sues))
    rate, cloud, trip_s = np.empty(num_tues), np.empty(num_tues), layout.trip_s
    shape = (cells.shape[0], num_tues + num_sues)
    kept, to_cloud, delay_s = np.empty(shape), np.empty(shape), np.empty(shape)
    for b in range(cells.shape[0]):
        fill_tue_terms(layout, cells[b], tues[b], tue)
        _fill_sue_terms(sues[b], sue)
        _fill_rates(layout, cells[b], tue, allocations[b], rate, cloud)
        for k in range(num_tues):
            bits, local, edge = tue[T_BITS, k], tue[T_LOCAL_S_PER_BIT, k], tue[T_EDGE_BPS, k]
            kept[b, k] = eq.tue_local_bits(bits, local, rate[k], edge, cloud[k], trip_s[k])
            to_cloud[b, k] = eq.tue_cloud_bits(bits - kept[b, k], edge, cloud[k], trip_s[k])
            delay_s[b, k] = local * kept[b, k]
        for k in range(num_sues):
            bits, local, user = sue[T_BITS, k], sue[T_LOCAL_S_PER_BIT, k], num_tues + k
            uplink = allocations[b, -1] * sue[T_UPLINK_BPS, k]
            kept[b, user] = eq.sue_local_bits(bits, local, uplink, sues[b, SUE_TRIP_S, k])
            to_cloud[b, user] = bits - kept[b, user]
            delay_s[b, user] = local * kept[b, user]
    return kept, to_cloud, delay_s
