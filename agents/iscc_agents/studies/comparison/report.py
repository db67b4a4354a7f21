"""The files of a comparison or of a scan. All are written, or none."""

import base64
import contextlib
import json
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from iscc_agents.storage import as_json, as_yaml, require_writable_folder, write_files
from iscc_agents.studies.comparison import plots, tables
from iscc_agents.studies.comparison.fitting import count_users
from iscc_agents.studies.comparison.results import Comparison
from iscc_agents.studies.comparison.scan import QUANTITIES, Scan
from iscc_agents.studies.comparison.wording import headline
from iscc_agents.studies.comparison.workers import Workers
from iscc_agents.studies.pages import render_page
from iscc_agents.studies.plotting import Figure, figure_files
from iscc_gym.inputs.files import read_mapping

_Drawn = dict[str, tuple[str, dict[str, bytes]]]  # by its stem, a plot's heading and files

PAGE = "report.html"
_PLOTS: dict[str, tuple[str, Callable[[Comparison], Figure], Callable[[Comparison], bool]]] = {
    "quality": ("Quality against decision time", plots.quality_against_time, bool),
    "regret": ("Distribution over episodes", plots.regret_distribution, bool),
    "learning": ("Learning curves", plots.learning_curves, lambda c: any(r.curves for r in c.rows)),
    "pso-budget": ("PSO's quality against its budget", plots.swarm_budget, bool),
    "allocations": ("Allocations for a sample problem", plots.sample_allocations, bool),
    "episode": ("One episode", plots.sample_episode, lambda c: c.is_sequential),
}
_SCAN_PLOTS = {f"scan-{quantity}": quantity for quantity in QUANTITIES}
_FILES_OF_0_1 = (  # its record does not list them
    *("results.csv", "results.tex", PAGE, "quality.png", "regret.png", "pso-budget.png"),
    *("allocations.png", "episode.png"),
)


def require_report_folder(folder: Path, is_scan: bool = False) -> None:
    """Fail before long work if a report would replace anything but an earlier report."""
    require_writable_folder(folder)
    stem, drawn = ("scan", _SCAN_PLOTS) if is_scan else ("results", _PLOTS)
    names = [PAGE, *(f"{stem}.{suffix}" for suffix in ("json", "csv", "tex"))]
    names += [f"{plot}.{suffix}" for plot in drawn for suffix in ("png", "pdf")]
    for name in sorted(set(names) - _earlier_files(folder)):
        if (folder / name).exists():
            raise ValueError(f"{folder / name} is not from an earlier report; choose another --out")


def write_report(comparison: Comparison, folder: Path, command: str, workers: Workers) -> None:
    stems = [stem for stem, (_, _, applies) in _PLOTS.items() if applies(comparison)]
    wait = workers.split(lambda part: _draw(comparison, [stems[i] for i in part]), len(stems))
    data, table = tables.as_data(comparison), tables.readable(comparison)
    drawn: _Drawn = {}
    for figures, messages in wait():
        drawn |= figures
        for message in messages:
            warnings.warn(message, stacklevel=1)
    page = {
        "title": comparison.title,
        "summary": headline(comparison),
        "failures": comparison.failures,
        "gaps": comparison.gaps,
        "users": count_users(comparison.episodes.scenario.config),
        "carries_work": comparison.carries_work,
        "notes": {row.name: row.note for row in comparison.rows if row.note},
    }
    records = list(map(tables.record, comparison.rows))
    _write(folder, "results", data | {"command": command}, records, table, drawn, page)


def _draw(comparison: Comparison, stems: list[str]) -> tuple[_Drawn, list[str]]:
    """The plots, and their warnings, which a worker cannot show."""
    with warnings.catch_warnings(record=True, action="default") as caught:
        drawn = {s: (_PLOTS[s][0], figure_files(s, _PLOTS[s][1], comparison)) for s in stems}
    return drawn, [str(warning.message) for warning in caught]


def scan_data(scan: Scan) -> dict[str, Any]:
    found = {"key": scan.key, "rows": scan.records(), "failures": scan.missing("failures")}
    return tables.provenance(scan.comparisons[0]) | found


def write_scan(scan: Scan, folder: Path, command: str = "") -> None:
    first = scan.comparisons[0]
    drawn = {
        stem: (QUANTITIES[quantity][0] or first.score_name, figure_files(stem, scan.plot, quantity))
        for stem, quantity in _SCAN_PLOTS.items()
    }
    notes: dict[str, dict[str, None]] = {}
    for row in (row for comparison in scan.comparisons for row in comparison.rows if row.note):
        notes.setdefault(row.name, {})[row.note] = None
    page = {
        "title": scan.title,
        "summary": scan.headline,
        "failures": scan.missing("failures"),
        "gaps": scan.missing("gaps"),
        "users": None,
        "carries_work": first.carries_work,
        "notes": {name: " At another value: ".join(each) for name, each in notes.items()},
    }
    data = scan_data(scan)
    _write(folder, "scan", data | {"command": command}, data["rows"], scan.table(), drawn, page)


def _write(
    folder: Path,
    stem: str,
    data: dict[str, Any],
    records: list[dict[str, Any]],
    table: tables.Table,
    drawn: _Drawn,
    page: Mapping[str, Any],
) -> None:
    files: dict[str, str | bytes] = {
        f"{stem}.csv": tables.as_csv(records),
        f"{stem}.tex": tables.as_latex(table),
    }
    images = []
    for plot, (heading, formats) in drawn.items():
        files |= formats
        images += [(heading, base64.b64encode(formats[f"{plot}.png"]).decode())] if formats else []
    data = data | {"config": _storable(data["config"])}
    shown = {"table": table, "images": images, "data": data, "config_yaml": _shown(data["config"])}
    files[PAGE] = render_page("comparison/report.html", **page, **shown)
    # The record goes first, so that after a kill the folder is still known as a report's.
    record = {f"{stem}.json": as_json(data | {"files": list(files)})}
    write_files(folder, record | files, stale=_earlier_files(folder))


def _shown(config: Mapping[str, Any]) -> str:
    """As YAML, without the packed element sets of a constellation file."""
    return re.sub(r"[\w+/=]{200,}", "(in the JSON file)", as_yaml(config))


def _storable(config: Mapping[str, Any]) -> dict[str, Any]:
    """A channel model that was given as an object is recorded by its description."""
    return json.loads(json.dumps(config, default=repr))


def _earlier_files(folder: Path) -> set[str]:
    names: set[str] = set()
    for record in ("results.json", "scan.json"):
        with contextlib.suppress(ValueError, TypeError):
            if "iscc_gym" in (data := read_mapping(folder / record)):
                names |= {record, *(Path(name).name for name in data.get("files", _FILES_OF_0_1))}
    return names
