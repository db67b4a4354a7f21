"""Decisions against problems that were drawn or written with those values, and against an LP."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from iscc_gym import Problem, per_user
from tests.decided import TINY
from tests.env_tools import started
from tests.generated import cases, seeded

SHARES = [0.3, 0.2, 0.25, 0.4]
POWERS_DBM = np.array([3.0, 30, 17, 25, 9, 12, 28])


def tiny(env_id="ISCC-Paper-v0", seed=0, **config):
    return started(env_id, TINY | config, seed).unwrapped


@pytest.mark.parametrize(
    ("env_id", "config"),
    [
        ("ISCC-Mixed-v0", {}),
        ("ISCC-Paper-v0", {"horizon": 9, "satellite": {"environment": "urban"}}),
        (
            "ISCC-Orbit-v0",
            {"traffic": {"step_s": 30}, "orbit": {"handover_gap_s": 10, "min_elevation_deg": 14}},
        ),
    ],
)
def test_a_power_gives_what_a_config_with_that_power_draws(env_id, config):
    powers = {"tue": {"power_dbm": POWERS_DBM[:5]}, "sue": {"power_dbm": POWERS_DBM[5:]}}
    usual, given = tiny(env_id, 3, **config), tiny(env_id, 3, **config, **powers)
    usable = set()
    for _ in range(min(usual.config.horizon, 60)):
        problem = usual.problem.replace(bits=given.problem.bits)
        found, expected = (
            per_user(problem, SHARES, power_dbm=POWERS_DBM),
            per_user(given.problem, SHARES),
        )
        for name in ("uplink_bps", "radar_mi_bits", "delay_s", "power_w"):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8)
        info = usual.step(usual.to_action(SHARES))[4]
        given.step(given.to_action(SHARES))
        usable.add((bool(info.get("in_view")), bool(info.get("handover"))))
    assert env_id != "ISCC-Orbit-v0" or usable >= {(True, True), (True, False), (False, False)}


def test_decisions_broadcast_with_the_allocations():
    problem, speeds = tiny().problem, np.array([1e8, 4e8, 9e8])
    allocations = np.array([SHARES, [0.1] * 4])
    users = per_user(problem, allocations[:, None], cpu_hz=speeds[:, None], power_dbm=POWERS_DBM)
    assert (users.delay_s.shape, users.allocation.shape) == ((2, 3, 7), (2, 3, 4))
    for i, k in np.ndindex(2, 3):
        one = per_user(problem.replace(cpu_hz=speeds[k]), allocations[i], power_dbm=POWERS_DBM)
        np.testing.assert_array_equal(users.energy_j()[i, k], one.energy_j())


def test_only_a_new_rate_or_radar_return_drops_the_gains():
    problem = tiny().problem
    expected = per_user(problem, SHARES, power_dbm=10).radar_mi_bits
    for kept in (
        problem.replace(bits=1e5, edge_hz=1e9).with_eta(0.1),
        pickle.loads(pickle.dumps(problem)),
    ):
        np.testing.assert_array_equal(per_user(kept, SHARES, power_dbm=10).radar_mi_bits, expected)
    for field in ("uplink_bps", "radar_bits"):
        changed = problem.replace(**{field: 1e6})
        np.testing.assert_allclose(per_user(changed, SHARES).power_w, 1)
        with pytest.raises(ValueError, match=r"power_dbm: .*lost its gains"):
            per_user(changed, SHARES, power_dbm=10)
    plain = Problem.from_dict(problem.to_dict())
    assert plain == problem
    with pytest.raises(ValueError, match=r"power_dbm: .*no gains"):
        per_user(plain, SHARES, power_dbm=10)
    with pytest.raises(ValueError, match="give energy_j a power"):
        per_user(plain, SHARES).energy_j()


def test_a_users_radar_model_refuses_a_power():
    class Radar:
        def received_power_w(self, target_range_m, power_w, group_sizes, config, rng):
            return 1e-12 * power_w, 0 * power_w

    with pytest.raises(ValueError, match=r"power_dbm: a radar\.model"):
        per_user(tiny(radar={"model": Radar}).problem, SHARES, power_dbm=10)
    with pytest.raises(ValueError, match=r"decisions\.power_dbm: a radar\.model"):
        tiny(radar={"model": Radar}, decisions={"power_dbm": {"min": 0, "max": 1}})


@pytest.mark.parametrize(
    ("decisions", "cause"),
    [
        ({"cpu_hz": 0}, "cpu_hz: must be from 1000"),
        ({"power_dbm": np.nan}, "power_dbm: must be from"),
        ({"edge_share": np.ones(7)}, "edge_share: .* the 5 TUEs"),
        ({"local_share": 1.5}, "local_share: must be from 0 to 1"),
        ({"cpu_hz": np.full((2, 7), 1e8), "power_dbm": np.zeros((3, 1))}, "do not broadcast"),
        ({"cpu_hz": np.broadcast_to(1e8, (10**7, 1))}, "the limit is 4 GiB"),
    ],
)
def test_a_bad_decision_is_named(decisions, cause):
    with pytest.raises(ValueError, match=cause):
        per_user(tiny().problem, SHARES, **decisions)


def test_under_a_backlog_energy_is_that_of_one_step():
    env, most_j, undone = started("ISCC-Backlog-v0").unwrapped, [], []
    for _ in range(64):
        users = per_user(env.problem, [0.1] * 12)
        most_j.append(users.energy_j(power_w=0.2).max())
        info = env.step(env.to_action([0.1] * 12))[4]
        undone.append([(users.bits * (1 - users.done_share)).sum(), info["backlog_bits"]])
    computing_j = 1e-27 * 5e8**3 * 0.25  # all through the step
    assert computing_j < max(most_j) <= computing_j + 0.2 * 0.25
    np.testing.assert_allclose(*np.transpose(undone), rtol=1e-5)
    assert (per_user(tiny().problem, SHARES).done_share == 1).all()


@seeded(60)
@given(cases())
def test_equal_weights_and_the_closed_forms_shares_give_the_papers_delay(case):
    problem, allocation = Problem.from_dict(case[0]), case[1]
    paper = per_user(problem, allocation)
    weighted = per_user(problem, allocation, uplink_share=0.3, edge_share=2)
    split = per_user(problem, allocation, local_share=paper.local_bits / paper.bits)
    for users in (weighted, split):
        np.testing.assert_allclose(users.delay_s, paper.delay_s, rtol=1e-7)
        np.testing.assert_allclose(users.cloud_bits, paper.cloud_bits, rtol=1e-6, atol=1e-3)
        np.testing.assert_allclose(users._scores, paper._scores, rtol=1e-7)


def test_weights_are_equal_parts_of_rescaled_links_and_servers():
    problem, rng = tiny().problem, np.random.default_rng(0)
    uplink, edge = rng.uniform(0.1, 1, 7), rng.uniform(0.1, 1, 5)

    def factors(weights, cuts):
        return np.concatenate([part / part.mean() for part in np.split(weights, cuts)])

    # A server that is c times as fast for one user is as if its task and device were c times less.
    speed = np.append(factors(edge, [2]), [1, 1])
    rescaled = problem.replace(
        uplink_bps=problem.uplink_bps * factors(uplink, [2, 5]),
        cycles_per_bit=problem.cycles_per_bit / speed,
        cpu_hz=problem.cpu_hz / speed,
    )
    expected = per_user(rescaled, SHARES)
    assert (expected.cloud_bits[5:] > 0).all()  # both SUEs send
    found = per_user(problem, SHARES, uplink_share=uplink, edge_share=edge)
    np.testing.assert_allclose(found.delay_s, expected.delay_s, rtol=1e-12)


def delays_by_lp(problem, allocation, local, uplink, edge):
    """From the words of the manual, with a linear program for each sender's edge and cloud."""
    *taus, tau_b, tau_s = allocation
    cell = per_user(problem, allocation).cell
    sent, link_bps = (1 - local) * problem.bits, np.array([*taus, tau_s])[cell] * problem.uplink_bps
    sends, cycles = (sent > 0) & (link_bps > 0), problem.cycles_per_bit
    delays_s = (problem.bits - sent * sends) * cycles / problem.cpu_hz
    tues = np.flatnonzero(sends & (cell >= 0))
    peers = {k: np.flatnonzero(sends & (cell == cell[k])) for k in np.flatnonzero(sends)}
    edge_s = {
        k: sent[k] * cycles[k] * edge[peers[k]].sum() / edge[k] / problem.edge_hz[cell[k]]
        for k in tues
    }
    in_cloud = [k for k in tues if edge_s[k] > problem.cell_trip_s[cell[k]]]
    for k in peers:
        after_s = edge_s[k] if k in edge_s else problem.sue_trip_s[k - len(edge)]
        if k in in_cloud and tau_b > 0:  # minimise t over the part y that goes on to the cloud
            backhaul_s = sent[k] * len(in_cloud) / (tau_b * problem.backhaul_bps[cell[k]])
            rows, limits = (
                [[-after_s, -1], [backhaul_s, -1]],
                [-after_s, -problem.cell_trip_s[cell[k]]],
            )
            after_s = linprog([0, 1], rows, limits, bounds=[(0, 1), (0, None)]).fun
        sending_s = sent[k] * uplink[peers[k]].sum() / uplink[k] / link_bps[k]
        delays_s[k] = max(delays_s[k], sending_s + after_s)
    return delays_s


@pytest.mark.parametrize("allocation", [SHARES, [0, 0.5, 0, 0.3], [0.1, 0.1, 0.9, 0]])
def test_given_splits_match_a_linear_program(allocation):
    problem, rng = tiny().problem, np.random.default_rng(1)
    binary = np.array(list(itertools.product([0.0, 1.0], repeat=7)))[::3]
    local = np.vstack([binary, rng.random((10, 7))])
    uplink, edge = rng.uniform(0.1, 1, local.shape), rng.uniform(0.1, 1, (len(local), 5))
    users = per_user(problem, allocation, local_share=local, uplink_share=uplink, edge_share=edge)
    expected = [
        delays_by_lp(problem, allocation, *row) for row in zip(local, uplink, edge, strict=True)
    ]
    np.testing.assert_allclose(users.delay_s, expected, rtol=1e-7)
    np.testing.assert_allclose(users.local_bits + users.edge_bits + users.cloud_bits, users.bits)
