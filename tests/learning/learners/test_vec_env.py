import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import iscc_gym
from iscc_agents import SharedPolicy, load_policy, make_sb3_env
from iscc_gym.scenario.presets import PRESETS
from iscc_gym.wrappers import LogitAction, RewardBaseline


@pytest.mark.parametrize("env_id", PRESETS)
def test_it_plays_what_the_single_env_plays(env_id):
    config = {"horizon": 3} if "horizon" in PRESETS[env_id] else None
    single, batch = gym.make(env_id, config=config), make_sb3_env(env_id, 1, config, seed=5)
    single.action_space.seed(0)
    np.testing.assert_array_equal(batch.reset()[0], single.reset(seed=5)[0])
    for _ in range(7):
        action = single.action_space.sample()
        observation, reward, terminated, truncated, info = single.step(action)
        observations, rewards, dones, (row,) = batch.step(action[None])
        assert rewards[0] == np.float32(reward)
        assert dones[0] == (terminated or truncated)
        assert row["TimeLimit.truncated"] is truncated
        assert ("terminal_observation" in row) == dones[0]
        for key, value in info.items():
            np.testing.assert_array_equal(row[key], value)
        if dones[0]:
            np.testing.assert_array_equal(row["terminal_observation"], observation)
            observation, _ = single.reset()
        np.testing.assert_array_equal(observations[0], observation)


@pytest.mark.parametrize(("env_id", "horizon"), [("ISCC-Backlog-v0", 3), ("ISCC-Paper-v0", 1)])
def test_sb3_bootstraps_the_time_limit_and_nothing_else(env_id, horizon):
    envs = make_sb3_env(env_id, 2, {"horizon": horizon})
    model = PPO("MlpPolicy", envs, n_steps=3, batch_size=6, gamma=0.5, learning_rate=0.0, seed=0)
    torch.nn.init.zeros_(model.policy.value_net.weight)
    torch.nn.init.constant_(model.policy.value_net.bias, 100.0)
    model.learn(6)
    bonus = np.round(model.rollout_buffer.rewards / 50)  # rewards are near 1; gamma V is 50
    assert bonus.tolist() == [[0, 0], [0, 0], [1, 1] if horizon > 1 else [0, 0]]


def test_it_works_under_sb3s_wrappers():
    envs = VecNormalize(make_sb3_env("ISCC-Small-v0", 4, seed=0))
    envs.reset()
    problems = envs.get_attr("problem")
    *_, infos = envs.step(np.full((4, 7), -0.5))
    for problem, info in zip(problems, infos, strict=True):
        assert info["episode"]["l"] == 1
        assert info["utility"] == iscc_gym.evaluate(problem, [0.25] * 7).utility


def test_a_live_config_cannot_be_set():
    with pytest.raises(ValueError, match="config"):
        make_sb3_env("ISCC-Small-v0", 2).set_attr("config", {"eta": 0.1})


def test_setting_a_config_key_warns_and_is_not_read_back():
    envs = make_sb3_env("ISCC-Small-v0", 2)
    with pytest.warns(UserWarning, match="'eta' has no effect"):
        envs.set_attr("eta", 0.9)
    assert envs.get_attr("eta") == [0.5, 0.5]


def test_sb3_reports_the_envs_own_returns_under_any_scaling():
    config, policy = {"horizon": 4}, load_policy("backlog-ppo")
    plain, total = gym.make_vec("ISCC-Backlog-v0", 3, config=config), 0
    observations, _ = plain.reset(seed=1)
    for _ in range(4):
        observations, rewards, *_ = plain.step(policy(observations))
        total += rewards
    envs = make_sb3_env("ISCC-Backlog-v0", 3, config, seed=1, wrappers=[RewardBaseline])
    envs = VecNormalize(envs, norm_obs=False)
    assert evaluate_policy(policy, envs, 3)[0] == pytest.approx(total.mean())
    model = PPO("MlpPolicy", envs, n_steps=4, batch_size=12).learn(12)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 3


def test_a_method_gives_each_env_its_own_result():
    envs = make_sb3_env("ISCC-Small-v0", 3, seed=0, render_mode="ansi")
    observations = [observation for observation, _ in envs.env_method("reset", seed=4)]
    np.testing.assert_array_equal(observations, gym.make_vec("ISCC-Small-v0", 3).reset(seed=4)[0])
    frames = envs.env_method("render")
    assert len(set(frames)) == 3
    assert envs.env_method("render", indices=1) == [frames[1]]
    problems = envs.env_method("get_wrapper_attr", "problem")
    stepped = envs.env_method("step", np.full(7, -0.5))
    utilities = [iscc_gym.evaluate(problem, [0.25] * 7).utility for problem in problems]
    assert [info["utility"] for *_, info in stepped] == utilities


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "wrappers"),
    [
        ("ISCC-Mixed-v0", []),
        ("ISCC-Mixed-v0", [LogitAction]),
        ("ISCC-Backlog-v0", [lambda envs: LogitAction(envs, reach=True), RewardBaseline]),
        ("ISCC-Subframes-v0", []),
    ],
)
def test_stock_ppo_trains_saves_and_loads_the_shared_network(env_id, wrappers, tmp_path):
    envs = make_sb3_env(env_id, 4, {"cells": 3}, seed=0, wrappers=wrappers)
    model = PPO(SharedPolicy, envs, n_steps=4, batch_size=8, seed=0, policy_kwargs={"width": 8})
    observations = envs.reset()

    def outputs(model):
        return model.policy.mlp_extractor.actor(torch.from_numpy(observations))

    before = outputs(model)
    model.learn(32).save(tmp_path / "model.zip")
    assert not torch.equal(outputs(model), before)
    assert torch.equal(outputs(PPO.load(tmp_path / "model.zip")), outputs(model))
