"""The entries of an observation, and the loop that measures them in their own units."""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.episodes.process import Scale
from iscc_gym.model import equations as eq
from iscc_gym.model.batch import (
    BACKHAUL_BPS,
    BITS,
    CELL_TRIP_S,
    CPU_HZ,
    CYCLES_PER_BIT,
    EDGE_HZ,
    RADAR_BITS,
    SUE_FIELDS,
    SUE_TRIP_S,
    TUE_FIELDS,
    UPLINK_BPS,
    FloatArray,
    IntArray,
)
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.kernels import group_tue_terms
from iscc_gym.model.lanes import WIDTH, Lanes, Rows, in_each, row_group
from iscc_gym.model.logits import LEAST_JOIN_SHARE

# Stored policies depend on the order and the scales of these entries: do not change them.
_FRACTION, _MARGIN = Scale(0.5, 0.5, linear=True), Scale(0.5, 2.0)
# The highest values of tau_n at which one of the cell's users joins the cloud, highest first.
JOIN_NAMES, JOIN_SCALE = tuple(f"join_share_{rank}" for rank in range(1, 6)), Scale(0.01, 3.0)
CELL_ENTRIES = {
    "users": Scale(5),
    "mean_task_bits": Scale(5e5),
    "mean_local_s": Scale(1.0),
    "max_local_s": Scale(1.5),
    "mean_upload_s": Scale(0.01),
    "radar_bits_per_user": Scale(5e5),
    "edge_hz_per_user": Scale(1e9),
    "backhaul_bps_per_tue": Scale(1e7),
    "trip_s": Scale(0.2),
    "cloud_fraction": _FRACTION,
    "cloud_margin_s": _MARGIN,
    **dict.fromkeys(JOIN_NAMES, JOIN_SCALE),
}
GLOBAL_ENTRIES = {
    "eta": Scale(0.5, 0.25, linear=True),
    "eta_odds": Scale(1.0),
    "sue_fraction": Scale(0.375, 0.5, linear=True),
    "sue_mean_task_bits": Scale(5e5),
    "sue_mean_local_s": Scale(1.0),
    "sue_uplink_bps_per_user": Scale(1e7),
    "sue_radar_bits_per_user": Scale(3e6),
    "sue_trip_s": Scale(0.2),
    "sue_cloud_fraction": _FRACTION,
    "sue_cloud_margin_s": _MARGIN,
    "tue_mean_local_s": Scale(1.0),
    "tue_radar_bits_per_user": Scale(5e5),
    "tue_cloud_fraction": _FRACTION,
    "tue_cloud_margin_s": _MARGIN,
}
_USER_SCALES = {
    "bits": Scale(5e5),
    "cycles_per_bit": Scale(1e3),
    "cpu_hz": Scale(5e8),
    "uplink_bps": Scale(3e8),
    "radar_bits": Scale(1e6),
    "trip_s": Scale(0.2),
}
TUE_ENTRIES = {field: _USER_SCALES[field] for field in TUE_FIELDS}
SUE_ENTRIES = {field: _USER_SCALES[field] for field in SUE_FIELDS}

_tuple_type: Any = namedtuple  # mypy cannot follow fields that come from a table
_CellBlock = _tuple_type("_CellBlock", CELL_ENTRIES)
_GlobalBlock = _tuple_type("_GlobalBlock", GLOBAL_ENTRIES)
_Joins = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

# A margin is often zero, and its logarithm would then dwarf the other entries.
_LEAST_MARGIN_S = 0.01


class _TueSums(NamedTuple):
    local_s: Lanes
    radar_bits: Lanes
    cloud_users: Lanes
    margin_s: Lanes


@compiled
def measure(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    cell_size: int,
    out: NDArray[np.float32],
) -> None:
    """Write each cell's `CELL_ENTRIES`, `cell_size` apart, then the `GLOBAL_ENTRIES`."""
    for first in range(0, len(out), WIDTH):
        rows = row_group(first, len(out))
        sums = _write_cell_blocks(cell_start, cells, tues, rows, cell_size, out)
        block = _global_block(sues, rows, eta[rows], tues.shape[2], sums)
        for i in range(len(block)):
            out[rows, cells.shape[2] * cell_size + i] = block[i]


@subroutine
def _write_cell_blocks(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    rows: Rows,
    cell_size: int,
    out: NDArray[np.float32],
) -> _TueSums:
    zero, least = in_each(0.0), in_each(LEAST_JOIN_SHARE)
    per_tue, sums = 1.0 / max(tues.shape[2], 1), _TueSums(zero, zero, zero, zero)
    for n in range(cells.shape[2]):
        users = cell_start[n + 1] - cell_start[n]
        edge_hz, trip_s = cells[rows, EDGE_HZ, n], cells[rows, CELL_TRIP_S, n]
        bits = local_s = longest_s = upload_s = radar_bits = cloud_users = margin_s = zero
        joins = least, least, least, least, least
        for k in range(cell_start[n], cell_start[n + 1]):
            task, local, uplink, edge, margin = group_tue_terms(
                tues, rows, k, users, edge_hz, trip_s
            )
            bits += task
            local_s += task * local
            longest_s = np.maximum(longest_s, task * local)
            upload_s += task / np.maximum(uplink, 1.0)
            radar_bits += tues[rows, RADAR_BITS, k]
            can_join = eq.tue_uses_cloud(uplink, margin, edge, trip_s)
            cloud_users += can_join
            margin_s += margin * can_join
            join = eq.cloud_join_share(uplink, margin, edge, trip_s)
            joins = _highest_five(joins, np.where(can_join, join, least))
        per_user = 1.0 / max(users, 1)
        block = _CellBlock(
            users=in_each(users),
            mean_task_bits=bits * per_user,
            mean_local_s=local_s * per_user,
            max_local_s=longest_s,
            mean_upload_s=upload_s * per_user,
            radar_bits_per_user=radar_bits * per_user,
            edge_hz_per_user=edge_hz * per_user,
            backhaul_bps_per_tue=cells[rows, BACKHAUL_BPS, n] * per_tue,
            trip_s=trip_s,
            cloud_fraction=cloud_users * per_user,
            cloud_margin_s=margin_s * per_user + _LEAST_MARGIN_S,
            join_share_1=joins[0],
            join_share_2=joins[1],
            join_share_3=joins[2],
            join_share_4=joins[3],
            join_share_5=joins[4],
        )
        for i in range(len(block)):
            out[rows, n * cell_size + i] = block[i]
        sums = _TueSums(
            sums.local_s + local_s,
            sums.radar_bits + radar_bits,
            sums.cloud_users + cloud_users,
            sums.margin_s + margin_s,
        )
    return sums


@subroutine
def _highest_five(highest: _Joins, value: Lanes) -> _Joins:
    """One step of an insertion sort, with no branch."""
    first, second, third, fourth, fifth = highest
    return (
        np.maximum(first, value),
        np.maximum(second, np.minimum(first, value)),
        np.maximum(third, np.minimum(second, value)),
        np.maximum(fourth, np.minimum(third, value)),
        np.maximum(fifth, np.minimum(fourth, value)),
    )


@subroutine
def _global_block(sues: FloatArray, rows: Rows, eta: Lanes, num_tues: int, tue: _TueSums) -> Any:
    num_sues = sues.shape[2]
    bits = local_s = uplink_bps = radar_bits = trip_s = cloud_users = margin_s = in_each(0.0)
    for k in range(num_sues):
        task, trip = sues[rows, BITS, k], sues[rows, SUE_TRIP_S, k]
        local = sues[rows, CYCLES_PER_BIT, k] / sues[rows, CPU_HZ, k]
        in_cloud = eq.sue_uses_cloud(task, local, trip)
        bits += task
        local_s += task * local
        uplink_bps += sues[rows, UPLINK_BPS, k]
        radar_bits += sues[rows, RADAR_BITS, k]
        trip_s += trip
        cloud_users += in_cloud
        margin_s += (task * local - trip) * in_cloud
    per_tue, per_sue = 1.0 / max(num_tues, 1), 1.0 / max(num_sues, 1)
    return _GlobalBlock(
        eta=eta,
        eta_odds=(eta + 1e-3) / (1.001 - eta),
        sue_fraction=in_each(num_sues / (num_tues + num_sues)),
        sue_mean_task_bits=bits * per_sue,
        sue_mean_local_s=local_s * per_sue,
        sue_uplink_bps_per_user=uplink_bps * per_sue * per_sue,
        sue_radar_bits_per_user=radar_bits * per_sue,
        sue_trip_s=trip_s * per_sue,
        sue_cloud_fraction=cloud_users * per_sue,
        sue_cloud_margin_s=margin_s * per_sue + _LEAST_MARGIN_S,
        tue_mean_local_s=tue.local_s * per_tue,
        tue_radar_bits_per_user=tue.radar_bits * per_tue,
        tue_cloud_fraction=tue.cloud_users * per_tue,
        tue_cloud_margin_s=tue.margin_s * per_tue + _LEAST_MARGIN_S,
    )
