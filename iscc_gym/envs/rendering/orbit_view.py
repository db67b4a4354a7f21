"""What a frame shows of an orbit, as numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iscc_gym.episodes.orbit import Orbit, Passing
from iscc_gym.inputs.times import utc_text
from iscc_gym.model.batch import FloatArray
from iscc_gym.model.radio import from_db, shannon_rate_bps
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.sky.earth import Site, azimuth_deg, elevation_deg
from iscc_gym.scenario.sky.interpolation import NO_SATELLITE

_PASS_S = np.linspace(-900, 900, 181)  # of the serving satellite's track, around the present


class Timeline(NamedTuple):
    """Each step of the window that holds the present one."""

    time_s: FloatArray  # since the episode's start
    is_up: NDArray[np.bool_]
    handover: NDArray[np.bool_]
    elevation_deg: FloatArray
    rain_db: FloatArray
    rate_bps: FloatArray  # of the mean base station, or with none of an unblocked SUE
    dry_rate_bps: FloatArray  # what that would be without rain


class OrbitView(NamedTuple):
    site: Site
    utc: str
    in_view: int
    serving: int | None  # its number in the catalogue or the shell
    range_km: float
    others_xy: FloatArray  # [satellites above the horizon, 2]; see `_on_disc`
    pass_xy: FloatArray  # [points, 2], NaN below the horizon; the middle one is the present
    timeline: Timeline
    now: int  # the present step's place in `timeline`
    step_s: float
    rate_name: str


def orbit_view(orbit: Orbit, state: Passing, config: Config) -> OrbitView:
    """Of the one episode in `state`."""
    window, now, site = state.course.sky, orbit.column(state), state.places.site(0)
    step_s, serving = config.traffic.step_s, int(window.satellite[0, now])
    time_s = step_s * (state.step[0] - now + np.arange(window.in_view.shape[1]))
    moment_s = state.places.start_s[0] + time_s[now]
    near = orbit.sky.near(site._replace(min_elevation_deg=0), moment_s, moment_s)
    others_xy = _on_disc(
        orbit.sky.local_km(site, near[near != serving], np.array([moment_s]))[:, 0]
    )
    pass_xy, number = np.empty((0, 2)), None
    if serving != NO_SATELLITE:
        pass_xy = _on_disc(orbit.sky.local_km(site, np.array([serving]), moment_s + _PASS_S)[0])
        number = int(orbit.sky.orbits.numbers[serving])
    link = "Backhaul" if config.cells else "Unblocked SUE's rate"
    return OrbitView(
        site,
        utc_text(round(moment_s))[:19].replace("T", " "),
        int(window.in_view[0, now]),
        number,
        float(window.range_km[0, now]),
        others_xy[np.isfinite(others_xy[:, 0])],
        pass_xy,
        _timeline(state, config, time_s),
        now,
        step_s,
        link if config.satellite.model is None else f"{link} in free space",
    )


def _timeline(state: Passing, config: Config, time_s: FloatArray) -> Timeline:
    course, window = state.course, state.course.sky
    is_up = window.in_view[0] > 0
    rain_db = state.air.rain_db(config.carrier_hz, np.where(is_up, window.elevation_deg, 90))[0]
    snr_per_gain = state.snr_per_gain[0, : config.cells or None]
    gain = course.free_space_gain[0]
    rate_bps, dry_rate_bps = (
        course.usable[0] * shannon_rate_bps(config.satellite.bandwidth_hz, snr_per_gain.mean() * g)
        for g in (gain, gain * from_db(rain_db))
    )
    return Timeline(
        time_s,
        is_up,
        window.handover[0],
        window.elevation_deg[0],
        rain_db * is_up,
        rate_bps,
        dry_rate_bps,
    )


def _on_disc(local_km: FloatArray) -> FloatArray:
    """As on a map: north is up, east is right, the zenith is at 0 and the horizon at 1."""
    radius, angle_rad = 1 - elevation_deg(local_km) / 90, np.radians(azimuth_deg(local_km))
    radius[radius > 1] = np.nan
    return radius[:, None] * np.stack([np.sin(angle_rad), np.cos(angle_rad)], axis=1)
