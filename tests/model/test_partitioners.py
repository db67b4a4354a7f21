import numpy as np
import pytest
from hypothesis import given

from iscc_gym import Problem, evaluate, partition
from iscc_gym.model.kernels import score_each
from iscc_gym.model.problem import batch_of
from tests import paper_equations as paper
from tests.env_tools import started
from tests.generated import EXTREME, cases, seeded


def tues_with_cells(data, allocation):
    cells = zip(data["cells"], allocation, strict=False)
    return [(tue, cell, tau) for cell, tau in cells for tue in cell["tues"]]


@seeded(40)
@given(cases(least_share=0.01))
def test_no_split_beats_the_closed_forms(case):
    data, allocation = case
    parts, (tau_b, tau_s) = partition(Problem.from_dict(data), allocation), allocation[-2:]
    cloud_users = np.count_nonzero(parts.tue_split[:, 2])
    for k, (tue, cell, tau) in enumerate(tues_with_cells(data, allocation)):
        without = paper.least_tue_delay_s(tue, cell, tau, tau_b, 0)
        with_cloud = paper.least_tue_delay_s(tue, cell, tau, tau_b, max(cloud_users, 1))
        assert parts.tue_delay_s[k] == pytest.approx(min(without, with_cloud), rel=1e-6)
    cloud_users = np.count_nonzero(parts.sue_split[:, 1] > 1e-14)
    for k, sue in enumerate(data["sues"]):
        least = paper.least_sue_delay_s(sue, tau_s, cloud_users)
        assert parts.sue_delay_s[k] == pytest.approx(least, rel=1e-6)


@seeded(200)
@given(cases())
def test_the_papers_equations_give_the_same_outcome(case):
    data, allocation = case
    problem, (tau_b, tau_s) = Problem.from_dict(data), allocation[-2:]
    parts, outcome = partition(problem, allocation), evaluate(problem, allocation)
    # Not even a rounding error may go over a link that has no share: its delay would be infinite.
    tue_cloud, sue_cloud = map(np.count_nonzero, (parts.tue_split[:, 2], parts.sue_split[:, 1]))
    delays = [
        paper.tue_delay_s(tue, cell, split, tau, tau_b, tue_cloud)
        for (tue, cell, tau), split in zip(
            tues_with_cells(data, allocation), parts.tue_split, strict=True
        )
    ] + [
        paper.sue_delay_s(sue, split, tau_s, sue_cloud)
        for sue, split in zip(data["sues"], parts.sue_split, strict=True)
    ]
    assert [*parts.tue_delay_s, *parts.sue_delay_s] == pytest.approx(delays, rel=1e-9)
    assert outcome.delay_s == pytest.approx(sum(delays), rel=1e-9)
    radar_mi_bits, eta = paper.radar_mi_bits(data, allocation), data["eta"]
    assert outcome.radar_mi_bits == pytest.approx(radar_mi_bits, rel=1e-9, abs=1e-6)
    utility = outcome.radar_mi_bits**eta / sum(delays) ** (1 - eta)
    assert outcome.utility == pytest.approx(utility, rel=1e-9)


@seeded(100)
@given(cases())
def test_satellite_time_never_adds_delay_or_sensing(case):
    data, allocation = case
    problem = Problem.from_dict(data)
    more = evaluate(problem, allocation)
    less = evaluate(problem, [*allocation[:-2], allocation[-2] / 2, allocation[-1] / 2])
    assert more.delay_s <= less.delay_s * (1 + 1e-12)
    assert more.radar_mi_bits <= less.radar_mi_bits


@seeded(60)
@given(cases())
def test_the_order_of_cells_does_not_matter(case):
    data, allocation = case
    turned = Problem.from_dict(data | {"cells": data["cells"][::-1], "sues": data["sues"][::-1]})
    expected = evaluate(Problem.from_dict(data), allocation).utility
    actual = evaluate(turned, allocation[:-2][::-1] + allocation[-2:]).utility
    assert actual == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@seeded(300)
@given(cases(EXTREME))
def test_every_allowed_problem_has_a_finite_outcome(case):
    data, allocation = case
    problem = Problem.from_dict(data)
    outcome, parts = evaluate(problem, allocation), partition(problem, allocation)
    scores = [outcome.utility, outcome.radar_mi_bits, outcome.delay_s]
    assert np.isfinite(scores).all()
    assert score_each(*batch_of(problem), 0, np.array([allocation]), None)[:3, 0].tolist() == scores
    for split in (parts.tue_split, parts.sue_split):
        assert (split >= 0).all()
        np.testing.assert_allclose(split.sum(axis=1), 1)
    env = started(config={"cells": problem.num_cells})
    assert env.reset(options={"problem": problem})[0] in env.observation_space
    assert np.isfinite(env.step(2 * np.array(allocation) - 1)[1])


def test_batches_of_any_shape_equal_single_calls():
    problem = started("ISCC-Small-v0").unwrapped.problem
    allocations = np.random.default_rng(0).uniform(0, 0.5, (3, 111, 7))  # more than one SIMD block
    singles = [[evaluate(problem, row).utility for row in rows] for rows in allocations]
    assert evaluate(problem, allocations).utility.tolist() == singles
    assert evaluate(problem, np.asfortranarray(allocations[0])).utility.tolist() == singles[0]
    assert evaluate(problem, allocations[0, :0]).utility.shape == (0,)


@pytest.mark.parametrize("score", [evaluate, partition])
@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        ([0.1, 0.1, 0.6, 0.6], r"tau_b \+ tau_s is 1.2"),
        ([0.1, -0.1, 0.1, 0.1], "tau_2 is -0.1"),
        ([1.5, 0.1, 0.1, 0.1], "tau_1 is 1.5"),
        ([0.1, 0.1, 0.1, np.nan], "tau_s is NaN"),
        ([[0.1] * 4, [0.1, 0.1, np.inf, 0.1]], "row 1: tau_b is inf"),
        ([0.1] * 3, "has 4 shares"),
        (0.5, "has 4 shares"),
        (["0.1"] * 4, "real numbers"),
        ([[0.1], [0.1, 0.2]], "real numbers"),
    ],
)
def test_bad_allocations_are_named(score, allocation, message):
    with pytest.raises(ValueError, match=message):
        score(started(config={"cells": 2}).unwrapped.problem, allocation)
