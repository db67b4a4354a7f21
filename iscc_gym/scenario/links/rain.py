"""Rain attenuation by ITU-R P.618-13 (section 2.2.1.1) and P.838-3, for stations at sea level."""

import math
from typing import NamedTuple

import numpy as np

from iscc_gym.model.batch import FloatArray

CARRIER_RANGE_HZ = (1e9, 55e9)  # P.838 starts at the one, and P.618's method ends at the other
CIRCULAR_TILT_DEG = 45.0


class _Fit(NamedTuple):
    """The sum of a exp(-((x - b) / c)^2), plus m x + d, for x = log10 of the carrier in GHz."""

    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    m: float
    d: float

    def at(self, carrier_ghz: float) -> float:
        x, terms = math.log10(carrier_ghz), zip(self.a, self.b, self.c, strict=True)
        return sum(a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in terms) + self.m * x + self.d


_LOG_K_HORIZONTAL = _Fit(
    a=(-5.33980, -0.35351, -0.23789, -0.94158),
    b=(-0.10008, 1.26970, 0.86036, 0.64552),
    c=(1.13098, 0.45400, 0.15354, 0.16817),
    m=-0.18961,
    d=0.71147,
)
_LOG_K_VERTICAL = _Fit(
    a=(-3.80595, -3.44965, -0.39902, 0.50167),
    b=(0.56934, -0.22911, 0.73042, 1.07319),
    c=(0.81061, 0.51059, 0.11899, 0.27195),
    m=-0.16398,
    d=0.63297,
)
_ALPHA_HORIZONTAL = _Fit(
    a=(-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    b=(1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
    c=(-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    m=0.67849,
    d=-1.95537,
)
_ALPHA_VERTICAL = _Fit(
    a=(-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    b=(2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
    c=(-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    m=-0.053739,
    d=0.83433,
)


class Rain(NamedTuple):
    """One rain for each of some episodes, in arrays that broadcast against their elevations."""

    exceeded_percent: FloatArray  # p, of a year
    rate_mm_per_h: FloatArray  # R0.01
    height_km: FloatArray
    latitude_deg: FloatArray


def power_law(
    carrier_ghz: float, elevation_deg: FloatArray, tilt_deg: float = CIRCULAR_TILT_DEG
) -> tuple[FloatArray, FloatArray]:
    """k and alpha of the specific attenuation k R^alpha, in dB/km."""
    k_h, k_v = 10 ** _LOG_K_HORIZONTAL.at(carrier_ghz), 10 ** _LOG_K_VERTICAL.at(carrier_ghz)
    h, v = k_h * _ALPHA_HORIZONTAL.at(carrier_ghz), k_v * _ALPHA_VERTICAL.at(carrier_ghz)
    w = np.cos(np.radians(elevation_deg)) ** 2 * math.cos(math.radians(2 * tilt_deg))
    k = (k_h + k_v + (k_h - k_v) * w) / 2
    return k, (h + v + (h - v) * w) / (2 * k)


def attenuation_db(
    rain: Rain, carrier_ghz: float, elevation_deg: FloatArray, tilt_deg: float = CIRCULAR_TILT_DEG
) -> FloatArray:
    """The loss that is exceeded `rain.exceeded_percent` of a year, at 5 degrees or more."""
    p, f, latitude_deg = rain.exceeded_percent, carrier_ghz, np.abs(rain.latitude_deg)
    sine, cosine = np.sin(np.radians(elevation_deg)), np.cos(np.radians(elevation_deg))
    k, alpha = power_law(f, elevation_deg, tilt_deg)
    gamma_db_per_km = k * rain.rate_mm_per_h**alpha

    slant_km = rain.height_km / sine
    ground_km = slant_km * cosine
    horizontal_factor = 1 / (
        1 + 0.78 * np.sqrt(ground_km * gamma_db_per_km / f) - 0.38 * (1 - np.exp(-2 * ground_km))
    )
    # The path leaves the rain through its side if the factor is below 1, else through its top.
    wet_km = slant_km * np.minimum(horizontal_factor, 1)
    chi_deg = np.maximum(36 - latitude_deg, 0)
    depth = 31 * (1 - np.exp(-elevation_deg / (1 + chi_deg))) * np.sqrt(wet_km * gamma_db_per_km)
    vertical_factor = 1 / (1 + np.sqrt(sine) * (depth / f**2 - 0.45))
    a001_db = gamma_db_per_km * wet_km * vertical_factor

    beta = 0.005 * chi_deg + np.where(elevation_deg < 25, 1.8 - 4.25 * sine, 0)
    beta = np.where((p >= 1) | (latitude_deg >= 36), 0, beta)
    log_a001 = np.log(np.where(a001_db > 0, a001_db, 1))  # a dry climate stays at 0 dB
    exponent = 0.655 + 0.033 * np.log(p) - 0.045 * log_a001 - beta * (1 - p) * sine
    return a001_db * (p / 0.01) ** -exponent
