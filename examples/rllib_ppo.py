"""Ray RLlib's PPO, scored like any other policy. Needs `pip install "ray[rllib]" torch`."""

import gymnasium as gym
import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune.registry import register_env

import iscc_agents

ENV_ID = "ISCC-Small-v0"

ray.init(include_dashboard=False)
# The prefix makes a worker process import iscc_gym, which registers the ids.
register_env("iscc", lambda config: gym.make(f"iscc_gym:{ENV_ID}", config=dict(config)))
algorithm = (
    PPOConfig()
    .environment("iscc")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
    .training(gamma=0.0, lr=1e-3, train_batch_size_per_learner=1024, num_epochs=4)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(20):
    algorithm.train()
module = algorithm.get_module()


def mean_action(observation):
    with torch.no_grad():
        outputs = module.forward_inference({"obs": torch.as_tensor(observation)[None]})
    means, _ = np.split(outputs["action_dist_inputs"][0].numpy(), 2)  # and log spreads
    return means.clip(-1, 1)


print(iscc_agents.compare(policies={"RLlib PPO": mean_action}, env=ENV_ID, episodes=20))
ray.shutdown()
