"""How delay answers to one share, and the best share at a price.

With the set of cloud users fixed, a user's delay in any one share x is d(0) - a x / (1 + b x) with
a, b >= 0. Only the slope a / (1 + b x)^2 is written here; delays come from the model's equations.
"""

import numpy as np

from iscc_gym.model.batch import FloatArray
from iscc_gym.model.compilation import compiled

GAIN, BEND = range(2)  # rows of a table of curves: a and b

_OVERSHOOT = 1e-7


@compiled
def uplink_curve(
    bits: float, local: float, full_bps: float, edge_bps: float, cloud_bps: float, trip_s: float
) -> tuple[float, float]:
    """(a, b) of a TUE in tau_n. `local` is in seconds per bit; `full_bps` is r at tau_n = 1."""
    s_per_bit = 1.0 / (edge_bps + cloud_bps)
    gain = local * full_bps * (local * bits - trip_s * cloud_bps * s_per_bit)
    return max(gain, 0.0), full_bps * (local + s_per_bit)


@compiled
def backhaul_curve(
    local: float, rate_bps: float, edge_bps: float, margin_s: float, full_bps: float, trip_s: float
) -> tuple[float, float]:
    """(a, b) of a cloud TUE in tau_b. `rate_bps` is its uplink r; `full_bps` is g at tau_b = 1."""
    inverse = 1.0 / (edge_bps * (1.0 + rate_bps * local) + rate_bps)
    excess = max(rate_bps * margin_s - trip_s * edge_bps, 0.0)
    scaled = full_bps * inverse
    return local * rate_bps * inverse * excess * scaled, (1.0 + rate_bps * local) * scaled


@compiled
def sue_curve(bits: float, local: float, full_bps: float, trip_s: float) -> tuple[float, float]:
    """(a, b) of an SUE in tau_s. `full_bps` is q at tau_s = 1."""
    return local * full_bps * max(local * bits - trip_s, 0.0), local * full_bps


@compiled
def slope(curves: FloatArray, count: int, share: float) -> tuple[float, float]:
    """G, the delay that the first `count` curves save per unit of share, and -G' / 2."""
    saving = bending = 0.0
    for k in range(count):
        inverse = 1.0 / (1.0 + curves[BEND, k] * share)
        term = curves[GAIN, k] * inverse * inverse
        saving += term
        bending += term * curves[BEND, k] * inverse
    return saving, bending


@compiled
def best_share(
    curves: FloatArray, count: int, price: float, low: float, high: float
) -> tuple[float, float]:
    """The x in [low, high] that minimises delay + price x, and how much lower the minimum can be.

    G^(-1/2) is concave and nearly linear, so Newton's method on it climbs to the root from the
    left in a few steps. It aims a hair past the root, where the tangent gives a tight bound.
    """
    share, aim = low, price * (1.0 - _OVERSHOOT)
    for _ in range(200):
        saving, bending = slope(curves, count, share)
        if saving <= price:
            return share, (price - saving) * (share - low)
        share += saving / bending * (np.sqrt(saving / aim) - 1.0)
        if not share < high:
            return high, (price - aim) * (high - low)
    return share, max(slope(curves, count, share)[0] * (high - share), price * (share - low))


@compiled
def share_frame(
    first: FloatArray, first_count: int, second: FloatArray, second_count: int, price: float
) -> tuple[float, float, float]:
    """The best two shares that fit in one frame, and what a unit of that frame is then worth."""
    high = best_share(first, first_count, price, 0.0, 1.0)[0]
    other = best_share(second, second_count, price, 0.0, 1.0)[0]
    if high + other <= 1.0:
        saving = max(slope(first, first_count, high)[0], slope(second, second_count, other)[0])
        return high, other, max(price, saving)
    low = 1.0 - other
    share, saving = 0.5 * (low + high), price
    for _ in range(50):  # Newton's method on the difference of the two G^(-1/2)
        saving, bending = slope(first, first_count, share)
        other_saving, other_bending = slope(second, second_count, 1.0 - share)
        if abs(saving - other_saving) <= 1e-6 * saving or high - low < 1e-12:
            break
        low, high = (share, high) if saving > other_saving else (low, share)
        ratio = np.sqrt(saving / other_saving)
        share += (ratio - 1.0) / (bending / saving + ratio * other_bending / other_saving)
        if not low < share < high:
            share = 0.5 * (low + high)
    return share, 1.0 - share, max(price, saving)
