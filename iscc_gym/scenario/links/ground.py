"""TR 38.901's urban macro and micro cells, for outdoor users at a height of 1.5 m."""

from typing import NamedTuple

import numpy as np

from iscc_gym.model.batch import FloatArray
from iscc_gym.scenario.variates import normal, uniform

CARRIER_RANGE_HZ = (0.5e9, 100e9)
_USER_HEIGHT_M, _CLUTTER_HEIGHT_M = 1.5, 1.0
_LIGHT_SPEED_M_PER_S = 3e8  # as the report rounds it
_ALWAYS_LOS_M = 18.0


class Law(NamedTuple):
    """A loss of `at_1_m_db` + `distance_db` log10(d / m) + `carrier_db` log10(f / GHz)."""

    at_1_m_db: float
    distance_db: float
    carrier_db: float

    def loss_db(self, distance_m: FloatArray, carrier_hz: float) -> FloatArray:
        fixed_db = self.at_1_m_db + self.carrier_db * np.log10(carrier_hz / 1e9)
        return fixed_db + self.distance_db * np.log10(distance_m)


class UrbanCell(NamedTuple):
    mast_m: float
    los: Law  # up to the breakpoint; the loss grows by 40 dB a decade beyond it
    blocked: Law
    los_decay_m: float
    los_sigma_db: float
    blocked_sigma_db: float

    def los_probability(self, ground_m: FloatArray) -> FloatArray:
        near = np.minimum(_ALWAYS_LOS_M / ground_m, 1)
        return near + np.exp(-ground_m / self.los_decay_m) * (1 - near)

    def path_loss_db(
        self, ground_m: FloatArray, carrier_hz: float
    ) -> tuple[FloatArray, FloatArray]:
        """With line of sight and without, before shadowing."""
        rise_m = self.mast_m - _USER_HEIGHT_M
        distance_m = np.hypot(ground_m, rise_m)
        heights_m2 = (self.mast_m - _CLUTTER_HEIGHT_M) * (_USER_HEIGHT_M - _CLUTTER_HEIGHT_M)
        breakpoint_m = 4 * heights_m2 * carrier_hz / _LIGHT_SPEED_M_PER_S
        # The report's second formula, written as what it adds to the first.
        beyond = np.maximum(distance_m / np.hypot(breakpoint_m, rise_m), 1)
        los_db = self.los.loss_db(distance_m, carrier_hz)
        los_db += (40 - self.los.distance_db) * np.log10(beyond)
        return los_db, np.maximum(los_db, self.blocked.loss_db(distance_m, carrier_hz))

    def gain(self, ground_m: FloatArray, carrier_hz: float, rng: np.random.Generator) -> FloatArray:
        """Linear. Line of sight and shadowing are drawn for each user."""
        los_db, blocked_db = self.path_loss_db(ground_m, carrier_hz)
        has_los = uniform(rng, 0, 1, ground_m.shape) < self.los_probability(ground_m)
        shadow = normal(rng, 1, ground_m.shape)
        loss_db = np.where(
            has_los,
            los_db + self.los_sigma_db * shadow,
            blocked_db + self.blocked_sigma_db * shadow,
        )
        return 10 ** (-loss_db / 10)


URBAN_CELLS = {
    "uma": UrbanCell(
        mast_m=25,
        los=Law(28, 22, 20),
        blocked=Law(13.54, 39.08, 20),
        los_decay_m=63,
        los_sigma_db=4,
        blocked_sigma_db=6,
    ),
    "umi": UrbanCell(
        mast_m=10,
        los=Law(32.4, 21, 20),
        blocked=Law(22.4, 35.3, 21.3),
        los_decay_m=36,
        los_sigma_db=4,
        blocked_sigma_db=7.82,
    ),
}
