"""What each of our wrappers gives Stable-Baselines3's PPO. Run it as a script; it takes minutes."""

import sys

import torch
from stable_baselines3 import PPO

import iscc_agents
from iscc_gym.wrappers import LogitAction, RewardBaseline

ENV, SEEDS, STEPS = "ISCC-Mixed-v0", (0, 1, 2), 100_000
LOGITS_MUST_REACH = 0.97


def with_reach(env):
    return LogitAction(env, reach=True)


SET_UPS = {
    "MlpPolicy": ("MlpPolicy", []),
    "RewardBaseline": ("MlpPolicy", [RewardBaseline]),
    "LogitAction": ("MlpPolicy", [LogitAction]),
    "Both wrappers": ("MlpPolicy", [LogitAction, RewardBaseline]),
    "SharedPolicy, both wrappers": (iscc_agents.SharedPolicy, [with_reach, RewardBaseline]),
}


def trained(policy, wrappers, seed):
    envs = iscc_agents.make_sb3_env(ENV, 16, wrappers=wrappers)
    return PPO(policy, envs, n_steps=128, batch_size=256, seed=seed).learn(STEPS)


if __name__ == "__main__":
    torch.set_num_threads(1)
    models = {name: [trained(*set_up, seed) for seed in SEEDS] for name, set_up in SET_UPS.items()}
    result = iscc_agents.compare(policies=models, env=ENV)
    print(result)
    means = {row["method"]: row["mean"] for row in result.to_dict()["methods"]}
    sys.exit(int(means["LogitAction"] < LOGITS_MUST_REACH))
