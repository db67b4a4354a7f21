"""Estimates with 95% intervals, from scores [training runs, episodes].

An interval adds, in quadrature, what the draw of episodes and what the draw of runs leave unknown.
Resampling a few runs would understate the second, so it comes from Student's t.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from iscc_gym.model.batch import FloatArray

_RESAMPLES, _VALUES_AT_ONCE = 2000, 2**21
_TAIL = 0.025
_TIE = 1e-9


class Estimate(NamedTuple):
    value: float
    low: float = math.nan  # NaN where too few episodes support an interval
    high: float = math.nan

    @property
    def has_interval(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    def within(self, least: float, most: float) -> "Estimate":
        """With its interval cut at what is known to be impossible."""
        if not self.has_interval:
            return self
        least, most = min(least, self.value), max(most, self.value)
        return Estimate(self.value, max(self.low, least), min(self.high, most))


class Statistic(NamedTuple):
    """The mean of the scores between two quantiles."""

    start: float
    stop: float
    least_episodes: int  # with fewer, its interval missed too often in simulations


MEAN = Statistic(0.0, 1.0, 10)
INTERQUARTILE_MEAN = Statistic(0.25, 0.75, 20)
WORST_TWENTIETH = Statistic(0.0, 0.05, 100)


def estimate(statistic: Statistic, scores: FloatArray, rival: FloatArray | None = None) -> Estimate:
    """With a `rival`'s scores on the same episodes, of the paired difference."""
    paired = scores if rival is None else scores - rival.mean(axis=0)
    if not np.isfinite(paired).all():
        return Estimate(float(paired.mean()))
    value, error = (float(x[0]) for x in _value_and_error(statistic, paired[None]))
    if paired.shape[1] < statistic.least_episodes:
        return Estimate(value)
    runs = [_value_and_error(statistic, x[:, None])[0] for x in (paired, rival) if x is not None]
    return _widened(value, *_bootstrap_t(statistic, paired, value, error), runs)


def win_rate(scores: FloatArray, rival: FloatArray) -> Estimate:
    """The share of episodes with a higher score than the rival's; a tie counts half."""
    lead = scores[:, None] - rival  # [runs, the rival's runs, episodes]
    wins = np.where(np.abs(lead) <= _TIE, 0.5, lead > 0)
    value, count = float(wins.mean()), wins.shape[2]
    won, lost = value * count, (1 - value) * count
    # Clopper and Pearson's interval, which has a width even if every episode is won.
    low = special.betaincinv(won, lost + 1, _TAIL) if won else 0.0
    high = special.betaincinv(won + 1, lost, 1 - _TAIL) if lost else 1.0
    runs = [wins.mean(axis=(1, 2)), wins.mean(axis=(0, 2))]
    return _widened(value, value - low, high - value, runs).within(0.0, 1.0)


def _value_and_error(statistic: Statistic, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of each of [samples, runs, episodes]; the standard error is that of winsorised episodes."""
    size, episodes = samples[0].size, samples.shape[2]
    if statistic == MEAN:
        value, kept = samples.mean(axis=(1, 2)), 1.0
    else:
        first, last = int(statistic.start * size), math.ceil(statistic.stop * size - 1e-9)
        ordered = np.sort(samples.reshape(len(samples), size), axis=1)
        value, kept = ordered[:, first:last].mean(axis=1), (last - first) / size
        samples = samples.clip(
            ordered[:, first, None, None], ordered[:, min(last, size - 1), None, None]
        )
    return value, samples.mean(axis=1).std(axis=1) / kept / math.sqrt(max(episodes - 1, 1))


def _bootstrap_t(
    statistic: Statistic, scores: FloatArray, value: float, error: float
) -> tuple[float, float]:
    """How far below and above `value` the truth may lie. It follows the scores' long lower tail."""
    if error <= 1e-14 * abs(value):  # all alike but for rounding
        return 0.0, 0.0
    rng, episodes = np.random.default_rng(0), scores.shape[1]
    at_once, ratios = min(max(_VALUES_AT_ONCE // scores.size, 1), _RESAMPLES), []
    for _ in range(math.ceil(_RESAMPLES / at_once)):
        drawn = scores[:, rng.integers(episodes, size=(at_once, episodes))].transpose(1, 0, 2)
        values, errors = _value_and_error(statistic, drawn)
        # A resample that misses the only outliers has next to no spread, and would decide alone.
        ratios.append((values - value) / np.maximum(errors, error / 10))
    lowest, highest = np.quantile(np.concatenate(ratios), [_TAIL, 1 - _TAIL]).tolist()
    return max(highest, 0.0) * error, max(-lowest, 0.0) * error


def _widened(value: float, below: float, above: float, runs: list[FloatArray]) -> Estimate:
    between = [
        special.stdtrit(len(each) - 1, 1 - _TAIL) * each.std(ddof=1) / math.sqrt(len(each))
        for each in runs
        if len(each) > 1
    ]
    return Estimate(value, value - math.hypot(below, *between), value + math.hypot(above, *between))
