"""Settings that have no effect unless others are set. They get a warning, never an error."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from iscc_gym.inputs.keys import flatten
from iscc_gym.scenario.config import Config, cell_sizes


class _Rule(NamedTuple):
    keys: tuple[str, ...]  # or sections, with a dot at the end
    needs: str
    holds: Callable[[Config], bool]


_SWITCHING = "traffic.quiet_to_busy_probability", "traffic.busy_to_quiet_probability"
_BURSTS = "traffic.start_busy_probability", "traffic.busy_factor", "traffic.quiet_factor"
_RULES = (
    _Rule(_BURSTS + _SWITCHING, "traffic.bursty: true", lambda c: c.traffic.bursty),
    _Rule(_SWITCHING, "a horizon above 1", lambda c: c.horizon > 1),
    _Rule(("traffic.step_s",), "traffic.backlog: true", lambda c: c.traffic.backlog),
    _Rule(("tues_per_cell", "base_station."), "at least one cell", lambda c: c.cells > 0),
    _Rule(("tue.", "terrestrial.", "base_station."), "a TUE", lambda c: any(cell_sizes(c))),
    _Rule(("sue.", "satellite.frame_s"), "an SUE", lambda c: c.sues > 0),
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


def warn_of_idle_settings(config: Config, preset: Config, source: object) -> None:
    """A stored config lists every key, so only values unlike the preset's and the default count."""
    broken = [rule for rule in _RULES if not rule.holds(config)]
    usual = [flatten(other.to_dict()) for other in (preset, Config())]
    for key, value in flatten(config.to_dict()).items():
        needs = [rule.needs for rule in broken if key.startswith(rule.keys)]
        if needs and all(value != other[key] for other in usual):
            message = f"{source}: {key} has no effect: it needs {' and '.join(needs)}"
            warnings.warn(message, stacklevel=2)
