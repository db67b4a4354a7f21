"""Positions between knots, so that a satellite is propagated once a minute, not once a step."""

import math
from typing import NamedTuple

import numpy as np

from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled

KNOT_S = 60.0  # a cubic through four knots then stays within 10 m of a low orbit
NO_SATELLITE = -1


class Grid(NamedTuple):
    """Moments since an episode's start, each as a weighted sum of four consecutive knots."""

    offset_s: FloatArray  # [T]
    first_knot: IntArray  # [T]
    weights: FloatArray  # [T, 4]

    def tail(self, first: int) -> "Grid":
        return Grid(self.offset_s[first:], self.first_knot[first:], self.weights[first:])


def knots_around_s(first_s: float, last_s: float) -> FloatArray:
    return KNOT_S * np.arange(first_s // KNOT_S - 1, last_s // KNOT_S + 3)


def grid_on(knots_s: FloatArray, offset_s: FloatArray) -> Grid:
    """With Lagrange's weights for the knots at -1, 0, 1 and 2, and a moment x between 0 and 1."""
    knot, rest_s = np.divmod(offset_s, KNOT_S)
    x = rest_s / KNOT_S
    weights = [
        -x * (x - 1) * (x - 2) / 6,
        (x + 1) * (x - 1) * (x - 2) / 2,
        -(x + 1) * x * (x - 2) / 2,
        (x + 1) * x * (x - 1) / 6,
    ]
    first_knot = (knot - 1 - knots_s[0] // KNOT_S).astype(np.int64)
    return Grid(offset_s, first_knot, np.stack(weights, axis=1))


@compiled
def highest_in_view(
    knots_km: FloatArray, first_knot: IntArray, weights: FloatArray, min_elevation_deg: float
) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """The count in view at each moment, and the highest one's row, sine of elevation and range.

    `knots_km` is [satellites, knots, 3], from the site. Nothing is held for each satellite at each
    moment, and a NaN position is never in view.
    """
    moments, least_sine = first_knot.size, math.sin(math.radians(min_elevation_deg))
    count, highest = np.zeros(moments, np.int64), np.full(moments, NO_SATELLITE)
    sine, range_km = np.zeros(moments), np.zeros(moments)
    for row in range(len(knots_km)):
        for t in range(moments):
            first, east, north, up = np.uint64(first_knot[t]), 0.0, 0.0, 0.0  # no wraparound
            for i in range(4):
                up += weights[t, i] * knots_km[row, first + np.uint64(i), 2]
            if not up > 0:
                continue
            for i in range(4):
                east += weights[t, i] * knots_km[row, first + np.uint64(i), 0]
                north += weights[t, i] * knots_km[row, first + np.uint64(i), 1]
            distance_km = math.sqrt(east * east + north * north + up * up)
            if up >= least_sine * distance_km:
                count[t] += 1
                if up > sine[t] * distance_km:
                    highest[t], sine[t], range_km[t] = row, up / distance_km, distance_km
    return count, highest, sine, range_km
