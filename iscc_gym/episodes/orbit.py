"""The links to satellites that move: rates and the round trip follow the sky, step by step."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iscc_gym.episodes.link import Link
from iscc_gym.episodes.process import Report, Scale, State, take_rows
from iscc_gym.inputs.times import as_utc, since_j2000_s
from iscc_gym.model import batch as fields
from iscc_gym.model.batch import Batch, FloatArray, IntArray
from iscc_gym.scenario.channels import from_db
from iscc_gym.scenario.config import Config
from iscc_gym.scenario.deployment import Deployment
from iscc_gym.scenario.links.blockage import Shadows
from iscc_gym.scenario.links.budget import Air, PerLink, draw_air, round_trip_s
from iscc_gym.scenario.sky import outlook
from iscc_gym.scenario.sky.places import Places, draw_places
from iscc_gym.scenario.sky.sky import Sky
from iscc_gym.scenario.sky.window import Window, next_window, window_steps

# Stored policies depend on the order and the scales of these entries: do not change them.
_FRACTION, _ELEVATION = Scale(0.5, 0.5, linear=True), Scale(30, 30, linear=True)
_WAIT = Scale(60, 60, linear=True)
_ENTRIES = {
    "link_up": _FRACTION,
    "elevation_deg": _ELEVATION,
    "link_lost_in_s": _WAIT,
    "link_back_in_s": _WAIT,
    "handover_in_s": _WAIT,
    "coverage_ahead": _FRACTION,
    **{f"elevation_in_{ahead_s}_s_deg": _ELEVATION for ahead_s in outlook.AHEAD_S},
}
_BYTES_PER_WINDOW_STEP = 400  # with the window before, and the temporary arrays of rain
# In a gap, any range and elevation that the models accept will do: no time is usable anyway.
_GAP_RANGE_M, _GAP_ELEVATION_DEG = 1e6, 90.0


class Course(NamedTuple):
    """What all links share over a window, [B, steps] each."""

    sky: Window
    path_m: FloatArray
    air_gain: FloatArray
    usable: FloatArray  # the share of the step with a link
    trip_s: FloatArray


class Passing(NamedTuple):
    step: IntArray  # [B], all alike
    places: Places
    air: Air
    snr_per_gain: PerLink
    course: Course
    shadows: Shadows


class Orbit(Link):
    name = "orbit"
    global_entries = _ENTRIES
    draws_ahead = False  # each episode costs its own search of the sky

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._window_steps = window_steps(config.horizon, config.traffic.step_s)
        self.extra_bytes = _BYTES_PER_WINDOW_STEP * self._window_steps

    @cached_property
    def sky(self) -> Sky:
        config, orbit = self._config, self._config.orbit
        assert orbit.constellation is not None
        start_s = None if orbit.start is None else since_j2000_s(as_utc(orbit.start))
        return Sky(orbit.constellation, start_s, config.horizon * config.traffic.step_s)

    def column(self, state: Passing) -> int:
        """The place of the present step in its window."""
        return state.step.item(0) % self._window_steps

    def start(self, rng: np.random.Generator, deployment: Deployment) -> Passing:
        config, problems = self._config, deployment.problems
        count = len(problems.eta)
        own, rows = self._own_draws(rng, count)
        shadows = self._draw_shadows(own, rows)
        places = draw_places(config.orbit, self.sky, own, rows.max() + 1)
        air = draw_air(config, places.latitude_deg[:, None], own)
        places, air = take_rows(places, rows), take_rows(air, rows)
        snr = PerLink(*(np.broadcast_to(x, (count, x.shape[1])) for x in deployment.snr_per_gain))
        course = self._course(places, air, 0, None)
        state = Passing(np.zeros(count, np.int64), places, air, snr, course, shadows)
        self._fill_links(problems.cells, problems.sues, state)
        return state

    def report(self, problems: Batch, state: Passing, allocation: FloatArray) -> Report:
        sky, now = state.course.sky, self.column(state)
        return {
            "in_view": sky.in_view[:, now],
            "elevation_deg": sky.elevation_deg[:, now],
            "range_km": sky.range_km[:, now],
            "handover": sky.handover[:, now],
        }

    def advance(
        self, rng: np.random.Generator, problems: Batch, state: State, report: Report
    ) -> tuple[Batch, Passing]:
        step, places, air, snr_per_gain, course, shadows = state
        if self.column(state) == self._window_steps - 1:
            course = self._course(places, air, step.item(0) + 1, course.sky)
        state = Passing(step + 1, places, air, snr_per_gain, course, shadows.later())
        cells, sues = problems.cells.copy(), problems.sues.copy()
        self._fill_links(cells, sues, state)
        return Batch(problems.cell_start, cells, problems.tues, sues, problems.eta), state

    def global_values(self, state: Passing) -> Mapping[str, Any]:
        sky, now = state.course.sky, self.column(state)
        values = dict(zip(outlook.FIELDS, sky.outlook[:, now].T, strict=True))
        values["link_up"] = sky.in_view[:, now] > 0
        values["elevation_deg"] = sky.elevation_deg[:, now]
        return values

    def _course(self, places: Places, air: Air, first: int, before: Window | None) -> Course:
        config, step_s = self._config, self._config.traffic.step_s
        steps = np.arange(first, first + self._window_steps)
        sky = next_window(self.sky, config.orbit.handover, places, steps, step_s, before)
        is_up = sky.in_view > 0
        elevation_deg = np.where(is_up, sky.elevation_deg, _GAP_ELEVATION_DEG)
        return Course(
            sky,
            path_m=np.where(is_up, 1e3 * sky.range_km, _GAP_RANGE_M),
            air_gain=from_db(-air.loss_db(config.carrier_hz, elevation_deg)),
            usable=is_up * (1 - sky.outage_s / step_s).clip(min=0),
            trip_s=round_trip_s(config.satellite, 1e3 * sky.range_km),
        )

    def _fill_links(self, cells: FloatArray, sues: FloatArray, state: Passing) -> None:
        course, snr, column = state.course, state.snr_per_gain, self.column(state)
        now = np.s_[:, column : column + 1]
        gain = self._path_gain(course.path_m[now], state)
        air_gain, usable = course.air_gain[now], course.usable[now]
        station_bps = self._rate_bps(snr.stations * gain.stations * air_gain)
        sue_bps = self._sue_rate_bps(
            snr.sues * gain.sues * air_gain, state.shadows, course.sky.elevation_deg[:, column]
        )
        cells[:, fields.BACKHAUL_BPS] = usable * station_bps
        sues[:, fields.UPLINK_BPS] = usable * sue_bps
        cells[:, fields.CELL_TRIP_S] = sues[:, fields.SUE_TRIP_S] = course.trip_s[now]

    def _path_gain(self, path_m: FloatArray, state: Passing) -> PerLink:
        """A user's own model is asked in each step, with a generator that no action touches."""
        config, rng = self._config, None
        if config.satellite.model is not None:
            rng = np.random.default_rng([state.shadows.seed.item(0), state.step.item(0)])
            path_m = path_m if config.deployment_seed is None else path_m[:1]
        return self._deployments.path_gain(path_m, rng)
