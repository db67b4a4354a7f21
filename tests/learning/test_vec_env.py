import gymnasium as gym
import numpy as np
import pytest
import torch
from iscc_agents.learning.training_env import TrainingEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import iscc_gym
from iscc_agents import make_sb3_env
from iscc_gym.scenario.presets import PRESETS, resolve_config


@pytest.mark.parametrize("env_id", PRESETS)
def test_it_plays_what_the_single_env_plays(env_id):
    config = {"horizon": 3} if "Backlog" in env_id else None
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
    envs = VecNormalize(VecMonitor(make_sb3_env("ISCC-Small-v0", 4, seed=0)))
    envs.reset()
    problems = envs.get_attr("problem")
    *_, infos = envs.step(np.full((4, 7), -0.5))
    for problem, info in zip(problems, infos, strict=True):
        assert info["episode"]["l"] == 1
        assert info["utility"] == iscc_gym.evaluate(problem, [0.25] * 7).utility


def test_a_live_config_cannot_be_set():
    with pytest.raises(ValueError, match="config"):
        make_sb3_env("ISCC-Small-v0", 2).set_attr("config", {"eta": 0.1})


@pytest.mark.parametrize("env_id", ["ISCC-Mixed-v0", "ISCC-Backlog-v0"])
def test_the_twin_sees_the_same_episodes(env_id):
    """Acting as the baseline does earns exactly nothing, and acting otherwise does not."""
    config = resolve_config(env_id, {"horizon": 3})
    envs = TrainingEnv(env_id, config, 4, "mlp", lambda observation: np.zeros((4, 12)))
    envs.seed(1)
    envs.reset()
    for _ in range(7):
        np.testing.assert_allclose(envs.step(np.zeros((4, 12)))[1], 0, atol=1e-6)
    assert (np.abs(envs.step(np.ones((4, 12)))[1]) > 1e-4).all()
