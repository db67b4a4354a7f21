import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from iscc_agents.learning.decoding import allocation_from, smooth_shares
from safetensors.numpy import save_file
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import iscc_gym
from iscc_agents import load_policy, solvers
from iscc_agents.learning import policy as policy_module
from iscc_agents.learning.learners.sb3_learner import Sb3Learner
from iscc_agents.learning.policies.policy import save_policy, shipped_policies
from iscc_gym.envs.observations import Observer
from tests.recipes import tiny_recipe

SHIPPED = ["backlog-gradient", "backlog-ppo", "mixed-gradient", "mixed-ppo", "paper-ppo"]


@pytest.mark.parametrize(
    ("algo", "changes"),
    [
        ("ppo", {}),
        ("ppo", {"policy": "mlp"}),
        ("ppo", {"observation": "full"}),
        ("a2c", {}),
        ("sac", {}),
        ("td3", {}),
    ],
)
def test_a_saved_policy_acts_as_sb3s_own_network_does(algo, changes, tmp_path):
    recipe = tiny_recipe(algo, learning_rate=0.02, **changes)
    learner = Sb3Learner(recipe, seed=0)
    learner.learn(128, seed=0)
    save_policy(learner.policy(), tmp_path / "p.safetensors")
    observations, _ = gym.make_vec("ISCC-Mixed-v0", 32, config=recipe.config).reset(seed=3)
    logits, _ = learner._model.predict(observations, deterministic=True)
    shared = logits.shape[1] > 5
    expected = allocation_from(logits, observations, Observer(recipe.config), shared)
    assert expected.std(axis=0).min() > 1e-4  # the network does look at its input
    actual = iscc_gym.to_allocation(load_policy(tmp_path / "p.safetensors")(observations))
    np.testing.assert_allclose(actual, expected, atol=1e-5)


def test_a_long_reach_keeps_everyone_out_of_the_cloud_and_none_changes_nothing():
    envs = gym.make_vec("ISCC-Paper-v0", 16)
    observations, _ = envs.reset(seed=0)
    observer, logits = Observer(envs.config), np.zeros((16, 22), dtype=np.float32)

    def cloud_users(allocations):
        rounded = iscc_gym.to_allocation(iscc_gym.to_action(allocations))
        splits = map(iscc_gym.partition, envs.problems, rounded)
        return sum((split.tue_split[:, 2] > 0).sum() for split in splits)

    logits[:, 12:] = -12
    kept = allocation_from(logits, observations, observer, shared=True)
    np.testing.assert_array_equal(kept, smooth_shares(logits[:, :12]))
    assert cloud_users(kept) > 400
    logits[:, 12:] = 12
    dropped = allocation_from(logits, observations, observer, shared=True)
    assert cloud_users(dropped) == 0
    dropped[:, :10] *= 1.01  # and it stopped just below the edge
    assert cloud_users(dropped) >= 150


def test_the_shipped_policies_are_there_and_small():
    assert shipped_policies() == SHIPPED
    for path in policy_module._SHIPPED.glob("*.safetensors"):
        assert path.stat().st_size < 1e6


@pytest.mark.parametrize("name", ["paper-ppo", "mixed-ppo", "mixed-gradient"])
def test_shipped_weights_still_match_the_observation(name):
    """Reordering or rescaling an entry of the observation would ruin them."""
    policy = load_policy(name)
    env = gym.make(policy.training["env"])
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        best = solvers.optimal(env.unwrapped.problem)
        assert 0.99 * best.utility < env.step(policy(observation))[4]["utility"] <= best.upper_bound


def test_shared_weights_run_on_any_number_of_cells_and_treat_them_alike():
    policy = load_policy("mixed-ppo")
    for cells in (0, 1, 100):
        env = gym.make("ISCC-Mixed-v0", config={"cells": cells})
        observation, _ = env.reset(seed=0)
        assert env.action_space.contains(policy(observation))
    data = env.unwrapped.problem.to_dict()
    data["cells"].reverse()
    mirrored, _ = env.reset(options={"problem": iscc_gym.Problem.from_dict(data)})
    np.testing.assert_allclose(policy(mirrored)[:100][::-1], policy(observation)[:100], atol=1e-4)


def test_a_batch_is_decided_like_its_rows():
    policy = load_policy("backlog-ppo")
    observations, _ = gym.make_vec("ISCC-Backlog-v0", 500).reset(seed=0)
    np.testing.assert_allclose(policy(observations), list(map(policy, observations)), atol=1e-4)


def test_sb3_can_evaluate_a_policy():
    mean, _ = evaluate_policy(load_policy("paper-ppo"), Monitor(gym.make("ISCC-Paper-v0")), 3)
    assert 1.5 < mean < 3


@pytest.mark.parametrize(
    ("changes", "env_id", "config", "setting"),
    [
        ({"policy": "mlp"}, "ISCC-Paper-v0", {}, "cells = 3.*cells = 10"),
        ({}, "ISCC-Backlog-v0", {}, "traffic.bursty"),
        ({}, "ISCC-Paper-v0", {"observation": "full"}, "observation = 'summary'"),
        ({"observation": "full"}, "ISCC-Paper-v0", {"observation": "full", "cells": 3}, "sues = 4"),
    ],
)
def test_a_policy_that_does_not_fit_names_the_setting(changes, env_id, config, setting, tmp_path):
    path = tmp_path / "p.safetensors"
    save_policy(Sb3Learner(tiny_recipe(**changes), 0).policy(), path)
    env = gym.make(env_id, config=config)
    with pytest.raises(ValueError, match=setting):
        load_policy(path, env=env)
    with pytest.raises(ValueError, match=setting.split(".*")[0]):
        load_policy(path)(env.reset(seed=0)[0])


def test_bad_sources_are_named(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'mixed-ppo'"):
        load_policy("mixed_pop")
    with pytest.raises(ValueError, match="not a run folder"):
        load_policy(tmp_path)
    path = tmp_path / "p.safetensors"
    torch.save({"a": 1}, path)
    with pytest.raises(ValueError, match="not a readable iscc-gym policy"):
        load_policy(path)
    save_file({"a": np.zeros(1)}, path, metadata={"iscc_gym": json.dumps({"format": 2})})
    with pytest.raises(ValueError, match="format 2 needs a newer"):
        load_policy(path)


def test_deciding_needs_no_pytorch():
    script = (
        "import sys, gymnasium, iscc_gym, iscc_agents\n"
        "iscc_agents.load_policy('mixed-ppo')(gymnasium.make('ISCC-Mixed-v0').reset()[0])\n"
        "assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
