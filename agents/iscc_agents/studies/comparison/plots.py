"""The plots of a comparison. A method keeps its colour, dashes and marker in all of them.

On a regret's axis, as on any other, values rise upward and to the right.
"""

from typing import Any

import numpy as np

from iscc_agents.studies.comparison.results import USERS_KINDS, Comparison, Row
from iscc_agents.studies.plotting import (
    HATCHES,
    Axes,
    Figure,
    line_style,
    new_figure,
    plain_label,
    upright_label,
    with_legend,
)

_LEAST_REGRET = 1e-6  # where a logarithmic axis shows "none"
_MOST_USERS_ROWS = 4  # in plots that would be unreadable with more
_MOST_CELLS = 10


def quality_against_time(comparison: Comparison) -> Figure:
    figure, panel = new_figure()
    for row in comparison.rows:
        value, *ends = _as_plotted(comparison, np.array(row.mean))
        style = _style(comparison, row) | {"linestyle": "none", "markersize": 5}
        panel.plot(row.decision_s * 1e3, value, **style)
        panel.plot([row.decision_s * 1e3] * 2, ends, color=style["color"], linewidth=0.8)
    panel.set(xscale="log", xlabel="Time per decision (ms)")
    _label_score_axis(comparison, panel, "y")
    return with_legend(figure)


def regret_distribution(comparison: Comparison) -> Figure:
    figure, panel = new_figure()
    for row in comparison.rows:
        if row.kind != "optimal":
            scores = _as_plotted(comparison, row.shares.ravel())
            panel.ecdf(scores, markevery=0.25, **_style(comparison, row))
    panel.set_ylabel("Fraction of episodes at or below")
    _label_score_axis(comparison, panel, "x")
    return with_legend(figure)


def swarm_budget(comparison: Comparison) -> Figure:
    figure, panel = new_figure()
    budget, (pso,) = comparison.swarm_budget, comparison.of_kind("pso")
    assert budget is not None
    panel.plot(budget.evaluations, _regret(budget.share), markevery=0.2, **_style(comparison, pso))
    panel.axvline(budget.own_evaluations, color="grey", linewidth=0.6, label="Budget of its row")
    if not comparison.is_sequential:
        for row in _users_rows(comparison) + comparison.of_kind("de", "fixed"):
            regret = _regret(row.shares[:, : budget.problems].mean())
            panel.plot(budget.evaluations[[0, -1]], [regret] * 2, **_style(comparison, row))
    panel.set(xscale="log", yscale="log", xlabel="Allocations that PSO evaluates")
    panel.set(ylabel="Regret (lower is better)")
    panel.set_title(f"One step, on the first {budget.problems} problems")
    return with_legend(figure)


def learning_curves(comparison: Comparison) -> Figure:
    figure, panel = new_figure()
    for row in comparison.rows:
        for curve in row.curves:
            steps, shares, _ = np.array(curve).T
            panel.plot(
                steps, _as_plotted(comparison, shares), markevery=0.15, **_style(comparison, row)
            )
    (pso,) = comparison.of_kind("pso")
    style = _style(comparison, pso) | {"marker": None, "label": f"{pso.name}, test episodes"}
    panel.axhline(_as_plotted(comparison, pso.mean.value), **style)
    panel.set(xlabel="Environment steps of training", title="Each run's validation episodes")
    panel.ticklabel_format(axis="x", scilimits=(0, 4))
    _label_score_axis(comparison, panel, "y")
    return with_legend(figure)


def sample_allocations(comparison: Comparison) -> Figure:
    figure, panel = new_figure()
    rows = comparison.of_kind("optimal", "pso") + _users_rows(comparison)
    cells = comparison.episodes.scenario.config.cells
    shown = [*range(min(cells, _MOST_CELLS)), cells, cells + 1]
    for i, row in enumerate(rows):
        places = np.arange(len(shown)) + (i - (len(rows) - 1) / 2) * 0.85 / len(rows)
        style = _style(comparison, row)
        look = {"edgecolor": style["color"], "facecolor": "white" if i else style["color"]}
        shares = row.traces[0].allocation[0, 0, shown]
        panel.bar(
            places, shares, 0.85 / len(rows), hatch=HATCHES[i], lw=0.5, label=style["label"], **look
        )
    names = [*(rf"$\tau_{{{n + 1}}}$" for n in shown[:-2]), r"$\tau_b$", r"$\tau_s$"]
    panel.set_xticks(range(len(shown)), names)
    panel.set(ylabel="Share of the frame", title="The first problem")
    return with_legend(figure)


def sample_episode(comparison: Comparison) -> Figure:
    rows = comparison.of_kind("optimal", "tuned-eta", "hindsight") + _users_rows(comparison)
    elevation_deg = rows[0].traces[0].elevation_deg[:, 0]
    steps, has_sky = np.arange(1, len(elevation_deg) + 1), bool(np.isfinite(elevation_deg).all())
    labels = [r"Mean $\tau_n$", r"Backhaul $\tau_b$", r"SUE uplink $\tau_s$"]
    labels += ["Backlog (Mbit)"] * comparison.carries_work
    figure, panels = new_figure(len(labels) + has_sky, 1.1 * (len(labels) + has_sky), sharex=True)
    if has_sky:
        panels[0].plot(steps, elevation_deg, color="black")
        panels[0].set(ylabel="Elevation (deg)", ylim=(0, 90))
    for row in rows:
        shares, backlog_bits = row.traces[0].allocation[:, 0], row.traces[0].backlog_bits[:, 0]
        mean_tau = shares[:, :-2].sum(axis=1) / max(shares.shape[1] - 2, 1)
        lines = mean_tau, *shares[:, -2:].T, backlog_bits / 1e6
        for panel, line in zip(panels[int(has_sky) :], lines, strict=False):
            panel.plot(
                steps, line, markevery=len(steps) // 5 + 1, lw=0.8, **_style(comparison, row)
            )
    for panel, label in zip(panels[int(has_sky) :], labels, strict=True):
        panel.set(ylabel=label, ylim=(0, None))
    panels[-1].set_xlabel("Step of the first episode")
    panels[-1].xaxis.get_major_locator().set_params(integer=True)
    figure.align_ylabels()
    return with_legend(figure)


def _regret(share: Any) -> Any:
    return np.maximum(1 - share, _LEAST_REGRET)


def _as_plotted(comparison: Comparison, shares: Any) -> Any:
    """With a backlog, methods can pass the per-step optimum, and a regret would be negative."""
    return shares if comparison.carries_work else _regret(shares)


def _label_score_axis(comparison: Comparison, panel: Axes, axis: str) -> None:
    if comparison.carries_work:
        name = comparison.score_name
        panel.set(**{f"{axis}label": upright_label(name) if axis == "y" else name})
    else:
        panel.set(**{f"{axis}label": "Regret (lower is better)", f"{axis}scale": "log"})


def _users_rows(comparison: Comparison) -> list[Row]:
    return comparison.of_kind(*USERS_KINDS)[:_MOST_USERS_ROWS]


def _style(comparison: Comparison, row: Row) -> dict[str, Any]:
    return line_style(comparison.rows.index(row)) | {"label": plain_label(row.name)}
