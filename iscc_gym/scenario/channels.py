"""The three channel models: their interfaces, and the defaults. Plain, batched NumPy."""

import math
import pkgutil
from typing import Any, Protocol

import numpy as np

from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled, subroutine
from iscc_gym.model.equations import Real
from iscc_gym.model.lanes import WIDTH, in_each, row_group
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.variates import normal

LIGHT_SPEED_M_PER_S = 299_792_458.0
EARTH_RADIUS_M = 6_371_000.0


class LinkChannel(Protocol):
    def gain(self, distance_m: FloatArray, config: Config, rng: np.random.Generator) -> FloatArray:
        """Linear power gain h of links [batch, links], without antenna gains."""
        ...


class RadarChannel(Protocol):
    def received_power_w(
        self,
        target_range_m: FloatArray,
        power_w: FloatArray,
        group_sizes: IntArray,
        config: Config,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        """Each user's own echo and its interference, [batch, users], with antenna gains.

        Users come in consecutive groups of `group_sizes`, and only interfere within a group.
        """
        ...


def from_db(decibels: Any, out: FloatArray | None = None) -> Any:
    """`out`, here and below, may be the input: a new array costs more than the arithmetic."""
    return np.exp(np.multiply(decibels, math.log(10) / 10, out), out)


def shannon_rate_bps(
    bandwidth_hz: float, snr: FloatArray, out: FloatArray | None = None
) -> FloatArray:
    """Rate of a link that has the whole frame, R = B log2(1 + SNR), for a linear SNR."""
    rate = np.add(1.0, snr, out)
    np.log2(rate, out=rate)
    rate *= bandwidth_hz
    return rate


@subroutine
def free_space_gain(distance_m: Real, carrier_hz: float) -> Real:
    """Friis: h = (lambda / (4 pi d))^2."""
    return (LIGHT_SPEED_M_PER_S / (4 * math.pi * carrier_hz) / distance_m) ** 2


def slant_range_m(altitude_m: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Distance to a satellite seen at an elevation, over a spherical Earth."""
    rise_m = EARTH_RADIUS_M * np.sin(np.radians(elevation_deg))
    return np.sqrt(rise_m**2 + altitude_m * (altitude_m + 2 * EARTH_RADIUS_M)) - rise_m


class FreeSpace:
    """The default to the satellite."""

    def gain(self, distance_m: FloatArray, config: Config, rng: np.random.Generator) -> FloatArray:
        return free_space_gain(distance_m, config.carrier_hz)


class ShadowedFreeSpace:
    """The default on the ground: free space with independent log-normal shadowing."""

    def gain(self, distance_m: FloatArray, config: Config, rng: np.random.Generator) -> FloatArray:
        shadowing_db = normal(rng, config.terrestrial.shadowing_db, distance_m.shape)
        gain = from_db(shadowing_db, out=shadowing_db)
        _apply_free_space(gain.ravel(), distance_m.ravel(), config.carrier_hz)
        return gain


@compiled
def _apply_free_space(gain: FloatArray, distance_m: FloatArray, carrier_hz: float) -> None:
    for i in range(gain.size):
        gain[i] *= free_space_gain(distance_m[i], carrier_hz)


@subroutine
def radar_sinr(echo_w: Real, interference_w: Real, noise_w: float) -> Real:
    return echo_w / (interference_w + noise_w)


class RadarEquation:
    """The default radar: g_lk = G^2 sigma lambda^2 / ((4 pi)^3 R_l^2 R_k^2), weaker for l != k."""

    def received_power_w(
        self,
        target_range_m: FloatArray,
        power_w: FloatArray,
        group_sizes: IntArray,
        config: Config,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        echo_w, interference_w = np.empty(target_range_m.shape), np.empty(target_range_m.shape)
        range_m, power_w = np.ascontiguousarray(target_range_m), np.ascontiguousarray(power_w)
        gains = radar_gains(config)
        fill_radar(range_m, power_w, group_sizes, *gains, 0.0, echo_w, interference_w, None)
        return echo_w, interference_w


def radar_gains(config: Config) -> tuple[float, float]:
    """G^2 sigma lambda^2 / (4 pi)^3, and the factor on a path from one user to another."""
    radar, wavelength_m = config.radar, LIGHT_SPEED_M_PER_S / config.carrier_hz
    scale = from_db(2 * radar.antenna_gain_db) * radar.cross_section_m2 * wavelength_m**2
    return scale / (4 * math.pi) ** 3, from_db(-radar.cross_path_loss_db)


@compiled
def fill_radar(
    range_m: FloatArray,
    power_w: FloatArray,
    group_sizes: IntArray,
    scale: float,
    cross_gain: float,
    noise_w: float,
    echo_w: FloatArray | None,
    interference_w: FloatArray | None,
    sinr: FloatArray | None,
) -> None:
    """Write the results that are not None. `sinr` may be `range_m`, and then no memory is new.

    The gain is a factor of the sender times one of the receiver, so a cell costs O(K).
    """
    (count, users), lanes = range_m.shape, row_group(0, WIDTH)
    at_target_w, way_back = np.empty((users, WIDTH)), np.empty((users, WIDTH))
    from_before_w = np.empty((users, WIDTH))
    for first in range(0, count, WIDTH):
        rows, power_rows, start = row_group(first, count), row_group(first, len(power_w)), 0
        for size in group_sizes:
            # Those before plus those after: a total minus one's own would lose weak terms.
            before_w = after_w = in_each(0.0)
            for k in range(start, start + size):
                per_m = 1.0 / range_m[rows, k]
                spreading = per_m * per_m
                own_w = power_w[power_rows, min(k, power_w.shape[1] - 1)] * spreading
                at_target_w[k, lanes], way_back[k, lanes] = own_w, spreading * scale
                from_before_w[k, lanes] = before_w
                before_w += own_w
            for k in range(start + size - 1, start - 1, -1):
                echo = at_target_w[k, lanes] * way_back[k, lanes]
                interference = (from_before_w[k, lanes] + after_w) * way_back[k, lanes] * cross_gain
                after_w += at_target_w[k, lanes]
                if echo_w is not None:
                    echo_w[rows, k] = echo
                if interference_w is not None:
                    interference_w[rows, k] = interference
                if sinr is not None:
                    sinr[rows, k] = radar_sinr(echo, interference, noise_w)
            start += size


def load_model(key: str, model: Any, method: str, default: type) -> Any:
    """The model that a config names. A class is built with no arguments."""
    found = default if model is None else model
    if isinstance(found, str):
        try:
            found = pkgutil.resolve_name(found)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"{key}: cannot import '{model}': {error}") from None
    # Checked before anything is called, so that a path cannot be used to run other functions.
    if not callable(getattr(found, method, None)):
        raise ValueError(f"{key}: '{model}' has no `{method}` method")
    try:
        return found() if isinstance(found, type) else found
    except TypeError as error:
        raise ValueError(f"{key}: cannot build '{model}' with no arguments: {error}") from None


def checked_pair(key: str, values: Any, shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    if not isinstance(values, tuple | list) or len(values) != 2:
        raise ValueError(f"{key}: must return two arrays, the echo and the interference")
    return checked_output(key, values[0], shape), checked_output(key, values[1], shape)


def checked_output(key: str, values: Any, shape: tuple[int, ...]) -> FloatArray:
    """What a channel model returned, if it can be a linear gain or power."""
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise ValueError(
            f"{key}: must return real numbers of shape {shape}, got {array.dtype} {array.shape}"
        )
    if array.size and not (array.min() >= 0 and array.max() <= 1e100):
        raise ValueError(
            f"{key}: must return finite linear values of zero or more, not dB; "
            f"got {array.min():g} to {array.max():g}"
        )
    return array.astype(np.float64, copy=False)
