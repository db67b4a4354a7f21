"""The files of a comparison or of a scan. All are written, or none."""

import base64
import contextlib
import json
import re
import shutil
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from iscc_agents.comparison.report import tables
from iscc_agents.comparison.report.report import Plot, Report
from iscc_agents.pages import render_page
from iscc_agents.plotting import figure_files
from iscc_agents.rollout.workers import Workers
from iscc_agents.storage import as_json, as_yaml, locked, write_files
from iscc_agents.text import first_unused
from iscc_gym.inputs.files import read_mapping

PAGE, UNFINISHED = "report.html", "unfinished"
SAVED = ".scan"  # the results that an unfinished scan continues from
_FILES_OF_0_1 = (  # its record does not list them
    *("results.csv", "results.tex", PAGE, "quality.png", "regret.png", "pso-budget.png"),
    *("allocations.png", "episode.png"),
)


def require_report_folder(folder: Path, kind: type[Report]) -> None:
    """Fail before long work if a report would replace anything but an earlier report."""
    names = [PAGE, *(f"{kind.stem}.{suffix}" for suffix in ("json", "csv", "tex"))]
    names += [f"{plot}.{suffix}" for plot in kind.plot_stems for suffix in ("png", "pdf")]
    _require_ours(folder, names)


def folder_for_unfinished(folder: Path) -> Path:
    """A part of a scan must not replace a whole report."""
    is_whole = any(not record.get(UNFINISHED) for record in _records(folder).values())
    return folder / UNFINISHED if is_whole else folder


def set_aside_unfinished(folder: Path) -> None:
    """Another command's scan moves to a folder of its own, where it can be continued."""
    for source in filter(_is_unfinished, (folder, folder / UNFINISHED)):
        aside = folder / first_unused("stopped", lambda name: (folder / name).exists())
        aside.mkdir()
        for path in (folder / SAVED, *(source / name for name in _earlier_files(source))):
            with contextlib.suppress(FileNotFoundError):
                path.rename(aside / path.name)
        if source != folder and not any(source.iterdir()):
            source.rmdir()
        warnings.warn(
            f"{folder} held an unfinished scan with other settings, methods or code; it is now in "
            f"{aside}",
            stacklevel=1,
        )
    shutil.rmtree(folder / SAVED, ignore_errors=True)


def stopped_scan(parent: Path, command: str) -> Path | None:
    """The folder in `parent` where the same command was stopped."""
    for folder in sorted(saved.parent for saved in parent.glob(f"*/{SAVED}")):
        if _records(folder).get("scan.json", {}).get("command") == command:
            with contextlib.suppress(ValueError), locked(folder):  # unless it is still running
                return folder
    return None


def write_report(
    report: Report, folder: Path, command: str, workers: Workers, with_plots: bool = True
) -> None:
    plots = report.plots() if with_plots else {}
    shown = report.tables(in_full=True)  # first, so that the workers get its estimates
    records = report.records()
    files: dict[str, str | bytes] = {
        f"{report.stem}.csv": tables.as_csv(records[0], (each.values() for each in records)),
        f"{report.stem}.tex": tables.as_latex(shown, report.warnings),
    }
    named = list(plots.items())
    parts = workers.split(lambda at: _draw(named[at.start : at.stop]), len(named), len(named))
    for drawn, messages in parts:
        files |= drawn
        for message in messages:
            warnings.warn(message, stacklevel=1)
    images = [
        (plot.heading, base64.b64encode(png).decode())
        for stem, plot in named
        if isinstance(png := files.get(f"{stem}.png"), bytes)
    ]
    data: dict[str, Any] = report.data() | {"command": command}
    # A model that was given as an object is recorded by its description.
    data["config"] = json.loads(json.dumps(data["config"], default=repr))
    users = {each.episodes.scenario.config.num_users for each in report.comparisons}
    files[PAGE] = render_page(
        "comparison/report/report.html",
        report=report,
        first=report.comparisons[0],
        tables=shown,
        images=images,
        data=data,
        users=users.pop() if len(users) == 1 else None,
        config_yaml=_without_element_sets(data["config"]),
    )
    # The record goes first, so that after a kill the folder is still known as a report's.
    files = {f"{report.stem}.json": as_json(data | {"files": list(files)})} | files
    _require_ours(folder, files)
    write_files(folder, files, stale=_earlier_files(folder))
    if not data.get(UNFINISHED):
        _remove_unfinished(folder / UNFINISHED)


def _draw(plots: Iterable[tuple[str, Plot]]) -> tuple[dict[str, bytes], list[str]]:
    """The files, and the warnings, which a worker cannot show."""
    files: dict[str, bytes] = {}
    with warnings.catch_warnings(record=True, action="default") as caught:
        for stem, plot in plots:
            files |= figure_files(stem, plot.draw)
    return files, [str(warning.message) for warning in caught]


def _without_element_sets(config: Mapping[str, Any]) -> str:
    return re.sub(r"[\w+/=]{200,}", "(in the JSON file)", as_yaml(config))


def _is_unfinished(folder: Path) -> bool:
    return any(record.get(UNFINISHED) for record in _records(folder).values())


def _remove_unfinished(folder: Path) -> None:
    if _is_unfinished(folder):
        with contextlib.suppress(OSError):  # the user may have put files of their own there
            write_files(folder, {}, stale=_earlier_files(folder))
            folder.rmdir()


def _require_ours(folder: Path, names: Iterable[str]) -> None:
    for name in sorted(set(names) - _earlier_files(folder)):
        if (folder / name).exists():
            raise ValueError(f"{folder / name} is not from an earlier report; choose another --out")


def _records(folder: Path) -> dict[str, Mapping[str, Any]]:
    found = {}
    for name in ("results.json", "scan.json"):
        with contextlib.suppress(ValueError):
            if "iscc_gym" in (data := read_mapping(folder / name)):
                found[name] = data
    return found  # type: ignore[return-value]


def _earlier_files(folder: Path) -> set[str]:
    names: set[str] = set()
    for record, data in _records(folder).items():
        with contextlib.suppress(TypeError):
            names |= {record, *(Path(name).name for name in data.get("files", _FILES_OF_0_1))}
    return names
