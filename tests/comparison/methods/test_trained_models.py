"""A trained model is scored as it was trained, or the report says that it is not."""

import collections

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import iscc_gym
from iscc_agents import compare, load_policy
from iscc_agents.learning.policies.policy import Policy, policy_bytes

pytestmark = [pytest.mark.usefixtures("quick_fitting"), pytest.mark.filterwarnings("ignore")]

TINY = {"cells": 1, "sues": 3}
QUICK = {"episodes": 2, "pso_particles": 2, "pso_iterations": 1, "hide": ["fixed", "pso"]}
SETTINGS = {
    PPO: {"n_steps": 8, "batch_size": 8, "n_epochs": 1},
    SAC: {"learning_starts": 100, "buffer_size": 50},
}


def scored(*methods, env="mixed", config=TINY, **more):
    """The report's data, and the row of the one method."""
    data = compare(*methods, env=env, config=config, **QUICK | more).to_dict()
    return data, next(row for row in data["methods"] if row["kind"] == "learned")


def make(config=TINY):
    return gym.make("ISCC-Mixed-v0", config=config)


def trained(algorithm=PPO, normalised=True, make=make, policy="MlpPolicy"):
    envs = make_vec_env(make, seed=0)
    envs = VecNormalize(envs) if normalised else envs
    small = {"policy_kwargs": {"net_arch": [8]}, **SETTINGS[algorithm]}
    return algorithm(policy, envs, seed=0, **small).learn(16), envs


def worst_delay(users):
    return -users.delay_s.max(axis=-1)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_that_was_loaded_and_saved_again_keeps_its_statistics(algorithm, tmp_path):
    model, envs = trained(algorithm)
    model.save(tmp_path / "first")
    algorithm.load(tmp_path / "first", env=envs).save(tmp_path / "again")
    envs.save(tmp_path / "again.pkl")
    _, row = scored(tmp_path / "again.zip")
    assert row["shares"] == scored(policies={"live": model})[1]["shares"]
    assert "statistics in again.pkl" in row["note"]
    bare = scored(policies={"bare": model.policy})[1]
    assert bare["shares"] != row["shares"]
    assert "no VecNormalize statistics" in bare["note"]
    for lacking in (algorithm.load(tmp_path / "first"), tmp_path / "first.zip"):
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            scored(policies={"lacking": lacking})


def test_a_model_that_was_loaded_into_a_raw_env_is_refused(tmp_path):
    trained()[0].save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        scored(policies={"M": PPO.load(tmp_path / "model", env=make())})


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize("normalised", [False, True])
def test_sac_is_judged_rightly_when_observations_share_no_entry(
    as_dict, normalised, wrapped, tmp_path
):
    def varying(env):
        names = iscc_gym.Scenario.of(env).observer.names()
        kept = [
            i
            for i, name in enumerate(names)
            if "trip_s" in name or "radar" in name or "mean" in name
        ]
        box = gym.spaces.Box(-8, 8, (len(kept),))
        if as_dict:
            space = gym.spaces.Dict(a=box)
            return gym.wrappers.TransformObservation(env, lambda x: {"a": x[kept]}, space)
        return gym.wrappers.TransformObservation(env, lambda x: x[kept], box)

    env_id = wrapped(varying, base="ISCC-Mixed-v0")
    policy = "MultiInputPolicy" if as_dict else "MlpPolicy"
    trained(SAC, normalised, lambda: gym.make(env_id), policy)[0].save(tmp_path / "sac")
    if normalised:
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            scored(tmp_path / "sac.zip", env=env_id, config=None)
    else:
        (warning,) = scored(tmp_path / "sac.zip", env=env_id, config=None)[0]["warnings"]
        assert "is scored with no VecNormalize statistics" in warning


def test_statistics_that_may_be_another_models_get_a_warning(tmp_path):
    model, envs = trained()
    model.save(tmp_path / "a")
    envs.save(tmp_path / "vecnormalize.pkl")
    assert scored(tmp_path / "a.zip")[0]["warnings"] == []
    model.save(tmp_path / "b")
    assert "its folder has 2 zips" in scored(tmp_path / "a.zip")[0]["warnings"][0]
    trained(normalised=False)[0].save(tmp_path / "raw")
    envs.save(tmp_path / "raw.pkl")
    data, row = scored(tmp_path / "raw.zip")
    assert "raw is scored without raw.pkl" in data["warnings"][0]
    assert "no VecNormalize" in row["note"]


def test_a_zip_opens_under_every_name_that_sb3_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, envs = trained()
    for name in ("ppo_eta0.5", "plain", "safe.safetensors"):
        model.save(name)
        envs.save(f"{name}.pkl")
    expected = scored(policies={"live": model})[1]["shares"]
    for source in ("ppo_eta0.5", "plain", "ppo_eta0.5+plain.pkl"):
        row = scored(source)[1]
        assert (row["method"], row["shares"]) == (source.partition("+")[0], expected)
    with pytest.raises(ValueError, match="not a readable iscc-gym policy"):
        scored("safe.safetensors")
    with pytest.raises(ValueError, match="is a zip"):
        load_policy("ppo_eta0.5")


def zoo_run(folder, arguments, settings):
    """Laid out as RL Zoo's `ExperimentManager` does it."""
    (folder / "ISCC-Mixed-v0").mkdir()
    for name, values in {"args.yml": arguments, "config.yml": settings}.items():
        values = {"a": torch.nn.ReLU, **values, "z": 1}
        (folder / "ISCC-Mixed-v0" / name).write_text(yaml.dump(collections.OrderedDict(values)))
    trained(normalised=False)[0].save(folder / "best_model")
    return folder / "best_model.zip"


@pytest.mark.parametrize("on_command_line", [True, False])
def test_a_zoo_run_is_scored_with_its_recorded_config(on_command_line, tmp_path):
    given = {"env_kwargs": {"config": TINY | {"eta": 0.9, "tues_per_cell": (4,)}}}
    files = (given, {}) if on_command_line else ({"env_kwargs": None}, given)
    data, _ = scored(zoo_run(tmp_path, *files), env=None, config=None)
    assert (data["env"], data["config"]["eta"], data["warnings"]) == ("ISCC-Mixed-v0", 0.9, [])


def test_what_a_zoo_run_had_and_the_comparison_lacks_is_named(tmp_path):
    wrappers = ["iscc_gym.wrappers.RewardBaseline", {"lab.Noisy": {"scale": 2}}]
    path = zoo_run(tmp_path, {"env_kwargs": {"config": {"reward": max}}}, {"env_wrapper": wrappers})
    unread, unwrapped = scored(path, env=None)[0]["warnings"]
    assert "not applied here: env_kwargs in" in unread
    assert "trained behind lab.Noisy, but" in unwrapped


def test_a_zoo_runs_reward_is_imported_only_if_allowed(tmp_path):
    config = TINY | {"reward": f"{__file__}:worst_delay"}
    path = zoo_run(tmp_path, {"env_kwargs": {"config": config}}, {})
    with pytest.raises(ValueError, match="--allow-imports"):
        scored(path, env=None)
    assert "is scored by the paper's utility" in scored(path)[0]["warnings"][0]


def test_a_run_that_is_not_scored_by_its_reward_gets_a_warning(tmp_path):
    general, reward = load_policy("general"), f"{__file__}:worst_delay"
    config = iscc_gym.Scenario("mixed", {"reward": reward}).config
    path = tmp_path / "fair.safetensors"
    path.write_bytes(policy_bytes(Policy("sized", general._weights, config, general.training)))
    for methods, env in [([path], "small"), (["general", path], None)]:
        (warning,) = scored(*methods, env=env)[0]["warnings"]
        assert warning.startswith("fair was trained on the reward test_trained_models.py:worst_de")
        assert f"--set reward={reward}" in warning
    assert scored(path, config=TINY | {"reward": reward})[0]["warnings"] == []
    assert scored(path, score="utility")[0]["warnings"] == []
    (warning,) = scored(path, config=TINY | {"reward": lambda u: worst_delay(u)})[0]["warnings"]
    assert "scored by another reward" in warning


class Network(torch.nn.Sequential):
    def __init__(self):
        layers = torch.nn.Linear(30, 3), torch.nn.Dropout(), torch.nn.BatchNorm1d(3)
        super().__init__(*layers, torch.nn.Tanh())
        self[2].eval()  # frozen

    def act(self, observation):
        return self(torch.as_tensor(observation)[None])


class Predicting(Network):
    predict = Network.act


class Agent:
    def __init__(self, network):
        self.network = network

    def predict(self, observation):
        return self.network.act(observation)


@pytest.mark.parametrize(
    ("kind", "as_policy"),
    [(Network, None), (Predicting, None), (Network, Agent), (Network, lambda net: net.act)],
)
def test_a_network_is_scored_in_eval_mode_and_left_as_it_was(kind, as_policy):
    network = kind()
    shares = scored(policies={"N": as_policy(network) if as_policy else network})[1]["shares"]
    assert [layer.training for layer in network.modules()] == [True, True, True, False, True]
    network.eval()
    assert shares == scored(policies={"N": lambda seen: network.act(seen)})[1]["shares"]


def test_sizes_far_from_training_get_a_warning():
    (warning,) = scored("mixed-ppo", "general", config={"sues": 3})[0]["warnings"]
    assert warning.startswith("mixed-ppo was trained with sues = 30, far from")
    with pytest.warns(UserWarning, match="tues_per_cell = 1 to 10, far from"):
        load_policy("general", make({"tues_per_cell": 21}))


@pytest.mark.parametrize("name", ["general", "mixed-ppo", "mixed-gradient", "paper-ppo"])
def test_a_shipped_policy_does_well_without_sues(name):
    assert scored(name, env=None, config={"sues": 0}, episodes=10)[1]["mean"] > 0.97


def test_without_sues_the_backhaul_gets_all_subframes():
    env = gym.make("ISCC-Subframes-v0", config={"sues": 0})
    action = load_policy("subframes-ppo")(env.reset(seed=0)[0])
    assert env.step(action)[4]["allocation"][-2:].tolist() == [1, 0]


def test_networks_with_and_without_sues_can_share_a_batch():
    policy = load_policy("general")
    seen = np.array([make({"sues": sues}).reset(seed=0)[0] for sues in (0, 1)])
    actions = policy(seen)
    np.testing.assert_allclose(actions, [policy(each) for each in seen], atol=1e-5)
    assert actions[0, -2:].tolist() == [1, -1] != actions[1, -2:].tolist()


def test_a_list_of_built_in_methods_is_explained():
    with pytest.raises(ValueError, match="a list holds the seeds of one trained policy"):
        compare(["pso"])
