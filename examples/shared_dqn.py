"""Train a DQN on whole subframes, and compare it with the baselines.

SB3's DQN takes only one `Discrete` action, and this env has a count for each link. So one Q-network
serves all cells, and another the satellite. As in value decomposition, their values add up to that
of the joint action. An episode has one step, so the target is the reward itself, and no target
network is needed.
"""

import gymnasium as gym
import torch
from torch import nn

import iscc_agents
from iscc_gym.wrappers import RewardBaseline

ENV, CELLS, CHOICES, ENVS, STEPS = "ISCC-Subframes-v0", 10, 11, 128, 1200
torch.manual_seed(0)
bare = gym.make_vec(ENV, ENVS, autoreset_mode="SameStep")
cell_size = sum(name.startswith("cell[0].") for name in bare.observation_names)
global_size = len(bare.observation_names) - CELLS * cell_size


def layers(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs)
    )


cell_q, satellite_q = layers(cell_size + global_size, CHOICES), layers(global_size, 2 * CHOICES)
optimizer = torch.optim.Adam([*cell_q.parameters(), *satellite_q.parameters()], 2e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.05, STEPS)


def values(observations):
    """The value of each count on each link, [envs, CELLS + 2, CHOICES]."""
    cells, overall = observations.split([CELLS * cell_size, global_size], dim=1)
    seen = torch.cat(
        [cells.reshape(-1, CELLS, cell_size), overall[:, None].expand(-1, CELLS, -1)], 2
    )
    return torch.cat([cell_q(seen), satellite_q(overall).reshape(-1, 2, CHOICES)], 1)


@torch.no_grad()
def act(observation):
    rows = torch.as_tensor(observation).reshape(-1, observation.shape[-1])
    return values(rows).argmax(2).reshape(*observation.shape[:-1], -1).numpy()


envs = RewardBaseline(bare, policy=act)  # the reward is now the gain over the greedy action
observations, _ = envs.reset(seed=0)
for _ in range(STEPS):
    q = values(torch.as_tensor(observations))
    greedy = q.argmax(2)
    explores = torch.rand(greedy.shape) < 0.15
    actions = torch.where(explores, torch.randint(CHOICES, greedy.shape), greedy)
    observations, gains, *_ = envs.step(actions.numpy())
    advantage = (q.gather(2, actions[..., None]) - q.gather(2, greedy[..., None])).sum((1, 2))
    optimizer.zero_grad()
    nn.functional.smooth_l1_loss(
        advantage, 10 * torch.as_tensor(gains).float(), beta=0.1
    ).backward()
    optimizer.step()
    schedule.step()

print(iscc_agents.compare("greedy-otps", policies={"DQN": act}, env=ENV, episodes=50))
