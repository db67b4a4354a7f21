"""What the sky needs to know of a constellation, however it is given."""

from typing import NamedTuple, Protocol

from iscc_gym.model.batch import FloatArray, IntArray


class Bounds(NamedTuple):
    """What each satellite never exceeds, which tells cheaply that it cannot be in view."""

    radius_km: FloatArray
    latitude_rad: FloatArray
    rate_rad_per_s: FloatArray  # about the Earth's centre


class Orbits(Protocol):
    numbers: IntArray  # by which people know the satellites
    bounds: Bounds
    start_range_s: tuple[float, float]  # in which an episode's start is drawn

    def positions_km(self, satellites: IntArray, time_s: FloatArray) -> FloatArray:
        """Earth-fixed, [satellites, times, 3]. NaN where a satellite's elements fail."""
        ...
