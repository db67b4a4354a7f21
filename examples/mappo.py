"""Train MAPPO on slices of the batched env, and compare the team with the baselines.

All cells share one actor, the satellite has another, and a central critic sees the whole
observation. An episode has one step, so the advantage is the reward less the critic's value.
"""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import iscc_agents
import iscc_gym

ENV, ENVS, UPDATES = "ISCC-Mixed-v0", 512, 300
torch.manual_seed(0)
agents, envs = iscc_gym.parallel_env(ENV), gym.make_vec(ENV, ENVS, autoreset_mode="SameStep")
KINDS = {"cell": agents.possible_agents[:-1], "satellite": ["satellite"]}
# [agents of the kind, entries]: where their observations and actions are in the flat ones.
SEEN = {k: np.array([agents.observation_indices[a] for a in of]) for k, of in KINDS.items()}
TAKEN = {k: np.array([agents.action_indices[a] for a in of]) for k, of in KINDS.items()}


def layers(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


def as_action(logits):
    return 2 * torch.sigmoid(logits - 2) - 1  # good shares are small


actors = nn.ModuleDict({k: layers(SEEN[k].shape[1], TAKEN[k].shape[1]) for k in KINDS})
critic = layers(agents.state_space.shape[0], 1)
optimizer = torch.optim.Adam([*actors.parameters(), *critic.parameters()], 3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.1, UPDATES)


def policies(states):
    return {k: torch.distributions.Normal(actors[k](states[:, SEEN[k]]), 0.5) for k in KINDS}


observations, _ = envs.reset(seed=0)
for _ in range(UPDATES):
    states, actions = torch.as_tensor(observations), torch.zeros(envs.action_space.shape)
    with torch.no_grad():
        old = policies(states)
        logits = {kind: policy.sample() for kind, policy in old.items()}
    for kind in KINDS:
        actions[:, TAKEN[kind]] = as_action(logits[kind])
    observations, rewards, *_ = envs.step(actions.numpy())
    returns = torch.as_tensor(rewards).float().log()  # so that every problem counts alike
    advantages = returns - critic(states)[:, 0].detach()
    advantages = ((advantages - advantages.mean()) / advantages.std())[:, None]
    for _ in range(4):
        loss = nn.functional.mse_loss(critic(states)[:, 0], returns)
        for kind, new in policies(states).items():
            ratio = (new.log_prob(logits[kind]) - old[kind].log_prob(logits[kind])).sum(-1).exp()
            loss -= torch.min(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    schedule.step()


@torch.no_grad()
def team(observations):
    return {
        agent: as_action(actors[kind](torch.as_tensor(observations[agent]))).numpy()
        for kind, members in KINDS.items()
        for agent in members
    }


print(iscc_agents.compare("greedy-otps", teams={"MAPPO": team}, env=ENV, episodes=50))
