"""The baseline that splits every task equally: in thirds for a TUE, in halves for an SUE.

Every user is a cloud user, and a task is done when its slowest branch is.
"""

import numpy as np

from iscc_gym.model import equations as eq
from iscc_gym.model.batch import (
    BACKHAUL_BPS,
    BITS,
    CELL_TRIP_S,
    CPU_HZ,
    CYCLES_PER_BIT,
    EDGE_HZ,
    SUE_TRIP_S,
    UPLINK_BPS,
    FloatArray,
    IntArray,
)
from iscc_gym.model.compilation import compiled


@compiled
def equal_partition_delay_s(
    cell_start: IntArray, cells: FloatArray, tues: FloatArray, sues: FloatArray, shares: FloatArray
) -> FloatArray:
    """[M]: the summed delay under each column of `shares` [N + 2, M].

    It is infinite where a task needs a link that has no share. An empty task takes no time.
    """
    num_cells, count = cells.shape[1], shares.shape[1]
    delay_s, stretch = np.zeros(count), np.empty(shares.shape)
    for n in range(num_cells + 2):
        for m in range(count):
            stretch[n, m] = 1.0 / shares[n, m]  # a link's time over that with the whole frame

    for n in range(num_cells):
        users, trip_s = cell_start[n + 1] - cell_start[n], cells[CELL_TRIP_S, n]
        for k in range(cell_start[n], cell_start[n + 1]):
            third = tues[BITS, k] / 3.0
            if third == 0.0:
                continue
            local_s = third * tues[CYCLES_PER_BIT, k] / tues[CPU_HZ, k]
            edge_s = third / eq.edge_rate_bps(cells[EDGE_HZ, n], users, tues[CYCLES_PER_BIT, k])
            uplink_s = 2.0 * third * users / tues[UPLINK_BPS, k]
            backhaul_s = third * tues.shape[1] / cells[BACKHAUL_BPS, n]
            for m in range(count):
                remote_s = max(edge_s, backhaul_s * stretch[num_cells, m] + trip_s)
                delay_s[m] += max(local_s, uplink_s * stretch[n, m] + remote_s)

    for k in range(sues.shape[1]):
        half, trip_s = sues[BITS, k] / 2.0, sues[SUE_TRIP_S, k]
        if half == 0.0:
            continue
        local_s = half * sues[CYCLES_PER_BIT, k] / sues[CPU_HZ, k]
        uplink_s = half * sues.shape[1] / sues[UPLINK_BPS, k]
        for m in range(count):
            delay_s[m] += max(local_s, uplink_s * stretch[num_cells + 1, m] + trip_s)
    return delay_s
