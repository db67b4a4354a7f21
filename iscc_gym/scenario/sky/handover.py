"""Which satellite serves a site, under each rule for handing over."""

from typing import NamedTuple

import numpy as np

from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.scenario.sky.earth import Site, elevation_deg
from iscc_gym.scenario.sky.interpolation import NO_SATELLITE, Grid, highest_in_view
from iscc_gym.scenario.sky.sky import Sky

# Passes are followed ten minutes at a time, then more coarsely, for about a day. Satellites that
# stay longer than that, as geostationary ones do, count as equal, and the highest is taken.
_LOOK_AHEAD_S = np.split(
    np.concatenate([np.arange(0, 1800, 10.0), np.geomspace(1800, 86_400, 180)]), 6
)


class Track(NamedTuple):
    """The sky at some moments. With none in view, the elevation and the range are 0."""

    in_view: IntArray  # how many satellites
    satellite: IntArray  # the serving one's place in the constellation, or NO_SATELLITE
    elevation_deg: FloatArray
    range_km: FloatArray


class Passes:
    """The satellites that come near one site between some knots.

    Each value of `orbit.handover` names one of its methods.
    """

    def __init__(self, sky: Sky, site: Site, start_s: float, knots_s: FloatArray) -> None:
        self._sky, self._site, self._start_s = sky, site, start_s
        time_s = start_s + knots_s
        self._near = sky.near(site, time_s[1], time_s[-2])  # the outer knots only shape the curve
        self._knots_km = sky.local_km(site, self._near, time_s)

    def highest(self, grid: Grid, serving: int) -> Track:
        """Always take the highest, whichever was `serving` before."""
        return self._highest_of(slice(None), grid)

    def longest(self, grid: Grid, serving: int) -> Track:
        """Stay with `serving` until it sets, then take the one that stays longest."""
        track, now = self.highest(grid, serving), 0
        while now < len(grid.offset_s):
            held = self._hold(serving, grid, now, track)
            if not held and track.in_view[now]:
                serving = self._stays_longest(grid.offset_s[now], track.satellite[now])
                held = self._hold(serving, grid, now, track)
            if not held:
                serving = NO_SATELLITE
                held = max(_leading(track.in_view[now:] == 0), 1)
            now += held
        return track

    def _highest_of(self, rows: slice | IntArray, grid: Grid) -> Track:
        in_view, row, sine, range_km = highest_in_view(
            self._knots_km[rows], grid.first_knot, grid.weights, self._site.min_elevation_deg
        )
        satellite = np.concatenate([self._near[rows], [NO_SATELLITE]])[row]
        return Track(in_view, satellite, np.degrees(np.arcsin(np.minimum(sine, 1))), range_km)

    def _hold(self, satellite: int, grid: Grid, now: int, track: Track) -> int:
        """Let `satellite` serve in `track` from `now` while it is in view; return for how long."""
        serving = self._highest_of(np.flatnonzero(self._near == satellite), grid.tail(now))
        held = _leading(serving.in_view > 0)
        track.satellite[now : now + held] = satellite
        track.elevation_deg[now : now + held] = serving.elevation_deg[:held]
        track.range_km[now : now + held] = serving.range_km[:held]
        return held

    def _stays_longest(self, offset_s: float, highest: int) -> int:
        now_s = self._start_s + offset_s
        height_deg = self._above_mask_deg(self._near, np.array([now_s]))[:, 0]
        by_height = np.argsort(-height_deg)[: np.count_nonzero(height_deg >= 0)]
        rivals, last_deg = self._near[by_height], height_deg[by_height, None]
        for ahead_s in _LOOK_AHEAD_S:
            if len(rivals) < 2:
                break
            above_deg = np.hstack([last_deg, self._above_mask_deg(rivals, now_s + ahead_s)])
            stays = (above_deg >= 0).all(axis=1)
            if not stays.any():
                return int(rivals[_samples_until_zero(above_deg).argmax()])
            rivals, last_deg = rivals[stays], above_deg[stays, -1:]
        return int(rivals[0]) if len(rivals) else highest  # which is on the very edge of the mask

    def _above_mask_deg(self, satellites: IntArray, time_s: FloatArray) -> FloatArray:
        elevation = elevation_deg(self._sky.local_km(self._site, satellites, time_s))
        return np.nan_to_num(elevation, nan=-90.0) - self._site.min_elevation_deg


def _leading(flags: np.ndarray) -> int:
    """How many are true before the first that is not."""
    return len(flags) if flags.all() else int(flags.argmin())


def _samples_until_zero(values: FloatArray) -> FloatArray:
    """Where each row, which starts at 0 or more, first falls below 0, between its samples."""
    rows, below = np.arange(len(values)), (values < 0).argmax(axis=1)
    before, after = values[rows, below - 1], values[rows, below]
    return below - 1 + before / (before - after)
