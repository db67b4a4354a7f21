"""The two compiled loops that apply the equations to every user. They trust their input.

Their sums run in the same order, so they agree to the last bit.
"""

import numpy as np

from iscc_gym.model import equations as eq
from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.terms import Terms, empty_terms, fill_terms, terms_of, users_of, uses_cloud

# Rows of a table of scores. `score_columns` has the first three.
UTILITY, RADAR_MI_BITS, DELAY_S, UTILITY_PER_USER = range(4)
# Rows of a table of the users' outcomes.
LOCAL_BITS, CLOUD_BITS, USER_DELAY_S = range(3)

_COLUMNS = 256  # allocations scored together: enough for SIMD, few enough to stay in cache


@compiled
def score_each(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    first: int,
    allocations: FloatArray,
    outcomes: FloatArray | None,
) -> FloatArray:
    """[4, M] scores of allocations [M, N + 2] on the problems from `first` on, or on the only one.

    `outcomes`, [3, M, users], receives what becomes of each user's task.
    """
    terms, scores = empty_terms(cells, tues, sues), np.empty((4, len(allocations)))
    num_tues, num_users = tues.shape[2], tues.shape[2] + sues.shape[2]
    for m in range(len(allocations)):
        if first + m < eta.size:
            fill_terms(terms, cell_start, cells, tues, sues, first + m)
        tau_b, tau_s = allocations[m, -2], allocations[m, -1]

        radar_mi_bits, cloud_users = 0.0, 0
        for n, cell in enumerate(terms.cells):
            tau = allocations[m, n]
            radar_mi_bits += eq.sensed_bits(cell.radar_bits, tau)
            for k in users_of(cell):
                cloud_users += uses_cloud(terms.tues[k], cell, tau)

        delay_s, backhaul_share = 0.0, tau_b / max(cloud_users, 1)
        for n, cell in enumerate(terms.cells):
            tau, trip_s = allocations[m, n], cell.trip_s
            for k in users_of(cell):
                tue = terms.tues[k]
                local, rate, edge = tue.local_s_per_bit, tau * tue.uplink_bps, tue.edge_bps
                cloud = backhaul_share * cell.backhaul_bps * uses_cloud(tue, cell, tau)
                kept = eq.tue_local_bits(tue.bits, local, rate, edge, cloud, trip_s)
                delay_s += local * kept
                if outcomes is not None:
                    to_cloud = eq.tue_cloud_bits(tue.bits - kept, edge, cloud, trip_s)
                    outcomes[LOCAL_BITS, m, k], outcomes[CLOUD_BITS, m, k] = kept, to_cloud
                    outcomes[USER_DELAY_S, m, k] = local * kept

        radar_bits = 0.0
        for k in range(num_tues, num_users):
            sue = terms.sues[k - num_tues]
            local, rate = sue.local_s_per_bit, tau_s * sue.uplink_bps
            kept = eq.sue_local_bits(sue.bits, local, rate, sue.trip_s)
            delay_s += local * kept
            radar_bits += sue.radar_bits
            if outcomes is not None:
                outcomes[LOCAL_BITS, m, k], outcomes[CLOUD_BITS, m, k] = kept, sue.bits - kept
                outcomes[USER_DELAY_S, m, k] = local * kept
        # Rounding may leave the two satellite shares a hair above 1.
        radar_mi_bits += eq.sensed_bits(radar_bits, min(tau_b + tau_s, 1.0))

        weight = eta[min(first + m, eta.size - 1)]
        scores[RADAR_MI_BITS, m], scores[DELAY_S, m] = radar_mi_bits, delay_s
        scores[UTILITY, m] = eq.utility(radar_mi_bits, delay_s, weight)
        scores[UTILITY_PER_USER, m] = eq.utility_per_user(radar_mi_bits, delay_s, weight, num_users)
    return scores


@subroutine
def score_columns(terms: Terms, eta: float, shares: FloatArray) -> FloatArray:
    """[3, M] scores of one problem under the M allocations in the columns of `shares` [N + 2, M].

    The innermost loops run across allocations, which lets the compiler use SIMD.
    """
    count = shares.shape[1]
    scores = np.zeros((3, count))
    radar_mi_bits, delay_s = scores[RADAR_MI_BITS], scores[DELAY_S]
    tau_b, tau_s = shares[-2], shares[-1]

    cloud_users, backhaul_share = np.zeros(count), np.empty(count)
    for n, cell in enumerate(terms.cells):
        tau, trip_s, radar_bits = shares[n], cell.trip_s, cell.radar_bits
        for k in users_of(cell):
            tue = terms.tues[k]
            uplink, edge, margin = tue.uplink_bps, tue.edge_bps, tue.margin_s
            for m in range(count):
                in_cloud = eq.tue_uses_cloud(tau[m] * uplink, margin, edge, trip_s)
                cloud_users[m] += 1.0 if in_cloud else 0.0
        for m in range(count):
            radar_mi_bits[m] += eq.sensed_bits(radar_bits, tau[m])

    for m in range(count):
        backhaul_share[m] = tau_b[m] / max(cloud_users[m], 1.0)

    for n, cell in enumerate(terms.cells):
        tau, trip_s, backhaul = shares[n], cell.trip_s, cell.backhaul_bps
        for k in users_of(cell):
            tue = terms.tues[k]
            bits, local = tue.bits, tue.local_s_per_bit
            uplink, edge, margin = tue.uplink_bps, tue.edge_bps, tue.margin_s
            for m in range(count):
                rate, offered = tau[m] * uplink, backhaul_share[m] * backhaul
                cloud = offered if eq.tue_uses_cloud(rate, margin, edge, trip_s) else 0.0
                delay_s[m] += local * eq.tue_local_bits(bits, local, rate, edge, cloud, trip_s)

    radar_bits = 0.0
    for sue in terms.sues:
        radar_bits += sue.radar_bits
        bits, local, uplink, trip_s = sue.bits, sue.local_s_per_bit, sue.uplink_bps, sue.trip_s
        for m in range(count):
            delay_s[m] += local * eq.sue_local_bits(bits, local, tau_s[m] * uplink, trip_s)

    for m in range(count):
        radar_mi_bits[m] += eq.sensed_bits(radar_bits, min(tau_b[m] + tau_s[m], 1.0))
        scores[UTILITY, m] = eq.utility(radar_mi_bits[m], delay_s[m], eta)
    return scores


@compiled
def score_allocations(
    cell_start: IntArray,
    cells: FloatArray,
    tues: FloatArray,
    sues: FloatArray,
    eta: FloatArray,
    allocations: FloatArray,
) -> FloatArray:
    """`score_columns` of a batch of one problem, for allocations in rows, [M, N + 2]."""
    count, width = allocations.shape
    terms, scores = terms_of(cell_start, cells, tues, sues), np.empty((3, count))
    for start in range(0, count, _COLUMNS):
        shares = np.empty((width, min(_COLUMNS, count - start)))
        for m in range(shares.shape[1]):
            for n in range(width):
                shares[n, m] = allocations[start + m, n]
        block = score_columns(terms, eta[0], shares)
        for row in range(3):
            for m in range(shares.shape[1]):
                scores[row, start + m] = block[row, m]
    return scores
