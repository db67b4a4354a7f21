"""Drawing a network: geometry, devices, link rates and radar returns. Tasks come from `traffic`."""

from typing import Any, NamedTuple

import numpy as np

from iscc_gym.model import batch as fields
from iscc_gym.model.batch import Batch, FloatArray, IntArray, cell_starts
from iscc_gym.scenario import channels
from iscc_gym.scenario.channels import (
    checked_output,
    checked_pair,
    from_db,
    load_model,
    shannon_rate_bps,
)
from iscc_gym.scenario.config import Config, Device, Satellite, Terrestrial, cell_sizes, urban_cell
from iscc_gym.scenario.links.budget import PerLink, round_trip_s, snr_per_watt
from iscc_gym.scenario.quantity import draw
from iscc_gym.scenario.variates import uniform


class StillPath(NamedTuple):
    """To a satellite that does not move; the arrays broadcast to [B, 1]."""

    elevation_deg: FloatArray
    range_m: FloatArray
    gain: PerLink


class Deployment(NamedTuple):
    problems: Batch  # with tasks and eta still to be filled in
    distance_m: FloatArray  # [B, TUEs], to the base station
    snr_per_gain: PerLink  # of the links to the satellite, before any loss on the way
    still_path: StillPath | None  # None under an orbit, which then fills in rates and trips


class DeploymentSampler:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._cell_sizes = np.array(cell_sizes(config), dtype=np.int64)
        self._cell_start = cell_starts(self._cell_sizes)
        self._terrestrial: channels.LinkChannel = urban_cell(config) or load_model(
            "terrestrial.model", config.terrestrial.model, "gain", channels.ShadowedFreeSpace
        )
        self._satellite: channels.LinkChannel = load_model(
            "satellite.model", config.satellite.model, "gain", channels.FreeSpace
        )
        self._radar: channels.RadarChannel = load_model(
            "radar.model", config.radar.model, "received_power_w", channels.RadarEquation
        )
        self._fixed: Deployment | None = None
        if config.deployment_seed is not None:
            self._fixed = self.sample(np.random.default_rng(config.deployment_seed), 1)

    def sample(self, rng: np.random.Generator, count: int) -> Deployment:
        """`count` networks in new arrays."""
        if self._fixed is not None:
            copies = np.zeros(count, dtype=np.int64)
            fixed = self._fixed
            return fixed._replace(
                problems=fixed.problems.rows(copies), distance_m=fixed.distance_m[copies]
            )
        config, num_tues = self._config, int(self._cell_start[-1])
        cells = np.empty((count, len(fields.CELL_FIELDS), config.cells))
        tues = np.empty((count, len(fields.TUE_FIELDS), num_tues))
        sues = np.empty((count, len(fields.SUE_FIELDS), config.sues))

        range_factor = draw(config.radar.range_factor, rng, count, config.cells + 1)
        tue_factor, sue_factor = self._per_tue(range_factor), range_factor[:, -1:]
        tue_power_w = self._fill_devices(
            tues, config.tue, config.terrestrial, self._cell_sizes, tue_factor, rng
        )
        sue_power_w = self._fill_devices(
            sues, config.sue, config.satellite, np.ones(config.sues, np.int64), sue_factor, rng
        )
        distance_m = self._fill_terrestrial_links(tues, tue_power_w, rng)
        links = self._fill_satellite_links(cells, sues, sue_power_w, rng)
        cells[:, fields.EDGE_HZ] = draw(config.base_station.edge_hz, rng, count, config.cells)
        problems = Batch(self._cell_start, cells, tues, sues, np.empty(count))
        return Deployment(problems, distance_m, *links)

    def _per_tue(self, per_cell: FloatArray) -> FloatArray:
        if per_cell.shape[1] == 1:
            return per_cell
        return np.repeat(per_cell[:, : self._config.cells], self._cell_sizes, axis=1)

    def _noise_w(self, band: Terrestrial | Satellite) -> float:
        return from_db(self._config.noise_dbm_per_hz - 30) * band.bandwidth_hz

    def _link_rate_bps(
        self, band: Terrestrial, power_w: FloatArray, gain: FloatArray
    ) -> FloatArray:
        snr_per_gain = power_w * (from_db(2 * band.antenna_gain_db) / self._noise_w(band))
        return shannon_rate_bps(band.bandwidth_hz, snr_per_gain * gain)

    def _fill_devices(
        self,
        users: FloatArray,
        device: Device,
        band: Terrestrial | Satellite,
        group_sizes: IntArray,
        range_factor: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Fill in processors and radar returns; return the transmit powers in watts."""
        shape = (users.shape[0], users.shape[2])
        users[:, fields.CYCLES_PER_BIT] = draw(device.cycles_per_bit, rng, *shape)
        users[:, fields.CPU_HZ] = draw(device.cpu_hz, rng, *shape)
        power_w = from_db(draw(device.power_dbm, rng, *shape) - 30)
        range_m = draw(device.target_range_m, rng, *shape)
        if self._config.radar.range_factor != 1:
            range_m = range_m * range_factor
        range_m, sent_w = np.broadcast_to(range_m, shape), np.broadcast_to(power_w, shape)
        powers = self._radar.received_power_w(
            range_m, sent_w, group_sizes.copy(), self._config, rng
        )
        if self._config.radar.model is not None:
            powers = checked_pair("radar.model", powers, shape)
        echo_w, interference_w = powers
        sinr = interference_w + self._noise_w(band)
        np.divide(echo_w, sinr, out=sinr)
        users[:, fields.RADAR_BITS] = shannon_rate_bps(band.frame_s * band.bandwidth_hz, sinr)
        return power_w

    def _fill_terrestrial_links(
        self, tues: FloatArray, power_w: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Fill in the TUEs' uplinks; return their distances."""
        config, band = self._config, self._config.terrestrial
        shape = (tues.shape[0], tues.shape[2])
        if config.tue.positions_m is None:  # uniform over the ring's area
            distance_m = np.sqrt(uniform(rng, band.min_distance_m**2, band.cell_radius_m**2, shape))
        else:
            distance_m = np.hypot(*np.reshape(config.tue.positions_m, (-1, 2)).T)
            distance_m = distance_m.clip(min=band.min_distance_m)
        distance_m = np.broadcast_to(distance_m, shape)
        gain = self._terrestrial.gain(distance_m, config, rng)
        if band.model is not None:
            gain = checked_output("terrestrial.model", gain, shape)
        extra_gain = self._per_tue(from_db(-draw(band.extra_loss_db, rng, shape[0], config.cells)))
        tues[:, fields.UPLINK_BPS] = self._link_rate_bps(band, power_w * extra_gain, gain)
        return distance_m

    def _fill_satellite_links(
        self, cells: FloatArray, sues: FloatArray, sue_power_w: FloatArray, rng: np.random.Generator
    ) -> tuple[PerLink, StillPath | None]:
        """Fill in the links to a satellite that stands still; those to moving ones stay open."""
        config, band, count = self._config, self._config.satellite, len(cells)
        path = self._draw_still_path(rng, count) if config.orbit.constellation is None else None
        excess = from_db(draw(band.excess_gain_db, rng, count, 1))
        station_w = from_db(draw(config.base_station.power_dbm, rng, count, config.cells) - 30)
        per_watt = snr_per_watt(config, rng, count)
        snr = PerLink(station_w * excess * per_watt, sue_power_w * excess * per_watt)
        if path is not None:
            station_snr, sue_snr = snr.stations * path.gain.stations, snr.sues * path.gain.sues
            cells[:, fields.BACKHAUL_BPS] = shannon_rate_bps(band.bandwidth_hz, station_snr)
            sues[:, fields.UPLINK_BPS] = shannon_rate_bps(band.bandwidth_hz, sue_snr)
            trip_s = round_trip_s(band, path.range_m)
            cells[:, fields.CELL_TRIP_S] = sues[:, fields.SUE_TRIP_S] = trip_s
        return snr, path

    def _draw_still_path(self, rng: np.random.Generator, count: int) -> StillPath:
        band = self._config.satellite
        altitude_m = 1e3 * draw(band.altitude_km, rng, count, 1)
        elevation_deg = draw(band.elevation_deg, rng, count, 1)
        range_m = channels.slant_range_m(altitude_m, elevation_deg)
        if band.model is not None:
            range_m = np.broadcast_to(range_m, (count, 1))
        return StillPath(elevation_deg, range_m, self.path_gain(range_m, rng))

    def path_gain(self, range_m: FloatArray, rng: Any) -> PerLink:
        """Of the links to satellites at ranges [B, 1]. Only a user's own model needs `rng`."""
        config = self._config
        if config.satellite.model is None:  # all links are as long, so it is worked out once
            gain = self._satellite.gain(range_m, config, rng)
            return PerLink(gain, gain)
        shape = (len(range_m), config.cells + config.sues)  # base stations first
        gain = self._satellite.gain(np.broadcast_to(range_m, shape), config, rng)
        gain = checked_output("satellite.model", gain, shape)
        return PerLink(gain[:, : config.cells], gain[:, config.cells :])
