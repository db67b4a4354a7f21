"""Train a plain PyTorch policy by REINFORCE with our wrappers, and compare it with PSO."""

import gymnasium as gym
import torch

import iscc_agents
from iscc_gym.wrappers import LogitAction, RewardBaseline

torch.manual_seed(0)
logits = LogitAction(gym.make_vec("ISCC-Mixed-v0", 256, autoreset_mode="SameStep"))
(inputs,), (outputs,) = logits.single_observation_space.shape, logits.single_action_space.shape
network = torch.nn.Sequential(
    torch.nn.Linear(inputs, 128), torch.nn.Tanh(), torch.nn.Linear(128, outputs)
)
optimizer = torch.optim.Adam(network.parameters(), 1e-3)


@torch.no_grad()
def act(observation):
    """The env's own action, for one observation or many."""
    return logits.decode(network(torch.as_tensor(observation)).numpy())


envs = RewardBaseline(logits, policy=act)  # the reward is now the gain over the noiseless action
observations, _ = envs.reset(seed=0)
for _ in range(600):
    noisy = torch.distributions.Normal(network(torch.as_tensor(observations)), 0.4)
    actions = noisy.sample()
    observations, gains, *_ = envs.step(actions.numpy())
    optimizer.zero_grad()
    (-noisy.log_prob(actions).sum(1) * torch.as_tensor(gains - gains.mean())).mean().backward()
    optimizer.step()

print(iscc_agents.compare(policies={"REINFORCE": act}, env="mixed", episodes=50))
