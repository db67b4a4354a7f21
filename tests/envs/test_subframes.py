import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test
from stable_baselines3.common import env_checker as sb3

from iscc_gym import evaluate, parallel_env, to_action, to_allocation
from tests.env_tools import IDS_OF_SHARES, started

SUBFRAMES = "ISCC-Subframes-v0"


def test_it_draws_what_mixed_draws_and_passes_the_checkers():
    env = started(SUBFRAMES, seed=3).unwrapped
    assert env.problem == started("ISCC-Mixed-v0", seed=3).unwrapped.problem
    assert env.action_space == MultiDiscrete([11] * 12)
    check_env(env, skip_render_check=True)
    sb3.check_env(env)
    parallel_api_test(parallel_env(SUBFRAMES), 10)


@pytest.mark.parametrize("env_id", IDS_OF_SHARES)
def test_any_scenario_scores_the_counts(env_id):
    envs = gym.make_vec(env_id, 2, config={"subframes": 4, "cells": 2})
    envs.reset(seed=0)
    expected = evaluate(envs.problems[1], [0.25, 1, 0.25, 0.5]).utility
    assert envs.step([[0] * 4, [1, 4, 1, 2]])[4]["utility"][1] == expected


def test_the_satellites_counts_are_cut_to_its_frame():
    for b, s in itertools.product(range(8), repeat=2):
        fitted = (b, s) if b + s <= 7 else (7 * b // (b + s), 7 - 7 * b // (b + s))
        allocation = to_allocation([3, b, s], subframes=7)
        assert allocation.tolist() == [count / 7 for count in (3, *fitted)]
        assert to_action(allocation, subframes=7).tolist() == [3, *fitted]


@pytest.mark.parametrize("count", [0.5, -1, 11, np.nan, np.inf])
def test_a_bad_count_is_named_and_changes_nothing(count):
    env, other = started(SUBFRAMES, {"horizon": 2}), started(SUBFRAMES, {"horizon": 2})
    with pytest.raises(ValueError, match=r"from 0 to 10, but action\[3\]"):
        env.step([1, 1, 1, count] + [1] * 8)
    assert data_equivalence(env.step([2.0] * 12), other.step([2] * 12), exact=True)


def test_each_cell_is_an_agent_with_a_discrete_action():
    env, single = parallel_env(SUBFRAMES, {"cells": 2}), started(SUBFRAMES, {"cells": 2})
    assert (env.action_space("cell_1"), env.action_space("satellite")) == (
        Discrete(11),
        MultiDiscrete([11, 11]),
    )
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"'cell_1': .*whole numbers"):
        env.step({"cell_0": 1, "cell_1": 2.5, "satellite": [3, 4]})
    rewards = env.step({"cell_0": 1, "cell_1": np.int64(2), "satellite": [3, 4]})[1]
    assert rewards["cell_0"] == single.step([1, 2, 3, 4])[1]
