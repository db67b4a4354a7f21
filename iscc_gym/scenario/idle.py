"""Settings that have no effect unless others are set. They get a warning, never an error."""

import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

from iscc_gym.inputs.keys import flatten
from iscc_gym.scenario.config import Config, cell_sizes, may_rain, urban_cell


class _Rule(NamedTuple):
    keys: tuple[str, ...]  # or sections, with a dot at the end
    needs: str
    holds: Callable[[Config], bool]


def _moves(config: Config) -> bool:
    return config.orbit.constellation is not None


def _is_blocked(config: Config) -> bool:
    return config.satellite.environment is not None


_SWITCHING = "traffic.quiet_to_busy_probability", "traffic.busy_to_quiet_probability"
_BURSTS = "traffic.start_busy_probability", "traffic.busy_factor", "traffic.quiet_factor"
_SKY = "orbit.longitude_deg", "orbit.start", "orbit.min_elevation_deg"
_HANDOVER = "orbit.handover", "orbit.handover_gap_s"
_RULES = (
    _Rule(_BURSTS + _SWITCHING, "traffic.bursty: true", lambda c: c.traffic.bursty),
    _Rule(_SWITCHING, "a horizon above 1", lambda c: c.horizon > 1),
    _Rule(
        ("traffic.step_s",),
        "traffic.backlog: true, an orbit.constellation or a satellite.environment",
        lambda c: (
            c.traffic.backlog
            or c.dynamics is not None
            or _moves(c)
            or (c.horizon > 1 and _is_blocked(c))
        ),
    ),
    _Rule((*_SKY, *_HANDOVER), "an orbit.constellation", _moves),
    _Rule(
        ("orbit.latitude_deg",),
        "an orbit.constellation or rain",
        lambda c: _moves(c) or may_rain(c),
    ),
    _Rule(
        ("orbit.handover_gap_s", "satellite.blockage_s"),
        "a horizon above 1",
        lambda c: c.horizon > 1,
    ),
    _Rule(
        ("satellite.altitude_km", "satellite.elevation_deg"),
        "orbit.constellation: null",
        lambda c: not _moves(c),
    ),
    _Rule(("satellite.blockage_s",), "a satellite.environment", _is_blocked),
    _Rule(
        ("tue.task_bits", "sue.task_bits"), "traffic.model: null", lambda c: c.traffic.model is None
    ),
    _Rule(("battery.",), "a battery.capacity_j", lambda c: c.battery.capacity_j is not None),
    _Rule(("decisions.edge_share",), "a TUE", lambda c: any(cell_sizes(c))),
    _Rule(("rain.",), "a rain.probability above 0", may_rain),
    _Rule(("terrestrial.shadowing_db",), "terrestrial.model: null", lambda c: not urban_cell(c)),
    _Rule(("tues_per_cell", "base_station."), "at least one cell", lambda c: c.cells > 0),
    _Rule(("tue.", "terrestrial.", "base_station."), "a TUE", lambda c: any(cell_sizes(c))),
    _Rule(
        ("sue.", "satellite.frame_s", "satellite.environment", "satellite.blockage_s"),
        "an SUE",
        lambda c: c.sues > 0,
    ),
    _Rule(
        ("terrestrial.cell_radius_m",),
        "tue.positions_m: null",
        lambda c: c.tue.positions_m is None,
    ),
    _Rule(
        ("radar.cross_path_loss_db",),
        "a cell with two TUEs",
        lambda c: max(cell_sizes(c), default=0) > 1,
    ),
)


def warn_of_idle_settings(config: Config, presets: Iterable[Config], source: object) -> None:
    """A stored config lists every key, so only values unlike presets' and defaults count."""
    broken = [rule for rule in _RULES if not rule.holds(config)]
    usual = [flatten(other.to_dict()) for other in (*presets, Config())]
    decided = {
        f"{user}.{name}": name for name in config.decisions.ranges for user in ("tue", "sue")
    }
    for key, value in flatten(config.to_dict()).items():
        needs = [rule.needs for rule in broken if key.startswith(rule.keys)]
        if not (needs or key in decided) or any(value == other[key] for other in usual):
            continue
        if needs:
            message = f"has no effect: it needs {' and '.join(needs)}"
        else:
            message = (
                "sets only the default decision and what a policy observes, since the agent "
                f"decides it; its range is decisions.{decided[key]}"
            )
        warnings.warn(f"{source}: {key} {message}", stacklevel=2)
