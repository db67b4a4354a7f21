import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from iscc_gym import partition
from tests.env_tools import column, play, started, steady_action, task_bits, tues_of

BACKLOG = "ISCC-Backlog-v0"


def left_bits(problem, allocation, step_s):
    parts = partition(problem, allocation)
    delay_s = np.concatenate([parts.tue_delay_s, parts.sue_delay_s])
    return task_bits(problem) * np.maximum(0, 1 - step_s / delay_s)


def test_bits_are_conserved():
    arrived = processed = 0.0
    for *_, info in play(started(BACKLOG), 64)[:64]:
        arrived, processed = arrived + info["arrived_bits"], processed + info["processed_bits"]
        assert arrived == pytest.approx(processed + info["backlog_bits"], rel=1e-12)
    assert 0 < processed < arrived


def test_each_task_is_what_was_left_plus_an_arrival():
    traffic = {"bursty": False, "step_s": 0.3}
    env = started(BACKLOG, {"traffic": traffic, "tue": {"task_bits": 9e5}, "sue": {"task_bits": 1}})
    for _ in range(5):
        problem, info = env.unwrapped.problem, env.step(steady_action(env, 0.1))[4]
        left = left_bits(problem, info["allocation"], 0.3)
        assert info["backlog_bits"] == pytest.approx(left.sum())
        assert task_bits(env.unwrapped.problem) == pytest.approx(left + ([9e5] * 50 + [1] * 30))
    assert left[:50].all()


def test_arrivals_do_not_depend_on_actions():
    first, second = (play(started(BACKLOG), 100, seed) for seed in (0, 1))
    infos = [[result[4] for result in results if len(result) == 5] for results in (first, second)]
    assert np.array_equal(*(column(each, "arrived_bits") for each in infos))
    assert (column(infos[0], "backlog_bits") != column(infos[1], "backlog_bits")).all()


@pytest.mark.parametrize(("env_id", "horizon"), [(BACKLOG, 64), ("ISCC-Paper-v0", 3)])
def test_the_deployment_stays_until_the_time_limit_truncates(env_id, horizon):
    env = started(env_id, None if env_id == BACKLOG else {"horizon": horizon})
    before = tues_of(env.unwrapped.problem.to_dict())
    flags = [env.step(steady_action(env))[2:4] for _ in range(horizon)]
    assert flags == [(False, False)] * (horizon - 1) + [(False, True)]
    after = tues_of(env.unwrapped.problem.to_dict())
    for key in before[0]:
        assert (column(before, key) != column(after, key)).tolist() == [key == "bits"] * 50


def test_sb3_bootstraps_the_time_limit():
    envs = make_vec_env(BACKLOG, env_kwargs={"config": {"horizon": 4}})
    model = PPO("MlpPolicy", envs, n_steps=4, batch_size=4, n_epochs=1, gamma=0.5, seed=0)
    model.policy.value_net.weight.data[:] = 0
    model.policy.value_net.bias.data[:] = 1000
    model.learn(4)
    assert (model.rollout_buffer.rewards.ravel() // 100).tolist() == [0, 0, 0, 5]


def test_observations_stay_in_bounds_when_nothing_is_offloaded():
    env = started(BACKLOG, {"horizon": 2000, "observation": "full"})
    for _ in range(2000):
        observation, reward, _, _, info = env.step(steady_action(env, 0))
        assert observation in env.observation_space
    assert reward > 0
    assert info["processed_bits"] == pytest.approx(80 * 0.25 * 5e8 / 1000)  # devices alone


def test_groups_follow_their_markov_chain_and_the_observation_shows_it():
    config = {"cells": 1, "tues_per_cell": 2, "sues": 1, "tue": {"task_bits": 10}}
    envs = gym.make_vec(BACKLOG, 5000, config=config | {"sue": {"task_bits": 1000}})
    entries = [envs.observation_names.index(name) for name in ("cell[0].busy", "busy")]
    first = envs.reset(seed=0)[0][:, entries] > 0
    second = envs.step(steady_action(envs))[0][:, entries] > 0
    arrived_bits = envs.step(steady_action(envs))[4]["arrived_bits"]
    assert first.mean() == pytest.approx(0.25, abs=0.015)
    assert second[~first].mean() == pytest.approx(0.1, abs=0.015)
    assert 1 - second[first].mean() == pytest.approx(0.3, abs=0.03)
    assert arrived_bits == pytest.approx(np.where(second, 3, 0.5) @ [20, 1000])


def test_a_horizon_of_one_terminates_and_reports_what_is_left():
    env = started(BACKLOG, {"horizon": 1})
    problem = env.unwrapped.problem
    _, _, terminated, truncated, info = env.step(steady_action(env))
    assert (terminated, truncated) == (True, False)
    assert info["backlog_bits"] == pytest.approx(left_bits(problem, info["allocation"], 0.25).sum())
    assert env.unwrapped.problem == problem


def test_a_given_problem_keeps_its_network_and_gets_the_configs_arrivals():
    given = started("ISCC-Mixed-v0").unwrapped.problem
    tasks = {"task_bits": 7e4}
    env = started(BACKLOG, {"traffic": {"bursty": False}, "tue": tasks, "sue": tasks})
    env.reset(options={"problem": given})
    info = env.step(steady_action(env))[4]
    assert info["arrived_bits"] == pytest.approx(task_bits(given).sum())
    expected, bits = given.to_dict(), left_bits(given, info["allocation"], 0.25) + 7e4
    for user, task in zip(tues_of(expected) + expected["sues"], bits, strict=True):
        user["bits"] = pytest.approx(task)
    assert env.unwrapped.problem.to_dict() == expected
