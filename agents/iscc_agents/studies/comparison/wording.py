"""What a comparison says in words."""

from iscc_agents.studies.comparison.results import USERS_KINDS, Comparison, Row

METHOD_NOTE = (
    "Intervals are 95%, over episodes, and over runs where a row has several. They are left out "
    "where they would miss too often: under 10 episodes for a mean, 20 for the IQM (interquartile "
    "mean) and 100 for the worst 5% (the mean of the lowest twentieth). Differences and wins are "
    "paired; a tie counts half. MI and delay are means for one step, summed over all users. Time "
    "is the median for one problem on one thread."
)


def headline(comparison: Comparison) -> str:
    """The user's best two rows against the reference; without any, the best other row."""
    others = [row for row in comparison.rows if not row.is_reference]
    chosen = [row for row in others if row.kind in USERS_KINDS][:2] or others[:1]
    return " ".join(_against(row, comparison.reference) for row in chosen)


def _against(row: Row, reference: Row) -> str:
    difference, ratio = row.difference, reference.decision_s / row.decision_s
    speed = "is about as fast"
    if not 0.9 < ratio < 1.1:
        times = f"{float(f'{max(ratio, 1 / ratio):.2g}'):,g} times"
        speed = f"decides {times} as fast" if ratio > 1 else f"takes {times} as long to decide"
    value, low, high = (f"{x:+.{decimals(difference.value)}f}" for x in difference)
    if not difference.has_interval:
        quality = f"differs from {reference.name} by {value}, on too few episodes for an interval"
    else:
        verdict = (
            "is ahead of"
            if difference.low > 0
            else "is behind"
            if difference.high < 0
            else "cannot be told from"
        )
        quality = (
            f"{verdict} {reference.name} (paired difference {value}, 95% interval {low} to {high})"
        )
    return f"{row.name} {quality}, and {speed}."


def decimals(difference: float) -> int:
    """Enough to show two digits of a small difference."""
    return next((count for count in (4, 5, 6) if abs(difference) >= 10.0 ** (1 - count)), 7)
