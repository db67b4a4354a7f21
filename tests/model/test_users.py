"""Each user's outcome, and a problem's fields."""

import tracemalloc

import numpy as np
import pytest

from iscc_gym import Problem, evaluate, per_user, to_allocation
from tests.env_tools import column, started, tues_of
from tests.solvers.problems import awkward

OUTCOMES = ["delay_s", "radar_mi_bits", "sensing_share", "local_bits", "edge_bits", "cloud_bits"]
OUTCOMES += ["sending_s"]
USER_FIELDS = ["bits", "cycles_per_bit", "cpu_hz", "uplink_bps", "radar_bits"]
DEVICE = {"bits": 1e6, "cycles_per_bit": 1e3, "cpu_hz": 1e9, "uplink_bps": 2e6, "radar_bits": 1e5}
CELL = {"edge_hz": 1e9, "backhaul_bps": 4e6, "trip_s": 0.0, "tues": [DEVICE]}
PAIR = Problem.from_dict({"eta": 0.3, "cells": [CELL], "sues": [DEVICE | {"trip_s": 0.0}]})


def test_a_worked_example():
    """Every link and processor does 1 Mbit/s. The TUE sends x in x s, and edge and cloud take
    x / 2 s more, so 1 - x = 1.5 x. The SUE sends half."""
    users = per_user(PAIR, [0.5, 0.25, 0.5])
    expected = [
        [0.6, 0.5],
        [5e4, 2.5e4],
        [0.5, 0.25],
        [6e5, 5e5],
        [2e5, 0],
        [2e5, 5e5],
        [0.2, 0.25],
    ]
    np.testing.assert_allclose([getattr(users, name) for name in OUTCOMES], expected)
    np.testing.assert_allclose(users.energy_j([1, 2]), [0.6 + 0.2, 0.5 + 0.5])
    np.testing.assert_allclose(users.energy_j(0, 1e-28), [0.06, 0.05])
    assert (users.cell.tolist(), users.eta.tolist()) == ([0, -1], [0.3])


@pytest.mark.parametrize("seed", range(40))
def test_the_users_add_up_to_the_whole(seed):
    problem = awkward(seed, (1, 30)[seed % 2])
    actions = np.random.default_rng(seed).uniform(-1.3, 1.3, (2, 5, problem.num_cells + 2))
    users, whole = (
        per_user(problem, to_allocation(actions)),
        evaluate(problem, to_allocation(actions)),
    )
    np.testing.assert_allclose(users.delay_s.sum(-1), whole.delay_s, rtol=1e-12)
    np.testing.assert_allclose(users.radar_mi_bits.sum(-1), whole.radar_mi_bits, rtol=1e-12)
    parts = users.local_bits + users.edge_bits + users.cloud_bits
    np.testing.assert_allclose(parts, users.bits, rtol=1e-12)
    assert not users.edge_bits[..., users.cell < 0].any()
    one = per_user(problem, to_allocation(actions[1, 3]))
    for name in [*OUTCOMES, *USER_FIELDS[:3], "eta"]:
        values = getattr(users, name)
        assert ((values >= 0) & np.isfinite(values)).all(), name
        assert np.array_equal(values[1, 3], getattr(one, name))
        assert not values.flags.writeable


def test_users_do_not_follow_a_later_change_of_the_allocation():
    allocation = np.array([0.5, 0.25, 0.5])
    users = per_user(PAIR, allocation)
    allocation[:] = 0
    assert users.sensing_share.tolist() == [0.5, 0.25]
    assert per_user(PAIR, np.empty((0, 3))).sending_s.shape == (0, 2)


@pytest.mark.parametrize("power_w", [-1, np.nan, [1, 2, 3], "1 W"])
def test_a_power_that_makes_no_sense_is_refused(power_w):
    with pytest.raises(ValueError, match="power_w must be"):
        per_user(PAIR, [0, 0, 0]).energy_j(power_w)


def test_fields_are_those_of_the_problem_file_and_can_be_replaced():
    problem = started("ISCC-Mixed-v0", {"cells": 3, "tues_per_cell": [2, 0, 1]}).unwrapped.problem
    before = problem.to_dict()

    def fields(data):
        found = {key: column(tues_of(data) + data["sues"], key) for key in USER_FIELDS}
        found |= {key: column(data["cells"], key) for key in ("edge_hz", "backhaul_bps")}
        return found | {f"{of}_trip_s": column(data[f"{of}s"], "trip_s") for of in ("cell", "sue")}

    for name, values in fields(before).items():
        assert np.array_equal(getattr(problem, name), values)
        assert not getattr(problem, name).flags.writeable
        for new in (7, 1.0 + np.arange(len(values))):
            expected = fields(before) | {name: np.broadcast_to(new, values.shape)}
            np.testing.assert_equal(fields(problem.replace(**{name: new}).to_dict()), expected)
    assert problem.to_dict() == before


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"trip_s": 1}, "unknown field 'trip_s'; did you mean 'sue_trip_s'"),
        ({"cpu_hz": [1e9]}, "cpu_hz: give one number, or 2 with one for each user"),
        ({"cpu_hz": [1e9, 0]}, r"cpu_hz\[1\]: must be a number from"),
        ({"edge_hz": np.nan}, "edge_hz: must be a number from"),
        ({"bits": None}, "bits must be an array of real numbers"),
        ({"bits": 0}, "no user has work"),
        ({"eta": 2}, "eta: must be a number from 0 to 1"),
    ],
)
def test_a_bad_replacement_names_its_field(fields, message):
    with pytest.raises(ValueError, match=message):
        PAIR.replace(**fields)


@pytest.mark.parametrize(
    "form", [lambda row, n: np.broadcast_to(row, (n, 12)), lambda row, n: [row] * n]
)
def test_too_many_allocations_are_refused_before_any_is_copied(form):
    problem = Problem.from_dict({"eta": 0.3, "cells": [CELL] * 10, "sues": []})
    allocations = form([0.1] * 12, 10**7)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is 4 GiB"):
            per_user(problem, allocations)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
