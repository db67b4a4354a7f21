"""One comparison at each value of a config key, as a table and as curves."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iscc_agents.studies.comparison import statistics, tables
from iscc_agents.studies.comparison.results import USERS_KINDS, Comparison
from iscc_agents.studies.comparison.statistics import Estimate, estimate
from iscc_agents.studies.plotting import (
    Figure,
    line_style,
    new_figure,
    plain_label,
    upright_label,
    with_legend,
)

# By column of scan.csv: the label of its axis, and the factor to that unit.
QUANTITIES = {
    "mean": ("", 1.0),
    "utility": ("Utility", 1.0),
    "radar_mi_bits": ("Radar MI (Mbit)", 1e-6),
    "delay_s": ("Delay, summed over users (s)", 1.0),
}
# By the end of a key; the first that matches counts.
_UNITS = {
    **{"_dbm_per_hz": "dBm/Hz", "_mm_per_h": "mm/h", "_to_noise_db": "dB/K", "_percent": "%"},
    **{"_dbm": "dBm", "_db": "dB", "_hz": "Hz", "_km": "km", "_m2": "m²", "_m": "m", "_s": "s"},
    **{"_deg": "degrees", "_bits": "bits"},
}
_WORDS = {
    "tue": "TUE",
    "tues": "TUEs",
    "sue": "SUE",
    "sues": "SUEs",
    "cpu": "CPU",
    "eta": "weight on sensing, η",
}
_NOTE = (
    "Intervals are 95%, and need 10 episodes. A dash marks a value at which a method has no result."
)


@dataclass(frozen=True)
class Scan:
    key: str
    values: Sequence[Any]
    comparisons: Sequence[Comparison]  # one for each value

    @cached_property
    def estimates(self) -> dict[str, list[dict[str, Estimate] | None]]:
        """By method, for each value: its `QUANTITIES`, or None for a gap."""
        found: dict[str, list[Any]] = {}
        for i, comparison in enumerate(self.comparisons):
            for row in comparison.rows:
                others = {
                    q: estimate(statistics.MEAN, row.per_step(q)) for q in QUANTITIES if q != "mean"
                }
                found.setdefault(row.name, [None] * len(self.values))[i] = {
                    "mean": row.mean,
                    **others,
                }
            for name in comparison.failures | comparison.gaps:
                found.setdefault(name, [None] * len(self.values))
        return found

    @property
    def title(self) -> str:
        first = self.comparisons[0].episodes
        return f"{first.scenario.env_id} against {self.key}, {first.count} unseen episodes each"

    @property
    def headline(self) -> str:
        """At how many values the user's first two methods are ahead of the reference."""
        leads: dict[str, list[Estimate]] = {}
        for row in (row for each in self.comparisons for row in each.of_kind(*USERS_KINDS)):
            if not row.is_reference and row.difference.has_interval:
                leads.setdefault(row.name, []).append(row.difference)
        return " ".join(
            f"{name} is ahead of {self.comparisons[0].reference.name} at "
            f"{sum(lead.low > 0 for lead in each)} of {len(each)} values and behind it at "
            f"{sum(lead.high < 0 for lead in each)}, by paired 95% intervals."
            for name, each in list(leads.items())[:2]
        )

    def missing(self, kind: str) -> dict[str, str]:
        """The `failures` or the `gaps` at all values."""
        return {
            f"{name} at {self.key} = {_shown(value)}": cause
            for value, comparison in zip(self.values, self.comparisons, strict=True)
            for name, cause in getattr(comparison, kind).items()
        }

    def records(self) -> list[dict[str, Any]]:
        records = []
        for i, (value, comparison) in enumerate(zip(self.values, self.comparisons, strict=True)):
            for name, points in self.estimates.items():
                record = {self.key: value if _is_number(value) else _shown(value), "method": name}
                for quantity in QUANTITIES:
                    point = points[i]
                    record |= tables.columns(
                        quantity, point[quantity] if point else Estimate(np.nan)
                    )
                records.append(
                    record | {"gap": (comparison.failures | comparison.gaps).get(name, "")}
                )
        return records

    def table(self, compact: bool = False) -> tables.Table:
        first = self.comparisons[0]
        style = ".4f" if first.is_sequential else ".5f"
        rows = [
            [
                (name, ""),
                *(tables.cell(p["mean"], style, compact) if p else ("-", "") for p in points),
            ]
            for name, points in self.estimates.items()
        ]
        users = {row.name for each in self.comparisons for row in each.of_kind(*USERS_KINDS)}
        headers = [_axis_label(self.key), *map(_shown, self.values)]
        shaded = [name in users for name in self.estimates]
        return tables.Table(f"{first.score_name} on {self.title}", headers, rows, shaded, _NOTE)

    def plot(self, quantity: str) -> Figure:
        figure, panel = new_figure()
        label, factor = QUANTITIES[quantity]
        is_numeric = all(map(_is_number, self.values))
        x = np.array(self.values if is_numeric else range(len(self.values)), dtype=float)
        order, gap_rows = np.argsort(x), 0
        for index, (name, points) in enumerate(self.estimates.items()):
            drawn = (
                np.array([p[quantity] if p else Estimate(np.nan) for p in points])[order].T * factor
            )
            value, low, high = np.where(np.isfinite(drawn), drawn, np.nan)
            style = line_style(index)
            panel.plot(x[order], value, label=plain_label(name), **style)
            panel.vlines(x[order], low, high, color=style["color"], linewidth=0.6)
            if len(gaps := x[order][np.isnan(value)]):  # crosses along the foot of the panel
                gap_rows += 1
                foot = {
                    "transform": panel.get_xaxis_transform(),
                    "label": plain_label(f"{name}: no result"),
                }
                panel.plot(gaps, [0.04 * gap_rows] * len(gaps), "x", color=style["color"], **foot)
        panel.set(
            xlabel=_axis_label(self.key),
            ylabel=label or upright_label(self.comparisons[0].score_name),
        )
        panel.ticklabel_format(useOffset=False, useMathText=True, scilimits=(-3, 5))
        panel.margins(y=0.05 + 0.04 * gap_rows)
        if not is_numeric:
            panel.set_xticks(x, [plain_label(_shown(value)) for value in self.values], rotation=20)
        elif x.min() > 0 and x.max() >= 30 * x.min():
            panel.set_xscale("log")
        elif all(isinstance(value, int) for value in self.values):
            panel.xaxis.get_major_locator().set_params(integer=True)
        lowest, highest = panel.dataLim.intervaly
        if quantity != "mean" and highest >= 100 * lowest > 0:
            panel.set_yscale("log")
        return with_legend(figure)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    if _is_number(value):
        return (
            f"{value:.10g}"
            if abs(value) < 1e6
            else f"{value:.6g}".replace("e+0", "e").replace("e+", "e")
        )
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def _axis_label(key: str) -> str:
    """`Satellite altitude (km)` for `satellite.altitude_km`."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    stem = key.removesuffix("_db" if ending == "_to_noise_db" else ending)
    words = " ".join(_WORDS.get(word, word) for word in stem.replace(".", "_").split("_"))
    return words[0].upper() + words[1:] + (f" ({_UNITS[ending]})" if ending else "")
