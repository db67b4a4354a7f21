import numpy as np
import pytest
from scipy import stats

from iscc_agents.comparison.report import statistics
from iscc_agents.comparison.report.statistics import (
    INTERQUARTILE_MEAN,
    MEAN,
    WORST_TWENTIETH,
    estimate,
    win_rate,
)


def test_worked_examples():
    scores = np.arange(40.0).reshape(2, 20) ** 2
    assert estimate(WORST_TWENTIETH, scores).value == (0 + 1) / 2
    assert estimate(INTERQUARTILE_MEAN, scores).value == sum(n * n for n in range(10, 30)) / 20
    assert win_rate(np.array([[1.0, 2, 3, 4]]), np.full((1, 4), 2.0)).value == 2.5 / 4


def test_one_run_gets_the_textbook_intervals():
    scores = np.random.default_rng(0).normal(size=(1, 400))
    textbook = stats.ttest_1samp(scores[0], 0).confidence_interval()
    assert estimate(MEAN, scores)[1:] == pytest.approx(textbook, abs=0.01)
    for rival in (0.0, -9.0):  # every episode is won against the second
        textbook = stats.binomtest(int((scores > rival).sum()), 400).proportion_ci()
        assert win_rate(scores, np.full((1, 400), rival))[1:] == pytest.approx(textbook)


def test_runs_that_disagree_get_students_interval():
    textbook = stats.ttest_1samp([0.5, 0.7, 0.9], 0).confidence_interval()
    scores = np.repeat([[0.5], [0.7], [0.9]], 200, axis=1)
    assert estimate(MEAN, scores) == pytest.approx((0.7, *textbook))
    assert estimate(MEAN, np.full((1, 200), 1.4), scores) == pytest.approx((0.7, *textbook))


def test_copies_of_a_run_do_not_pass_for_more_problems():
    scores = np.random.default_rng(0).normal(size=(1, 100))
    one, five = (estimate(MEAN, np.repeat(scores, n, 0)) for n in (1, 5))
    assert five.high - five.low == pytest.approx(one.high - one.low, rel=0.1)


@pytest.mark.parametrize("statistic", [MEAN, INTERQUARTILE_MEAN, WORST_TWENTIETH])
def test_too_few_episodes_get_no_interval(statistic):
    scores = np.random.default_rng(0).normal(size=(3, statistic.least_episodes))
    assert estimate(statistic, scores).has_interval
    assert not estimate(statistic, scores[:, 1:]).has_interval


def normal(rng, runs, episodes, run_effect):
    effects = (run_effect, (runs, 1)), (0.025, episodes), (0.01, (runs, episodes))
    return 1 + sum(rng.normal(0, deviation, shape) for deviation, shape in effects)


def skewed(rng, runs, episodes, run_effect):
    """As PSO's shares are: most near 1, and a few far below."""
    return 1 - 1e-3 * rng.lognormal(size=(runs, episodes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "draw", "runs", "episodes"),
    [
        (MEAN, normal, 2, 100),
        (MEAN, normal, 3, 100),
        (MEAN, normal, 1, 10),
        (MEAN, skewed, 1, 100),
        (INTERQUARTILE_MEAN, normal, 3, 100),
        (INTERQUARTILE_MEAN, skewed, 1, 20),
        (WORST_TWENTIETH, normal, 1, 100),
        (WORST_TWENTIETH, normal, 3, 100),
        (WORST_TWENTIETH, skewed, 1, 100),
    ],
)
def test_intervals_hold_the_truth_nine_times_in_ten(statistic, draw, runs, episodes, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 200)
    rng, run_effect = np.random.default_rng(0), 0.03 * (runs > 1)
    # What a typical run scores over all episodes: run effects only shift that, and average zero.
    population = np.sort(draw(rng, 1, 10**6, 0.0)[0])
    truth = population[int(statistic.start * 10**6) : int(statistic.stop * 10**6)].mean()
    found = [estimate(statistic, draw(rng, runs, episodes, run_effect)) for _ in range(600)]
    assert np.mean([each.low <= truth <= each.high for each in found]) >= 0.9
