"""A comparison as cells for people to read, and as CSV, JSON and LaTeX."""

import csv
import io
import math
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from iscc_agents.studies.comparison.results import USERS_KINDS, Comparison, Row
from iscc_agents.studies.comparison.statistics import Estimate
from iscc_agents.studies.comparison.wording import METHOD_NOTE, decimals, headline
from iscc_agents.text import latex_text, spreadsheet_text

FORMAT = 1
_ESTIMATES = ("mean", "interquartile_mean", "worst_5_percent", "win_rate_against_pso")


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[tuple[str, str]]]  # each cell is a value and its interval, or ""
    shaded: list[bool]  # the user's rows
    note: str


def cell(estimate: Estimate, style: str, compact: bool = False) -> tuple[str, str]:
    """A `compact` interval is written as its larger half."""
    value, low, high = estimate
    if not estimate.has_interval:
        return f"{value:{style}}", ""
    half = f"±{max(high - value, value - low):{style.lstrip('+')}}"
    return f"{value:{style}}", half if compact else f"[{low:{style}}, {high:{style}}]"


def readable(comparison: Comparison, compact: bool = False) -> Table:
    rival = "PSO" if comparison.reference.kind == "pso" else comparison.reference.name
    headers = [
        "Method",
        "Mean",
        "IQM",
        "Worst 5%",
        f"Minus {rival}",
        "Wins",
        "MI (Mbit)",
        "Delay (s)",
        "Time",
    ]
    digits = 4 if comparison.is_sequential else 5
    share = f".{digits}f"
    rows = []
    for row in comparison.rows:
        places = digits if compact else max(digits, min(decimals(row.difference.value), 6))
        paired = [cell(row.difference, f"+.{places}f", compact), cell(row.win_rate, ".0%", compact)]
        rows.append(
            [
                (row.name, f"({len(row.traces)} runs)" if len(row.traces) > 1 else ""),
                cell(row.mean, share, compact),
                cell(row.interquartile_mean, share, compact),
                cell(row.worst_5_percent, share, compact),
                *([("", "")] * 2 if row.is_reference else paired),
                (f"{row.per_step('radar_mi_bits').mean() / 1e6:.4g}", ""),
                (f"{row.per_step('delay_s').mean():.4g}", ""),
                (_duration(row.decision_s), ""),
            ]
        )
    shaded = [row.kind in USERS_KINDS for row in comparison.rows]
    return Table(
        f"{comparison.score_name} on {comparison.title}", headers, rows, shaded, METHOD_NOTE
    )


def as_csv(records: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    for record in records:
        writer.writerow(
            {k: spreadsheet_text(v) if isinstance(v, str) else v for k, v in record.items()}
        )
    return text.getvalue()


def provenance(comparison: Comparison) -> dict[str, Any]:
    episodes = comparison.episodes
    return {
        "format": FORMAT,
        "iscc_gym": metadata.version("iscc-gym"),
        "env": episodes.scenario.env_id,
        "config": episodes.scenario.config.to_dict(),
        "episodes": episodes.count,
        "seed": comparison.seed,
        "env_seed": episodes.seed,
        "score": comparison.score_name,
    }


def as_data(comparison: Comparison) -> dict[str, Any]:
    return provenance(comparison) | {
        "reference": comparison.reference.name,
        "summary": headline(comparison),
        "optimum_returns": comparison.of_kind("optimal")[0].traces[0].returns.tolist(),
        "methods": [
            record(row) | {"note": row.note, "shares": row.shares.tolist()}
            for row in comparison.rows
        ],
        "failures": dict(comparison.failures),
    }


def as_latex(table: Table) -> str:
    def text(value: str, interval: str) -> str:
        small = f" {{\\scriptsize {latex_text(interval)}}}" if interval else ""
        return latex_text(value) + small

    lines = [
        r"% Needs \usepackage{booktabs} and \usepackage{graphicx}.",
        r"\begin{table*}",
        r"\centering",
        f"\\caption{{{latex_text(f'{table.title}. {table.note}')}}}",
        r"\resizebox{\linewidth}{!}{%",
        f"\\begin{{tabular}}{{l{'r' * (len(table.headers) - 1)}}}",
        r"\toprule",
        " & ".join(map(latex_text, table.headers)) + r" \\",
        r"\midrule",
        *(" & ".join(text(*pair) for pair in row) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def as_text(table: Table, width: int) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    grid = Grid(
        box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, width >= 100), show_edge=False
    )
    grid.add_column(table.headers[0], overflow="fold", min_width=10)
    for header in table.headers[1:]:
        grid.add_column(header.replace(" ", "\n", 1), justify="right", overflow="fold")
    for cells in table.rows:
        grid.add_row(*("\n".join(filter(None, pair)) for pair in cells))
    text = io.StringIO()
    plain = {"markup": False, "highlight": False, "emoji": False, "force_jupyter": False}
    console = Console(file=text, width=width, color_system=None, **plain)  # type: ignore[arg-type]
    console.print(table.title, soft_wrap=True)
    console.print(grid)
    console.print(table.note)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def columns(name: str, estimate: Estimate) -> dict[str, float | None]:
    """JSON has no infinity or NaN, so those are None."""
    pairs = zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True)
    return {key: float(value) if math.isfinite(value) else None for key, value in pairs}


def record(row: Row) -> dict[str, Any]:
    found: dict[str, Any] = {"method": row.name, "kind": row.kind, "runs": len(row.traces)}
    for name in _ESTIMATES:
        found |= columns(name, getattr(row, name))
    found["mean_return"] = float(np.mean([trace.returns for trace in row.traces]))
    for name in ("radar_mi_bits", "delay_s", "backlog_bits"):
        found[name] = value if math.isfinite(value := float(row.per_step(name).mean())) else None
    found["decision_s"] = row.decision_s
    return found | columns("difference", row.difference) | columns("win_rate", row.win_rate)


def _duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.0f} us"
